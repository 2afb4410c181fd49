"""What the terms of a model share while they are built from a run file: its sites and matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bbgky_mpi import tables
from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config
from bbgky_mpi.config.schema import GRIDS, TRAP_KEYS, Array
from bbgky_mpi.config.values import COUPLING_NAMES
from bbgky_mpi.models import couplings
from bbgky_mpi.models.initial import MomentReader, State, initial_state
from bbgky_mpi.models.ions import Crystal, OpticalDrive, Trap, drive_crystal, solve_crystal
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.units import angular, at, check_sites, present
from bbgky_mpi.operators import Dense, Operator, Sparse


@dataclass(frozen=True, eq=False)
class Blueprint:
    """Each part is worked out when it is first asked for, which opens the files that it needs."""

    config: Config
    read_moments: MomentReader | None = None

    @cached_property
    def grid(self) -> Grid | None:
        lattice = self.config.lattice
        if lattice.kind not in GRIDS:
            return None
        assert lattice.kind is not None and lattice.shape is not None
        return Grid(lattice.kind, lattice.shape, lattice.periodic)

    @cached_property
    def crystal(self) -> Crystal:
        lattice = self.config.lattice
        assert lattice.shape is not None
        with at(self.config, "[lattice]"):
            return solve_crystal(Trap(**{key: lattice[key] for key in TRAP_KEYS}), lattice.shape[0])

    @cached_property
    def optical_drive(self) -> OpticalDrive:
        table, crystal = self.config.couplings, self.crystal
        with at(self.config, "couplings." + ("exponent" if table.exponent else "detuning_hz")):
            return drive_crystal(
                crystal,
                detuning_hz=table.detuning_hz,
                exponent=table.exponent,
                force_newton=table.force_newton,
            )

    @cached_property
    def positions(self) -> Floats | None:
        lattice = self.config.lattice
        if self.grid is not None:
            return self.grid.positions()
        if lattice.kind == "penning":
            return np.pad(self.crystal.positions_um, ((0, 0), (0, 1)))
        if lattice.file is not None:
            with at(self.config, "lattice.file"):
                return tables.read_vectors(
                    lattice.file, "positions", dataset=lattice.dataset, form=lattice.form
                )
        with at(self.config, "lattice.positions"):
            return None if lattice.positions is None else present(lattice.positions)

    @property
    def sites(self) -> int:
        return self._sites_and_couplings[0]

    @property
    def couplings(self) -> dict[str, Operator]:
        """The matrices that are not zero, under their COUPLING_NAMES."""
        return self._sites_and_couplings[1]

    @cached_property
    def state(self) -> State:
        return initial_state(self.config, self.sites, self.grid, self.positions, self.read_moments)

    @cached_property
    def _sites_and_couplings(self) -> tuple[int, dict[str, Operator]]:
        config, table = self.config, self.config.couplings
        sites = None if self.positions is None else len(self.positions)
        if not table.per_axis:
            k = self._matrix(sites)
            return k.sites, _scaled(config, k)
        given: dict[str, Operator] = {}
        for name, source in zip(COUPLING_NAMES, table.per_axis, strict=True):
            if source is not None:
                key = f"{'files' if table.files else 'matrices'}.{name}"
                given[name] = _given_matrix(config, key, source, sites, symmetric=len(name) == 1)
                sites = given[name].sites
        assert sites is not None
        with at(config, "[couplings]"):
            return sites, couplings.share_equal(given)

    def _matrix(self, sites: int | None) -> Operator:
        """K, before it is scaled."""
        config, table, positions = self.config, self.config.couplings, self.positions
        if table.kind == "file":
            key = "file" if table.matrix is None else "matrix"
            return _given_matrix(config, key, table[key], sites)
        if table.kind == "penning":
            # The drive's J belongs to H = +sum J s^z s^z, and ours to the opposite sign.
            return Dense(-self.optical_drive.matrix)
        assert positions is not None
        with at(config, "[lattice]"):
            if config.lattice.kind == "penning":
                positions = positions / couplings.spacing(positions)
            if table.kind == "nearest":
                return couplings.nearest_neighbours(self.grid or positions, table.cutoff)
            assert table.alpha is not None
            return couplings.power_law(self.grid or positions, table.alpha)


def _given_matrix(
    config: Config, key: str, source: Array, sites: int | None, *, symmetric: bool = True
) -> Operator:
    table = config.couplings
    if key.startswith("file"):
        with at(config, f"couplings.{key}"):
            matrix = tables.read_coupling_operator(
                str(source), sites, dataset=table.dataset, form=table.form, symmetric=symmetric
            )
    else:
        with at(config, f"couplings.{key}"):
            matrix = source if sparse.issparse(source) else present(source)
            check_sites(np.shape(matrix)[0], sites)
        name = f"{config.name}: couplings.{key}"
        matrix = tables.clean_couplings(matrix, name, symmetric=symmetric)
    return Sparse(matrix) if sparse.issparse(matrix) else Dense(matrix)


def _scaled(config: Config, k: Operator) -> dict[str, Operator]:
    table = config.couplings
    with at(config, "[couplings]"):
        couplings.in_range(k.largest())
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
        shares = (factor * angular(config, table, "j")).tolist()
        return couplings.scale_axes(k, dict(zip("xyz", shares, strict=True)))
