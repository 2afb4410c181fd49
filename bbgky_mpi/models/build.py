"""From the settings of a run to its model. This is where the files that they name are opened."""

import math

import numpy as np

from bbgky_mpi import tables
from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config
from bbgky_mpi.config.schema import GRIDS, TRAP_KEYS, Array
from bbgky_mpi.errors import InputError
from bbgky_mpi.models import couplings, experiment
from bbgky_mpi.models.given import angular, angular_each_site, at, check_sites, present
from bbgky_mpi.models.initial import initial_state
from bbgky_mpi.models.ions import Crystal, Drive, Trap, drive_crystal, solve_crystal
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.model import AXES, Couplings, Model


def build_model(config: Config) -> Model:
    """The Hamiltonian, the experiment and the initial state that `config` describes."""
    grid = _grid(config)
    crystal = _crystal(config) if config.lattice.kind == "penning" else None
    positions = _positions(config, grid, crystal)
    if config.couplings.per_axis:
        sites, j = _axis_matrices(config, positions)
    else:
        k = _matrix(config, grid, crystal, positions)
        sites, j = len(k), _scaled(config, k)
    state = initial_state(config, sites, grid, positions)
    anisotropy = angular_each_site(config, "field", "anisotropy", sites)
    return Model(
        couplings=j,
        field=_field(config, sites),
        bloch=state.bloch,
        positions=positions,
        shape=grid.shape if grid else None,
        rates=experiment.rates(config, sites),
        drives=experiment.drives(config, sites),
        pulses=experiment.pulses(config),
        disorder=experiment.disorder(config, sites, grid, positions),
        spin=config.lattice.spin,
        anisotropy=anisotropy if anisotropy.any() else None,
        levels=state.levels,
        cumulants=state.cumulants,
        time_unit=config.time.unit or ("s" if config.couplings.force_newton else ""),
    )


def build_crystal(config: Config) -> tuple[Crystal, Drive]:
    """The ion crystal of a Penning run, and the drive that couples its spins."""
    if config.couplings.kind != "penning":
        raise InputError(
            f'{config.name}: a crystal and its drive need couplings.kind = "penning", '
            "as in the preset penning217"
        )
    crystal = _crystal(config)
    return crystal, _drive(config, crystal)


def count_sites(config: Config) -> int | None:
    """N without building anything, or None when only a file can tell."""
    if config.lattice.shape is not None:
        return math.prod(config.lattice.shape)
    arrays = (config.lattice.positions, config.couplings.matrix, *(config.couplings.matrices or ()))
    return next((len(array) for array in arrays if isinstance(array, np.ndarray)), None)


def coupled_axes(config: Config) -> int:
    """How many axes have couplings. A matrix that turns out to be zero is counted."""
    if per_axis := config.couplings.per_axis:
        return sum(source is not None for source in per_axis)
    return sum(factor != 0 for factor in config.couplings.j_hz or config.couplings.j)


def _grid(config: Config) -> Grid | None:
    lattice = config.lattice
    if lattice.kind not in GRIDS:
        return None
    assert lattice.kind is not None and lattice.shape is not None
    return Grid(lattice.kind, lattice.shape, lattice.periodic)


def _crystal(config: Config) -> Crystal:
    assert config.lattice.shape is not None
    with at(config, "[lattice]"):
        trap = Trap(**{key: getattr(config.lattice, key) for key in TRAP_KEYS})
        return solve_crystal(trap, config.lattice.shape[0])


def _drive(config: Config, crystal: Crystal) -> Drive:
    table = config.couplings
    with at(config, "couplings.detuning_hz" if table.exponent is None else "couplings.exponent"):
        return drive_crystal(
            crystal,
            detuning_hz=table.detuning_hz,
            exponent=table.exponent,
            force_newton=table.force_newton,
        )


def _positions(config: Config, grid: Grid | None, crystal: Crystal | None) -> Floats | None:
    lattice = config.lattice
    if grid is not None:
        return grid.positions()
    if crystal is not None:
        return np.pad(crystal.positions_um, ((0, 0), (0, 1)))
    if lattice.file is not None:
        with at(config, "lattice.file"):
            return tables.read_vectors(
                lattice.file, "positions", dataset=lattice.dataset, form=lattice.form
            )
    with at(config, "lattice.positions"):
        return None if lattice.positions is None else present(lattice.positions)


def _matrix(
    config: Config, grid: Grid | None, crystal: Crystal | None, positions: Floats | None
) -> Floats:
    """K, as an array of its own that may be scaled in place."""
    table = config.couplings
    if table.kind == "file":
        sites = None if positions is None else len(positions)
        if table.matrix is not None:
            return _given_matrix(config, "matrix", table.matrix, sites)
        assert table.file is not None
        return _given_matrix(config, "file", table.file, sites)
    if table.kind == "penning":
        assert crystal is not None
        # The drive's J belongs to H = +sum J s^z s^z, and ours to the opposite sign.
        return -_drive(config, crystal).matrix
    assert positions is not None
    with at(config, "[lattice]"):
        if crystal is not None:
            positions = positions / couplings.spacing(positions)
        if table.kind == "nearest":
            return couplings.nearest_neighbours(grid or positions, table.cutoff)
        assert table.alpha is not None
        return couplings.power_law(grid or positions, table.alpha)


def _given_matrix(config: Config, key: str, source: Array, sites: int | None) -> Floats:
    table = config.couplings
    if key.startswith("file"):
        with at(config, f"couplings.{key}"):
            return tables.read_couplings(str(source), sites, dataset=table.dataset, form=table.form)
    with at(config, f"couplings.{key}"):
        array = present(source)
        check_sites(len(array), sites)
    return tables.clean_couplings(array, f"{config.name}: couplings.{key}")


def _axis_matrices(config: Config, positions: Floats | None) -> tuple[int, Couplings]:
    table = config.couplings
    sites = None if positions is None else len(positions)
    matrices: dict[str, Floats] = {}
    for axis, source in zip(AXES, table.per_axis or (), strict=True):
        if source is not None:
            key = f"{'files' if table.files else 'matrices'}.{axis}"
            matrices[axis] = _given_matrix(config, key, source, sites)
            sites = len(matrices[axis])
    assert sites is not None
    with at(config, "[couplings]"):
        return sites, couplings.share_axes([matrices.get(axis) for axis in AXES])


def _scaled(config: Config, k: Floats) -> Couplings:
    table = config.couplings
    with at(config, "[couplings]"):
        couplings.largest(k)
    factor = 1.0
    if table.kac:
        with at(config, "couplings.kac"):
            factor = couplings.kac_factor(k)
    elif table.force_newton is not None:
        factor = config.time.seconds
    elif table.mean_row_sum or table.mean_row_sum_hz:
        with at(config, "couplings.mean_row_sum"):
            factor = couplings.row_sum_factor(k, float(angular(config, table, "mean_row_sum")))
    with at(config, "[couplings]"):
        return couplings.scale_axes(k, (factor * angular(config, table, "j")).tolist())


def _field(config: Config, sites: int) -> Floats:
    table = config.field
    if table.file is None:
        return angular_each_site(config, "field", "h", sites, 3)
    with at(config, "field.file"):
        return tables.read_vectors(
            table.file, "field", sites, dataset=table.dataset, form=table.form
        )
