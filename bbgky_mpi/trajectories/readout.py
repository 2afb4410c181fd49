"""What can be read from a trajectory: weighted sums of its one- and two-spin moments.

Each column is linear in <s_i^m> and <s_i^m s_j^n> = a_i^m a_j^n + c_ij^mn. A column finds the part
of the means a from the spins alone, and tells the engine which sums of the cumulants c to carry.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.sparse import csr_array

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.clusters import couplings_at
from bbgky_mpi.operators import Convolution, Dense, Operator
from bbgky_mpi.operators.offsets import Offsets
from bbgky_mpi.trajectories.convolution import Grid, Lattice

#: a_i^m of several states, as (states, N) for each axis m.
Spins = Mapping[int, Floats]


class Rows(Protocol):
    """An N x N matrix that is read a few rows at a time."""

    @property
    def sites(self) -> int: ...
    def rows(self, indices: ArrayLike) -> Floats: ...


class CumulantSum(NamedTuple):
    """Sums of c_ij^mn over i < j: Tally in csrc/api.h."""

    m: int
    n: int
    entries: Rows
    bins: int = 0


@dataclass(frozen=True, eq=False)
class SiteSum:
    """sum_i w_i <s_i^m> for `weights` (N) or (k, N). Without weights it is <s_i^m> of each site,
    whose number must then be given as `sites`."""

    m: int
    weights: Floats | None
    sites: int = 0

    def __post_init__(self) -> None:
        if self.weights is None and self.sites < 1:
            raise ValueError("a SiteSum without weights needs the number of sites")

    @property
    def size(self) -> int:
        return self.sites if self.weights is None else len(np.atleast_2d(self.weights))

    def of(self, site_spin: Floats, pair: Floats | None) -> Floats:
        return self.of_means({self.m: site_spin[..., self.m]})

    def of_means(self, a: Spins) -> Floats:
        return a[self.m] if self.weights is None else a[self.m] @ np.atleast_2d(self.weights).T


@dataclass(frozen=True, eq=False)
class SquareSum:
    """sum_i w_i <{s_i^m, s_i^n}>/2, whatever `method.diagonal` is."""

    m: int
    n: int
    weights: Floats
    size = 1

    def of(self, site_spin: Floats, pair: Floats) -> Floats:
        return (pair[..., self.m, self.n].diagonal(0, -2, -1) @ self.weights)[..., None]


@dataclass(frozen=True, eq=False)
class PairColumn(ABC):
    """Sums of <s_i^m s_j^n> over i != j."""

    m: int
    n: int

    @property
    def size(self) -> int:
        return 1

    @abstractmethod
    def shares(self, i: Ints, j: Ints) -> tuple[Ints, Floats]:
        """The sum that each of these pairs enters, and its weight there."""

    @abstractmethod
    def of_means(self, a: Spins) -> Floats:
        """(states, size), for states without cumulants."""

    @abstractmethod
    def cumulant_sums(self) -> list[CumulantSum]:
        """What an engine must sum, which has each pair once."""

    def of_cumulants(self, sums: list[Floats]) -> Floats:
        """The part of the cumulants, from those sums. A lone one is its own mirror image."""
        return sums[0] + sums[-1]

    def of(self, site_spin: Floats, pair: Floats) -> Floats:
        sites = site_spin.shape[-2]
        i, j = np.nonzero(~np.eye(sites, dtype=bool))
        index, weights = self.shares(i, j)
        moments = pair[..., self.m, self.n].reshape(math.prod(pair.shape[:-4]), sites, sites)
        sums = [np.bincount(index, weights * matrix[i, j], self.size) for matrix in moments]
        return np.reshape(sums, (*pair.shape[:-4], self.size))

    def _both_halves(self, entries: Operator, bins: int = 0) -> list[CumulantSum]:
        upper = CumulantSum(self.m, self.n, entries, bins)
        if self.m == self.n and entries.is_symmetric:
            return [upper]
        return [upper, CumulantSum(self.n, self.m, entries.transposed(), bins)]


@dataclass(frozen=True, eq=False)
class PairSum(PairColumn):
    """One sum, with the operator's entries for weights."""

    operator: Operator

    def shares(self, i: Ints, j: Ints) -> tuple[Ints, Floats]:
        return np.zeros_like(i), couplings_at(self.operator, i, j)

    def of_means(self, a: Spins) -> Floats:
        return np.einsum("si,is->s", a[self.m], self.operator.apply(a[self.n].T))[:, None]

    def cumulant_sums(self) -> list[CumulantSum]:
        return self._both_halves(self.operator)


@dataclass(frozen=True, eq=False)
class ProductSum(PairColumn):
    """One sum, with the weights u_i v_j."""

    u: Floats
    v: Floats

    @property
    def sites(self) -> int:
        return len(self.u)

    def rows(self, indices: ArrayLike) -> Floats:
        return np.outer(np.take(self.u, np.asarray(indices)), self.v).astype(float, copy=False)

    def shares(self, i: Ints, j: Ints) -> tuple[Ints, Floats]:
        return np.zeros_like(i), self.u[i] * self.v[j]

    def of_means(self, a: Spins) -> Floats:
        x, y = a[self.m], a[self.n]
        return ((x @ self.u) * (y @ self.v) - (x * y) @ (self.u * self.v))[:, None]

    def cumulant_sums(self) -> list[CumulantSum]:
        upper = CumulantSum(self.m, self.n, self)
        if self.m == self.n and np.array_equal(self.u, self.v):
            return [upper]
        return [upper, CumulantSum(self.n, self.m, ProductSum(self.n, self.m, self.v, self.u))]


@dataclass(frozen=True, eq=False)
class BinnedSum(PairColumn):
    """The pair (i, j) enters the sum labels[i, j] of so many `bins`, or none if that is -1."""

    labels: Ints
    bins: int

    def __post_init__(self) -> None:
        if not -1 <= self.labels.min() <= self.labels.max() < self.bins:
            raise ValueError(f"the labels of {self.bins} bins must be from -1 to {self.bins - 1}")

    @property
    def size(self) -> int:
        return self.bins

    def shares(self, i: Ints, j: Ints) -> tuple[Ints, Floats]:
        labels = self.labels[i, j]
        return np.maximum(labels, 0), (labels >= 0).astype(float)

    def of_means(self, a: Spins) -> Floats:
        x, y = (np.ascontiguousarray(a[axis].T) for axis in (self.m, self.n))
        sums = [np.einsum("is,is->s", x, members @ y) for members in self._members]
        return np.reshape(sums, (self.bins, x.shape[1])).T

    def cumulant_sums(self) -> list[CumulantSum]:
        entries: Floats = self.labels.astype(float) + 1
        np.fill_diagonal(entries, 0)
        return self._both_halves(Dense(entries), self.bins) if self.bins else []

    @cached_property
    def _members(self) -> list[csr_array]:
        """The pairs of each bin, as a matrix of ones."""
        sites = len(self.labels)
        i, j = np.nonzero((self.labels >= 0) & ~np.eye(sites, dtype=bool))
        order = np.argsort(self.labels[i, j], kind="stable")
        ends = np.searchsorted(self.labels[i, j][order], np.arange(self.bins + 1))
        return [
            csr_array((np.ones(end - start), (i[chosen], j[chosen])), (sites, sites))
            for start, end in pairwise(ends)
            for chosen in [order[start:end]]
        ]


@dataclass(frozen=True, eq=False)
class OffsetSum(PairColumn):
    """sum_r <s^m_(r, a) s^n_(r + d, b)> for each offset d, in the layout of the stencil of a
    Convolution with these attributes. It is zero where the two sites are one."""

    cells: tuple[int, ...]
    periodic: tuple[bool, ...]
    basis: int = 1
    occupied: Ints | None = None

    @property
    def offsets(self) -> Offsets:
        return Offsets(self.cells, self.periodic)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.basis, self.basis, *self.offsets.lengths

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def grid(self) -> Grid:
        return Lattice(self.cells, self.periodic, self.basis).grid()

    def shares(self, i: Ints, j: Ints) -> tuple[Ints, Floats]:
        return couplings_at(self._labels(), i, j).astype(np.int64) - 1, np.ones(len(i))

    def of_means(self, a: Spins) -> Floats:
        waves = {axis: self._transform(a[axis]) for axis in {self.m, self.n}}
        return self.of_spectrum(waves[self.m].conj()[:, :, None] * waves[self.n][:, None])

    def of_spectrum(self, spectrum: np.ndarray) -> Floats:
        """From conj(A_a^m) A_b^n as (states, a, b, *frequencies), with only the frequencies up to
        half the period along the first direction."""
        sums = fft.irfftn(spectrum, *self._transform_axes(3))
        steps = zip(self.cells, self.periodic, self.grid.periods, strict=True)
        for axis, (length, wraps, period) in enumerate(steps, 3):
            if not wraps:
                sums = sums.take(np.arange(1 - length, length), axis)
            elif period != length:
                # A length that the kernels cannot transform was padded, and is wrapped here.
                sums = np.moveaxis(sums, axis, 0)
                sums[1:length] += sums[period + 1 - length :]
                sums = np.moveaxis(sums[:length], 0, axis)
        sums[:, *self._same_site] = 0
        return sums.reshape(len(sums), self.size)

    def cumulant_sums(self) -> list[CumulantSum]:
        orders = dict.fromkeys([(self.m, self.n), (self.n, self.m)])
        return [CumulantSum(m, n, self._labels(), self.size) for m, n in orders]

    def of_cumulants(self, sums: list[Floats]) -> Floats:
        places = np.arange(self.size, dtype=float).reshape(self.shape)
        opposite = self.offsets.reversed(places).ravel().astype(np.int64)
        return sums[0] + sums[-1].take(opposite, -1)

    @property
    def _same_site(self) -> tuple[Any, ...]:
        """Where the layout has i = j."""
        return range(self.basis), range(self.basis), *self.offsets.origin

    def _labels(self) -> Convolution:
        """One more than the place of each pair's offset."""
        stencil: Floats = np.arange(1.0, self.size + 1).reshape(self.shape)
        stencil[self._same_site] = 0
        return Convolution(stencil, self.cells, self.periodic, occupied=self.occupied)

    def _transform(self, x: Floats) -> np.ndarray:
        """From (states, N) to (states, basis, *frequencies)."""
        if self.occupied is not None:
            x, present = np.zeros((len(x), self.basis * math.prod(self.cells))), x
            x[:, self.occupied] = present
        by_cell = np.moveaxis(x.reshape(len(x), *self.cells, self.basis), -1, 1)
        return fft.rfftn(by_cell, *self._transform_axes(2))

    def _transform_axes(self, first: int) -> tuple[list[int], list[int]]:
        """The lengths and axes of a real transform that halves the first direction."""
        order = [*range(1, len(self.cells)), 0]
        return [self.grid.periods[d] for d in order], [first + d for d in order]


Column = SiteSum | SquareSum | PairColumn


@dataclass(frozen=True, eq=False)
class Readout:
    """Columns whose numbers lie side by side."""

    columns: tuple[Column, ...]

    @property
    def size(self) -> int:
        return sum(column.size for column in self.columns)

    @property
    def slices(self) -> list[slice]:
        ends = accumulate((column.size for column in self.columns), initial=0)
        return [slice(start, end) for start, end in pairwise(ends)]

    def of(self, site_spin: Floats, pair: Floats) -> Floats:
        """(..., size) from <s_i^m> (..., N, 3) and all <s_i^m s_j^n> (..., N, N, 3, 3)."""
        values = [column.of(site_spin, pair) for column in self.columns]
        return np.concatenate([site_spin[..., 0, :0], *values], axis=-1)
