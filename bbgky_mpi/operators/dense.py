"""Couplings with no structure: the one kind of operator that holds N^2 numbers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bbgky_mpi.arrays import Floats
from bbgky_mpi.operators.base import ROUNDING, Operator, blocks, read_only, site_indices

#: Side of the squares in which J is compared with its transpose, within the cache.
_TILE = 256


@dataclass(frozen=True, eq=False, repr=False)
class Dense(Operator):
    """`matrix` is a read-only (N, N) array of doubles in C order."""

    matrix: Floats

    def __post_init__(self) -> None:
        matrix = read_only(self.matrix)
        if matrix.shape != (len(matrix), len(matrix)):
            raise ValueError(f"couplings must be a square matrix, not {matrix.shape}")
        if matrix.diagonal().any():
            raise ValueError("couplings must have a zero diagonal")
        object.__setattr__(self, "matrix", matrix)

    @property
    def sites(self) -> int:
        return len(self.matrix)

    @property
    def nbytes(self) -> int:
        return self.matrix.nbytes

    @cached_property
    def nonzeros(self) -> int:
        return int(np.count_nonzero(self.matrix))

    @cached_property
    def is_symmetric(self) -> bool:
        slack = ROUNDING * self.largest()
        tiles = [slice(start, start + _TILE) for start in range(0, self.sites, _TILE)]
        return all(
            np.abs(self.matrix[rows, columns] - self.matrix[columns, rows].T).max() <= slack
            for number, rows in enumerate(tiles)
            for columns in tiles[number:]
        )

    def dense(self) -> Floats:
        return self.matrix

    def rows(self, indices: ArrayLike) -> Floats:
        return self.matrix[site_indices(indices, self.sites)]

    def apply(self, x: ArrayLike) -> Floats:
        return self.matrix @ self._operand(x)

    def scaled(self, factor: float) -> Self:
        return self if factor == 1 else type(self)(factor * self.matrix)

    def restrict(self, sites: ArrayLike) -> Self:
        chosen = site_indices(sites, self.sites, distinct=True)
        return type(self)(self.matrix[np.ix_(chosen, chosen)])

    def total(self) -> float:
        return float(self.matrix.sum())

    def largest(self) -> float:
        return abs(float(max(self.matrix.max(initial=0), -self.matrix.min(initial=0))))

    def _transpose(self) -> Self:
        return type(self)(self.matrix.T)

    def _row_sums(self, power: int) -> Floats:
        sums = np.empty(self.sites)
        for block in blocks(self.sites, self.sites):
            sums[block] = (np.abs(self.matrix[block]) ** power).sum(axis=1)
        return sums
