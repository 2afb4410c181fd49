"""Averaging a solver's output over the realisations of a disordered model.

The first and second moments of S are pooled, as in an experiment with a new realisation in every
shot, so the covariance includes the scatter of <S>. An empty site counts as s = 0.
"""

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.model import Model
from bbgky_mpi.references.expectations import Expectations
from bbgky_mpi.results.jackknife import Errors, moments_of, observables_of, variance_of_mean


class Pool:
    def __init__(self, model: Model, times: int, pair_times: int) -> None:
        self._model = model
        self._moments: list[Floats] = []
        self._site_spin = np.zeros((times, model.sites, 3))
        self._site_squares = np.zeros((times, model.sites, 3))
        self._pair = np.zeros((pair_times, model.sites, model.sites, 3, 3))
        self._truncation_error: Floats | None = None

    def add(self, found: Expectations, occupied: Ints) -> None:
        """Take in one realisation, whose sites are those `occupied` of the model's."""
        self._moments.append(moments_of(found.site_spin.sum(axis=1), found.covariance))
        self._site_spin[:, occupied] += found.site_spin
        self._site_squares[:, occupied] += found.site_spin**2
        if found.pair is not None:
            for total, pair in zip(self._pair, found.pair, strict=True):
                total[np.ix_(occupied, occupied)] += pair
        if found.truncation_error is not None:
            worst = 0.0 if self._truncation_error is None else self._truncation_error
            self._truncation_error = np.maximum(worst, found.truncation_error)

    def mean(self) -> Expectations:
        """The pooled expectation values, with the largest truncation error."""
        count = len(self._moments)
        _, covariance, _ = observables_of(np.mean(self._moments, axis=0), self._model)
        pair = self._pair / count if len(self._pair) else None
        counts = np.full(len(covariance), float(count))
        errors = np.sqrt(variance_of_mean(self._site_spin, self._site_squares, counts, counts))
        return Expectations(
            self._site_spin / count, covariance, pair, self._truncation_error, errors
        )

    def errors(self) -> Errors:
        """By the jackknife over the realisations. NaN for one sample."""
        moments = np.array(self._moments)
        replicas = (moments.sum(axis=0) - moments) / max(1, len(moments) - 1)
        return Errors.of(replicas, self._model)
