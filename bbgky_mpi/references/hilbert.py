"""States and operators on the full Hilbert space, without a matrix of that size.

A state is a complex array Psi of shape (2^N, K), with rho = Psi Psi^dagger; a pure state has K = 1.
Site 0 is the most significant bit of the row index, and bit 0 is s^z = +1.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.model import Model
from bbgky_mpi.references.spin import EIGENBASES, Complexes, density_root

#: Sites rotated by one matrix product: more cost arithmetic, fewer cost passes over memory.
_BLOCK_SITES = 4
#: Rows shorter than this make a stack of matrix products slower than one product with more zeros.
_SHORTEST_ROW = 4
#: Amplitudes for which all 3N vectors s_i^m Psi are held at once.
_CHUNK = 1 << 13


def _kronecker(factors: Iterable[np.ndarray]) -> np.ndarray:
    return np.ascontiguousarray(reduce(lambda left, right: np.kron(left, right), factors))


def product_state(bloch: Floats) -> Complexes:
    """Psi for rho = prod_i (1 + a_i . s_i) / 2. Each mixed site doubles K."""
    return _kronecker(map(density_root, bloch))


class Rotation:
    """The same 2 x 2 unitary on every site, applied to a few sites at a time."""

    def __init__(self, unitary: Floats | Complexes, sites: int) -> None:
        sizes = [min(_BLOCK_SITES, left) for left in range(sites, 0, -_BLOCK_SITES)]
        self._blocks = [_kronecker([unitary] * size) for size in reversed(sizes)]

    def __call__(self, state: Complexes) -> Complexes:
        # A real unitary acts on the real and imaginary parts alike, at half the cost.
        values = state.view(self._blocks[0].dtype)
        before = 1
        for block in self._blocks:
            after = values.size // (before * len(block))
            if after < _SHORTEST_ROW:
                values = values.reshape(before, -1) @ np.kron(block.T, np.eye(after))
            else:
                values = block @ values.reshape(before, len(block), after)
            before *= len(block)
        return values.reshape(len(state), -1).view(np.complex128)


class Basis:
    """The product basis in which every s_i^m of one axis m is diagonal."""

    def __init__(self, axis: int, sites: int) -> None:
        vectors = EIGENBASES[axis]
        self._is_standard = np.array_equal(vectors, np.eye(2))
        self._enter = Rotation(vectors.conj().T, sites)
        self._leave = Rotation(vectors, sites)

    def enter(self, state: Complexes) -> Complexes:
        """The amplitudes in this basis, as a new array."""
        return state.copy() if self._is_standard else self._enter(state)

    def leave(self, amplitudes: Complexes) -> Complexes:
        return amplitudes if self._is_standard else self._leave(amplitudes)

    def apply(self, diagonal: Floats, state: Complexes) -> Complexes:
        """The operator with this diagonal in this basis, applied to a state."""
        amplitudes = self.enter(state)
        amplitudes *= diagonal[:, None]
        return self.leave(amplitudes)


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
            total += basis.apply(factor * energies, state)


class Meter:
    """One- and two-point functions of a state."""

    def __init__(self, sites: int) -> None:
        self._sites = sites
        self._bases = [Basis(axis, sites) for axis in range(3)]
        self._total_spin = weighted_spin_sum(np.ones(sites))

    def moments(self, state: Complexes) -> tuple[Floats, Floats]:
        """<s_i^m>, (N, 3), and C^mn = Re <(S^m - <S^m>) Psi | (S^n - <S^n>) Psi>, (3, 3)."""
        site_spin = np.empty((self._sites, 3))
        deviations = np.empty((3, 2 * state.size))
        for axis, basis in enumerate(self._bases):
            amplitudes = basis.enter(state)
            parts = amplitudes.view(np.float64)
            probability = np.einsum("rk,rk->r", parts, parts)
            for site in range(self._sites):
                up, down = probability.reshape(2, -1)
                site_spin[site, axis] = up.sum() - down.sum()
                probability = up + down
            amplitudes *= (self._total_spin - site_spin[:, axis].sum())[:, None]
            deviations[axis] = basis.leave(amplitudes).view(np.float64).ravel()
        return site_spin, deviations @ deviations.T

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
