"""A density matrix with no coherence between different S^z, under an H that conserves S^z.

Decay then moves whole blocks of rho from one sector to the next. The blocks hold a fifth of its
entries at N = 9, and take about a tenth of the time.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.algebra import Complexes
from bbgky_mpi.references import runge_kutta
from bbgky_mpi.references.density import Densities, lowering_operators
from bbgky_mpi.references.hilbert import Hamiltonian, site_sum

#: What is left between sectors by rounding alone, over the largest entry.
_ROUNDING = 1e-14


class Sectors:
    """Sector k has k spins down. A packed state is the blocks of rho, one after another."""

    def __init__(self, space: Densities, hamiltonian: Complexes, down: Floats) -> None:
        sites = len(space.flip_rates)
        self._rows = [np.flatnonzero(down == k) for k in range(sites + 1)]
        self._ends = np.cumsum([0, *(len(rows) ** 2 for rows in self._rows)])
        self._decay = self._pack(space.decay)
        drift = -1j * hamiltonian - space.transfer / 2
        self._drifts = [drift[np.ix_(rows, rows)] for rows in self._rows]
        down_rates = space.shared_rates + np.diag(space.flip_rates[:, 0])
        lowering = lowering_operators(sites)
        self._falls, self._rises = [], []
        for upper, lower in pairwise(self._rows):
            blocks = [operator[lower][:, upper] for operator in lowering]
            self._falls.append(_jumps(blocks, down_rates))
            self._rises.append(_jumps([b.T for b in blocks], np.diag(space.flip_rates[:, 1])))

    @classmethod
    def find(cls, space: Densities, hamiltonian: Hamiltonian, rho: Complexes) -> Self | None:
        """None if rho or H joins different sectors."""
        down = site_sum(np.tile([0.0, 1.0], (len(space.flip_rates), 1)))
        between = down[:, None] != down

        def is_split(matrix: Complexes) -> bool:
            sizes = np.abs(matrix)
            return bool(sizes.max(where=between, initial=0) <= _ROUNDING * sizes.max())

        if not is_split(rho):
            return None
        matrix = np.zeros_like(rho)
        hamiltonian.add_product(np.eye(len(rho), dtype=complex), matrix, 1.0)
        return cls(space, matrix, down) if is_split(matrix) else None

    def propagate(self, rho: Complexes, start: float, times: Floats) -> Iterator[Complexes]:
        for packed in runge_kutta.propagate(self._derivative, self._pack(rho), start, times):
            rho = np.zeros_like(rho)
            for rows, block in zip(self._rows, self._blocks(packed), strict=True):
                rho[np.ix_(rows, rows)] = block
            yield rho

    def _pack(self, matrix: np.ndarray) -> np.ndarray:
        return np.concatenate([matrix[np.ix_(rows, rows)].ravel() for rows in self._rows])

    def _blocks(self, packed: Complexes) -> list[Complexes]:
        parts = np.split(packed, self._ends[1:-1])
        return [part.reshape(len(rows), -1) for part, rows in zip(parts, self._rows, strict=True)]

    def _derivative(self, _: float, packed: Complexes) -> Complexes:
        change = -self._decay * packed
        blocks, changes = self._blocks(packed), self._blocks(change)
        for k, (falls, rises) in enumerate(zip(self._falls, self._rises, strict=True)):
            for jumps, source, target in ((falls, k, k + 1), (rises, k + 1, k)):
                if jumps.nnz:
                    parts = jumps @ blocks[source].view(np.float64).reshape(-1, 2)
                    changes[target] += parts.view(complex).reshape(changes[target].shape)
        for drift, block, total in zip(self._drifts, blocks, changes, strict=True):
            total /= 2
            total += drift @ block
            total += total.conj().T
        return change


def _jumps(operators: list[sparse.csr_array], rates: Floats) -> sparse.csr_array:
    """rho -> sum_ij rates_ij L_j rho L_i^T, on the flattened block."""
    rows, columns = operators[0].shape
    total = sparse.csr_array((rows**2, columns**2))
    for operator, row in zip(operators, rates, strict=True):
        if row.any():
            mixed = sum(rate * other for rate, other in zip(row, operators, strict=True))
            total += sparse.kron(mixed, operator, "csr")
    return total
