"""The test for breakdown, which sets `trusted_until`. It does not measure the truncation error.

The hierarchy has broken down from the first time at which too many trajectories have diverged, or
at which no quantum state has the computed moments. With L the full length of the spin, a state has

    C^mn + i e^mnk <S^k> >= 0        the uncertainty relation, and so no negative variance
    <(n.S)^2> <= L^2                 along every direction n
    <(n.S)^2> >= 1                   if L is odd, since n.S then takes odd values
    <S.S> <= L (L + 2)               which, with the first, gives |<S>| <= L
"""

from dataclasses import replace

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats
from bbgky_mpi.results.moments import MOMENT_PAIRS
from bbgky_mpi.results.result import Result

#: The fraction of the trajectories that may diverge.
TRUSTED_LOSS = 0.005
#: `trusted_until` where no output time passes.
NEVER = -1.0

#: The values of the detail "breakdown".
DIVERGED = "too many trajectories have diverged"
UNPHYSICAL = "no quantum state has these moments"
PARTIAL_SUM = "a part of an enumeration is no fair sample"

#: The chance that sampling noise alone ends the trust at one time: five standard errors.
_FALSE_ALARM = 3e-7
#: A coherent state lies on the edge of the physical range, so the least truncation error can cross
#: it. Variances may fall short by this fraction, and by this much of a coherent state's.
_SHORTFALL, _LEAST_VARIANCE = 0.01, 0.001
#: A few spins come close to the limit for odd L, which an accurate run may then miss by this much.
_ODD_SHORTFALL = 0.1
#: The other limits may be passed by this fraction.
_OVERSHOOT = 0.01
#: What single precision leaves in a second moment, as a fraction of L^2.
_ROUNDING = 1e-6

_LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3))
_ROWS, _COLUMNS = np.transpose(MOMENT_PAIRS)


def count_passed(passes: np.ndarray) -> int:
    """The output times before the first that fails."""
    return int(np.logical_and.accumulate(passes).sum())


def last_passed(times: Floats, passes: np.ndarray) -> float:
    passed = count_passed(passes)
    return float(times[passed - 1]) if passed else NEVER


def with_trust(result: Result, surviving: Floats, blocks: int, is_fair: bool) -> Result:
    """The result with its `trusted_until`, and with the cause of a breakdown in its details.

    Args:
        surviving: the weight of the trajectories alive at each time, as a fraction of all.
        blocks: how many independent parts the standard errors rest on.
        is_fair: False for a part of an enumeration.
    """
    failures = {
        PARTIAL_SUM: np.full(len(result.time), not is_fair),
        DIVERGED: ~(surviving >= 1 - TRUSTED_LOSS - 1e-12),
        UNPHYSICAL: is_unphysical(result, -scipy.special.stdtrit(max(blocks - 1, 1), _FALSE_ALARM)),
    }
    passes = ~np.any(list(failures.values()), axis=0)
    details = {name: value for name, value in result.details.items() if name != "breakdown"}
    if (passed := count_passed(passes)) < len(result.time):
        details["breakdown"] = next(cause for cause, failed in failures.items() if failed[passed])
    return replace(result, trusted_until=last_passed(result.time, passes), details=details)


def is_unphysical(result: Result, allowed_errors: float) -> np.ndarray:
    """Whether the moments leave the physical range by more than so many standard errors, (T)."""
    length = result.model.full_length
    spin, covariance = np.nan_to_num(result.spin), np.nan_to_num(result.covariance)
    second = covariance + spin[:, :, None] * spin[:, None]

    def beyond_errors(excess: Floats, by_spin: Floats, by_covariance: Floats) -> np.ndarray:
        """The excess changes by by_spin . d<S> + by_covariance : dC."""
        noise = np.linalg.norm(by_spin * result.spin_err, axis=1)
        if result.error_covariance is not None:
            entries = by_covariance[:, _ROWS, _COLUMNS] * np.where(_ROWS == _COLUMNS, 1, 2)
            slope = np.hstack([by_spin, entries])
            noise = np.sqrt(
                np.abs(np.einsum("ta,tab,tb->t", slope, result.error_covariance, slope))
            )
        allowed = allowed_errors * noise + _ROUNDING * length**2
        if result.spin_int is not None and result.covariance_int is not None:
            shift = (by_spin * result.spin_int).sum(1)
            shift += (by_covariance * result.covariance_int).sum((1, 2))
            allowed += 2 * np.abs(np.nan_to_num(shift))
        return excess > allowed

    def exceeds(tensor: Floats, limit: float) -> np.ndarray:
        """Whether tensor : <{S, S}>/2 does."""
        excess = (tensor * second).sum((1, 2)) - limit
        return beyond_errors(excess, 2 * np.einsum("tmn,tn->tm", tensor, spin), tensor)

    commutators = np.einsum("mnk,tk->tmn", _LEVI_CIVITA, spin)
    values, vectors = np.linalg.eigh((1 + _SHORTFALL) * covariance + 1j * commutators)
    least = vectors[:, :, 0].conj()[:, :, None] * vectors[:, None, :, 0]
    found = beyond_errors(
        -values[:, 0] - _LEAST_VARIANCE * length,
        np.einsum("tmn,mnk->tk", least.imag, _LEVI_CIVITA),
        -(1 + _SHORTFALL) * least.real,
    )
    shortest, _, longest = np.moveaxis(np.linalg.eigh(second)[1], 2, 0)
    if length % 2:
        found |= exceeds(-shortest[:, :, None] * shortest[:, None], _ODD_SHORTFALL - 1)
    found |= exceeds(longest[:, :, None] * longest[:, None], (1 + _OVERSHOOT) * length**2)
    found |= exceeds(
        np.broadcast_to(np.eye(3), second.shape), (1 + _OVERSHOOT) * length * (length + 2)
    )
    # Single sites have no error bars, so they count only where nothing is sampled.
    if result.site_spin is not None and not result.spin_err.any():
        lengths = np.linalg.norm(result.site_spin, axis=2).max(axis=1)
        found |= lengths > (1 + _OVERSHOOT) * 2 * result.model.spin
    return found
