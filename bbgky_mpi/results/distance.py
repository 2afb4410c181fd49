"""The distance between two results, by which `auto` chooses a method and states its accuracy.

It is the Euclidean norm of the differences of nine numbers, three for each of m = x, y and z:

    sum_i e_i <s_i^m> / N
    sum_{i != j} e_i e_j <s_i^m s_j^m> / N^2
    sum_{i != j} w_ij <s_i^m s_j^m>

e_i = +-1 follows the initial pattern, and w_ij is (sum_m |J^m_ij|)^2, scaled to sum to 1. Above
spin 1/2, s is divided by its largest value. With vacancies, N and w count the occupied sites.
"""

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.result import Result

_ROUNDING = 1e-9


def pattern(model: Model) -> Floats:
    """e_i: -1 where a spin starts against the first one that has a direction, and otherwise 1."""
    bloch = model.bloch if model.levels is None else model.bloch * np.sign(model.levels)[:, None]
    first = bloch[np.argmax(bloch.any(axis=1))]
    return np.where(bloch @ first < -_ROUNDING, -1.0, 1.0)


def has_own_bonds(model: Model) -> bool:
    """In a cloud, other pairs are close in each realisation. So the nine numbers are taken in each,
    and then averaged."""
    return bool(model.disorder and model.disorder.cloud)


def nine_numbers(model: Model, site_spin: Floats, pair: Floats) -> Floats:
    """(T, 9), from (T, N, 3) and the part i < j of (T, N, N, 3, 3). It is linear in both."""
    signs, length = pattern(model), model.full_length
    bonds = np.square(
        sum((np.abs(j.dense()) for _, _, j in model.channels), np.zeros(pair.shape[1:3]))
    )
    bonds = (bonds + bonds.T) / (2 * bonds.sum() * (length / model.sites) ** 2 or 1)
    weights = 2 * np.triu([np.outer(signs, signs) / length**2, bonds], 1)
    second = np.einsum("wij,tijmm->twm", weights, pair).reshape(-1, 6)
    return np.hstack([signs @ site_spin / length, second])


def numbers_of(result: Result) -> Floats:
    """For a result that has its pairs at every time."""
    assert result.site_spin is not None and result.pair is not None
    return nine_numbers(result.model, result.site_spin, result.pair)


def horizon(times: Floats, distance: Floats, tolerance: float) -> float:
    """The time at which the distance first passes the tolerance, between the output times; or the
    last time. An undefined distance counts as too large."""
    is_within = np.logical_and.accumulate(distance < tolerance)
    last = max(int(is_within.sum()) - 1, 0)
    if is_within.all() or not is_within.any() or np.isnan(distance[last + 1]):
        return float(times[last])
    return float(np.interp(tolerance, distance[last : last + 2], times[last : last + 2]))


def root_mean_square(times: Floats, distance: Floats) -> float:
    """Over time. NaN for fewer than two times."""
    if len(times) < 2:
        return np.nan
    return float(np.sqrt(np.trapezoid(np.square(distance), times) / np.ptp(times)))
