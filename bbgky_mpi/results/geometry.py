"""Where a result's sites are: their unit of length, and their distances."""

import tomllib
from typing import Any

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.couplings import spacing
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.results.observables import Observables

#: Distances that differ by less than this many spacings are the same.
_SAME_DISTANCE = 1e-6
#: The width, in spacings, of the bins for sites that form no regular lattice.
_BIN_WIDTH = 0.5


def in_micrometres(result: Observables) -> bool:
    """Whether the positions are those of an ion crystal."""
    return _lattice(result).get("kind") == "penning"


def is_periodic(result: Observables) -> bool:
    return bool(_lattice(result).get("periodic")) and result.model.shape is not None


def positions_of(result: Observables) -> Floats:
    """The positions, or InputError if they give no distances."""
    if result.model.positions is None:
        raise InputError(
            "The sites of this result have no positions. Run it again with a [lattice] table, "
            'such as lattice.kind = "chain".'
        )
    if result.model.sites < 2:
        raise InputError("This result has one site, and so no distances. Enlarge its [lattice].")
    return result.model.positions


def spanned_axes(positions: Floats) -> list[int]:
    extent = np.ptp(positions, axis=0)
    return [axis for axis in range(3) if extent[axis] > 1e-9 * extent.max()]


def distance_shells(result: Observables) -> tuple[Floats, Ints]:
    """The mean distance of each shell, and the shell of each pair i != j, row by row."""
    positions, shape = positions_of(result), result.model.shape
    if shape is not None and is_periodic(result):
        grid = Grid(_lattice(result)["kind"], shape, periodic=True)
        distances = grid.spread(np.sqrt(grid.squared_distances())).dense()
    else:
        distances = scipy.spatial.distance.cdist(positions, positions)
    distances = distances[~np.eye(len(positions), dtype=bool)]
    scaled = distances / (spacing(positions) or 1.0)
    shell = _shells(scaled, _SAME_DISTANCE)
    if shape is None and shell.max() >= len(positions):
        shell = _shells(scaled, _BIN_WIDTH)
    return np.bincount(shell, distances) / np.bincount(shell), shell


def _shells(distances: Floats, width: float) -> Ints:
    return np.unique(np.rint(distances / width), return_inverse=True)[1]


def _lattice(result: Observables) -> dict[str, Any]:
    return dict(tomllib.loads(result.run_file).get("lattice", {}))
