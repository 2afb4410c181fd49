"""A second, unlike method that runs from the same random numbers as the run's own.

Its sums stand among the run's under a prefix, so they are pooled, resumed and merged with them.
"""

from dataclasses import replace

from bbgky_mpi.config import Config, with_method_table
from bbgky_mpi.ensemble.accumulator import Accumulator
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.checkpoint import Sums
from bbgky_mpi.results.distance import pattern
from bbgky_mpi.results.ledger import Share
from bbgky_mpi.trajectories.evolver import Poll

_PREFIX = "second_"
#: The sums that the gap between the methods does without.
_UNUSED = ("rerun", "site_", "observed_excess")


def second_config(config: Config, model: Model, table: str) -> Config:
    """The run with the [method] in `table`, and with no more output than the gap needs."""
    own, second = config.method, with_method_table(config, table).method
    method = replace(second, seed=own.seed, trajectories=own.trajectories, threads=own.threads)
    sites = config.output.sites and bool(pattern(model).min() < 0)
    return replace(config, method=method, output=replace(config.output, pairs=False, sites=sites))


def second_sums(sums: Sums) -> Sums:
    return {n.removeprefix(_PREFIX): array for n, array in sums.items() if n.startswith(_PREFIX)}


class TwoMethods(Accumulator):
    """A trajectory enters the sums of both methods at once, or of neither."""

    def __init__(self, model: Model, config: Config, share: Share, table: str) -> None:
        super().__init__(model, config, share)
        self._second = Accumulator(model, second_config(config, model, table), share, self.grouping)
        names = [name for name in self._second.sums if not name.startswith(_UNUSED)]
        self._pending = {_PREFIX + name: self._second.sums[name] for name in names}
        self.sums |= {name: array.copy() for name, array in self._pending.items()}

    def add(self, work: range, poll: Poll) -> None:
        for array in self._pending.values():
            array.fill(0)
        self._second.done = ()
        for start in range(0, len(work), self._second.batch):
            self._second.add(work[start : start + self._second.batch], poll)
        super().add(work, poll)
        for name, array in self._pending.items():
            self.sums[name] += array


def make_accumulator(model: Model, config: Config, share: Share, table: str) -> Accumulator:
    """`table` is the [method] of the second one, or empty."""
    return TwoMethods(model, config, share, table) if table else Accumulator(model, config, share)
