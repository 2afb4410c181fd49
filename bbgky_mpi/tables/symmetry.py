"""What dense and sparse couplings share: how much asymmetry is rounding, and the messages."""

from collections.abc import Sequence

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import DOUBLE_ROUNDING, SINGLE_ROUNDING


def rounding(parts: Sequence[Floats]) -> float:
    """Numbers were computed in single precision if all fit it, and not all are round."""
    with np.errstate(over="ignore"):
        fits = all((part.astype("f4") == part).all() for part in parts)
    is_single = fits and any(np.fmod(part, 2.0**-8).any() for part in parts)
    return SINGLE_ROUNDING if is_single else DOUBLE_ROUNDING


def asymmetry(name: str, place: str, value: float, mirror: str, other: float) -> InputError:
    return InputError(
        f"{name}: the matrix is not symmetric: {place} is {value}, but {mirror} is {other}. "
        "Make them equal, for example with (J + J.T) / 2, or fill one triangle only"
    )


def warn_of_triangle(name: str, upper: bool) -> None:
    log.warning(
        f"{name}: only the {'upper' if upper else 'lower'} triangle is filled; "
        "it is mirrored, and each pair counts once"
    )


def warn_of_diagonal(name: str, filled: int | np.integer) -> None:
    if filled:
        log.warning(
            f"{name}: the diagonal is ignored ({filled} of its entries are not zero): "
            "a spin does not couple to itself"
        )
