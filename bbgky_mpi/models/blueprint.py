"""What the terms of a model share while they are built from a run file: its sites and matrices."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bbgky_mpi import tables
from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config
from bbgky_mpi.config.messages import blame
from bbgky_mpi.config.schema import DISTANCE_LAWS, TRAP_KEYS, Array
from bbgky_mpi.config.values import COUPLING_NAMES
from bbgky_mpi.models import couplings
from bbgky_mpi.models.clouds import Cloud
from bbgky_mpi.models.distance_laws import Law, operators_of
from bbgky_mpi.models.initial import MomentReader, State, initial_state
from bbgky_mpi.models.ions import Crystal, OpticalDrive, Trap, drive_crystal, solve_crystal
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.rydberg import rydberg_laws
from bbgky_mpi.models.states import unit
from bbgky_mpi.models.typical_cloud import typical_positions
from bbgky_mpi.models.units import angular, at, check_sites, present
from bbgky_mpi.operators import Dense, Operator, Sparse


class _Coupled(NamedTuple):
    sites: int
    operators: dict[str, Operator]
    laws: dict[str, Law]


@dataclass(frozen=True, eq=False)
class Blueprint:
    """Each part is worked out when it is first asked for, which opens the files that it needs."""

    config: Config
    read_moments: MomentReader | None = None

    @cached_property
    def grid(self) -> Grid | None:
        grid = Grid.of(self.config.lattice)
        if grid and grid.given_cell:
            with blame(self.config.name):
                grid.given_cell.check()
        return grid

    @cached_property
    def cloud(self) -> Cloud | None:
        return Cloud.of(self.config.lattice)

    @property
    def periods(self) -> Floats:
        if self.cloud:
            return self.cloud.periods(self.config.lattice.sites or 0)
        return self.grid.periods() if self.grid else np.empty((0, 3))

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
        if self.cloud:
            with at(self.config, "[lattice]"):
                return typical_positions(self.cloud, lattice.sites or 0, self._close_pair_laws)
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
        return self._coupled.sites

    @property
    def couplings(self) -> dict[str, Operator]:
        """The matrices that are not zero, under their COUPLING_NAMES."""
        return self._coupled.operators

    @property
    def laws(self) -> dict[str, Law]:
        """J^x, J^y and J^z as functions of the positions, if they are such."""
        return self._coupled.laws

    @cached_property
    def state(self) -> State:
        return initial_state(self.config, self.sites, self.grid, self.positions, self.read_moments)

    @cached_property
    def _coupled(self) -> _Coupled:
        config, table = self.config, self.config.couplings
        sites = None if self.positions is None else len(self.positions)
        if table.kind == "none":
            return _Coupled(sites or _decaying_sites(config), {}, {})
        if table.kind == "rydberg":
            assert sites is not None and self.positions is not None
            laws = rydberg_laws(config)
            with at(config, "[rydberg]"):
                places = self.grid or self.positions
                return _Coupled(sites, operators_of(laws, places, self.periods), laws)
        if not table.per_axis:
            k = self._matrix(sites)
            if table.kind == "dipolar":
                self._check_scalable(k)
            shares = _shares(config, k)
            with at(config, "[couplings]"):
                return _Coupled(k.sites, couplings.scale_axes(k, shares), self._laws(shares))
        given: dict[str, Operator] = {}
        for name, source in zip(COUPLING_NAMES, table.per_axis, strict=True):
            if source is not None:
                key = f"{'files' if table.files else 'matrices'}.{name}"
                given[name] = _given_matrix(config, key, source, sites, symmetric=len(name) == 1)
                sites = given[name].sites
        assert sites is not None
        with at(config, "[couplings]"):
            return _Coupled(sites, couplings.share_equal(given), {})

    def _matrix(self, sites: int | None) -> Operator:
        """K, before it is scaled."""
        config, table = self.config, self.config.couplings
        if table.kind == "file":
            key = "file" if table.matrix is None else "matrix"
            return _given_matrix(config, key, table[key], sites)
        if table.kind == "penning":
            # The drive's J belongs to H = +sum J s^z s^z, and ours to the opposite sign.
            return Dense(-self.optical_drive.matrix)
        assert self.positions is not None
        with at(config, "[lattice]"):
            places = self.grid or self.positions / self._distance_unit
            if table.kind == "nearest":
                return couplings.nearest_neighbours(places, table.cutoff)
            if table.kind == "shells":
                return couplings.by_shell(places, table.shells or ())
            return self._law.matrix(places, self.periods)

    def _check_scalable(self, k: Operator) -> None:
        table = self.config.couplings
        assert self.positions is not None
        for key in filter(table.__getitem__, table.scale_keys):
            apart = self.grid.neighbour_distance if self.grid else couplings.spacing(self.positions)
            with at(self.config, f"couplings.{key}"):
                couplings.check_off_magic_angle(k, max(apart / self._distance_unit, self._law.core))

    @cached_property
    def _distance_unit(self) -> float:
        """The unit of r in K, in that of the positions."""
        assert self.positions is not None
        return couplings.spacing(self.positions) if self.config.lattice.kind == "penning" else 1.0

    @property
    def _law(self) -> Law:
        table = self.config.couplings
        if table.kind == "dipolar":
            return Law(1.0, 3.0, table.core or 0.0, *unit(np.array(table.axis)).tolist())
        assert table.alpha is not None
        return Law(1.0, table.alpha, table.core or 0.0)

    @property
    def _close_pair_laws(self) -> list[Law]:
        """What turns a cloud's close pairs, up to a factor. No core softens their light."""
        config = self.config
        if config.decoherence.wavelength:
            return [Law(1.0, 3.0)]
        if config.couplings.kind == "rydberg":
            return list(rydberg_laws(config).values())
        return [self._law] if config.couplings.kind in DISTANCE_LAWS else []

    def _laws(self, shares: dict[str, float]) -> dict[str, Law]:
        if self.config.couplings.kind not in DISTANCE_LAWS:
            return {}
        law, length = self._law, np.float64(self._distance_unit)
        with np.errstate(over="ignore"):
            scale, core = float(length**law.alpha), float(law.core * length)
        return {m: law._replace(strength=j * scale, core=core) for m, j in shares.items()}


def _decaying_sites(config: Config) -> int:
    matrix = config.decoherence["collective"]
    with at(config, "decoherence.collective"):
        return int(np.shape(matrix if sparse.issparse(matrix) else present(matrix))[0])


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


def _shares(config: Config, k: Operator) -> dict[str, float]:
    """J^m / K for each axis."""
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
            wanted = float(angular(config, table, "mean_row_sum"))
            factor = couplings.row_sum_factor(k, wanted, is_dipolar=table.kind == "dipolar")
    with at(config, "[couplings]"):
        shares = (factor * angular(config, table, "j")).tolist()
    return dict(zip("xyz", shares, strict=True))
