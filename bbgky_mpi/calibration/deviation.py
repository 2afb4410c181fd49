"""How far a result is from a better one, on the same output times."""

import math
from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.ensemble.symmetry import find_symmetry
from bbgky_mpi.results.distance import horizon, root_mean_square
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


def distance(result: Result, other: Result) -> Floats:
    """At each time, in (<S^m>/L, C^mn/L^2), where L is the full length of the spin.

    Moments that vanish by symmetry are left out: they would add only noise.
    """
    symmetry, length = find_symmetry(other.model), other.model.full_length
    spin = (result.spin - other.spin) * symmetry.spin / length
    covariance = (result.covariance - other.covariance) * symmetry.pair / length**2
    return np.sqrt(np.square(spin).sum(axis=1) + np.square(covariance).sum(axis=(1, 2)))


def moment_error(result: Result, exact: Result, until: float) -> float:
    """The root mean square over time of the distance."""
    return _root_mean_square(distance(result, exact), exact.time, until)


def squeezing_error(result: Result, exact: Result, until: float) -> float:
    """The root mean square over time of the difference in dB."""
    return _root_mean_square(result.squeezing_db - exact.squeezing_db, exact.time, until)


def before_spikes(exact: Result) -> float:
    length = np.linalg.norm(exact.spin, axis=1)
    is_long = np.logical_and.accumulate(length >= _SHORTEST_SPIN * length[0])
    return float(exact.time[is_long][-1])


def tau(result: Result, exact: Result) -> Estimate:
    """The time for which the squeezing stays within 1 dB."""
    if np.isnan(exact.squeezing_db[0]):
        return Estimate(math.nan, math.nan)
    gap = np.abs(result.squeezing_db - exact.squeezing_db)
    return time_within(exact.time, gap, result.squeezing_db_err, TOLERANCE_DB)


def time_within(time: Floats, gap: Floats, errors: Floats, tolerance: float) -> Estimate:
    """Its error is half the range over which it moves with the gap's own standard error."""
    early, value, late = (horizon(time, gap + sign * errors, tolerance) for sign in (1, 0, -1))
    return Estimate(value, (late - early) / 2, at_least=bool(early == time[-1]))


def _root_mean_square(gap: Floats, time: Floats, until: float) -> float:
    return root_mean_square(time[time <= until], gap[time <= until])
