"""The single-ion anisotropy - sum_i D_i (s_i^z / 2)^2, above spin 1/2."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.terms.term import Quantities, Term
from bbgky_mpi.models.units import angular_each_site


@dataclass(frozen=True, eq=False)
class Anisotropy(Term):
    """`strength` is D_i, (N)."""

    name: ClassVar[str] = "an anisotropy"
    remedy: ClassVar[str] = "Remove field.anisotropy"

    strength: Floats

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self | None:
        strength = angular_each_site(blueprint.config, "field", "anisotropy", blueprint.sites)
        return cls(strength) if strength.any() else None

    def arrays(self) -> Quantities:
        return {"field.anisotropy": self.strength}

    def rate(self, spin: float) -> Floats:
        return spin**2 * np.abs(self.strength) / 2

    def keeps_half_turn(self, axis: int) -> bool:
        return True

    def restrict(self, sites: Ints) -> Self:
        return replace(self, strength=self.strength[sites])

    def write(self, file: hdf5.File) -> None:
        hdf5.store_on_axes(file, "anisotropy", self.strength, ("site",))

    @classmethod
    def read(cls, file: hdf5.File) -> Self | None:
        return cls(file["anisotropy"][()]) if "anisotropy" in file else None

    def describe(self, time_unit: str) -> dict[str, str]:
        return {"Model": "anisotropy"}
