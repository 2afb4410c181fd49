"""The distances between a model's sites, to the nearest image where it is periodic."""

from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.couplings import check_dense, spacing
from bbgky_mpi.models.images import squared_distance_matrix
from bbgky_mpi.models.model import Model
from bbgky_mpi.operators.offsets import Offsets

#: Distances that differ by less than this many spacings are the same.
_SAME_DISTANCE = 1e-6
#: The width, in spacings, of the bins for sites that form no regular lattice.
BIN_WIDTH = 0.5


def distance_matrix(positions: Floats, model: Model) -> Floats:
    check_dense(len(positions), "a distance off a regular lattice")
    return np.sqrt(squared_distance_matrix(positions, model.periods))


def all_distances(model: Model) -> Floats:
    """As a stencil on a lattice, and otherwise (N, N). A site is at distance 0 from itself."""
    if model.sites < 2:
        raise InputError("one site has no distances; enlarge the [lattice]")
    if model.grid is not None:
        return np.sqrt(model.grid.squared_distances())
    assert model.positions is not None
    return distance_matrix(model.positions, model)


@dataclass(frozen=True, eq=False)
class Shells:
    """The pairs i != j, sorted by distance.

    Attributes:
        labels: the shell of each entry of `all_distances`, or -1.
        distances: the mean of each shell.
        counts: its pairs, with (i, j) and (j, i) as two.
    """

    labels: Ints
    distances: Floats
    counts: Floats

    @classmethod
    def of(cls, model: Model, farthest: float | None) -> "Shells":
        distances, grid = all_distances(model), model.grid
        if grid is not None:
            unit = grid.neighbour_distance
            pairs = Offsets(grid.shape, grid.wraps).pair_counts(None)
        else:
            assert model.positions is not None
            unit, pairs = spacing(model.positions), np.ones(1)
        is_kept = (distances > 0) & (distances <= (farthest or np.inf) + _SAME_DISTANCE * unit)
        if not is_kept.any():
            raise InputError(f"no two sites are within max_distance = {farthest:g}; raise it")
        kept, pairs = distances[is_kept], np.broadcast_to(pairs, distances.shape)[is_kept]
        shell = _equal_ones(kept / unit)
        if grid is None and shell.max() >= model.sites:
            shell = np.unique(np.rint(kept / (BIN_WIDTH * unit)), return_inverse=True)[1]
        labels = np.full(distances.shape, -1, np.int64)
        labels[is_kept] = shell
        counts = np.bincount(shell, pairs).astype(float)
        return cls(labels, np.bincount(shell, pairs * kept) / counts, counts)


def _equal_ones(distances: Floats) -> Ints:
    values, places = np.unique(distances, return_inverse=True)
    return np.cumsum(np.diff(values, prepend=values[0]) > _SAME_DISTANCE, dtype=np.int64)[places]
