"""Regular lattices with unit spacing. Their sites fill a grid in C order."""

import functools
from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.operators import Convolution

_TRIANGULAR_VECTORS = np.array([[1.0, 0.0, 0.0], [0.5, np.sqrt(3) / 2, 0.0]])


@dataclass(frozen=True)
class Grid:
    """A chain, square or cubic lattice, or the rhombus of a triangular one."""

    kind: str
    shape: tuple[int, ...]
    periodic: bool = False

    def indices(self) -> Ints:
        """The grid index of each site, shape (N, dimensions)."""
        return np.indices(self.shape).reshape(len(self.shape), -1).T

    def positions(self) -> Floats:
        return self.indices() @ self._vectors()

    def periods(self) -> Floats:
        """The vectors by which the lattice repeats, one a row. An open lattice has none."""
        periods = np.array(self.shape)[:, None] * self._vectors()
        return periods if self.periodic else periods[:0]

    def _vectors(self) -> Floats:
        return _TRIANGULAR_VECTORS if self.kind == "triangular" else np.eye(len(self.shape), 3)

    def is_bipartite(self) -> bool:
        """Whether all nearest neighbours differ in the parity of their index sum."""
        if self.kind == "triangular" and min(self.shape) > 1:
            return False
        return not self.periodic or all(length % 2 == 0 or length == 1 for length in self.shape)

    def squared_distances(self) -> Ints:
        """r^2 for every difference of indices: from 1 - L to L - 1 along each axis, or from 0 to
        L - 1 on a periodic lattice.

        These are integers, so that equal distances give couplings that are equal to the last bit.
        """
        steps = np.ix_(*(np.arange(0 if self.periodic else 1 - n, n) for n in self.shape))
        if self.kind == "triangular":
            return self._triangular(*steps)
        if self.periodic:
            steps = tuple(map(_shortest, steps, self.shape))
        return functools.reduce(np.add, map(np.square, steps))

    def _triangular(self, a: Ints, b: Ints) -> Ints:
        """r^2 = ((2a + b)^2 + 3 b^2) / 4, which is symmetric in a and b."""
        if not self.periodic:
            return a * a + a * b + b * b
        short, long = sorted(self.shape)
        if self.shape[0] > self.shape[1]:
            a, b = b, a
        # The nearest image is one of two along the long side, but in a narrow rhombus it can be
        # many periods away along the short side.
        images = (b % long, b % long - long)
        return np.min([_shortest(2 * a + b, 2 * short) ** 2 + 3 * b**2 for b in images], 0) // 4

    def spread(self, by_difference: Floats) -> Convolution:
        """The matrix of a function given in the layout of `squared_distances`."""
        return Convolution(
            by_difference[None, None], self.shape, (self.periodic,) * len(self.shape)
        )


def _shortest(step: Ints, period: int) -> Ints:
    return np.minimum(step % period, -step % period)
