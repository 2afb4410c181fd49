"""Running several methods on one model, from the same random numbers, on all ranks.

The sample is cut into fixed pieces, and each piece is run whole by one rank. So the outcome is the
same to the last bit on any number of ranks, and nothing in it comes from the run's own seed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config, Method, schema
from bbgky_mpi.ensemble.accumulator import Accumulator
from bbgky_mpi.ensemble.averages import average
from bbgky_mpi.models.model import Model
from bbgky_mpi.parallel import Team
from bbgky_mpi.progress import Progress
from bbgky_mpi.results.checkpoint import Checkpoint, Sums
from bbgky_mpi.results.ledger import Share
from bbgky_mpi.results.result import Result

PARTS = 16
#: The least sample whose parts each fill the widest vectors.
FEWEST = 16 * PARTS
_MOST_PIECES = 8
_BY_BLOCK = ("weight", "alive", "moments")
#: Errors from these are about 1e-4 in the moments, and far below those of the sample.
QUICK = Method(precision="single", rtol=1e-4, atol=1e-6)

#: For each of the equal parts of a sample, its pieces: trajectories of one realisation.
Parts = list[list[range]]


@dataclass(frozen=True, eq=False)
class Trial:
    """One method's result, and the results with each part of its sample left out in turn."""

    method: Method
    result: Result
    replicas: list[Result]

    def measure(self, quantity: Callable[[Result], Any]) -> Floats:
        """Its value for the whole sample, followed by those for the replicas."""
        return np.array([quantity(result) for result in (self.result, *self.replicas)])


def standard_error(values: Floats) -> Floats:
    """Of what `Trial.measure` gives."""
    return np.sqrt((PARTS - 1) * values[1:].var(axis=0))


def with_method(config: Config, method: Method, times: Floats) -> Config:
    time = schema.TimeKeys(values=tuple(times.tolist()))
    return replace(config, method=method, time=time, output=schema.OutputKeys())


def round_up(trajectories: float) -> int:
    return FEWEST * max(1, int(np.ceil(trajectories / FEWEST)))


def across_realisations(total: int, realisations: int) -> Parts:
    """Every part has every realisation, so the errors leave out the scatter between those."""
    size = total // PARTS
    return [
        [range(start + k, start + size, realisations) for k in range(realisations)]
        for start in range(0, total, size)
    ]


def within_realisations(total: int) -> Parts:
    """Every part has one realisation, and is cut further so that many ranks have work."""
    pieces = min(total // FEWEST, _MOST_PIECES)
    return [
        [range(part + PARTS * k, total, PARTS * pieces) for k in range(pieces)]
        for part in range(PARTS)
    ]


def run_trials(
    team: Team, model: Model, configs: list[Config], parts: Parts, workers: Sequence[int] = ()
) -> list[Trial]:
    """The trials on rank 0, and an empty list elsewhere. By default all ranks are `workers`."""
    workers = workers or range(team.size)
    jobs = [(trial, piece) for trial in range(len(configs)) for part in parts for piece in part]
    mine = jobs[workers.index(team.rank) :: len(workers)] if team.rank in workers else []
    done = {}
    with Progress(len(jobs), 0, "parts") as progress:
        for trial, piece in mine:
            done[trial, piece] = _run_piece(model, configs[trial], piece)
            progress.update(min(len(done) * len(workers), len(jobs)))
    pooled = {job: sums for found in team.gather(done) for job, sums in found.items()}
    if team.rank:
        return []
    return [
        _pool(model, config, [_total([pooled[trial, piece] for piece in part]) for part in parts])
        for trial, config in enumerate(configs)
    ]


def _share(config: Config) -> Share:
    return Share(config.method.seed, int(config.method.trajectories))


def _run_piece(model: Model, config: Config, piece: range) -> Sums:
    accumulator = Accumulator(model, config, _share(config))
    for start in range(0, len(piece), accumulator.batch):
        accumulator.add(piece[start : start + accumulator.batch], lambda: None)
    sums = accumulator.sums
    return sums | {name: sums[name].sum(axis=0) for name in _BY_BLOCK}


def _total(terms: list[Sums]) -> Sums:
    return {name: np.sum([term[name] for term in terms], axis=0) for name in terms[0]}


def _pool(model: Model, config: Config, parts: list[Sums]) -> Trial:
    """The parts are the blocks of the result's own errors too."""
    share = _share(config)

    def averaged(chosen: list[Sums]) -> Result:
        done = share.including([(0, share.total // PARTS * len(chosen))])
        blocks = {name: np.array([part[name] for part in chosen]) for name in _BY_BLOCK}
        return average(Checkpoint(_total(chosen) | blocks, (done,)), model, config, {})

    replicas = [averaged(parts[:left] + parts[left + 1 :]) for left in range(PARTS)]
    return Trial(config.method, averaged(parts), replicas)
