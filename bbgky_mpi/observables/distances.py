"""The distances between a model's sites, to the nearest image where it is periodic."""

from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.couplings import check_dense
from bbgky_mpi.models.images import squared_distance_matrix
from bbgky_mpi.models.model import Model
from bbgky_mpi.operators.offsets import Offsets
from bbgky_mpi.results.ruler import Ruler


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
        """Whether the sites get shells or bins does not depend on `farthest`."""
        distances, grid, ruler = all_distances(model), model.grid, Ruler.of(model)
        reach = np.inf if farthest is None else ruler.span(distances, farthest)[1]
        is_kept = (distances > 0) & (distances <= reach)
        if not is_kept.any():
            raise InputError(f"no two sites are within max_distance = {farthest:g}; raise it")
        is_sorted = distances > 0 if grid is None else is_kept
        shell = ruler.shells(distances[is_sorted], model.sites)[is_kept[is_sorted]]
        pairs = np.ones(1) if grid is None else Offsets(grid.shape, grid.wraps).pair_counts(None)
        kept, pairs = distances[is_kept], np.broadcast_to(pairs, distances.shape)[is_kept]
        labels = np.full(distances.shape, -1, np.int64)
        labels[is_kept] = shell
        counts = np.bincount(shell, pairs).astype(float)
        return cls(labels, np.bincount(shell, pairs * kept) / counts, counts)
