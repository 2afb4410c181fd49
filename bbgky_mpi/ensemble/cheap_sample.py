"""The order-1 trajectories that the control estimator runs beside the costly ones."""

from dataclasses import replace
from typing import Any

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Method
from bbgky_mpi.ensemble.sums import add_by_block, most_in_memory
from bbgky_mpi.ensemble.tally import Tally, evolve_into
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.state_correlations import Correlations
from bbgky_mpi.sampling import Sampler
from bbgky_mpi.trajectories.evolver import Evolver, Poll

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
        readout: Any,
    ) -> None:
        self._sampler, self._ratio = sampler, ratio
        options = {} if readout is None else {"readout": readout}
        self._evolver = Evolver(
            model.without(Correlations), method, times, np.empty(0, np.int64), **options
        )
        self._batch = most_in_memory(self._evolver, model.sites, len(times))

    def evolve(
        self, indices: range, points: Floats, poll: Poll, tally: Tally | None = None
    ) -> tuple[Floats, Floats]:
        """The order-1 moments of `points`, and the mean of each one's further trajectories.
        `tally` gets the readings of the first less those of the second."""
        count, evolver = len(points), self._evolver
        paired = evolve_into(tally, evolver, points, np.ones(count), np.arange(count), poll).moments
        means = np.zeros_like(paired)
        for first in range(0, count * self._ratio, self._batch):
            last = min(first + self._batch, count * self._ratio)
            owners, offsets = np.divmod(np.arange(first, last), self._ratio)
            numbers = (indices.start + owners * indices.step) * self._ratio + offsets
            runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
            drawn = [self._sampler.draw(range(run[0], run[-1] + 1)) for run in runs]
            further, weights = map(np.concatenate, zip(*drawn, strict=True))
            weights /= self._ratio
            moments = evolve_into(tally, evolver, further, -weights, owners, poll).moments
            add_by_block(means, owners, weights, moments)
        return paired, means
