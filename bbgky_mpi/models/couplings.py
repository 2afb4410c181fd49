"""The matrix K_ij from distances, its scale, and its share in each axis."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import MAX_MAGNITUDE
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.model import Couplings

#: Off a grid, neighbours are within this many local spacings: short of a square's diagonal.
_NEIGHBOUR_RANGE = 1.35


def power_law(sites: Grid | Floats, alpha: float) -> Floats:
    """K_ij = 1 / r_ij^alpha, on a grid or for an (N, 3) array of positions."""
    if isinstance(sites, Grid):
        return sites.spread(_decay(sites.squared_distances().astype(float), alpha))
    _nearest_distances(sites)
    return _decay(cdist(sites, sites, "sqeuclidean"), alpha)


def _decay(squared_distances: Floats, alpha: float) -> Floats:
    """r^-alpha in place, with 0 for r = 0."""
    with np.errstate(over="ignore"):
        apart = squared_distances > 0
        return np.power(squared_distances, -alpha / 2, out=squared_distances, where=apart)


def nearest_neighbours(sites: Grid | Floats, cutoff: float | None = None) -> Floats:
    """K_ij = 1 for neighbours. Off a grid, `cutoff` may fix how far apart they can be."""
    if isinstance(sites, Grid):
        return sites.spread((sites.squared_distances() == 1).astype(float))
    nearest = _nearest_distances(sites)
    if cutoff is None:
        # Follow the local spacing, which grows towards a crystal's edge, but bridge no vacancy.
        isolated = nearest > _NEIGHBOUR_RANGE * np.median(nearest)
        reach = np.where(isolated, 0.0, _NEIGHBOUR_RANGE * nearest)
    else:
        reach = np.full(len(sites), cutoff * (1 + 1e-9))
    k = cdist(sites, sites)
    for row, own in zip(k, reach, strict=True):
        row[:] = row <= np.maximum(reach, own)
    np.fill_diagonal(k, 0.0)
    if lonely := np.count_nonzero(k.sum(axis=1) == 0):
        log.warning(
            f"{lonely} of {len(k)} sites have no neighbour; if they should, "
            f"set couplings.cutoff above {nearest.max():.4g}"
        )
    return k


def spacing(positions: Floats) -> float:
    """The median distance from a site to the one nearest to it."""
    return float(np.median(_nearest_distances(positions)))


def _nearest_distances(positions: Floats) -> Floats:
    """Also refuses sites that coincide."""
    distances, others = KDTree(positions).query(positions, k=2)
    for site in np.flatnonzero(distances[:, 1] == 0):
        first, second = sorted(others[site] + 1)
        raise InputError(
            f"sites {first} and {second} (counting from 1) are at the same position; remove one"
        )
    return distances[:, 1]


def _mean_absolute_row_sum(k: Floats) -> float:
    return float(np.mean([np.abs(row).sum() for row in k]))


def kac_factor(k: Floats) -> float:
    """The factor that makes sum_ij |K_ij| / N equal to 1."""
    norm = _mean_absolute_row_sum(k)
    if norm == 0:
        raise InputError("all couplings are zero, so they cannot be normalised; remove this key")
    return 1 / norm


def row_sum_factor(k: Floats, mean_row_sum: float) -> float:
    """The factor that makes sum_ij K_ij / N equal to `mean_row_sum`."""
    present = float(k.sum()) / len(k)
    if abs(present) <= 1e-12 * _mean_absolute_row_sum(k):
        raise InputError("the couplings sum to zero, so no factor gives this; scale them with j")
    return mean_row_sum / present


def largest(k: Floats) -> float:
    """max |K_ij|, which is refused if it is out of range."""
    return _in_range(max(-float(k.min()), float(k.max())))


def _in_range(coupling: float) -> float:
    if not coupling <= MAX_MAGNITUDE:
        raise InputError(
            f"the largest coupling is {coupling:g}, beyond {MAX_MAGNITUDE:g}; choose other units"
        )
    return coupling


def scale_axes(k: Floats, factors: Sequence[float]) -> Couplings:
    """J^m = factors[m] K. Equal axes share an array, and the last one takes over that of K."""
    peak = largest(k)
    distinct = [f for f in dict.fromkeys(factors) if peak and _in_range(abs(f) * peak)]
    scaled = {f: np.multiply(k, f, out=k if f == distinct[-1] else None) for f in distinct}
    x, y, z = map(scaled.get, factors)
    return x, y, z


def share_axes(matrices: Sequence[Floats | None]) -> Couplings:
    """One matrix an axis, with None for a zero matrix and one array for equal ones."""
    coupled = [j if j is not None and largest(j) else None for j in matrices]
    x, y, z = (
        None if j is None else next(i for i in coupled if i is not None and np.array_equal(i, j))
        for j in coupled
    )
    return x, y, z
