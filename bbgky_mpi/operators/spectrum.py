"""The least and greatest eigenvalue of a symmetric matrix that is known by its products."""

from collections.abc import Callable

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats

#: Up to so many rows, a matrix is diagonalised as a whole.
DIAGONALISED_SITES = 1500


def extreme_eigenvalues(
    apply: Callable[[Floats], Floats], size: int, steps: int
) -> tuple[float, float]:
    """Exact for a small matrix. Otherwise from so many Lanczos steps, which leave both inside the
    spectrum, by less than about (ln(size) / steps)^2 / 4 of its width."""
    if size <= DIAGONALISED_SITES:
        values = np.linalg.eigvalsh(apply(np.eye(size)))
        return float(values[0]), float(values[-1])
    # The legacy generator is the one whose numbers NumPy promises never to change.
    vector = np.random.RandomState(0).standard_normal((size, 1))
    vector /= np.linalg.norm(vector)
    previous, diagonal, beside = np.zeros_like(vector), [], [0.0]
    for _ in range(steps):
        image = apply(vector)
        diagonal.append(float(np.vdot(vector, image)))
        image = image - diagonal[-1] * vector - beside[-1] * previous
        beside.append(float(np.linalg.norm(image)))
        if beside[-1] <= 1e-12 * np.abs(diagonal).max():
            break
        previous, vector = vector, image / beside[-1]
    values = scipy.linalg.eigvalsh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))
    return float(values[0]), float(values[-1])
