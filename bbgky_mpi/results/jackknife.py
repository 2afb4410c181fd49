"""From collective moments to observables, and their standard errors by the jackknife."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.moments import MOMENT_PAIRS
from bbgky_mpi.results.squeezing import squeezing_db

#: A mean spin within this many of its standard errors of zero gives the squeezing no error bar.
_RESOLVED = 5.0
#: A variance below this fraction of L^2 is what rounding leaves of zero.
_ROUNDING = 1e-14
#: Likewise for one that is the difference of two long sums, as a fraction of the mean square.
_CANCELLED = 1e-11


def observables_of(moments: Floats, model: Model) -> tuple[Floats, Floats, Floats]:
    """<S^m>, C^mn and the squeezing, from the means (..., MOMENTS) of S^m and {S^m, S^n}/2."""
    spin = moments[..., :3]
    covariance = -spin[..., :, None] * spin[..., None, :]
    for place, (m, n) in enumerate(MOMENT_PAIRS, start=3):
        covariance[..., m, n] += moments[..., place]
        covariance[..., n, m] = covariance[..., m, n]
    return spin, covariance, squeezing_db(spin, covariance, model.full_length)


def moments_of(spin: Floats, covariance: Floats) -> Floats:
    """The inverse of `observables_of`."""
    second = [covariance[..., m, n] + spin[..., m] * spin[..., n] for m, n in MOMENT_PAIRS]
    return np.concatenate([spin, np.stack(second, axis=-1)], axis=-1)


def jackknife_variance(replicas: Floats) -> Floats:
    """From the values with each block left out in turn. NaN unless two of them are defined."""
    return (_deviations(replicas) ** 2).sum(axis=0)


def variance_of_mean(
    sums: Floats, squares: Floats, weights: Floats, weight_squares: Floats
) -> Floats:
    """From the weighted sums (T, ...) of independent values and of their squares, and the sums (T)
    of the weights and of their squares."""
    variances = np.empty(sums.shape)
    for variance, total, square, weight, count in zip(
        variances, sums, squares, weights, effective_counts(weights, weight_squares), strict=True
    ):
        if count < 1 + _CANCELLED:
            variance[...] = np.nan
            continue
        spread = square - total**2 / weight
        variance[...] = np.where(spread > _CANCELLED * square, spread, 0) / (weight * (count - 1))
    return variances


def effective_counts(weights: Floats, weight_squares: Floats) -> Floats:
    """How many values of equal weight would give a mean that is as good."""
    return weights**2 / np.where(weight_squares > 0, weight_squares, 1)


def _deviations(replicas: Floats) -> Floats:
    """From their mean, scaled so that their products sum to the jackknife's covariance."""
    defined = np.isfinite(replicas)
    count = np.where(defined.sum(axis=0) > 1, defined.sum(axis=0), np.nan)
    mean = replicas.sum(axis=0, where=defined) / count
    deviations = np.where(defined, replicas - mean, 0) * np.sqrt((count - 1) / count)
    return deviations if len(deviations) else mean[None]


def _is_resolved(spin: Floats, squeezing: Floats, model: Model) -> np.ndarray:
    """Whether the squeezing has a standard error, from the replicas of both.

    It is a logarithm of the mean spin's length and of the least variance. Where either is lost in
    its noise, a sample that happens to be far from zero also states a small error, and misses the
    truth by many times that.
    """
    length = np.linalg.norm(spin, axis=-1)
    is_long = (length > _RESOLVED * np.sqrt(jackknife_variance(length))) | np.isnan(length)
    least = 10 ** (squeezing / 10) * length**2 / model.full_length
    is_wide = (least > _ROUNDING * model.full_length**2) | np.isnan(length)
    return (is_long & is_wide).all(axis=0)


@dataclass(frozen=True, eq=False)
class Errors:
    """The fields of a Result that have these names."""

    spin_err: Floats
    covariance_err: Floats
    squeezing_db_err: Floats
    error_covariance: Floats | None = None

    @classmethod
    def of(cls, replicas: Floats, model: Model) -> "Errors":
        """From the mean moments (blocks, T, MOMENTS) with each block left out in turn."""
        spin, covariance, squeezing = observables_of(replicas, model)
        entries = np.stack([covariance[..., m, n] for m, n in MOMENT_PAIRS], axis=-1)
        deviations = _deviations(np.concatenate([spin, entries], axis=-1))
        return cls(
            np.sqrt(jackknife_variance(spin)),
            np.sqrt(jackknife_variance(covariance)),
            np.where(
                _is_resolved(spin, squeezing, model), np.sqrt(jackknife_variance(squeezing)), np.nan
            ),
            deviations.transpose(1, 2, 0) @ deviations.transpose(1, 0, 2),
        )

    @classmethod
    def uniform(cls, times: int, error: float) -> "Errors":
        """0 where nothing is sampled, or NaN where the error is unknown."""
        return cls(np.full((times, 3), error), np.full((times, 3, 3), error), np.full(times, error))

    def beside(self, spin: Floats, covariance: Floats, squeezing: Floats) -> dict[str, Any]:
        """Arguments of Result: the values with their errors, which are undefined where they are."""
        values = {"spin": spin, "covariance": covariance, "squeezing_db": squeezing}
        errors = {
            f"{name}_err": np.where(np.isnan(value), np.nan, getattr(self, f"{name}_err"))
            for name, value in values.items()
        }
        return {**values, **errors, "error_covariance": self.error_covariance}
