"""From the settings of a run to its initial state."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bbgky_mpi import tables
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Config
from bbgky_mpi.config.values import DIMERS, STORED
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.models import correlated, states
from bbgky_mpi.models.couplings import check_dense
from bbgky_mpi.models.images import nearest_image
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.unit_cells import in_shell
from bbgky_mpi.models.units import at, check_sites, each_site, present

#: From the path of a result, the number of sites and a time, to its <s_i^m> and <s_i^m s_j^n>.
MomentReader = Callable[[str, int, float | None], tuple[Floats, Floats]]


class State(NamedTuple):
    """The arrays of the terms ProductState and Correlations."""

    bloch: Floats
    cumulants: Floats | None = None
    levels: Floats | None = None


def initial_state(
    config: Config,
    sites: int,
    grid: Grid | None,
    positions: Floats | None,
    read_moments: MomentReader | None,
) -> State:
    table = config.initial
    if table.is_correlated:
        with at(config, "[initial]"):
            check_dense(sites, "a correlated state")
    if table.level is not None:
        return _levels(config, sites)
    if table.pattern in DIMERS:
        return _dimers(config, sites, grid)
    if table.result is not None:
        assert read_moments is not None
        with at(config, "initial.result"):
            moments = read_moments(table.result, sites, table.time)
        return _from_moments(config, "initial.result", *moments)
    key = "initial.file" if table.file else "initial.axis" if table.pattern else "initial.bloch"
    with at(config, "initial.bloch" if table.pattern else key):
        bloch = _vectors(config, sites, grid, positions)
    with at(config, key):
        if table.pairs is None:
            bloch = states.physical(bloch)
            return State(bloch if config.lattice.spin == 0.5 else states.coherent(bloch))
    return _from_moments(config, "initial.pairs", bloch, _pairs(config, sites))


def _vectors(config: Config, sites: int, grid: Grid | None, positions: Floats | None) -> Floats:
    table = config.initial
    if table.file is not None:
        return tables.read_vectors(
            table.file, "bloch", sites, dataset=table.dataset, form=table.form
        )
    if table.pattern is None:
        return each_site(table.bloch, sites, 3)
    if table.pattern == "neel":
        return np.outer(states.neel(sites, grid), table.axis)
    return np.outer(states.domain_wall(sites, grid, positions), table.axis)


def _axis(config: Config) -> Floats:
    with at(config, "initial.axis"):
        return states.unit(np.array(config.initial.axis))


def _levels(config: Config, sites: int) -> State:
    spin, axis = config.lattice.spin, _axis(config)
    with at(config, "initial.level"):
        levels = each_site(config.initial.level, sites)
        states.check_levels(levels, spin)
    if spin == 0.5:
        return State(np.outer(2 * levels, axis))
    return State(np.tile(axis, (sites, 1)), levels=None if np.all(levels == spin) else levels)


def _dimers(config: Config, sites: int, grid: Grid | None) -> State:
    table, axis = config.initial, _axis(config)
    if sites < 2:
        raise InputError(f"{config.name}: initial.bloch: dimers need at least two sites")
    pairs = np.array(table.dimers or np.arange(sites - sites % 2).reshape(-1, 2))
    with at(config, "initial.dimers"):
        if table.dimers is None and grid and (grid.given_cell or len(grid.basis) > 1):
            _check_neighbours(pairs, grid)
        state = correlated.dimers(pairs, sites, axis, triplet=table.pattern == "triplet_dimers")
    if pairs.size < sites:
        log.warning(
            f"{config.name}: the dimers leave {sites - pairs.size} of {sites} sites without a "
            "partner, to point along initial.axis"
        )
    return State(*state)


def _check_neighbours(pairs: Ints, grid: Grid) -> None:
    steps = np.diff(grid.positions()[pairs], axis=1)[:, 0]
    distances = np.sqrt(nearest_image(list(steps.T), grid.periods())[0])
    for first, second in pairs[~in_shell(distances, grid.neighbour_distance)]:
        raise InputError(
            f"by default sites {first} and {second} form a dimer, but on this {grid.kind} lattice "
            "they are not nearest neighbours; list the pairs"
        )


def _pairs(config: Config, sites: int) -> Floats:
    source = config.initial.pairs
    with at(config, "initial.pairs"):
        if isinstance(source, str) and source != STORED:
            return tables.read_pairs(source, sites)
        pairs = present(source)
        check_sites(len(pairs), sites)
        return pairs


def _from_moments(config: Config, key: str, bloch: Floats, pairs: Floats) -> State:
    with at(config, key):
        state = State(*correlated.from_moments(bloch, pairs, f"{config.name}: {key}"))
    # Where at most two sites are mixed, the moments of one and two spins fix the state.
    if np.count_nonzero(np.linalg.norm(state.bloch, axis=1) < 1 - 1e-12) > 2:
        log.warning(
            f"{config.name}: {key} sets the one- and two-spin moments; cumulants of three or more "
            "spins are dropped, and start at zero"
        )
    return state
