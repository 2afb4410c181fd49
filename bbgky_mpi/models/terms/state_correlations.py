"""The correlations of the initial state."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.terms.term import Quantities, Term, lies_along


@dataclass(frozen=True, eq=False)
class Correlations(Term):
    """`cumulants` is <s_i^m s_j^n> - <s_i^m><s_j^n>, (N, N, 3, 3), and zero for i = j. Higher
    cumulants start at zero."""

    name: ClassVar[str] = "a correlated [initial] state"
    remedy: ClassVar[str] = "Give a product state by initial.bloch"

    cumulants: Floats

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self | None:
        return None if blueprint.state.cumulants is None else cls(blueprint.state.cumulants)

    def arrays(self) -> Quantities:
        return {"[initial] correlations": self.cumulants}

    def rate(self, spin: float) -> float:
        return 0.0

    def keeps_half_turn(self, axis: int) -> bool:
        return lies_along(self.cumulants[:, :, axis], axis)

    def restrict(self, sites: Ints) -> Self:
        return replace(self, cumulants=self.cumulants[np.ix_(sites, sites)])

    def write(self, file: hdf5.File) -> None:
        axes = ("site", "other_site", "axis", "other_axis")
        hdf5.store_on_axes(file, "cumulants", self.cumulants, axes)

    @classmethod
    def read(cls, file: hdf5.File) -> Self | None:
        return cls(file["cumulants"][()]) if "cumulants" in file else None

    def describe(self, time_unit: str) -> dict[str, str]:
        return {"Model": "correlated initial state"}
