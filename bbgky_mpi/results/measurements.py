"""What experiments measure, from a result's moments and pairs. `Result` has each as a method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.directions import POLAR_WIDTH, transverse_frame
from bbgky_mpi.models.model import AXES
from bbgky_mpi.results.geometry import distance_shells, positions_of
from bbgky_mpi.results.observables import Observables

#: Derivatives are taken over this fraction of a standard error.
_SMALL_STEP = 1e-3
#: Where each C^mn stands among the nine moments of `Result.error_covariance`.
_ENTRY_OF_MOMENT = np.array([[3, 6, 7], [6, 4, 8], [7, 8, 5]])
#: A length or an anisotropy within this many standard errors of zero gives no direction.
_RESOLVED = 4.0
#: Variances that differ by less than this, in units of the coherent state's, differ by rounding.
_ISOTROPIC = 1e-9
#: The fraction of the full length that single precision can leave of a mean spin of zero.
_SINGLE_ROUNDING = 1e-6
_WAVEVECTORS_AT_ONCE = 1024


class Measurement(NamedTuple):
    """Values and their standard errors. An error is NaN where it is unknown."""

    value: Floats
    error: Floats


def contrast(result: Observables) -> Measurement:
    length = result.model.full_length
    return _measure(result, lambda spin, _: np.linalg.norm(spin, axis=-1) / length)


def tomography(result: Observables, angles: ArrayLike) -> Measurement:
    psi = _finite(angles, "angles")
    directions = np.stack([np.sin(psi), np.cos(psi)], axis=-1)

    def variance(spin: Floats, covariance: Floats) -> Floats:
        plane = _plane(result, spin, covariance)
        return np.einsum("...a,tab,...b->t...", directions, plane, directions)

    return _measure(result, variance)


def optimal_angle(result: Observables) -> Measurement:
    """V(psi) = mean - Re(a exp(-2i psi)) is least at psi = arg(a) / 2."""

    def anisotropy(spin: Floats, covariance: Floats) -> np.ndarray:
        plane = _plane(result, spin, covariance)
        return (plane[:, 0, 0] - plane[:, 1, 1]) / 2 - 1j * plane[:, 0, 1]

    centre = anisotropy(result.spin, result.covariance)
    noise = np.nan_to_num(_error(result, anisotropy))
    centre[~(np.abs(centre) > np.maximum(_ISOTROPIC, _RESOLVED * noise))] = np.nan
    # Taken from the central value, the angle does not jump at the ends of its range.
    turn = _measure(result, lambda *moments: np.angle(anisotropy(*moments) * centre.conj()) / 2)
    return Measurement(np.angle(centre) / 2, turn.error)


def structure_factor(result: Observables, wavevectors: ArrayLike, component: str) -> Floats:
    pair, _, _ = _kept_pairs(result, component)
    positions, q = positions_of(result), _finite(wavevectors, "wavevectors")
    if q.shape[-1:] != (3,):
        raise InputError(
            f"wavevectors has the shape {q.shape}. Give each as (qx, qy, qz), along the last axis."
        )
    rows = q.reshape(-1, 3)
    factor = np.zeros((len(pair), len(rows)))
    for start in range(0, len(rows), _WAVEVECTORS_AT_ONCE):
        chunk = slice(start, start + _WAVEVECTORS_AT_ONCE)
        phases = rows[chunk] @ positions.T
        for wave in (np.cos(phases), np.sin(phases)):
            for total, matrix in zip(factor, pair, strict=True):
                total[chunk] += (wave @ np.ascontiguousarray(matrix) * wave).sum(axis=1)
    return factor.reshape(len(pair), *q.shape[:-1]) / result.model.full_length


def correlations(result: Observables, component: str) -> tuple[Floats, Floats]:
    connected = connected_pairs(result, component)
    distances, shell = distance_shells(result)
    distinct = ~np.eye(result.model.sites, dtype=bool)
    sums = [np.bincount(shell, matrix[distinct]) for matrix in connected]
    return distances, np.array(sums) / np.bincount(shell)


def connected_pairs(result: Observables, component: str) -> Floats:
    """<s_i^m s_j^n> - <s_i^m><s_j^n> at the kept times, (T', N, N), with NaN for i = j."""
    pair, first, second = _kept_pairs(result, component)
    connected = pair - first[:, :, None] * second[:, None, :]
    sites = np.arange(result.model.sites)
    connected[:, sites, sites] = np.nan
    return connected


def kept_times(result: Observables) -> Floats:
    """The times of the pairs, or InputError if there are none."""
    if result.pair is None or result.pair_time is None or not len(result.pair_time):
        raise InputError(
            "This result holds no pair correlations. Run it again with output.pairs = true, "
            "or with a list of times."
        )
    return result.pair_time


def _kept_pairs(result: Observables, component: str) -> tuple[Floats, Floats, Floats]:
    """<s_i^m s_j^n>, <s_i^m> and <s_j^n> at the kept times, for the component "mn"."""
    times = kept_times(result)
    if len(component) != 2 or not set(component.lower()) <= set(AXES):
        raise InputError(f'The component "{component}" is not two of x, y and z, such as "zz".')
    m, n = map(AXES.index, component.lower())
    assert result.pair is not None and result.site_spin is not None
    spin = result.site_spin[np.abs(times[:, None] - result.time).argmin(axis=1)]
    return result.pair[..., m, n], spin[..., m], spin[..., n]


def _finite(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(f"{name} is not an array of finite numbers. Give it as one.")
    return array


def has_direction(result: Observables) -> np.ndarray:
    """Whether the mean spin stands clear of its sampling error and of rounding, (T)."""
    noise = _RESOLVED * np.linalg.norm(np.nan_to_num(result.spin_err), axis=-1)
    return np.linalg.norm(result.spin, axis=-1) > np.maximum(
        noise, _SINGLE_ROUNDING * result.model.full_length
    )


def _plane(result: Observables, spin: Floats, covariance: Floats) -> Floats:
    """The covariance across the mean spin, (T, 2, 2), in units of the coherent state's."""
    full_length = result.model.full_length
    noise = _RESOLVED * np.nan_to_num(result.spin_err)
    length = np.linalg.norm(result.spin, axis=-1, keepdims=True)
    length[~has_direction(result)] = np.nan
    polar_width = np.maximum(POLAR_WIDTH, np.hypot(noise[:, :1], noise[:, 1:2]) / length)
    with np.errstate(divide="ignore", invalid="ignore"):
        direction = spin / np.linalg.norm(spin, axis=-1, keepdims=True)
        frame = transverse_frame(np.where(np.isnan(length), np.nan, direction), polar_width)
    return frame @ covariance @ frame.swapaxes(1, 2) / full_length


def _error(result: Observables, function: Callable[[Floats, Floats], np.ndarray]) -> Floats:
    """The standard error of function(spin, covariance), to first order in those of the moments."""
    spin, covariance = result.spin, result.covariance
    if result.error_covariance is None:
        unsampled = (result.spin_err == 0).all()
        return np.abs(function(spin, covariance)) * (0 if unsampled else np.nan)
    # The principal errors are independent, so their effects add in quadrature.
    known = np.isfinite(result.error_covariance.sum(axis=(1, 2)))
    variances, axes = np.linalg.eigh(np.nan_to_num(result.error_covariance))
    sizes = np.where(known[:, None], np.sqrt(np.maximum(variances, 0)), np.nan)
    effects = []
    for step in _SMALL_STEP * np.moveaxis(axes * sizes[:, None], 2, 0):
        along_spin, along_covariance = step[:, :3], step[:, _ENTRY_OF_MOMENT]
        ahead = function(spin + along_spin, covariance + along_covariance)
        behind = function(spin - along_spin, covariance - along_covariance)
        effects.append((ahead - behind) / (2 * _SMALL_STEP))
    return np.linalg.norm(effects, axis=0)


def _measure(result: Observables, function: Callable[[Floats, Floats], Floats]) -> Measurement:
    return Measurement(function(result.spin, result.covariance), _error(result, function))
