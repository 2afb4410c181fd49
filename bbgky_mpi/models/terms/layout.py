"""What the sites are: their lattice and their units."""

import tomllib
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config.schema import GRIDS
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.terms.term import Quantities, Term
from bbgky_mpi.models.unit_cells import NAMED_CELLS, UnitCell


@dataclass(frozen=True, eq=False)
class Layout(Term):
    """No solver needs it, but observables and pictures do.

    Attributes:
        grid: the regular lattice that the sites fill, if any.
        length_unit: that of the positions: "um", or empty for none.
        is_rydberg: whether s^z = +1 is a Rydberg state, whose population is worth reporting.
    """

    name: ClassVar[str] = "this lattice"
    remedy: ClassVar[str] = "Change [lattice]"
    acts: ClassVar[bool] = False

    grid: Grid | None = None
    length_unit: str = ""
    is_rydberg: bool = False

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self | None:
        is_rydberg = blueprint.config.couplings.kind == "rydberg"
        if is_rydberg or blueprint.config.lattice.kind == "penning":
            return cls(blueprint.grid, "um", is_rydberg)
        return cls(blueprint.grid) if blueprint.grid else None

    def arrays(self) -> Quantities:
        """The other terms hold all that the lattice brings about."""
        return {}

    def rate(self, spin: float) -> float:
        return 0.0

    def keeps_half_turn(self, axis: int) -> bool:
        return True

    def restrict(self, sites: Ints) -> Self:
        return replace(self, grid=None)

    def moved(self, positions: Floats) -> Self:
        return replace(self, grid=None)

    def write(self, file: hdf5.File) -> None:
        """`vectors` and `basis` are in units of the attribute `spacing`."""
        group = file.create_group("lattice")
        group.attrs.update(length_unit=self.length_unit, rydberg=self.is_rydberg)
        if grid := self.grid:
            group.attrs.update(
                kind=grid.kind, cells=grid.shape, periodic=grid.wraps, spacing=grid.spacing
            )
            hdf5.store(group, "vectors", np.array(grid.cell.vectors))
            hdf5.store(group, "basis", np.array(grid.cell.basis))

    @classmethod
    def read(cls, file: hdf5.File) -> Self | None:
        if "lattice" not in file:
            return cls._from_run_file(file)
        group, grid = file["lattice"], None
        stored = {name: hdf5.plain(value) for name, value in group.attrs.items()}
        if kind := stored.get("kind"):
            wraps = stored["periodic"]
            cell = UnitCell(*(hdf5.plain(group[name][()]) for name in ("vectors", "basis")))
            grid = Grid(
                kind,
                stored["cells"],
                wraps if len(set(wraps)) > 1 else wraps[0],
                stored["spacing"],
                None if kind in NAMED_CELLS else cell,
            )
        return cls(grid, stored["length_unit"], stored["rydberg"])

    @classmethod
    def _from_run_file(cls, file: hdf5.File) -> Self | None:
        """Files without the group know only lattices with one site in a cell and unit spacing."""
        if "positions" not in file:
            return None
        lattice = tomllib.loads(file.attrs["run_file"]).get("lattice", {})
        kind = lattice.get("kind")
        if kind in GRIDS:
            return cls(Grid(kind, tuple(lattice["shape"]), lattice.get("periodic", False)))
        return cls(length_unit="um") if kind == "penning" else None

    def describe(self, time_unit: str) -> dict[str, str]:
        """Nothing for the plain lattices, whose shape stands beside the number of sites."""
        grid = self.grid
        if grid is None or (
            len(grid.basis) == 1 and grid == Grid(grid.kind, grid.shape, grid.wraps[0])
        ):
            return {}
        name = f"a basis of {len(grid.basis)}" if grid.given_cell else grid.kind
        parts = [name, f"{' x '.join(map(str, grid.shape))} cells"]
        if sides := [f"a{n}" for n, wraps in enumerate(grid.wraps, 1) if wraps]:
            parts.append(f"periodic along {' and '.join(sides)}")
        distance = f"{grid.neighbour_distance:.4g} {self.length_unit}".strip()
        return {"Lattice": ", ".join([*parts, f"neighbours {distance} apart"])}
