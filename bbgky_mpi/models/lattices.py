"""Regular lattices: a unit cell, repeated. The cells fill a grid in C order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config.schema import GRIDS, LatticeKeys
from bbgky_mpi.models.images import combination, nearest_image
from bbgky_mpi.models.unit_cells import NAMED_CELLS, UnitCell
from bbgky_mpi.operators import Convolution
from bbgky_mpi.operators.offsets import Offsets


@dataclass(frozen=True)
class Grid:
    """With B sites in a cell, a site's number is B * (its cell's index) + its place in the basis.

    Attributes:
        shape: the cells along each of the D lattice vectors.
        periodic: one flag for all directions, or one for each.
        spacing: multiplies all lengths of the unit cell.
        given_cell: the unit cell, where `kind` names none.
    """

    kind: str
    shape: tuple[int, ...]
    periodic: bool | tuple[bool, ...] = False
    spacing: float = 1.0
    given_cell: UnitCell | None = None

    @classmethod
    def of(cls, lattice: LatticeKeys) -> Self | None:
        if lattice.kind not in GRIDS:
            return None
        assert lattice.kind is not None and lattice.shape is not None
        cell = UnitCell(lattice.vectors, lattice.basis) if lattice.vectors else None
        return cls(lattice.kind, lattice.shape, lattice.periodic, lattice.spacing or 1.0, cell)

    @property
    def cell(self) -> UnitCell:
        return self.given_cell or NAMED_CELLS[self.kind]

    @property
    def vectors(self) -> Floats:
        """The lattice vectors, (D, 3)."""
        return self.spacing * np.array(self.cell.vectors)

    @property
    def basis(self) -> Floats:
        """The positions in the first cell, (B, 3)."""
        return self.spacing * np.array(self.cell.basis)

    @property
    def wraps(self) -> tuple[bool, ...]:
        """Whether each direction is periodic."""
        return tuple(np.broadcast_to(self.periodic, len(self.shape)).tolist())

    @property
    def sites(self) -> int:
        return math.prod(self.shape) * len(self.cell.basis)

    @property
    def neighbour_distance(self) -> float:
        return float(self.radii(1)[0])

    def radii(self, shells: int) -> Floats:
        """The distances of the first, second, ... neighbours on the infinite lattice."""
        if shells == 1 and self.given_cell is None:
            return np.array([self.spacing])
        return self.spacing * self.cell.radii(shells)

    def indices(self) -> Ints:
        """The cell of each site, (N, D)."""
        return np.indices((*self.shape, len(self.basis)))[:-1].reshape(len(self.shape), -1).T

    def sublattices(self) -> Ints:
        """The place of each site in the basis, (N)."""
        return np.arange(self.sites, dtype=np.int64) % len(self.basis)

    def positions(self) -> Floats:
        corners = self.indices() @ self.vectors
        return (corners.reshape(-1, len(self.basis), 3) + self.basis).reshape(-1, 3)

    def periods(self) -> Floats:
        """The vectors by which the lattice repeats, one a row. An open lattice has none."""
        return (np.array(self.shape)[:, None] * self.vectors)[np.array(self.wraps)]

    def reciprocal_vectors(self) -> Floats:
        """b_i, with b_i . a_j = 2 pi delta_ij, (D, 3)."""
        return 2 * np.pi * np.linalg.solve(self.vectors @ self.vectors.T, self.vectors)

    def staggering(self) -> Floats | None:
        """The Neel pattern, +1 and -1 by site, or None if the lattice has none."""
        if (bits := self._neel_bits()) is None:
            return None
        return 1.0 - 2.0 * ((self.indices() @ bits[0] + bits[1][self.sublattices()]) % 2)

    def is_bipartite(self) -> bool:
        """Whether all nearest neighbours differ in `staggering`."""
        bits = self._neel_bits()
        if bits is None or (self.kind == "triangular" and min(self.shape) > 1):
            return False
        return not any(
            wraps and alternates and length % 2 and length * len(self.basis) > 1
            for wraps, alternates, length in zip(self.wraps, bits[0], self.shape, strict=True)
        )

    def _neel_bits(self) -> tuple[Ints, Ints] | None:
        if self.given_cell is None and len(self.basis) == 1:  # Stripes, if it is triangular.
            return np.ones(len(self.shape), np.int64), np.zeros(1, np.int64)
        return self.cell.staggering

    def squared_distances(self) -> Floats:
        """r^2 to the nearest image, as the stencil of a Convolution: (B, B, *offsets)."""
        return self.separations()[0]

    def separations(self, axis: Sequence[float] | None = None) -> tuple[Floats, Floats | None]:
        """`images.nearest_image` for every entry of a stencil. Both are symmetric to the last bit,
        and on a named lattice equal distances are equal to the last bit."""
        offsets = Offsets(self.shape, self.wraps)
        vectors, basis = np.array(self.cell.vectors), np.array(self.cell.basis)
        cells = [offset.astype(float) for offset in np.ix_(*offsets.values())]
        inside = (basis - basis[:, None]).reshape(len(basis), len(basis), *[1] * len(cells), 3)
        steps = [inside[..., m] + combination(vectors[:, m], cells) for m in range(3)]
        periods = (np.array(self.shape)[:, None] * vectors)[np.array(self.wraps)]
        squares, along = nearest_image(steps, periods, axis)
        if self.given_cell is None:
            np.rint(squares, out=squares)
        else:
            squares = (squares + offsets.reversed(squares)) / 2
        squares *= self.spacing**2
        if along is not None:
            along = (along + offsets.reversed(along)) * (self.spacing**2 / 2)
        return squares, along

    def spread(self, stencil: Floats) -> Convolution:
        """The matrix of a function given in the layout of `squared_distances`."""
        return Convolution(stencil, self.shape, self.wraps)
