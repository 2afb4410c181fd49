"""The unit cell of an infinite lattice: its shells of neighbours, and its Neel pattern."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config.values import Triple
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_LENGTH, MAX_SHELLS
from bbgky_mpi.models.images import shortest_basis, squared_distance_matrix

#: Distances within this share of a shell's radius belong to it, so that 0.866 is sqrt(3) / 2.
SHELL_WIDTH = 1e-3


@dataclass(frozen=True)
class UnitCell:
    """One to three lattice vectors, and the positions of the sites in the cell at the origin."""

    vectors: tuple[Triple, ...]
    basis: tuple[Triple, ...] = ((0.0, 0.0, 0.0),)

    def check(self) -> None:
        vectors, basis = np.array(self.vectors), np.array(self.basis)
        sizes = np.linalg.svd(vectors, compute_uv=False)
        if not sizes.min() > 1e-6 * sizes.max():
            raise InputError(
                "lattice.vectors are not independent; give one vector for each direction of the "
                "lattice, and none that is zero or a combination of the others"
            )
        if not (1 / MAX_LENGTH < sizes.min() < MAX_LENGTH and abs(basis).max() < 1e9 * sizes.min()):
            raise InputError(
                "lattice.vectors or lattice.basis are out of range; give both in one unit, in "
                "which the cell has a size near 1"
            )
        close = squared_distance_matrix(basis, vectors) < (1e-6 * sizes.min()) ** 2
        for first, second in np.argwhere(np.triu(close, 1)) + 1:
            raise InputError(
                f"sites {first} and {second} of lattice.basis (counting from 1) are at the same "
                "position, or differ by a lattice vector; remove one"
            )

    def radii(self, shells: int) -> Floats:
        """The distances of the first, second, ... neighbours."""
        return shell_radii(self._bonds[0], shells)

    @cached_property
    def staggering(self) -> tuple[Ints, Ints] | None:
        """Bits k (D) and sigma (B) of the Neel pattern (-1)^(k . cell + sigma[place]), if any.

        Each bond asks for opposite signs, which is a linear equation modulo 2. Where the nearest
        neighbours leave a choice, as between weakly coupled chains, the next shells decide it.
        """
        dimensions, unknowns = len(self.vectors), len(self.vectors) + len(self.basis)
        known = [1 << (dimensions + 1)]  # The first site points up.
        for shell in self._equations():
            for equation in [e for e in shell if _eliminated(e, known) > 1]:
                if (rest := _eliminated(equation, known)) == 1:
                    return None
                known += [rest] * (rest > 0)
            if len(known) == unknowns:
                bits = np.array([_eliminated(2 << n, known) for n in range(unknowns)])
                return bits[:dimensions], bits[dimensions:]
        return None

    def _equations(self) -> Iterator[list[int]]:
        """By shell. Bit 0 is the right-hand side, and the others are the factors of k and sigma."""
        lengths, first, second, offsets = self._bonds
        shift = len(self.vectors) + 1
        for radius in self.radii(MAX_SHELLS):
            (bonds,) = np.nonzero(in_shell(lengths, radius))
            cells = (offsets[bonds] % 2) @ (2 << np.arange(shift - 1))
            ends = zip(cells.tolist(), first[bonds].tolist(), second[bonds].tolist(), strict=True)
            yield [1 | cell | ((1 << a) ^ (1 << b)) << shift for cell, a, b in ends]

    @cached_property
    def _bonds(self) -> tuple[Floats, Ints, Ints, Ints]:
        """The length, both places in the basis and the offset of the cells, for every bond of one
        cell that is within MAX_SHELLS shells."""
        vectors, basis = np.array(self.vectors), np.array(self.basis)
        short = shortest_basis(vectors)
        duals = np.linalg.pinv(short)
        home = -np.rint(basis @ duals) @ short
        reach = np.linalg.norm(short, axis=1).min()
        while True:
            extents = np.ceil(reach * np.linalg.norm(duals, axis=0)).astype(int) + 1
            cells = np.array(list(product(*(range(-n, n + 1) for n in extents)))) @ short
            around = (cells[:, None] + basis + home).reshape(-1, 3)
            bonds = scipy.spatial.KDTree(basis + home).sparse_distance_matrix(
                scipy.spatial.KDTree(around), reach, output_type="ndarray"
            )
            bonds = bonds[bonds["v"] > 0]
            if len(shell_radii(bonds["v"], MAX_SHELLS + 1)) > MAX_SHELLS:
                break
            reach *= 1.5
        first, (cell, second) = bonds["i"], np.divmod(bonds["j"], len(basis))
        offsets = (cells[cell] + home[second] - home[first]) @ np.linalg.pinv(vectors)
        return bonds["v"], first, second, np.rint(offsets).astype(np.int64)


def shell_radii(distances: Floats, most: int) -> Floats:
    """The least distance in each of the first shells."""
    distances, radii, place = np.sort(distances), list[float](), 0
    while place < len(distances) and len(radii) < most:
        radii.append(distances[place])
        place = int(np.searchsorted(distances, radii[-1] * (1 + SHELL_WIDTH), "right"))
    return np.array(radii)


def in_shell(distances: Floats, radius: float) -> np.ndarray:
    return (distances > radius * (1 - 1e-9)) & (distances <= radius * (1 + SHELL_WIDTH))


def _eliminated(equation: int, known: list[int]) -> int:
    """What is left after Gaussian elimination modulo 2. Each of `known` has been through it."""
    for other in known:
        equation = min(equation, equation ^ other)
    return equation


_H = math.sqrt(3) / 2
_X, _Y, _Z, _ORIGIN = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), (0.0, 0.0, 0.0)

#: In each, nearest neighbours are 1 apart, and every squared distance is a whole number.
NAMED_CELLS = {
    "chain": UnitCell((_X,)),
    "square": UnitCell((_X, _Y)),
    "cubic": UnitCell((_X, _Y, _Z)),
    "triangular": UnitCell((_X, (0.5, _H, 0.0))),
    "honeycomb": UnitCell(((2 * _H, 0.0, 0.0), (_H, 1.5, 0.0)), (_ORIGIN, (_H, 0.5, 0.0))),
    "kagome": UnitCell(((2.0, 0.0, 0.0), (1.0, 2 * _H, 0.0)), (_ORIGIN, _X, (0.5, _H, 0.0))),
}
