"""The order-1 trajectories that the control estimator runs beside the costly ones."""

from dataclasses import replace

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config, Method
from bbgky_mpi.ensemble.sums import add_by_block, most_in_memory
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.state_correlations import Correlations
from bbgky_mpi.sampling import RandomPoints
from bbgky_mpi.trajectories.evolver import Evolver, Poll

_CHEAP_STREAM = 1


def cheap_method(method: Method) -> Method:
    """The sampled i = j terms make the better regressors: ten times so at the Penning optimum."""
    on_sites = replace(method, order=1, damping=0.0, cluster=1, clusters=None)
    return replace(on_sites, diagonal="sampled", layout="auto", product="auto")


def default_ratio(sites: int) -> int:
    """Cheap trajectories for each costly one, so that they take about a third of the time."""
    return int(np.clip(0.75 * sites, 8, 400))


class CheapSample:
    """Trajectory k brings cheap ones k r ... (k + 1) r - 1
    from a stream of their own, so they are resumed, sharded and merged along with it."""

    def __init__(self, model: Model, config: Config) -> None:
        method = config.method
        assert method.control_ratio is not None
        self._ratio = method.control_ratio
        self._sampler = RandomPoints(model, method.sampling, method.seed, _CHEAP_STREAM)
        self._evolver = Evolver(
            model.without(Correlations), cheap_method(method), config.times, np.empty(0, np.int64)
        )
        self._batch = most_in_memory(self._evolver, model.sites, len(config.times))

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
