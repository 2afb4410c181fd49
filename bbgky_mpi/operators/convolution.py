"""Couplings that depend only on the offset between two sites of a lattice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.operators.base import (
    ROUNDING,
    Operator,
    blocks,
    read_only,
    site_indices,
    stack_rows,
)
from bbgky_mpi.operators.offsets import Offsets

#: Sites from which a row is quicker to cut out of the stencil than to gather entry by entry.
_LONG_ROW = 1024


@dataclass(frozen=True, eq=False, repr=False)
class Convolution(Operator):
    """J[(cell r, a), (cell r', b)] = factor * stencil[a, b][r' - r].

    The lattice has `cells` (1 to 3 lengths) with B sites in each. A lattice site's number is
    B * (its cell's index in C order) + its index in the basis. `stencil` is (B, B, *lengths): a
    periodic direction has length L and the index (r' - r) mod L, an open one has length 2L - 1
    and the index r' - r + L - 1. `occupied` lists the lattice sites that are the operator's sites
    0, 1, ...; it is None if they are all of them, in order.
    """

    stencil: Floats
    cells: tuple[int, ...]
    periodic: tuple[bool, ...]
    factor: float = 1.0
    occupied: Ints | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "stencil", read_only(self.stencil))
        object.__setattr__(self, "cells", tuple(map(int, self.cells)))
        object.__setattr__(self, "periodic", tuple(map(bool, self.periodic)))
        object.__setattr__(self, "factor", float(self.factor))
        if not 1 <= len(self.cells) == len(self.periodic) <= 3 or min(self.cells) < 1:
            raise ValueError("a lattice has 1 to 3 positive lengths, each periodic or not")
        shape = (max(self.basis, 1),) * 2 + self.offsets.lengths
        if self.stencil.shape != shape:
            raise ValueError(f"the stencil must have shape {shape}, not {self.stencil.shape}")
        if self.stencil.diagonal()[self.offsets.origin].any():
            raise ValueError("couplings must have a zero diagonal")
        if self.occupied is not None:
            sites = site_indices(self.occupied, self.lattice_sites, distinct=True)
            whole = len(sites) == self.lattice_sites and (np.diff(sites) == 1).all()
            object.__setattr__(self, "occupied", None if whole else read_only(sites, np.int64))

    @classmethod
    def find(cls, matrix: Floats, cells: Sequence[int]) -> Self | None:
        """The convolution on these cells, of one site each, that a matrix is to rounding."""
        cells = tuple(cells)
        if not 1 <= len(cells) <= 3 or matrix.shape != (math.prod(cells),) * 2:
            return None
        by_cell = matrix.reshape(cells + cells)
        offsets = [np.arange(1 - n, n) for n in cells]
        origins = np.ix_(*(np.maximum(-offset, 0) for offset in offsets))
        targets = np.ix_(*(np.maximum(offset, 0) for offset in offsets))
        stencil = by_cell[origins + targets]
        rows = np.flip(sliding_window_view(stencil, cells), tuple(range(len(cells))))
        slack = ROUNDING * np.abs(stencil).max()
        if not all(np.abs(by_cell[r] - rows[r]).max() <= slack for r in np.ndindex(cells)):
            return None
        periodic = []
        for axis, n in enumerate(cells):
            behind, here, ahead = np.split(stencil, [n - 1, n], axis)
            periodic.append(n > 1 and np.abs(ahead - behind).max() <= slack)
            if periodic[-1]:
                # The mean keeps a symmetric matrix symmetric to the last bit.
                stencil = np.concatenate([here, (ahead + behind) / 2], axis)
        return cls(stencil[None, None], cells, tuple(periodic))

    @property
    def basis(self) -> int:
        """B, the sites in a cell."""
        return len(self.stencil)

    @property
    def lattice_sites(self) -> int:
        """The sites of the whole lattice, with the vacant ones."""
        return math.prod(self.cells) * self.basis

    @property
    def offsets(self) -> Offsets:
        return Offsets(self.cells, self.periodic)

    @property
    def sites(self) -> int:
        return self.lattice_sites if self.occupied is None else len(self.occupied)

    @property
    def nbytes(self) -> int:
        return self.stencil.nbytes + (0 if self.occupied is None else self.occupied.nbytes)

    @cached_property
    def nonzeros(self) -> int:
        return int((self._pair_counts * (self._entries() != 0)).sum(dtype=np.int64))

    def rows(self, indices: ArrayLike) -> Floats:
        chosen = site_indices(indices, self.sites)
        rows = np.empty((len(chosen), self.sites))
        if self.sites >= max(_LONG_ROW, self.lattice_sites // 4):
            for row, site in zip(rows, self._coordinates(chosen).T.tolist(), strict=True):
                row[:] = self._on_sites(self._lattice_row(site))
        else:
            *targets, b = self._coordinates(np.arange(self.sites))
            for block in blocks(len(chosen), self.sites):
                *cell, a = self._coordinates(chosen[block])[:, :, None]
                # A negative index counts from the end, as a periodic direction needs.
                index = zip(targets, cell, self.offsets.origin, strict=True)
                rows[block] = self.stencil[a, b, *(to - r + zero for to, r, zero in index)]
        rows *= self.factor
        return rows

    def sparse(self) -> csr_array:
        entries = self._entries()
        bonds = np.nonzero(entries)
        if len(bonds[0]) >= self.sites // 4:
            return super().sparse()
        numbers = self._site_numbers()
        parts = []
        for block in blocks(self.sites, len(bonds[0])):
            sites = np.arange(block.start, block.stop)
            columns = self._neighbours(sites, np.array(bonds), numbers)
            found = columns >= 0
            values = np.broadcast_to(entries[bonds], found.shape)[found]
            starts = np.concatenate([[0], found.sum(axis=1).cumsum()])
            parts.append(csr_array((values, columns[found], starts), (len(sites), self.sites)))
        return stack_rows(parts)

    def apply(self, x: ArrayLike) -> Floats:
        vectors = self._operand(x)
        if np.iscomplexobj(vectors):
            return self.apply(vectors.real) + 1j * self.apply(vectors.imag)
        if self._is_dilute:
            return self.dense() @ vectors
        return self.factor * self._correlate(self._spectrum, vectors)

    def scaled(self, factor: float) -> Self:
        return self if factor == 1 else replace(self, factor=self.factor * factor)

    def restrict(self, sites: ArrayLike) -> Self:
        chosen = site_indices(sites, self.sites)
        occupied = chosen.copy() if self.occupied is None else self.occupied[chosen]
        return replace(self, occupied=occupied)

    def total(self) -> float:
        return float((self._pair_counts * self._entries()).sum())

    def largest(self) -> float:
        return float(np.abs(self._entries()).max())

    def norm(self) -> float:
        return math.sqrt((self._pair_counts * self._entries() ** 2).sum())

    def _transpose(self) -> Self:
        return replace(self, stencil=self.offsets.reversed(self.stencil))

    def _row_sums(self, power: int) -> Floats:
        if self._is_dilute:
            return (np.abs(self.dense()) ** power).sum(axis=1)
        weights = np.abs(self._entries()) ** power
        if self.occupied is None and all(self.periodic):
            return np.tile(weights.reshape(self.basis, -1).sum(axis=1), math.prod(self.cells))
        # A transform errs by rounding of the largest sum, so the neighbours are counted too.
        coupled, ones = weights > 0, np.ones(self.sites)
        sums = self._correlate(self.offsets.spectrum(weights), ones)
        neighbours = np.rint(self._correlate(self.offsets.spectrum(coupled), ones))
        weakest = weights.min(where=coupled, initial=weights.max())
        return np.where(neighbours > 0, np.maximum(sums, neighbours * weakest), 0.0)

    def _differing_entry(self, other: Operator, slack: float) -> tuple[int, int] | None:
        if not (isinstance(other, Convolution) and self._has_sites_of(other)):
            return super()._differing_entry(other, slack)
        if self.periodic != other.periodic:
            return self._opened()._differing_entry(other._opened(), slack)
        gaps = np.abs(self._entries() - other._entries())
        if gaps.max() <= slack:
            return None
        bond = np.array(np.unravel_index(gaps.argmax(), gaps.shape))[:, None]
        partners = self._neighbours(np.arange(self.sites), bond, self._site_numbers())[:, 0]
        site = int(np.argmax(partners >= 0))
        return site, partners[site]

    def _has_sites_of(self, other: "Convolution") -> bool:
        if (self.cells, self.basis) != (other.cells, other.basis):
            return False
        if self.occupied is None or other.occupied is None:
            return self.occupied is other.occupied
        return np.array_equal(self.occupied, other.occupied)

    def _opened(self) -> Self:
        periodic = (False,) * len(self.cells)
        return replace(self, stencil=self.offsets.opened(self.stencil), periodic=periodic)

    @property
    def _is_dilute(self) -> bool:
        """Whether so few sites are occupied that the matrix is smaller than the lattice."""
        return self.sites**2 <= self.lattice_sites

    @cached_property
    def _spectrum(self) -> np.ndarray:
        return self.offsets.spectrum(self.stencil)

    @cached_property
    def _pair_counts(self) -> Floats:
        whole = self.sites == self.lattice_sites
        return self.offsets.pair_counts(None if whole else self._on_lattice(np.ones(self.sites)))

    def _entries(self) -> Floats:
        """factor * stencil, but zero at the offsets that no pair of occupied sites has."""
        entries = self.factor * self.stencil
        if self.sites < self.lattice_sites:
            entries[self._pair_counts == 0] = 0
        return entries

    def _correlate(self, spectrum: np.ndarray, x: Floats) -> Floats:
        columns = x[:, None] if x.ndim == 1 else x
        result = np.empty(columns.shape)
        for block in blocks(columns.shape[1], self.lattice_sites):
            product = self.offsets.correlate(spectrum, self._on_lattice(columns[:, block]))
            result[:, block] = self._on_sites(product)
        return result.reshape(x.shape)

    def _on_lattice(self, values: Floats) -> Floats:
        """Values by site as values by lattice site, with zero at the vacancies."""
        if self.occupied is None:
            return np.asarray(values, float)
        spread = np.zeros((self.lattice_sites, *values.shape[1:]))
        spread[self.occupied] = values
        return spread

    def _on_sites(self, values: Floats) -> Floats:
        return values if self.occupied is None else values[self.occupied]

    def _coordinates(self, sites: Ints) -> Ints:
        """One row for each direction of the sites' cells, and a last for the index in the basis."""
        places = sites if self.occupied is None else self.occupied[sites]
        return np.array(np.unravel_index(places, (*self.cells, self.basis)))

    def _site_numbers(self) -> Ints:
        """The site at each (*cell, index in the basis), or -1 at a vacancy."""
        numbers = self._on_lattice(np.arange(1.0, self.sites + 1)).astype(np.int64) - 1
        return numbers.reshape(*self.cells, self.basis)

    def _lattice_row(self, coordinates: list[int]) -> Floats:
        """The stencil as one site sees it, by lattice site."""
        *cell, a = coordinates
        row = self.stencil[a]
        for axis, (r, n, wraps) in enumerate(zip(cell, *self.offsets, strict=True)):
            before = (slice(None),) * (axis + 1)
            if wraps:
                row = np.concatenate([row[*before, n - r :], row[*before, : n - r]], axis + 1)
            else:
                row = row[*before, n - 1 - r : 2 * n - 1 - r]
        return row.reshape(self.basis, -1).T.ravel()

    def _neighbours(self, sites: Ints, bonds: Ints, numbers: Ints) -> Ints:
        """The partner of each site through each bond, or -1. A bond is an index of the stencil."""
        *cell, a = self._coordinates(sites)[:, :, None]
        found = a == bonds[0]
        targets = []
        for r, index, zero, n, wraps in zip(
            cell, bonds[2:], self.offsets.origin, *self.offsets, strict=True
        ):
            target = r + (index - zero)
            if not wraps:
                found &= (target >= 0) & (target < n)
            targets.append(target % n)
        return np.where(found, numbers[*targets, bonds[1]], -1)
