"""States and operators on the full Hilbert space, without a matrix of that size.

A state is a complex array Psi of shape (2^N, K), with rho = Psi Psi^dagger; a pure state has K = 1.
Site 0 is the most significant bit of the row index, and bit 0 is s^z = +1.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.model import Model
from bbgky_mpi.references.spin import Complexes, density_root

#: Sites rotated by one matrix product: more cost arithmetic, fewer cost passes over memory.
_BLOCK_SITES = 3
#: Real numbers that are rotated to the end before the next are touched.
_CACHED_VALUES = 1 << 15
#: Amplitudes for which all 3N vectors s_i^m Psi are held at once.
_CHUNK = 1 << 10

_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


def _kronecker(factors: Iterable[np.ndarray]) -> np.ndarray:
    return np.ascontiguousarray(reduce(lambda left, right: np.kron(left, right), factors))


def product_state(bloch: Floats) -> Complexes:
    """Psi for rho = prod_i (1 + a_i . s_i) / 2. Each mixed site doubles K."""
    return _kronecker(map(density_root, bloch))


class Hadamard:
    """(s^x + s^z) / sqrt(2) on every site, applied to a few sites at a time. Its own inverse."""

    def __init__(self, sites: int) -> None:
        sizes = [min(_BLOCK_SITES, left) for left in range(sites, 0, -_BLOCK_SITES)]
        self._blocks = [_kronecker([_HADAMARD] * size) for size in sizes]
        # A real matrix acts on real and imaginary parts alike, at half the cost of a complex one.
        self._last_on_parts = np.kron(self._blocks[-1], np.eye(2))

    def apply(self, state: Complexes) -> None:
        """In place."""
        self._apply_from(0, state.view(np.float64).reshape(-1))

    def _apply_from(self, first: int, values: Floats) -> None:
        """Apply the blocks from `first` on, splitting the values until they fit in the cache."""
        if values.size > _CACHED_VALUES and first < len(self._blocks):
            block = self._blocks[first]
            rows = values.reshape(len(block), -1)
            for columns in np.split(rows, values.size // _CACHED_VALUES, axis=1):
                columns[:] = block @ columns
            for row in rows:
                self._apply_from(first + 1, row)
            return
        rotated, after = values, values.size
        for block in self._blocks[first:]:
            after //= len(block)
            if after == 2 and block is self._blocks[-1]:
                rotated = rotated.reshape(-1, 2 * len(block)) @ self._last_on_parts
            else:
                rotated = block @ rotated.reshape(-1, len(block), after)
        values[:] = rotated.reshape(-1)


class Basis:
    """The product basis in which every s_i^m of one axis m is diagonal.

    The Hadamard matrix turns z into x, and the phases diag(1, i) then turn x into y.
    """

    def __init__(self, axis: int, sites: int) -> None:
        self._hadamard = Hadamard(sites) if axis != 2 else None
        self._phases = _kronecker([np.array([[1], [1j]])] * sites) if axis == 1 else None

    def enter(self, state: Complexes) -> Complexes:
        """The amplitudes in this basis, as a new array."""
        amplitudes = state.copy() if self._phases is None else state * self._phases.conj()
        if self._hadamard is not None:
            self._hadamard.apply(amplitudes)
        return amplitudes

    def leave(self, amplitudes: Complexes, diagonal: Floats) -> Complexes:
        """The state after an operator that is diagonal in this basis. Overwrites `amplitudes`."""
        amplitudes *= diagonal[:, None]
        if self._hadamard is not None:
            self._hadamard.apply(amplitudes)
        if self._phases is not None:
            amplitudes *= self._phases
        return amplitudes


def weighted_spin_sum(weights: Floats) -> Floats:
    """sum_i w_i s_i for every configuration of s_i = +1, -1."""
    total = np.zeros(1)
    for weight in weights[::-1]:
        total = np.concatenate([total + weight, total - weight])
    return total


def ising_energies(couplings: Floats, field: Floats) -> Floats:
    """- sum_{i<j} J_ij s_i s_j - sum_i h_i s_i for every configuration of s_i = +1, -1."""
    energies = np.zeros(1)
    for site in reversed(range(len(field))):
        local = field[site] + weighted_spin_sum(couplings[site, site + 1 :])
        energies = np.concatenate([energies - local, energies + local])
    return energies


class Hamiltonian:
    """H = H_x + H_y + H_z, where H_m holds J^m and h^m and is diagonal in the basis of axis m."""

    def __init__(self, model: Model) -> None:
        self._terms = [
            (Basis(axis, model.sites), ising_energies(couplings, model.field[:, axis]))
            for axis, couplings in enumerate(model.dense_couplings())
            if couplings.any() or model.field[:, axis].any()
        ]

    def bounds(self) -> tuple[float, float]:
        """An interval that holds the spectrum, by Weyl's inequality."""
        return (
            float(sum(energies.min() for _, energies in self._terms)),
            float(sum(energies.max() for _, energies in self._terms)),
        )

    def add_product(self, state: Complexes, total: Complexes, factor: float) -> None:
        """total += factor H Psi."""
        for basis, energies in self._terms:
            total += basis.leave(basis.enter(state), factor * energies)


class Meter:
    """One- and two-point functions of a state."""

    def __init__(self, sites: int) -> None:
        self._sites = sites
        self._bases = [Basis(axis, sites) for axis in range(3)]
        self._total_spin = weighted_spin_sum(np.ones(sites))

    def moments(self, state: Complexes) -> tuple[Floats, Floats]:
        """<s_i^m>, (N, 3), and C^mn = Re <(S^m - <S^m>) Psi | (S^n - <S^n>) Psi>, (3, 3)."""
        site_spin = np.empty((self._sites, 3))
        deviations = []
        for axis, basis in enumerate(self._bases):
            amplitudes = basis.enter(state)
            probability = amplitudes.real**2 + amplitudes.imag**2
            for site in range(self._sites):
                up, down = probability.reshape(2, -1)
                site_spin[site, axis] = up.sum() - down.sum()
                probability = up + down
            deviations.append(basis.leave(amplitudes, self._total_spin - site_spin[:, axis].sum()))
        return site_spin, np.array([[np.vdot(a, b).real for a in deviations] for b in deviations])

    def pairs(self, state: Complexes) -> Floats:
        """Re <s_i^m Psi | s_j^n Psi>, (N, N, 3, 3)."""
        sites = self._sites
        bits = 1 << np.arange(sites)[::-1, None]
        gram = np.zeros((3 * sites, 3 * sites))
        chunk = max(1, _CHUNK // state.shape[1])
        for start in range(0, len(state), chunk):
            rows = np.arange(start, min(start + chunk, len(state)))
            signs = np.where(rows & bits, -1.0, 1.0)[..., None]
            flipped = state[rows ^ bits]
            images = np.stack([flipped, -1j * signs * flipped, signs * state[rows]], axis=1)
            parts = images.reshape(3 * sites, -1).view(np.float64)
            gram += parts @ parts.T
        return gram.reshape(sites, 3, sites, 3).transpose(0, 2, 1, 3)
