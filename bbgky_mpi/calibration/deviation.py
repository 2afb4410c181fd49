"""How far a sampled result is from the exact one, on the same output times."""

import math
from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.ensemble.symmetry import find_symmetry
from bbgky_mpi.results.result import Result

TOLERANCE_DB = 1.0
#: Squeezing has a pole where the mean spin vanishes. It is compared until the spin has fallen to
#: this fraction of its first length.
_SHORTEST_SPIN = 0.5


@dataclass(frozen=True)
class Estimate:
    """A value and its standard error; NaN if undefined. `at_least` marks a lower bound."""

    value: float
    error: float
    at_least: bool = False


def moment_error(result: Result, exact: Result, until: float) -> float:
    """The root mean square over time of the distance in (<S^m>/N, C^mn/N^2).

    Moments that vanish by symmetry are left out: they would add only noise.
    """
    symmetry, sites = find_symmetry(exact.model), exact.model.sites
    spin = (result.spin - exact.spin) * symmetry.spin / sites
    covariance = (result.covariance - exact.covariance) * symmetry.pair / sites**2
    squares = np.square(spin).sum(axis=1) + np.square(covariance).sum(axis=(1, 2))
    return _root_mean(squares, exact.time, until)


def squeezing_error(result: Result, exact: Result, until: float) -> float:
    """The root mean square over time of the difference in dB."""
    return _root_mean(np.square(result.squeezing_db - exact.squeezing_db), exact.time, until)


def before_spikes(exact: Result) -> float:
    length = np.linalg.norm(exact.spin, axis=1)
    is_long = np.logical_and.accumulate(length >= _SHORTEST_SPIN * length[0])
    return float(exact.time[is_long][-1])


def tau(result: Result, exact: Result) -> Estimate:
    """The time for which the squeezing stays within 1 dB.

    Its error is half the range over which it moves with the curve's own standard error.
    """
    if np.isnan(exact.squeezing_db[0]):
        return Estimate(math.nan, math.nan)
    gap = np.abs(result.squeezing_db - exact.squeezing_db)
    early, value, late = (
        _first_excess(exact.time, gap + sign * result.squeezing_db_err) for sign in (1, 0, -1)
    )
    return Estimate(value, (late - early) / 2, at_least=bool(early == exact.time[-1]))


def _first_excess(time: Floats, gap: Floats) -> float:
    """Interpolated between output times. An undefined gap counts as too large."""
    is_within = np.logical_and.accumulate(gap < TOLERANCE_DB)
    last = max(int(is_within.sum()) - 1, 0)
    if is_within.all() or not is_within.any() or np.isnan(gap[last + 1]):
        return float(time[last])
    return float(np.interp(TOLERANCE_DB, gap[last : last + 2], time[last : last + 2]))


def _root_mean(squares: Floats, time: Floats, until: float) -> float:
    inside = time <= until
    if inside.sum() < 2:
        return math.nan
    return math.sqrt(np.trapezoid(squares[inside], time[inside]) / np.ptp(time[inside]))
