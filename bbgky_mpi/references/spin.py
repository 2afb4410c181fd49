"""One spin 1/2: its operators and states, in the basis (up, down) of s^z."""

import numpy as np
from numpy.typing import NDArray

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.algebra import Complexes, spin_matrices
from bbgky_mpi.models.model import Model

GENERAL_SOLVERS = 'method.kind = "bbgky" or "exact"'

PAULI = spin_matrices(0.5)

#: A Bloch vector that is this close to unit length is pure, up to rounding.
_PURITY_TOLERANCE = 1e-12


def refuse_higher_spin(model: Model, kind: str) -> None:
    if model.spin != 0.5:
        raise InputError(
            f'method.kind = "{kind}" cannot treat a spin above 1/2. Set lattice.spin = 0.5, or use '
            f"{GENERAL_SOLVERS}."
        )


def is_mixed(bloch: Floats) -> NDArray[np.bool_]:
    """Which Bloch vectors (..., 3) are shorter than 1."""
    return np.linalg.norm(bloch, axis=-1) < 1 - _PURITY_TOLERANCE


def density_root(bloch: Floats) -> Complexes:
    """R with R R^dagger = (1 + a . s) / 2: one column for a pure state, two for a mixed one."""
    weights, vectors = np.linalg.eigh((np.eye(2) + np.tensordot(bloch, PAULI, 1)) / 2)
    return vectors * np.sqrt(weights) if is_mixed(bloch) else vectors[:, 1:]
