"""The operators and states of one site of any spin. Rows count down from the highest level."""

import numpy as np
import scipy
from numpy.typing import NDArray

from bbgky_mpi.arrays import Floats

Complexes = NDArray[np.complex128]


def dimension(spin: float) -> int:
    return round(2 * spin) + 1


def spin_matrices(spin: float) -> Complexes:
    """s^x, s^y and s^z, which are twice the spin operators: (3, d, d) with d = 2 spin + 1."""
    levels = np.arange(spin, -spin - 1, -1)
    raising = np.diag(np.sqrt(spin * (spin + 1) - levels[1:] * (levels[1:] + 1)), 1)
    return np.array([raising + raising.T, -1j * (raising - raising.T), np.diag(2 * levels)])


def turn_operator(spin: float, vector: Floats) -> Complexes:
    """exp(-i vector.s / 2), which turns a spin about `vector` by its length."""
    return scipy.linalg.expm(-0.5j * np.tensordot(vector, spin_matrices(spin), 1))
