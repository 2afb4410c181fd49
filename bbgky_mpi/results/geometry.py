"""Where a result's sites are: their unit of length, and their distances."""

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.images import squared_distance_matrix
from bbgky_mpi.results.observables import Observables
from bbgky_mpi.results.ruler import Ruler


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
    shell = Ruler.of(model).shells(distances, model.sites)
    return np.bincount(shell, distances) / np.bincount(shell), shell
