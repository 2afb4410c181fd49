"""The couplings - sum_{i<j} sum_m J^m_ij s_i^m s_j^m."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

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
    """`operators` has the symmetric J^m of each coupled axis. Equal ones may be one object."""

    name: ClassVar[str] = "couplings"
    remedy: ClassVar[str] = "Set couplings.j = [0, 0, 0]"

    sites: int
    operators: dict[str, Operator]

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self:
        return cls(blueprint.sites, {m: j for m, j in blueprint.couplings.items() if len(m) == 1})

    def arrays(self) -> Quantities:
        return {f"[couplings] J^{m}": j for m, j in self.operators.items()}

    def channels(self) -> tuple[Channel, ...]:
        return tuple(Channel(AXES.index(m), AXES.index(m), j) for m, j in self.operators.items())

    def rate(self, spin: float) -> Floats | float:
        return 2 * spin * sum(j.absolute_row_sums() for j in self.operators.values())

    def keeps_half_turn(self, axis: int) -> bool:
        return True

    def restrict(self, sites: Ints) -> Self:
        return replace(self.mapped(lambda j: j.restrict(sites)), sites=len(sites))

    def mapped(self, change: Callable[[Operator], Operator]) -> Self:
        """Axes that share one operator go on sharing one."""
        changed = {j: change(j) for j in {*self.operators.values()}}
        return replace(self, operators={m: changed[j] for m, j in self.operators.items()})

    def write(self, file: hdf5.File) -> None:
        stored = write_operators(file.create_group("operators"), self.operators)
        by_axis = [self.operators.get(m) for m in AXES]
        if (view := write_matrices(file, "couplings", by_axis, self.sites, stored)) is not None:
            hdf5.name_axes(view, ("axis", "site", "other_site"))

    @classmethod
    def read(cls, file: hdf5.File) -> Self:
        if file.attrs["format_version"] > 1:
            return cls(len(file["site"]), read_operators(file["operators"]))
        matrices = ((name, file["couplings"][m]) for m, name in enumerate(AXES))
        return cls(len(file["site"]), share_equal({m: Dense(j) for m, j in matrices if j.any()}))

    def describe(self, time_unit: str) -> dict[str, str]:
        axes = ", ".join(self.operators)
        return {"Model": f"couplings along {axes}" if axes else "no couplings along the axes"}
