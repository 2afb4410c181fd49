"""One rank's part of the ensemble: draw phase points, evolve them, and add up their moments."""

import math

import numpy as np

from bbgky_mpi.arrays import Ints
from bbgky_mpi.config import Config
from bbgky_mpi.ensemble import reruns
from bbgky_mpi.ensemble.estimators import find_estimator
from bbgky_mpi.ensemble.observable_sums import Grouping, observable_shapes
from bbgky_mpi.ensemble.realisation import Realisation
from bbgky_mpi.ensemble.site_errors import add_site_squares, site_error_shapes
from bbgky_mpi.ensemble.sums import (
    BLOCKS,
    READING_BYTES,
    add_trajectories,
    most_in_memory,
    plain_shapes,
)
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import count_realisations
from bbgky_mpi.observables import ObservableSet
from bbgky_mpi.results.checkpoint import add_sums
from bbgky_mpi.results.ledger import Share, Spans, unite
from bbgky_mpi.trajectories.evolver import Evolver, Poll

#: A batch is about this many operations for each evaluation: a few tenths of a second in all.
_BATCH_WORK = 3e7
#: The operations for each site in a product that is not dense.
_FAST_PRODUCT = 300


def sums_shapes(config: Config, sites: int) -> dict[str, tuple[int, ...]]:
    """All but those of the observables."""
    times = len(config.times)
    return (
        plain_shapes(config, sites)
        | site_error_shapes(config, sites)
        | reruns.rerun_shapes(times, sites if config.output.sites else 0)
        | find_estimator(config.method.estimator, config.method.order).shapes(times)
    )


class Accumulator:
    """Trajectory k belongs to realisation k mod R. Its block follows its realisation, so that the
    error bars include the scatter between realisations."""

    def __init__(
        self, model: Model, config: Config, share: Share, grouping: Grouping | None = None
    ) -> None:
        self._model, self._config, self._share = model, config, share
        self._realisations = count_realisations(model)
        self._observables = observables = ObservableSet(model, config.times)
        self.grouping = grouping or Grouping.of(observables.width, config, model)
        first = (share.shard - 1) % self._realisations
        self._realisation = Realisation(model, config, first, observables)
        self._estimator = find_estimator(config.method.estimator, config.method.order)
        self._times = config.times
        shapes = sums_shapes(config, model.sites)
        shapes |= observable_shapes(config, observables.width, self.grouping.count)
        self.sums = {name: np.zeros(shape) for name, shape in shapes.items()}
        self.done: Spans = ()

        # From the size of the problem and never from a clock, so one rank repeats bit for bit.
        self.lanes = self.evolver.lanes
        order, lanes = config.method.order, self.lanes
        unknowns = (self.evolver.point_size / 3) ** order
        product = 2 * model.sites * order
        if order == 1 and {*self.evolver.path.products} <= {"fft", "sparse"}:
            product = min(product, _FAST_PRODUCT)
        wanted = math.ceil(_BATCH_WORK / (unknowns * (150 + product)) / lanes)
        self.batch = min(
            wanted * lanes, most_in_memory(self.evolver, model.sites, len(config.times))
        )
        readout = self._realisation.readout
        one_group = 8 * len(config.times) * (readout.size if readout else 1)
        self._most_groups = max(1, READING_BYTES // one_group)

    @property
    def evolver(self) -> Evolver:
        return self._realisation.evolver

    def split_by_realisation(self, spans: Spans) -> list[range]:
        """Split these spans of the shard's trajectories into ranges of one realisation each."""
        period = self._realisations // math.gcd(self._realisations, self._share.shards)
        return [
            range(first, stop, period)
            for start, stop in spans
            for first in range(start, min(stop, start + period))
        ]

    def fitting(self, work: range, most: int) -> range:
        """The first `most` of these trajectories, or fewer. The readings of their groups must fit
        in memory, and a run that two batches shared would be transformed twice."""
        if self._most_groups >= self.grouping.count and not self.grouping.in_runs:
            return work[:most]
        indices = self._indices(work[: most + 1])
        groups = self.grouping.groups(indices, self._blocks(indices))
        firsts = np.sort(np.unique(groups, return_index=True)[1])
        if len(firsts) > self._most_groups:
            return work[: min(firsts[self._most_groups], most)]
        starts = np.flatnonzero(np.diff(groups)) + 1
        is_cut = self.grouping.in_runs and len(work) > most and len(starts) > 0
        return work[: starts[-1] if is_cut and 2 * starts[-1] > most else most]

    def _indices(self, work: range) -> range:
        return self._share.indices(work.start, work.stop)[:: work.step]

    def add(self, work: range, poll: Poll) -> None:
        """Run trajectories of one realisation. The sums change only after the last call of `poll`,
        so they are whole at each, and an exception from it leaves them as they were."""
        indices = self._indices(work)
        realisation = indices.start % self._realisations
        if realisation != self._realisation.index:
            del self._realisation  # Its memory goes before the next takes as much.
            self._realisation = Realisation(
                self._model, self._config, realisation, self._observables
            )
        blocks = self._blocks(indices)
        rows, groups = np.unique(self.grouping.groups(indices, blocks), return_inverse=True)
        batch = self._realisation.run(indices, poll, groups)

        add_trajectories(self.sums, blocks, batch.weights, batch.trajectories)
        add_site_squares(self.sums, blocks, batch.weights, batch.trajectories)
        add_sums(self.sums, batch.rerun_sums)
        for name, by_group in batch.group_sums.items():
            for row, values in zip(rows, by_group, strict=True):
                self.sums[name][row] += values
        self._estimator.add(self.sums, blocks, self._times, batch.trajectories, *batch.companions)
        spans = [(work.start, work.stop)] if work.step == 1 else [(k, k + 1) for k in work]
        self.done = unite([*self.done, *spans])

    def _blocks(self, indices: range) -> Ints:
        numbers, disorder = (
            np.arange(indices.start, indices.stop, indices.step),
            self._model.disorder,
        )
        if disorder is not None and disorder.realisations > 1:
            # Successive seeds fill successive blocks, so that their merge has more of them.
            numbers = (
                numbers % disorder.realisations + disorder.seed * disorder.realisations % BLOCKS
            )
        return numbers % BLOCKS
