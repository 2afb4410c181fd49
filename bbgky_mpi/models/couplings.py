"""The matrix K_ij from distances, its scale, and its share in each axis."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy
from scipy.sparse import csr_array, eye_array

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import MAX_MAGNITUDE, MAX_SITES
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.unit_cells import SHELL_WIDTH, in_shell, shell_radii
from bbgky_mpi.operators import Dense, Operator, Sparse
from bbgky_mpi.plurals import counted

#: Off a grid, neighbours are within this many local spacings: short of a square's diagonal.
_NEIGHBOUR_RANGE = 1.35
#: Dipolar couplings that cancel to this share hold only the last digits of the axis and positions.
_CANCELLED = 1e-6


def check_dense(sites: int, subject: str) -> None:
    if sites > MAX_SITES:
        raise InputError(
            f"{subject} holds N x N numbers, and so is limited to {MAX_SITES:,} sites, not "
            f"{sites:,}. Beyond that, use order 1 with a regular lattice or sparse couplings"
        )


def decay(squared_distances: Floats, alpha: float) -> Floats:
    """r^-alpha in place, with 0 for r = 0."""
    with np.errstate(over="ignore"):
        apart = squared_distances > 0
        return np.power(squared_distances, -alpha / 2, out=squared_distances, where=apart)


def nearest_neighbours(sites: Grid | Floats, cutoff: float | None = None) -> Operator:
    """K_ij = 1 for neighbours. Off a grid, `cutoff` may fix how far apart they can be."""
    if isinstance(sites, Grid):
        return by_shell(sites, [1.0])
    nearest = _nearest_distances(sites)
    if cutoff is None:
        # Follow the local spacing, which grows towards a crystal's edge, but bridge no vacancy.
        isolated = nearest > _NEIGHBOUR_RANGE * np.median(nearest)
        reach = np.where(isolated, 0.0, _NEIGHBOUR_RANGE * nearest)
    else:
        reach = np.full(len(sites), cutoff * (1 + 1e-9))
    tree = scipy.spatial.KDTree(sites)
    if tree.query_ball_point(sites, reach, return_length=True).sum() > MAX_SITES**2:
        raise InputError(f"more than {MAX_SITES**2:,} pairs are neighbours; lower couplings.cutoff")
    found = tree.query_ball_point(sites, reach)
    if cutoff is not None:
        wider = cutoff * (1 + SHELL_WIDTH)
        if missed := (tree.count_neighbors(tree, wider) - sum(map(len, found))) // 2:
            log.warning(
                f"couplings.cutoff = {cutoff:g} just misses {counted(missed, 'pair')}; if the "
                f"positions are rounded, raise it to {wider:.5g}"
            )
    starts = np.cumsum([0, *map(len, found)])
    near = csr_array((np.ones(starts[-1]), np.concatenate(found), starts), (len(sites),) * 2)
    k = Sparse(near.maximum(near.T) - eye_array(len(sites)))
    if lonely := np.count_nonzero(k.absolute_row_sums() == 0):
        log.warning(
            f"{lonely} of {k.sites} sites have no neighbour; if they should, "
            f"set couplings.cutoff above {nearest.max():.4g}"
        )
    return k


def by_shell(sites: Grid | Floats, values: Sequence[float]) -> Operator:
    """K_ij = values[n] for neighbours in shell n. A grid has the shells of its infinite lattice."""

    def of(distances: Floats, radii: Floats) -> Floats:
        k = np.zeros(distances.shape)
        for radius, value in zip(radii, values, strict=False):
            k[in_shell(distances, radius)] = value
        return k

    if isinstance(sites, Grid):
        return sites.spread(of(np.sqrt(sites.squared_distances()), sites.radii(len(values))))
    tree, extent = scipy.spatial.KDTree(sites), np.linalg.norm(np.ptp(sites, axis=0))
    reach = _nearest_distances(sites).min()
    while True:
        reach *= 1.3
        first, second = tree.query_pairs(reach, output_type="ndarray").T
        distances = np.linalg.norm(sites[first] - sites[second], axis=1)
        radii = shell_radii(distances, len(values) + 1)
        if len(radii) > len(values) or reach > extent:
            break
    upper = csr_array((of(distances, radii), (first, second)), (len(sites),) * 2)
    if len(sites) > 2 and 2 * np.count_nonzero(in_shell(distances, radii[0])) < len(sites) - 1:
        log.warning(
            f"the first shell, at distance {radii[0]:.4g}, leaves some sites without a neighbour; "
            'for irregular positions use couplings.kind = "nearest"'
        )
    return Sparse(upper + upper.T)


def check_apart(positions: Floats) -> None:
    _nearest_distances(positions)


def spacing(positions: Floats) -> float:
    """The median distance from a site to the one nearest to it."""
    return float(np.median(_nearest_distances(positions)))


def _nearest_distances(positions: Floats) -> Floats:
    """Also refuses sites that coincide."""
    distances, others = scipy.spatial.KDTree(positions).query(positions, k=2)
    for site in np.flatnonzero(distances[:, 1] == 0):
        first, second = sorted(others[site] + 1)
        raise InputError(
            f"sites {first} and {second} (counting from 1) are at the same position; remove one"
        )
    return distances[:, 1]


def kac_factor(k: Operator) -> float:
    """The factor that makes sum_ij |K_ij| / N equal to 1."""
    norm = float(k.absolute_row_sums().mean())
    if norm == 0:
        raise InputError("all couplings are zero, so they cannot be normalised; remove this key")
    return 1 / norm


def row_sum_factor(k: Operator, mean_row_sum: float, *, is_dipolar: bool = False) -> float:
    """The factor that makes sum_ij K_ij / N equal to `mean_row_sum`."""
    present = k.total() / k.sites
    if abs(present) <= (_CANCELLED if is_dipolar else 1e-12) * k.absolute_row_sums().mean():
        raise InputError("the couplings sum to zero, so no factor gives this; scale them with j")
    return mean_row_sum / present


def check_off_magic_angle(k: Operator, distance: float) -> None:
    """Refuses to scale up a dipolar K that all but vanishes, for neighbours this far apart."""
    if k.largest() ** (1 / 3) < _CANCELLED ** (1 / 3) / distance:
        raise InputError(
            "all pairs lie at the magic angle to couplings.axis, where the couplings vanish and "
            "cannot be normalised; remove this key, or turn the axis"
        )


def in_range(coupling: float) -> float:
    if not coupling <= MAX_MAGNITUDE:
        raise InputError(
            f"the largest coupling is {coupling:g}, beyond {MAX_MAGNITUDE:g}; choose other units"
        )
    return coupling


def scale_axes(k: Operator, factors: Mapping[str, float]) -> dict[str, Operator]:
    """J^m = factors[m] K, without the axes for which that is zero. Equal ones are one object.

    K is used up: the last axis takes over the memory of a dense one.
    """
    peak = in_range(k.largest())
    distinct = [f for f in dict.fromkeys(factors.values()) if in_range(abs(f) * peak)]
    scaled = {f: k.scaled(f) for f in distinct[:-1]}
    for f in distinct[-1:]:
        if isinstance(k, Dense):
            k.matrix.setflags(write=True)
            scaled[f] = Dense(np.multiply(k.matrix, f, out=k.matrix))
        else:
            scaled[f] = k.scaled(f)
    return {axis: scaled[f] for axis, f in factors.items() if f in scaled}


def share_equal(operators: Mapping[str, Operator]) -> dict[str, Operator]:
    """Without those that are zero, and with one object for those that are equal."""
    shared: dict[str, Operator] = {}
    for name, j in operators.items():
        if in_range(j.largest()):
            shared[name] = next((i for i in shared.values() if not i.difference(j, 0)), j)
    return shared
