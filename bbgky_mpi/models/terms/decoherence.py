"""Local dephasing, decay and pumping, as Lindblad terms."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.terms.term import Quantities, Term, span_of
from bbgky_mpi.models.units import at, each_site

RATES = ("gamma_el", "gamma_ud", "gamma_du")


@dataclass(frozen=True, eq=False)
class Decoherence(Term):
    """`rates` has the RATES of each site, (N, 3)."""

    name: ClassVar[str] = "decoherence"
    remedy: ClassVar[str] = "Remove [decoherence]"

    rates: Floats

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self | None:
        columns = []
        for key in RATES:
            with at(blueprint.config, f"decoherence.{key}"):
                columns.append(each_site(blueprint.config.decoherence[key], blueprint.sites))
        return cls(np.column_stack(columns)) if np.any(columns) else None

    def _by_name(self) -> dict[str, Floats]:
        return dict(zip(RATES, self.rates.T, strict=True))

    def arrays(self) -> Quantities:
        return {f"decoherence.{key}": rates for key, rates in self._by_name().items()}

    def rate(self, spin: float) -> Floats:
        return self.rates.sum(axis=1) / 2

    def keeps_half_turn(self, axis: int) -> bool:
        """A turn about x or y exchanges up and down."""
        return axis == 2 or np.array_equal(self.rates[:, 1], self.rates[:, 2])

    def restrict(self, sites: Ints) -> Self:
        return replace(self, rates=self.rates[sites])

    def write(self, file: hdf5.File) -> None:
        for key, rates in self._by_name().items():
            hdf5.store_on_axes(file, key, rates, ("site",))

    @classmethod
    def read(cls, file: hdf5.File) -> Self | None:
        is_stored = any(key in file for key in RATES)
        return cls(np.column_stack([file[key][()] for key in RATES])) if is_stored else None

    def describe(self, time_unit: str) -> dict[str, str]:
        rates = ", ".join(f"{key} {span_of(rates)}" for key, rates in self._by_name().items())
        return {"Decoherence": f"{rates} per {time_unit or 'unit time'}"}
