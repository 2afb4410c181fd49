"""One rank's part of the ensemble: draw phase points, evolve them, and add up their moments."""

import math

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config
from bbgky_mpi.ensemble import control
from bbgky_mpi.ensemble.ledger import Share, Spans, unite
from bbgky_mpi.ensemble.sums import BLOCKS, add_by_block, add_trajectories, plain_shapes
from bbgky_mpi.models.model import Model
from bbgky_mpi.sampling import RandomPoints, make_sampler
from bbgky_mpi.trajectories.evolver import MOMENTS, Evolver, Poll

#: The most that a batch's phase points and moments may take.
BATCH_BYTES = 2**24
#: A batch is about this many operations for each evaluation: a few tenths of a second in all.
_BATCH_WORK = 3e7
_CHEAP_STREAM = 1


def sums_shapes(config: Config, sites: int) -> dict[str, tuple[int, ...]]:
    times = len(config.times)
    shapes = plain_shapes(times, len(config.pair_indices), sites)
    return shapes | (control.control_shapes(times) if config.method.estimator == "control" else {})


def _most_in_memory(evolver: Evolver, sites: int, times: int) -> int:
    fitting = BATCH_BYTES // (8 * (4 * sites + (MOMENTS + 1) * times))
    return max(1, fitting // evolver.lanes) * evolver.lanes


class Accumulator:
    def __init__(self, model: Model, config: Config, share: Share) -> None:
        method, times = config.method, config.times
        self._share = share
        self._sampler = make_sampler(model, method.sampling, method.trajectories, method.seed)
        self.evolver = Evolver(model, method, times, config.pair_indices)
        self._cheap = _CheapSample(model, config) if method.estimator == "control" else None
        self.sums = {name: np.zeros(s) for name, s in sums_shapes(config, model.sites).items()}
        self.done: Spans = ()

        # From the size of the problem and never from a clock, so one rank repeats bit for bit.
        work = model.sites**method.order * (150 + 2 * model.sites * method.order)
        wanted = math.ceil(_BATCH_WORK / work / self.evolver.lanes) * self.evolver.lanes
        self.batch = min(wanted, _most_in_memory(self.evolver, model.sites, len(times)))

    def add(self, start: int, stop: int, poll: Poll) -> None:
        """Run a span of the share. The sums change only after the last call of `poll`, so they
        are whole at each, and an exception from it leaves them as they were."""
        indices = self._share.indices(start, stop)
        blocks = np.arange(indices.start, indices.stop, indices.step) % BLOCKS
        points, weights = self._sampler.draw(indices)
        batch = self.evolver.evolve(points, weights, poll)
        if self._cheap:
            paired, means = self._cheap.evolve(indices, points, poll)
            control.add_paired(self.sums, blocks, self._cheap.nearby, batch, paired)
            add_by_block(self.sums["cheap"], blocks, weights, means)
        add_trajectories(self.sums, blocks, weights, batch)
        self.done = unite([*self.done, (start, stop)])


class _CheapSample:
    """Order 1 for the control estimator. Trajectory k brings cheap ones k r ... (k + 1) r - 1
    from a stream of their own, so they are resumed, sharded and merged along with it."""

    def __init__(self, model: Model, config: Config) -> None:
        method = config.method
        assert method.control_ratio is not None
        self._ratio = method.control_ratio
        self._sampler = RandomPoints(model, method.sampling, method.seed, _CHEAP_STREAM)
        no_pairs = np.empty(0, np.int64)
        self._evolver = Evolver(model, control.cheap_method(method), config.times, no_pairs)
        self._batch = _most_in_memory(self._evolver, model.sites, len(config.times))
        self.nearby = control.nearby_times(config.times)

    def _moments(self, points: Floats, poll: Poll) -> Floats:
        return self._evolver.evolve(points, np.ones(len(points)), poll, by_site=False).moments

    def evolve(self, indices: range, points: Floats, poll: Poll) -> tuple[Floats, Floats]:
        """The order-1 moments of `points`, and the mean of each one's further trajectories."""
        paired = self._moments(points, poll)
        means = np.zeros_like(paired)
        for first in range(0, len(indices) * self._ratio, self._batch):
            last = min(first + self._batch, len(indices) * self._ratio)
            owners, offsets = np.divmod(np.arange(first, last), self._ratio)
            numbers = (indices.start + owners * indices.step) * self._ratio + offsets
            runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
            drawn = [self._sampler.draw(range(run[0], run[-1] + 1))[0] for run in runs]
            moments = self._moments(np.concatenate(drawn), poll)
            add_by_block(means, owners, np.full(len(owners), 1 / self._ratio), moments)
        return paired, means
