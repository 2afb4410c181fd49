"""Which distances between a model's sites count as one, and which a typed distance stands for."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.couplings import spacing
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.unit_cells import SHELL_WIDTH

#: A length may be typed with four digits.
TYPED = 5e-4
#: The width, in spacings, of the bins for sites that form no regular lattice.
BIN_WIDTH = 0.5
#: The width of a shell, in spacings, where the positions are exact.
_SAME_DISTANCE = 1e-6
#: Shells crowd together with the distance, so beyond this many spacings they grow no wider.
_WIDEST_AT = 10
#: Within this many spacings, the shells of regular sites stand clear of each other.
_NEAR = 3


@dataclass(frozen=True)
class Ruler:
    """Positions and lattice vectors from a user may be rounded. Those of a named lattice are not.

    Attributes:
        unit: the distance between neighbours.
    """

    unit: float
    is_exact: bool
    is_lattice: bool

    @classmethod
    def of(cls, model: Model) -> Self:
        if (grid := model.grid) is not None:
            return cls(grid.neighbour_distance, grid.given_cell is None, True)
        assert model.positions is not None
        is_lattice = model.shape is not None
        return cls(spacing(model.positions) if model.sites > 1 else 0.0, is_lattice, is_lattice)

    def span(self, distances: Floats, typed: float) -> tuple[float, float]:
        """From where to where a typed distance reaches: over all of the shell that it names."""
        nearest = nearest_distance(distances, typed)
        if abs(nearest - typed) > TYPED * typed:
            return typed, typed
        width = float(self._width(np.array(nearest)))
        return nearest - width, nearest + width

    def shells(self, distances: Floats, sites: int) -> Ints:
        """The shell of each distance, counting outwards. Irregular sites get bins instead: they
        have more shells than sites, or near ones that run into each other."""
        values, places = np.unique(distances, return_inverse=True)
        gaps, width = np.diff(values, prepend=-np.inf), self._width(values)
        starts = gaps > width
        is_blurred = _extents(values, starts) > width
        if not self.is_lattice and (
            starts.sum() > sites or is_blurred[values < _NEAR * self.unit].any()
        ):
            starts = np.diff(np.rint(values / (BIN_WIDTH * self.unit)), prepend=-1) > 0
        else:
            # Far shells that run into each other are parted at their widest gaps.
            for finer in (1e-1, 1e-2, 1e-3, 1e-4):
                starts |= is_blurred & (gaps > finer * width)
                is_blurred = _extents(values, starts) > width
        return (np.cumsum(starts, dtype=np.int64) - 1)[places]

    def _width(self, distances: Floats) -> Floats:
        if self.is_exact:
            return np.full(distances.shape, _SAME_DISTANCE * self.unit)
        return SHELL_WIDTH * np.minimum(distances, _WIDEST_AT * self.unit)


def nearest_distance(distances: Floats, wanted: float) -> float:
    apart = distances[distances > 0]
    return float(apart[np.abs(apart - wanted).argmin()])


def _extents(values: Floats, starts: np.ndarray) -> Floats:
    """For each of the sorted values, how wide its shell is."""
    return (values[np.roll(starts, -1)] - values[starts])[np.cumsum(starts) - 1]
