"""The observables of a reference solver, from the moments that it shows at each time."""

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import count_realisations
from bbgky_mpi.observables import ObservableSet
from bbgky_mpi.references.expectations import Observe
from bbgky_mpi.results.series import Series

#: The jackknife leaves out one realisation at a time, or with more of them one of so many groups.
_GROUPS = 127


def observed_bytes(model: Model, times: Floats) -> int:
    """With the pairs of one time, and what summing them takes."""
    if not (observables := ObservableSet(model, times)):
        return 0
    groups = min(count_realisations(model), _GROUPS)
    numbers = (groups + 4) * observables.width + 2 * observables.first_meter().readout.size
    return 8 * len(times) * numbers + 160 * model.sites**2


class Observer:
    """Call `start` for each realisation, and `finish` once the solver has run it."""

    def __init__(self, model: Model, times: Floats) -> None:
        self._observables, self._is_disordered = ObservableSet(model, times), bool(model.disorder)
        self._weights = np.zeros((min(count_realisations(model), _GROUPS), len(times)))
        self._sums = np.zeros((*self._weights.shape, self._observables.width))
        self._readings: list[Floats] = []
        self._done = 0

    def start(self, sample: Model, occupied: Ints) -> Observe | None:
        if not self._observables:
            return None
        self._meter, self._readings = self._observables.meter(sample, occupied), []
        return lambda *moments: self._readings.append(self._meter.readout.of(*moments))

    def finish(self) -> None:
        if self._observables:
            group, weights = self._done % _GROUPS, np.ones(len(self._readings))
            self._sums[group] += self._meter.sums(np.array(self._readings), weights)
            self._weights[group] += weights
            self._done += 1

    def series(self) -> dict[str, Series]:
        error = None if self._is_disordered else 0.0
        return self._observables.series(self._sums, self._weights, error)
