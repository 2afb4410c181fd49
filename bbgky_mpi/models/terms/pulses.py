"""Instant rotations of all spins."""

from dataclasses import dataclass, fields
from typing import ClassVar, Self

import numpy as np
import scipy

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Ints
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.protocol import Pulse
from bbgky_mpi.models.terms.term import Quantities, Term, lies_along, span_of

_COLUMNS = tuple(entry.name for entry in fields(Pulse))
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Pulses(Term):
    name: ClassVar[str] = "a pulse"
    remedy: ClassVar[str] = "Remove [[pulse]]"

    pulses: tuple[Pulse, ...]

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self | None:
        pulses = tuple(Pulse(*(table[key] for key in _COLUMNS)) for table in blueprint.config.pulse)
        return cls(pulses) if pulses else None

    def arrays(self) -> Quantities:
        found: Quantities = {"the number of pulses": len(self.pulses)}
        for number, pulse in enumerate(self.pulses, 1):
            found[f"pulse.{number}.time"] = np.array([pulse.time])
            found[f"pulse.{number}.angle times its axis"] = pulse.vector
        return found

    def rate(self, spin: float) -> float:
        return 0.0

    def keeps_half_turn(self, axis: int) -> bool:
        """It does if each pulse keeps the axis, or reverses it."""
        images = scipy.spatial.transform.Rotation.from_rotvec(
            [pulse.vector for pulse in self.pulses]
        ).apply(np.eye(3)[axis])
        return lies_along(np.abs(images) > _ROUNDING, axis)

    def restrict(self, sites: Ints) -> Self:
        return self

    def write(self, file: hdf5.File) -> None:
        for key in _COLUMNS:
            column = [getattr(pulse, key) for pulse in self.pulses]
            hdf5.store(file, f"pulses/{key}", np.array(column, float))

    @classmethod
    def read(cls, file: hdf5.File) -> Self | None:
        if "pulses" not in file:
            return None
        return cls(tuple(map(Pulse, *(hdf5.plain(file["pulses"][key][()]) for key in _COLUMNS))))

    def describe(self, time_unit: str) -> dict[str, str]:
        times = span_of([pulse.time for pulse in self.pulses])
        return {"Pulses": f"{len(self.pulses):,} at t = {times} {time_unit}".rstrip()}
