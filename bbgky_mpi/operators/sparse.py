"""Couplings on a graph: each site has few neighbours, in no regular pattern."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from bbgky_mpi.arrays import Floats
from bbgky_mpi.operators.base import (
    Operator,
    canonical,
    differing_in_sparse,
    read_only,
    site_indices,
)


@dataclass(frozen=True, eq=False, repr=False)
class Sparse(Operator):
    """`matrix` is a read-only CSR array of doubles, with sorted columns and no stored zeros.

    It is made from anything that `csr_array` takes. Entries that are listed twice add up.
    """

    matrix: csr_array

    def __post_init__(self) -> None:
        matrix = canonical(self.matrix)
        if matrix.shape != (matrix.shape[0],) * 2:
            raise ValueError(f"couplings must be a square matrix, not {matrix.shape}")
        if matrix.diagonal().any():
            raise ValueError("couplings must have a zero diagonal")
        for name in ("data", "indices", "indptr"):
            array = getattr(matrix, name)
            setattr(matrix, name, read_only(array, array.dtype.type))
        object.__setattr__(self, "matrix", matrix)

    @property
    def sites(self) -> int:
        return self.matrix.shape[0]

    @property
    def nbytes(self) -> int:
        return self.matrix.data.nbytes + self.matrix.indices.nbytes + self.matrix.indptr.nbytes

    @property
    def nonzeros(self) -> int:
        return int(self.matrix.nnz)

    def sparse(self) -> csr_array:
        return self.matrix

    def rows(self, indices: ArrayLike) -> Floats:
        return self.matrix[site_indices(indices, self.sites)].toarray()

    def apply(self, x: ArrayLike) -> Floats:
        return self.matrix @ self._operand(x)

    def scaled(self, factor: float) -> Self:
        return self if factor == 1 else self._with_entries(factor * self.matrix.data)

    def restrict(self, sites: ArrayLike) -> Self:
        chosen = site_indices(sites, self.sites, distinct=True)
        return type(self)(self.matrix[chosen][:, chosen])

    def total(self) -> float:
        return float(self.matrix.data.sum())

    def largest(self) -> float:
        return float(np.abs(self.matrix.data).max(initial=0))

    def _transpose(self) -> Self:
        return type(self)(self.matrix.T)

    def _row_sums(self, power: int) -> Floats:
        return self._with_entries(np.abs(self.matrix.data) ** power).apply(np.ones(self.sites))

    def _differing_entry(self, other: Operator, slack: float) -> tuple[int, int] | None:
        if isinstance(other, Sparse):
            return differing_in_sparse(self.matrix, other.matrix, slack)
        return super()._differing_entry(other, slack)

    def _with_entries(self, entries: Floats) -> Self:
        matrix = self.matrix
        return type(self)(csr_array((entries, matrix.indices, matrix.indptr), matrix.shape))
