"""The estimate of the truncation error: the `_sys` arrays, and `accurate_until`.

Two estimates are made, and the larger counts. One is the true error on a small copy, which knows
nothing of what only the real model does. The other is the gap from a second method at the real
size, which is blind to the errors that both share. Neither falls with time: an error that passes
through zero on the copy will not do so at the same moment in the real model.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.checkpoint import Sums
from bbgky_mpi.results.distance import pattern
from bbgky_mpi.results.forecast import Forecast
from bbgky_mpi.results.jackknife import moments_of, observables_of
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.series import Series
from bbgky_mpi.results.trust import last_passed

#: So many standard errors of a gap may be noise alone.
_NOISE = 3.0
#: One moment's error carries over from the copy less well than the distance, which sums nine.
_WIDENING = 3.0
#: A band is at least this many times the integrator's error, which few reruns have measured.
_INTEGRATOR = 1.5


def envelope(values: Floats) -> Floats:
    """The largest size so far. An undefined value keeps the one before it."""
    return np.fmax.accumulate(np.abs(values))


def covariance_scale(covariance: Floats, model: Model) -> Floats:
    """sqrt(C^mm C^nn), with no variance below a coherent state's. In these units an error carries
    over to another size, whether the fluctuations grow as N or as N^2."""
    variances = np.fmax(covariance.diagonal(axis1=-2, axis2=-1), model.full_length)
    return np.sqrt(variances[..., :, None] * variances[..., None, :])


@dataclass(frozen=True, eq=False)
class Means:
    """Plain means.

    Attributes:
        moments: (1 + B, T, MOMENTS): of the whole sample, and then with each block left out.
        site_spin: (T, N, 3), if they were kept.
    """

    moments: Floats
    site_spin: Floats | None

    @classmethod
    def of_sums(cls, sums: Sums) -> Self:
        used = sums["weight"] > 0
        moments, alive = (
            np.concatenate([[blocks.sum(axis=0)], blocks.sum(axis=0) - blocks])
            for blocks in (sums["moments"][used], sums["alive"][used, :, None])
        )
        alive[alive <= 0] = np.nan
        return cls(moments / alive, sums["sites"] / alive[0, :, None] if "sites" in sums else None)

    @classmethod
    def of_result(cls, result: Result, times: int) -> Self:
        """At so many of its first times, and without blocks."""
        sites = None if result.site_spin is None else result.site_spin[:times]
        return cls(moments_of(result.spin, result.covariance)[None, :times], sites)


@dataclass(frozen=True, eq=False)
class Gap:
    """The envelopes of the differences between two methods, in the units of a `Forecast`.

    `distance` has the first six of the nine numbers, and no pattern in its second moments.
    """

    distance: Floats
    spin: Floats
    covariance: Floats
    squeezing_db: Floats

    @classmethod
    def between(cls, own: Means, other: Means, model: Model, times: Floats) -> Self:
        """Where both have blocks, these hold the same trajectories. Noise that blocks show is
        taken out. At t = 0 there is nothing else."""
        length, signs = model.full_length, pattern(model)
        first, second = (observables_of(means.moments, model) for means in (own, other))
        spin, covariance, squeezing = (
            _beyond_noise(a - b) for a, b in zip(first, second, strict=True)
        )
        numbers = _beyond_noise((own.moments - other.moments)[..., :6])
        if signs.min() < 0 and own.site_spin is not None and other.site_spin is not None:
            numbers[:, :3] = signs @ (own.site_spin - other.site_spin)
        gaps = (
            np.linalg.norm(numbers / np.repeat([length, length**2], 3), axis=1),
            spin / length,
            covariance / covariance_scale(first[1][0], model),
            squeezing,
        )
        return cls(*(envelope((gap.T * (times > 0)).T) for gap in gaps))


def _beyond_noise(differences: Floats) -> Floats:
    """The size of the first, less in quadrature the noise that the others show by the jackknife."""
    whole, replicas = differences[0], differences[1:]
    if len(replicas) < 2:
        return np.abs(whole)
    variance = np.nan_to_num((len(replicas) - 1) * replicas.var(axis=0))
    return np.sqrt(np.maximum(whole**2 - _NOISE**2 * variance, 0))


def with_truncation_error(result: Result, forecast: Forecast, gap: Gap | None) -> Result:
    """`gap` is that between the run's own method and the second one, if there is a second."""

    def larger(name: str) -> Floats:
        least = getattr(forecast, name)
        if gap is None:
            return least
        scaled = envelope((forecast.gap_factor * getattr(gap, name).T).T)
        return np.where(np.isnan(least), np.nan, np.fmax(least, scaled))

    distance = larger("distance")
    is_accurate = (distance <= forecast.tolerance) & (result.time <= result.trusted_until)
    scale = covariance_scale(result.covariance, result.model)
    return replace(
        result,
        spin_sys=_band(result.spin, larger("spin") * result.model.full_length, result.spin_int),
        covariance_sys=_band(
            result.covariance, larger("covariance") * scale, result.covariance_int
        ),
        squeezing_db_sys=_band(result.squeezing_db, larger("squeezing_db")),
        distance_sys=distance,
        accurate_until=last_passed(result.time, is_accurate),
    )


def with_series_error(
    series: Series,
    expected: Floats,
    gap: tuple[Floats, Floats] | None,
    forecast: Forecast,
    times: Floats,
) -> Series:
    """`expected` is what the estimated distance means for an observable. `gap` is its difference
    between the two methods, with the variance of that."""
    if gap is not None:
        size = np.sqrt(np.maximum(gap[0] ** 2 - _NOISE**2 * np.nan_to_num(gap[1]), 0))
        # The factor is that of the distance. In this observable, the whole gap may be the run's.
        scaled = (
            np.maximum(_WIDENING * forecast.gap_factor, 1) * envelope((size.T * (times > 0)).T).T
        ).T
        expected = np.where(np.isnan(expected), np.nan, np.fmax(expected, scaled))
    return replace(
        series, sys=np.where(np.isnan(series.value + expected), np.nan, envelope(expected))
    )


def without_truncation_error(result: Result) -> Result:
    """For an exact answer."""
    return replace(
        result,
        observables={
            name: replace(series, sys=np.zeros_like(series.value))
            for name, series in result.observables.items()
        },
        spin_sys=np.zeros_like(result.spin),
        covariance_sys=np.zeros_like(result.covariance),
        squeezing_db_sys=np.zeros_like(result.squeezing_db),
        distance_sys=np.zeros_like(result.time),
        accurate_until=float(result.time[-1]),
    )


def _band(values: Floats, errors: Floats, integrator: Floats | None = None) -> Floats:
    """A conserved moment has no truncation error, which leaves that of the integrator."""
    if integrator is not None:
        errors = np.maximum(errors, _INTEGRATOR * np.nan_to_num(np.abs(integrator)) / _WIDENING)
    return np.where(np.isnan(values + errors), np.nan, _WIDENING * envelope(errors))
