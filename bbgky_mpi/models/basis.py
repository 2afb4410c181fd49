"""A basis of su(2s+1) in which the spin comes first and the structure constants are sparse."""

import functools

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.algebra import Complexes, spin_matrices, turn_operator


@functools.cache
def basis(spin: float) -> Complexes:
    """The D = (2 spin + 1)^2 - 1 operators L_alpha: s^x, s^y, s^z, then the real spherical
    tensors of rank 2 to 2 spin. They are traceless and orthogonal, with the norm of s^z."""
    x, y, z = spin_matrices(spin)
    raising, operators = x + 1j * y, [x, y, z]
    for rank in range(2, round(2 * spin) + 1):
        tensor = np.linalg.matrix_power(raising, rank)
        for _ in range(rank):
            operators += [tensor + tensor.conj().T, 1j * (tensor - tensor.conj().T)]
            tensor = raising.T @ tensor - tensor @ raising.T
        operators.append(tensor)
    return np.array([np.linalg.norm(z) / np.linalg.norm(o) * o for o in operators])


def expectations(spin: float, operators: Complexes) -> Floats:
    """Tr(O L_alpha) of Hermitian operators (..., d, d): for a state, its a^alpha."""
    return np.einsum("...ab,gba->...g", operators, basis(spin)).real


def expand(spin: float, operators: Complexes) -> Floats:
    """The coefficients (..., D) of the traceless part of Hermitian operators in the basis."""
    return expectations(spin, operators) / np.linalg.norm(basis(spin)[0]) ** 2


def rotation_matrix(spin: float, vector: Floats) -> Floats:
    """What the turn exp(-i vector.s / 2) does to the a^alpha of a state, (D, D)."""
    turn = turn_operator(spin, vector)
    return expand(spin, turn.conj().T @ basis(spin) @ turn)
