"""The static field - sum_i h_i . s_i."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bbgky_mpi import hdf5, tables
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.rydberg import laser_field
from bbgky_mpi.models.terms.term import Quantities, Term, axes_of, lies_along
from bbgky_mpi.models.units import angular_each_site, at


@dataclass(frozen=True, eq=False)
class Field(Term):
    """`h` has the shape (N, 3). Every model has this term, even where it is zero."""

    name: ClassVar[str] = "a field"
    remedy: ClassVar[str] = "Remove [field]"

    h: Floats

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self:
        config, sites, table = blueprint.config, blueprint.sites, blueprint.config.field
        if table.file is None:
            h = angular_each_site(config, "field", "h", sites, 3)
        else:
            with at(config, "field.file"):
                h = tables.read_vectors(
                    table.file, "field", sites, dataset=table.dataset, form=table.form
                )
        return cls(h + laser_field(config, sites) if config.couplings.kind == "rydberg" else h)

    def arrays(self) -> Quantities:
        return {"[field] h": self.h}

    def rate(self, spin: float) -> Floats:
        return np.linalg.norm(self.h, axis=1)

    def keeps_half_turn(self, axis: int) -> bool:
        return lies_along(self.h, axis)

    def restrict(self, sites: Ints) -> Self:
        return replace(self, h=self.h[sites])

    def write(self, file: hdf5.File) -> None:
        hdf5.store_on_axes(file, "field", self.h, ("site", "axis"))

    @classmethod
    def read(cls, file: hdf5.File) -> Self:
        return cls(file["field"][()])

    def describe(self, time_unit: str) -> dict[str, str]:
        axes = axes_of(self.h)
        return {"Model": f"field along {axes}" if axes else "no field"}
