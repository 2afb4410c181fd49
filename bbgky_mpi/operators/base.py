"""What every kind of coupling matrix can do, and how two of any kinds are compared."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from bbgky_mpi.arrays import Floats, Ints

#: How far, relative to the largest coupling, equal entries may differ: rounding, no more.
ROUNDING = 1e-13

#: Entries in a block of rows, which bounds the temporary arrays.
BLOCK = 2**17

#: An entry of one operator, the same entry of another, and their (i, j).
Difference: TypeAlias = tuple[float, float, tuple[int, int]]

#: Couplings of a site, on average, up to which operators are compared as sparse matrices.
_FEW_NEIGHBOURS = 32

#: Sites up to which operators of different kinds are always compared row by row.
_FEW_SITES = 2048


@dataclass(frozen=True, eq=False, repr=False)
class Operator(ABC):
    """An immutable real N x N matrix with zero diagonal, not necessarily symmetric.

    An operator keeps the arrays that it is given, without a copy, and makes them read-only.
    """

    @property
    @abstractmethod
    def sites(self) -> int:
        """N."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """Memory of the arrays that define it, whether or not others share them."""

    @property
    @abstractmethod
    def nonzeros(self) -> int:
        """The number of (i, j) with J_ij != 0."""

    @abstractmethod
    def rows(self, indices: ArrayLike) -> Floats:
        """These k rows, as a (k, N) array."""

    @abstractmethod
    def apply(self, x: ArrayLike) -> Floats:
        """J x, for x of shape (N,) or (N, k)."""

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """factor * J."""

    @abstractmethod
    def restrict(self, sites: ArrayLike) -> Self:
        """The couplings among these distinct sites, which become sites 0, 1, ..."""

    @abstractmethod
    def total(self) -> float:
        """sum_ij J_ij."""

    @abstractmethod
    def largest(self) -> float:
        """max |J_ij|, or 0 if nothing is coupled."""

    @abstractmethod
    def _transpose(self) -> Self:
        """J^T, as a new operator."""

    @abstractmethod
    def _row_sums(self, power: int) -> Floats:
        """sum_j |J_ij|^power."""

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether J_ij = J_ji to rounding."""
        return self.difference(self._transpose(), ROUNDING) is None

    def transposed(self) -> Self:
        """J^T, which is this very object if it is symmetric."""
        return self if self.is_symmetric else self._transpose()

    def dense(self) -> Floats:
        """The (N, N) array, which may be read-only."""
        return self.rows(np.arange(self.sites))

    def sparse(self) -> csr_array:
        """The canonical CSR matrix, which may be read-only."""
        sites = np.arange(self.sites)
        return stack_rows([csr_array(self.rows(sites[b])) for b in blocks(self.sites, self.sites)])

    def absolute_row_sums(self) -> Floats:
        """sum_j |J_ij|: never negative, and exactly 0 for an uncoupled site."""
        return self._absolute_row_sums

    def squared_row_sums(self) -> Floats:
        """sum_j J_ij^2: never negative, and exactly 0 for an uncoupled site."""
        return self._squared_row_sums

    def norm(self) -> float:
        """sqrt(sum_ij J_ij^2)."""
        return math.sqrt(self.squared_row_sums().sum())

    def difference(self, other: "Operator", tolerance: float) -> Difference | None:
        """An entry that differs by more than `tolerance` times the largest of both, if any."""
        if other.sites != self.sites:
            raise ValueError(f"cannot compare couplings of {self.sites} and {other.sites} sites")
        if other is self:
            return None
        entry = self._differing_entry(other, tolerance * max(self.largest(), other.largest()))
        if entry is None:
            return None
        i, j = map(int, entry)
        return float(self.rows([i])[0, j]), float(other.rows([i])[0, j]), (i, j)

    def _differing_entry(self, other: "Operator", slack: float) -> tuple[int, int] | None:
        """The general way, which a kind may better when it meets its own kind."""
        if self.sites <= _FEW_SITES or max(self.nbytes, other.nbytes) >= 8 * self.sites**2:
            return _differing_in_rows(self, other, np.arange(self.sites), slack)
        # As many entries as either holds already are affordable too.
        affordable = max(_FEW_NEIGHBOURS * self.sites, self.nbytes // 8, other.nbytes // 8)
        if max(self.nonzeros, other.nonzeros) <= affordable:
            return differing_in_sparse(self.sparse(), other.sparse(), slack)
        return _differing_in_rows(self, other, _suspect_rows(self, other, slack), slack)

    @cached_property
    def _absolute_row_sums(self) -> Floats:
        return read_only(self._row_sums(1))

    @cached_property
    def _squared_row_sums(self) -> Floats:
        return read_only(self._row_sums(2))

    def _operand(self, x: ArrayLike) -> Floats:
        vectors = np.asarray(x)
        if vectors.ndim not in (1, 2) or len(vectors) != self.sites:
            raise ValueError(f"couplings of {self.sites} sites cannot act on {vectors.shape}")
        return vectors

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        """Only what defines it is pickled, and it comes back read-only."""
        return type(self), tuple(getattr(self, part.name) for part in fields(self))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} couplings of {self.sites} sites>"


class Channel(NamedTuple):
    """The mean field B_i^row gains sum_k operator_ik a_k^column.

    A diagonal coupling J^m is Channel(m, m, J). An off-diagonal J^xy is the two channels
    (0, 1, J) and (1, 0, J.transposed()).
    """

    row: int
    column: int
    operator: Operator


def blocks(count: int, width: int) -> Iterator[slice]:
    """Split `count` rows of `width` entries into blocks of bounded size."""
    step = max(1, BLOCK // max(1, width))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def read_only(values: Any, dtype: type = np.float64) -> Any:
    """The same object if it is a C-order array of that type, so that sharing shows as identity."""
    if np.iscomplexobj(values):
        raise ValueError("couplings must be real")
    if not (type(values) is np.ndarray and values.dtype == dtype and values.flags.c_contiguous):
        values = np.ascontiguousarray(values, dtype)
    values.flags.writeable = False
    return values


def site_indices(indices: ArrayLike, sites: int, *, distinct: bool = False) -> Ints:
    chosen = np.asarray(indices)
    if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
        raise ValueError("sites must be a list of whole numbers")
    if chosen.size and not 0 <= chosen.min() <= chosen.max() < sites:
        raise ValueError(f"sites must be from 0 to {sites - 1}")
    if chosen.dtype != np.int64:
        chosen = chosen.astype(np.int64)
    if distinct and not np.diff(np.sort(chosen)).all():
        raise ValueError("a site is listed twice")
    return chosen


def stack_rows(parts: list[csr_array]) -> csr_array:
    return canonical(vstack(parts, format="csr") if parts else csr_array((0, 0)))


def canonical(matrix: Any) -> csr_array:
    """CSR of doubles with sorted columns, no entry twice or zero, and 32-bit indices if they fit.

    The matrix that is given is left as it is.
    """
    if np.iscomplexobj(matrix):
        raise ValueError("couplings must be real")
    result = csr_array(matrix, dtype=np.float64)
    if not (result.has_canonical_format and result.data.all()):
        result = result.copy()
        result.sum_duplicates()
        result.eliminate_zeros()
    index = np.int32 if max(result.nnz, *result.shape) < 2**31 else np.int64
    result.indices = result.indices.astype(index, copy=False)
    result.indptr = result.indptr.astype(index, copy=False)
    return result


def differing_in_sparse(mine: csr_array, theirs: csr_array, slack: float) -> tuple[int, int] | None:
    gaps = abs(mine - theirs)
    if gaps.data.max(initial=0) <= slack:
        return None
    worst = gaps.data.argmax()
    return int(np.searchsorted(gaps.indptr, worst, "right")) - 1, gaps.indices[worst]


def _differing_in_rows(
    mine: Operator, theirs: Operator, rows: Ints, slack: float
) -> tuple[int, int] | None:
    for block in blocks(len(rows), mine.sites):
        gaps = np.abs(mine.rows(rows[block]) - theirs.rows(rows[block]))
        i, j = divmod(int(gaps.argmax()), mine.sites)
        if not gaps[i, j] <= slack:
            return rows[block][i], j
    return None


def _suspect_rows(mine: Operator, theirs: Operator, slack: float) -> Ints:
    """The rows that may hold a difference above `slack`, the likeliest first.

    For Gaussian x, the mean square of ((A - B) x)_i estimates sum_j (A - B)_ij^2. With eight
    vectors, the chance that its root falls 20 times short is 4e-10.
    """
    probes = np.random.default_rng(0).standard_normal((mine.sites, 8))
    gaps = np.sqrt(np.mean((mine.apply(probes) - theirs.apply(probes)) ** 2, axis=1))
    suspects = np.flatnonzero(gaps > slack / 20)
    return suspects[np.argsort(-gaps[suspects])]
