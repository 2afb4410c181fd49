"""Observables formed from an ensemble's moments."""

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.directions import transverse_frame

#: A mean spin below this fraction of the full length is rounding noise, and has no direction.
SHORTEST_SPIN = 1e-12


def squeezing_db(spin: Floats, covariance: Floats, full_length: float) -> Floats:
    """10 log10 xi^2, with xi^2 = L min_{n perp <S>} Var(S.n) / |<S>|^2.

    L is the full length of the spin, N at spin 1/2, so that a coherent state has 0 dB.
    NaN where the mean spin vanishes or the least variance is not positive.
    """
    length = np.linalg.norm(spin, axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        frame = transverse_frame(spin / length)
        plane = frame @ covariance @ frame.swapaxes(-1, -2)
        first, second, cross = plane[..., 0, 0], plane[..., 1, 1], plane[..., 0, 1]
        least = (first + second) / 2 - np.hypot((first - second) / 2, cross)
        decibels = 10 * np.log10(full_length * least / length[..., 0] ** 2)
    is_defined = (length[..., 0] > SHORTEST_SPIN * full_length) & (least > 0)
    return np.where(is_defined, decibels, np.nan)
