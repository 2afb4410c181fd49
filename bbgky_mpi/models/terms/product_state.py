"""Each site's own initial state."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.terms.term import Quantities, Term, lies_along, span_of


@dataclass(frozen=True, eq=False)
class ProductState(Term):
    """Every model has this term.

    Attributes:
        bloch: the Bloch vectors, (N, 3); shorter than 1 is a mixed state. Above spin 1/2 they are
            unit vectors.
        levels: above spin 1/2, each site's eigenvalue of its spin along its Bloch vector, (N);
            None for the highest, which is the coherent state.
    """

    name: ClassVar[str] = "this initial state"
    remedy: ClassVar[str] = "Remove [initial]"

    bloch: Floats
    levels: Floats | None = None

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self:
        return cls(blueprint.state.bloch, blueprint.state.levels)

    def arrays(self) -> Quantities:
        return {"[initial] bloch": self.bloch, "initial.level": self.levels}

    def rate(self, spin: float) -> float:
        return 0.0

    def keeps_half_turn(self, axis: int) -> bool:
        return lies_along(self.bloch, axis)

    def restrict(self, sites: Ints) -> Self:
        levels = None if self.levels is None else self.levels[sites]
        return replace(self, bloch=self.bloch[sites], levels=levels)

    def write(self, file: hdf5.File) -> None:
        hdf5.store_on_axes(file, "bloch", self.bloch, ("site", "axis"))
        hdf5.store_on_axes(file, "levels", self.levels, ("site",))

    @classmethod
    def read(cls, file: hdf5.File) -> Self:
        return cls(file["bloch"][()], file["levels"][()] if "levels" in file else None)

    def describe(self, time_unit: str) -> dict[str, str]:
        return {} if self.levels is None else {"Initial level": span_of(self.levels)}
