"""Product states, as one Bloch vector a site."""

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.models.lattices import Grid

#: A unit vector typed with few digits misses length 1 by up to this much. The margin below is the
#: tighter one, because a shorter vector is a valid mixed state.
_ROUNDED_UP, _ROUNDED_DOWN = 1e-3, 2e-4


def neel(sites: int, grid: Grid | None) -> Floats:
    """+1 and -1 in turn: by sublattice on a grid, and in the order of the sites otherwise."""
    if grid is None:
        log.warning('without a regular lattice, "neel" alternates in the order of the sites')
        return 1.0 - 2.0 * (np.arange(sites) % 2)
    if (signs := grid.staggering()) is None:
        raise InputError(
            f'this {grid.kind} lattice has no two sublattices for "neel"; give initial.bloch one '
            "vector a site, or initial.file"
        )
    if not grid.is_bipartite():
        log.warning('this lattice is not bipartite, so "neel" leaves some neighbours parallel')
    return signs


def domain_wall(sites: int, grid: Grid | None, positions: Floats | None) -> Floats:
    """+1 in the first half and -1 in the second: by first grid index, else by x, else by site."""
    if grid is not None:
        indices = np.column_stack([grid.indices(), grid.sublattices()])
        place = indices[:, np.argmax(indices[-1] > 0)].astype(float)
    elif positions is not None:
        place = positions[:, np.argmax(np.ptp(positions, axis=0) > 0)]
    else:
        place = np.arange(sites, dtype=float)
    return np.where(place <= np.median(place), 1.0, -1.0)


def physical(bloch: Floats) -> Floats:
    """Normalise the vectors that miss length 1 only by rounding, and refuse longer ones."""
    lengths = np.linalg.norm(bloch, axis=1)
    for site in np.flatnonzero(lengths > 1 + _ROUNDED_UP):
        raise InputError(
            f"the Bloch vector {bloch[site].tolist()} of site {site + 1} (counting from 1) has "
            f"length {lengths[site]:.6g}; a state has at most 1, so divide by that"
        )
    oblique = np.count_nonzero(bloch, axis=1) > 1
    rounded = (lengths > 1) | (oblique & (lengths > 1 - _ROUNDED_DOWN))
    if np.any(rounded & (lengths < 1 - 1e-6)):
        log.warning(f"Bloch vectors within {_ROUNDED_DOWN:g} of length 1 are taken as pure states")
    return bloch / np.where(rounded, lengths, 1.0)[:, None]


def coherent(bloch: Floats) -> Floats:
    """Unit vectors, as coherent states above spin 1/2 have."""
    lengths = np.linalg.norm(bloch, axis=1)
    for site in np.flatnonzero(lengths < 1 - _ROUNDED_DOWN):
        raise InputError(
            f"the Bloch vector of site {site + 1} (counting from 1) has length "
            f"{lengths[site]:.6g}, but above spin 1/2 it is the direction of a coherent state; "
            "give it length 1, or use initial.level"
        )
    return bloch / lengths[:, None]


def unit(axis: Floats) -> Floats:
    if not (length := np.linalg.norm(axis)):
        raise InputError('has no direction; give one such as [0, 0, 1] or "z"')
    return axis / length


def check_levels(levels: Floats, spin: float) -> None:
    allowed = np.arange(-spin, spin + 1)
    for site in np.flatnonzero(~np.isin(levels, allowed)):
        raise InputError(
            f"{levels[site]:g} is not a level of spin {spin:g}; choose from "
            + ", ".join(f"{level:g}" for level in allowed)
        )
