"""The couplings - sum_{i<j} sum_m J^m_ij s_i^m s_j^m."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.couplings import share_equal
from bbgky_mpi.models.terms.term import AXES, Quantities, Term
from bbgky_mpi.operators import Channel, Dense, Operator
from bbgky_mpi.operators.matrices import write_matrices
from bbgky_mpi.operators.storage import read_operators, write_operators


@dataclass(frozen=True, eq=False)
class Couplings(Term):
    """`operators` has the symmetric J^m of each coupled axis. Equal ones may be one object.

    With `joins_populations`, the part along z is - 4 sum_{i<j} J^z_ij n_i n_j, with
    n = (1 + s^z) / 2 and all J^z_ij of one sign. That brings a field, which is worked out from the
    present J^z, and so follows whatever moves, removes or rescales sites. `Model.field` adds it.
    """

    name: ClassVar[str] = "couplings"
    remedy: ClassVar[str] = "Set couplings.j = [0, 0, 0]"

    sites: int
    operators: dict[str, Operator]
    joins_populations: bool = False

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self:
        operators = {m: j for m, j in blueprint.couplings.items() if len(m) == 1}
        return cls(blueprint.sites, operators, bool(blueprint.config.rydberg.c6_mhz))

    @property
    def field(self) -> Floats | None:
        """h_i^z = sum_j J^z_ij, if the couplings join populations."""
        if not self.joins_populations or "z" not in self.operators:
            return None
        return np.copysign(self.operators["z"].absolute_row_sums(), self.operators["z"].total())

    def arrays(self) -> Quantities:
        found: Quantities = {f"[couplings] J^{m}": j for m, j in self.operators.items()}
        if self.joins_populations:
            found["the field of rydberg.c6_mhz"] = self.field
        return found

    def channels(self) -> tuple[Channel, ...]:
        return tuple(Channel(AXES.index(m), AXES.index(m), j) for m, j in self.operators.items())

    def rate(self, spin: float) -> Floats | float:
        rate = 2 * spin * sum(j.absolute_row_sums() for j in self.operators.values())
        return rate if (field := self.field) is None else rate + np.abs(field)

    def keeps_half_turn(self, axis: int) -> bool:
        return axis == 2 or not self.joins_populations

    def restrict(self, sites: Ints) -> Self:
        return replace(self.mapped(lambda j: j.restrict(sites)), sites=len(sites))

    def mapped(self, change: Callable[[Operator], Operator]) -> Self:
        """Axes that share one operator go on sharing one."""
        changed = {j: change(j) for j in {*self.operators.values()}}
        return replace(self, operators={m: changed[j] for m, j in self.operators.items()})

    def write(self, file: hdf5.File) -> None:
        stored = write_operators(file.create_group("operators"), self.operators)
        hdf5.store_on_axes(file, "interaction_field", self.field, ("site",))
        by_axis = [self.operators.get(m) for m in AXES]
        if (view := write_matrices(file, "couplings", by_axis, self.sites, stored)) is not None:
            hdf5.name_axes(view, ("axis", "site", "other_site"))

    @classmethod
    def read(cls, file: hdf5.File) -> Self:
        if file.attrs["format_version"] > 1:
            operators = read_operators(file["operators"])
            return cls(len(file["site"]), operators, "interaction_field" in file)
        matrices = ((name, file["couplings"][m]) for m, name in enumerate(AXES))
        return cls(len(file["site"]), share_equal({m: Dense(j) for m, j in matrices if j.any()}))

    def describe(self, time_unit: str) -> dict[str, str]:
        axes = ", ".join(self.operators)
        axes += " (as n_i n_j)" * self.joins_populations
        return {"Model": f"couplings along {axes}" if axes else "no couplings along the axes"}
