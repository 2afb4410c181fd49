"""The couplings - sum_{i != j} J^xy_ij s_i^x s_j^y, and likewise for xz and yz."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.terms.term import AXES, Quantities, Term
from bbgky_mpi.operators import Channel, Operator
from bbgky_mpi.operators.storage import read_operators, write_operators


@dataclass(frozen=True, eq=False)
class OffDiagonalCouplings(Term):
    """`operators` has J^mn under "mn". It need not be symmetric."""

    name: ClassVar[str] = "off-diagonal couplings"
    remedy: ClassVar[str] = "Leave xy, xz and yz out of [couplings]"

    operators: dict[str, Operator]

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self | None:
        operators = {mn: j for mn, j in blueprint.couplings.items() if len(mn) == 2}
        return cls(operators) if operators else None

    def arrays(self) -> Quantities:
        return {f"[couplings] J^{mn}": j for mn, j in self.operators.items()}

    def channels(self) -> tuple[Channel, ...]:
        return self._channels

    @cached_property
    def _channels(self) -> tuple[Channel, ...]:
        channels = []
        for mn, j in self.operators.items():
            m, n = map(AXES.index, mn)
            channels += [Channel(m, n, j), Channel(n, m, j.transposed())]
        return tuple(channels)

    def rate(self, spin: float) -> Floats | float:
        return 2 * spin * sum(j.absolute_row_sums() for _, _, j in self.channels())

    def keeps_half_turn(self, axis: int) -> bool:
        return not any(AXES[axis] in mn for mn in self.operators)

    def restrict(self, sites: Ints) -> Self:
        return replace(self, operators={mn: j.restrict(sites) for mn, j in self.operators.items()})

    def write(self, file: hdf5.File) -> None:
        write_operators(file.create_group("off_diagonal"), self.operators)

    @classmethod
    def read(cls, file: hdf5.File) -> Self | None:
        return cls(read_operators(file["off_diagonal"])) if "off_diagonal" in file else None

    def describe(self, time_unit: str) -> dict[str, str]:
        return {"Model": f"off-diagonal couplings {', '.join(self.operators)}"}
