"""From the settings of a run to its model."""

from bbgky_mpi.config import Config
from bbgky_mpi.config.values import COUPLING_NAMES
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.initial import MomentReader
from bbgky_mpi.models.ions import Crystal, OpticalDrive
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms import term_kinds


def build_model(config: Config, read_moments: MomentReader | None = None) -> Model:
    """The model that `config` describes. `read_moments` opens the file of initial.result."""
    blueprint = Blueprint(config, read_moments)
    grid = blueprint.grid
    return Model(
        blueprint.sites,
        tuple(term for kind in term_kinds() if (term := kind.build(blueprint)) is not None),
        spin=config.lattice.spin,
        positions=blueprint.positions,
        shape=grid.shape if grid and len(grid.basis) == 1 else None,
        time_unit=config.time.unit or ("s" if config.couplings.force_newton else ""),
    )


def build_crystal(config: Config) -> tuple[Crystal, OpticalDrive]:
    """The ion crystal of a Penning run, and the drive that couples its spins."""
    if config.couplings.kind != "penning":
        raise InputError(
            f'{config.name}: a crystal and its drive need couplings.kind = "penning", '
            "as in the preset penning217"
        )
    blueprint = Blueprint(config)
    return blueprint.crystal, blueprint.optical_drive


def count_sites(config: Config) -> int | None:
    """N without building anything, or None when only a file can tell."""
    if config.lattice.shape is not None:
        return config.lattice.sites
    arrays = (config.lattice.positions, config.couplings.matrix, *(config.couplings.matrices or ()))
    return next((a.shape[0] for a in arrays if a is not None and not isinstance(a, str)), None)


def count_channels(config: Config) -> int:
    """How many coupling channels the model will have. A matrix that is all zero is counted."""
    if config.couplings.kind == "none":  # Free space brings exchange along x and y.
        return 2 * (config.decoherence.wavelength is not None)
    if config.couplings.kind == "rydberg":
        return bool(config.rydberg.c6_mhz) + 2 * bool(config.rydberg.c3_mhz)
    if per_axis := config.couplings.per_axis:
        given = zip(COUPLING_NAMES, per_axis, strict=True)
        return sum(len(name) for name, source in given if source is not None)
    return sum(factor != 0 for factor in config.couplings.j_hz or config.couplings.j)
