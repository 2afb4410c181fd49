"""The order-1 trajectories that the control estimator runs beside the costly ones."""

from dataclasses import replace

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Method
from bbgky_mpi.ensemble.sums import add_by_block, most_in_memory
from bbgky_mpi.ensemble.tally import Tally, evolve_into
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.state_correlations import Correlations
from bbgky_mpi.results.moments import MOMENTS
from bbgky_mpi.sampling import Sampler
from bbgky_mpi.trajectories.evolver import Evolver, Poll
from bbgky_mpi.trajectories.readout import Readout

CHEAP_STREAM = 1


def cheap_method(method: Method) -> Method:
    """The sampled i = j terms make the better regressors: ten times so at the Penning optimum.
    Without noise, a cheap trajectory depends on its phase point alone."""
    on_sites = replace(method, order=1, damping=0.0, cluster=1, clusters=None, noise=False)
    return replace(on_sites, diagonal="sampled", layout="auto", product="auto")


def default_ratio(sites: int) -> int:
    """Cheap trajectories for each costly one, so that they take about a third of the time."""
    return int(np.clip(0.75 * sites, 8, 400))


class CheapSample:
    """Trajectory k brings cheap ones k r ... (k + 1) r - 1 from a stream of their own, so they are
    resumed, sharded and merged along with it. Their weights add up to r, the `ratio`."""

    def __init__(
        self,
        model: Model,
        method: Method,
        times: Floats,
        sampler: Sampler,
        ratio: int,
        readout: Readout | None,
    ) -> None:
        self._sampler, self._ratio, self._times = sampler, ratio, len(times)
        self._evolver = Evolver(
            model.without(Correlations), method, times, np.empty(0, np.int64), readout=readout
        )
        self._batch = most_in_memory(self._evolver, model.sites, len(times))

    def evolve(
        self, indices: range, points: Floats, poll: Poll, tally: Tally | None = None
    ) -> tuple[Floats, Floats]:
        """The order-1 moments of `points`, and the mean of each one's further trajectories.
        `tally` gets the readings of the first less those of the second."""
        count, each = len(points), 1 + self._ratio
        found = np.zeros((count, 2, self._times, MOMENTS))
        # Each point leads its further ones in one call, since alone it would leave lanes idle.
        for first in range(0, count * each, self._batch):
            owners, places = np.divmod(
                np.arange(first, min(first + self._batch, count * each)), each
            )
            is_further = places > 0
            starts, weights = points[owners], np.ones(len(owners))
            if is_further.any():
                numbers = (indices.start + owners * indices.step) * self._ratio + places - 1
                starts[is_further], weights[is_further] = self._draw(numbers[is_further])
            signed = np.where(is_further, -weights, weights)
            moments = evolve_into(tally, self._evolver, starts, signed, owners, poll).moments
            add_by_block(found.reshape(2 * count, -1), 2 * owners + is_further, weights, moments)
        return found[:, 0], found[:, 1]

    def _draw(self, numbers: Ints) -> tuple[Floats, Floats]:
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
        drawn = [self._sampler.draw(range(run[0], run[-1] + 1)) for run in runs]
        points, weights = map(np.concatenate, zip(*drawn, strict=True))
        return points, weights / self._ratio
