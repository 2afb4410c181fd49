"""States and operators on the full Hilbert space, without a matrix of that size.

A state is a complex array Psi of shape (d^N, K), with rho = Psi Psi^dagger; a pure state has K = 1.
A site has d = 2 spin + 1 levels. Site 0 is the leading digit of the row index, and digit 0 is the
highest level.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from scipy import sparse

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.algebra import Complexes, dimension, spin_matrices, turn_operator
from bbgky_mpi.models.model import Model

#: The side of one matrix that rotates several sites: more costs arithmetic, less costs passes.
_BLOCK_SIDE = 9
#: Real numbers that are rotated to the end before the next are touched.
_CACHED_VALUES = 1 << 15
#: Amplitudes for which all 3N vectors s_i^m Psi are held at once.
_CHUNK = 1 << 10


def kronecker(factors: Iterable[np.ndarray]) -> np.ndarray:
    return np.ascontiguousarray(reduce(lambda left, right: np.kron(left, right), factors))


class Hadamard:
    """The half turn that exchanges x and z, on a few sites at a time. Real, and its own inverse.

    At spin 1/2 it is (s^x + s^z) / sqrt(2) on each site that it turns.
    """

    def __init__(self, is_turned: Sequence[bool], spin: float) -> None:
        d = dimension(spin)
        single = (1j ** (d - 1) * turn_operator(spin, np.pi * np.sqrt([0.5, 0, 0.5]))).real
        # One Newton step makes it orthogonal to rounding, so that long runs keep their norm.
        single = 1.5 * single - 0.5 * single @ single.T @ single
        group = max(1, int(math.log(_BLOCK_SIDE, d)))
        singles = [single if turned else np.eye(d) for turned in is_turned]
        self._blocks = [kronecker(singles[k : k + group]) for k in range(0, len(singles), group)]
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
            for columns in np.array_split(rows, values.size // _CACHED_VALUES, axis=1):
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
    """The product basis in which the spin of each site along its own axis is diagonal.

    The Hadamard matrix turns z into x, and the phases diag(1, i, -1, ...) then turn x into y.
    """

    def __init__(self, axes: Sequence[int], spin: float) -> None:
        self._hadamard = Hadamard([axis != 2 for axis in axes], spin) if min(axes) < 2 else None
        phases = (1j ** np.arange(dimension(spin))[:, None]).round()
        self._phases = kronecker(phases ** (axis == 1) for axis in axes) if 1 in axes else None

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


def site_sum(values: Floats) -> Floats:
    """sum_i values[i, level of site i] for every configuration, from values (N, d)."""
    total = np.zeros(1)
    for row in values[::-1]:
        total = np.add.outer(row, total).ravel()
    return total


def eigenvalues(spin: float) -> Floats:
    """Those of s^m, from the highest down."""
    return np.diag(spin_matrices(spin)[2].real)


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """A sum of parts, each given by its energies in the basis in which it is diagonal."""

    terms: list[tuple[Basis, Floats]]

    def bounds(self) -> tuple[float, float]:
        """An interval that holds the spectrum, by Weyl's inequality."""
        return (
            float(sum(energies.min() for _, energies in self.terms)),
            float(sum(energies.max() for _, energies in self.terms)),
        )

    def add_product(self, state: Complexes, total: Complexes, factor: float) -> None:
        """total += factor H Psi."""
        for basis, energies in self.terms:
            total += basis.leave(basis.enter(state), factor * energies)


@lru_cache(maxsize=1)
def _site_operators(spin: float, sites: int, size: int) -> sparse.csr_array:
    """Every s_i^m on a flattened state of `size` numbers, one above another."""
    d, rows = dimension(spin), np.arange(size)[:, None]
    strides = size // d ** np.arange(1, sites + 1).reshape(-1, 1, 1, 1)
    levels, others = rows // strides % d, np.arange(d)
    values = spin_matrices(spin)[np.arange(3)[:, None, None], levels, others]
    columns = np.broadcast_to(rows + (others - levels) * strides, values.shape)
    starts = np.arange(0, values.size + 1, d)
    stacked = sparse.csr_array((values.ravel(), columns.flatten(), starts), (len(starts) - 1, size))
    stacked.eliminate_zeros()
    return stacked


class Amplitudes:
    """What the exact solver does with a state that is held as Psi."""

    def __init__(self, model: Model) -> None:
        self._sites, self._spin, self._s = model.sites, model.spin, spin_matrices(model.spin)
        self._eigenvalues = eigenvalues(model.spin)
        self._bases = [Basis([axis] * model.sites, model.spin) for axis in range(3)]
        self._total_spin = site_sum(np.tile(self._eigenvalues, (model.sites, 1)))

    def derivative(self, hamiltonian: Hamiltonian, state: Complexes) -> Complexes:
        """-i H Psi."""
        change = np.zeros_like(state)
        hamiltonian.add_product(state, change, 1.0)
        change *= -1j
        return change

    def moments(self, state: Complexes) -> tuple[Floats, Floats]:
        """<s_i^m>, (N, 3), and C^mn = Re <(S^m - <S^m>) Psi | (S^n - <S^n>) Psi>, (3, 3)."""
        site_spin = np.empty((self._sites, 3))
        deviations = []
        for axis, basis in enumerate(self._bases):
            amplitudes = basis.enter(state)
            probability = amplitudes.real**2 + amplitudes.imag**2
            for site in range(self._sites):
                by_level = probability.reshape(len(self._eigenvalues), -1)
                site_spin[site, axis] = self._eigenvalues @ by_level.sum(axis=1)
                probability = reduce(np.add, by_level)
            deviations.append(basis.leave(amplitudes, self._total_spin - site_spin[:, axis].sum()))
        return site_spin, np.array([[np.vdot(a, b).real for a in deviations] for b in deviations])

    def pairs(self, state: Complexes) -> Floats:
        """Re <s_i^m Psi | s_j^n Psi>, (N, N, 3, 3)."""
        sites, d = self._sites, len(self._eigenvalues)
        inner = min(sites, int(math.log(max(1, _CHUNK // state.shape[1]), d)))
        outer = sites - inner
        chunks = state.reshape(*[d] * outer, -1)
        images = np.empty((sites, 3, chunks.shape[-1]), complex)
        within = _site_operators(self._spin, inner, chunks.shape[-1])
        gram = np.zeros((3 * sites, 3 * sites))
        for index in np.ndindex(chunks.shape[:-1]):
            for site, level in enumerate(index):
                line = chunks[(*index[:site], slice(None), *index[site + 1 :])]
                np.matmul(self._s[:, level], line, out=images[site])
            images[outer:] = (within @ chunks[index]).reshape(images[outer:].shape)
            parts = images.reshape(3 * sites, -1).view(np.float64)
            gram += parts @ parts.T
        return gram.reshape(sites, 3, sites, 3).transpose(0, 2, 1, 3)
