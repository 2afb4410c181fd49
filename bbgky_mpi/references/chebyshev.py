"""exp(-iHt) by its Chebyshev series, which needs only products of H with a state."""

from collections.abc import Iterator

import numpy as np
import scipy
from scipy.linalg.blas import zaxpy

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.algebra import Complexes
from bbgky_mpi.references.hilbert import Hamiltonian

_SMALLEST_COEFFICIENT = 1e-15
#: Output times that share one series, and so its slowly converging tail; and their memory.
_SHARED_TIMES = 8
_SHARED_BYTES = 1 << 29


def shared_times(state_bytes: int) -> int:
    """How many evolved states are built at once."""
    return max(1, min(_SHARED_TIMES, _SHARED_BYTES // state_bytes))


def bessel_terms(phases: Floats) -> Floats:
    """J_k(p) for increasing phases p, (K, P), up to the last order k that is not negligible."""
    orders = np.arange(int(phases[-1] + 12 * np.cbrt(phases[-1])) + 20)
    bessel = scipy.special.jv(orders[:, None], phases)
    return bessel[: np.flatnonzero((np.abs(bessel) > _SMALLEST_COEFFICIENT).any(axis=1))[-1] + 1]


def propagate(hamiltonian: Hamiltonian, state: Complexes, times: Floats) -> Iterator[Complexes]:
    """exp(-iHt) Psi at each time, up to a global phase."""
    lowest, highest = hamiltonian.bounds()
    centre, radius = (highest + lowest) / 2, (highest - lowest) / 2
    now = 0.0
    count = shared_times(state.nbytes)
    for start in range(0, len(times), count):
        shared = times[start : start + count]
        terms = _polynomials(hamiltonian, centre, radius, state)
        states = _sum_series(terms, radius * (shared - now))
        yield from states
        state, now = states[-1], shared[-1]
        del states


def _polynomials(
    hamiltonian: Hamiltonian, centre: float, radius: float, state: Complexes
) -> Iterator[Complexes]:
    """T_k(X) Psi for X = (H - centre) / radius, by T_{k+1} = 2 X T_k - T_{k-1}."""
    yield state
    previous, factor = np.zeros_like(state), 1 / radius
    while True:
        following = -factor * centre * state
        following -= previous
        hamiltonian.add_product(state, following, factor)
        previous, state, factor = state, following, 2 / radius
        yield state


def _sum_series(terms: Iterator[Complexes], phases: Floats) -> list[Complexes]:
    """exp(-i p X) Psi = sum_k (2 - delta_k0) (-i)^k J_k(p) T_k(X) Psi, for each phase p."""
    bessel = bessel_terms(phases)
    needed = np.abs(bessel) > _SMALLEST_COEFFICIENT
    first = next(terms)
    sums = [value * first for value in bessel[0]]
    for order in range(1, len(bessel)):
        term = next(terms).ravel()
        for index in np.flatnonzero(needed[order]):
            zaxpy(term, sums[index].ravel(), a=2 * (-1j) ** (order % 4) * bessel[order, index])
    return sums
