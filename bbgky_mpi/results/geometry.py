"""Where a result's sites are: their unit of length, and their distances."""

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.couplings import spacing
from bbgky_mpi.models.images import squared_distance_matrix
from bbgky_mpi.results.observables import Observables

#: Distances that differ by less than this many spacings are the same.
_SAME_DISTANCE = 1e-6
#: The width, in spacings, of the bins for sites that form no regular lattice.
_BIN_WIDTH = 0.5


def in_micrometres(result: Observables) -> bool:
    return result.model.length_unit == "um"


def is_periodic(result: Observables) -> bool:
    return len(result.model.periods) > 0


def positions_of(result: Observables) -> Floats:
    """The positions, or InputError if they give no distances."""
    if result.model.positions is None:
        raise InputError(
            "The sites of this result have no positions. Run it again with a [lattice] table, "
            'such as lattice.kind = "chain".'
        )
    if result.model.disorder is not None and result.model.disorder.cloud is not None:
        raise InputError(
            "The sites of a cloud move from one realisation to the next, so they have no fixed "
            'distances. Run it again with an [[observable]], such as kind = "correlations".'
        )
    if result.model.sites < 2:
        raise InputError("This result has one site, and so no distances. Enlarge its [lattice].")
    return result.model.positions


def spanned_axes(positions: Floats) -> list[int]:
    extent = np.ptp(positions, axis=0)
    return [axis for axis in range(3) if extent[axis] > 1e-9 * extent.max()]


def distance_shells(result: Observables) -> tuple[Floats, Ints]:
    """The mean distance of each shell, and the shell of each pair i != j, row by row."""
    positions, model = positions_of(result), result.model
    distances = np.sqrt(squared_distance_matrix(positions, model.periods))
    distances = distances[~np.eye(len(positions), dtype=bool)]
    scaled = distances / (spacing(positions) or 1.0)
    shell = _shells(scaled, _SAME_DISTANCE)
    if model.grid is None and model.shape is None and shell.max() >= len(positions):
        shell = _shells(scaled, _BIN_WIDTH)
    return np.bincount(shell, distances) / np.bincount(shell), shell


def _shells(distances: Floats, width: float) -> Ints:
    return np.unique(np.rint(distances / width), return_inverse=True)[1]
