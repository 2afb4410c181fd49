"""Instant rotations of all spins, or of chosen ones."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Ints
from bbgky_mpi.config import Config
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.protocol import Pulse
from bbgky_mpi.models.terms.term import Quantities, Term, lies_along, span_of

_COLUMNS = ("time", "axis", "angle")
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Pulses(Term):
    name: ClassVar[str] = "a pulse"
    remedy: ClassVar[str] = "Remove [[pulse]]"

    pulses: tuple[Pulse, ...]

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self | None:
        config, pulses = blueprint.config, []
        for number, table in enumerate(config.pulse, 1):
            chosen = chosen_sites(config, f"pulse.{number}", table.sites, blueprint.sites)
            pulses.append(Pulse(table["time"], table["axis"], table["angle"], chosen))
        return cls(tuple(pulses)) if pulses else None

    def arrays(self) -> Quantities:
        found: Quantities = {"the number of pulses": len(self.pulses)}
        for number, pulse in enumerate(self.pulses, 1):
            found[f"pulse.{number}.time"] = np.array([pulse.time])
            found[f"pulse.{number}.angle times its axis"] = pulse.vector
            if pulse.chosen is not None:
                found[f"pulse.{number}.sites"] = np.flatnonzero(pulse.chosen).astype(float)
        return found

    def rate(self, spin: float) -> float:
        return 0.0

    def keeps_half_turn(self, axis: int) -> bool:
        """It does if each pulse keeps the axis, or reverses it. The half turn about a reversed
        axis is the same rotation, so a pulse may reverse it on some sites alone."""
        images = scipy.spatial.transform.Rotation.from_rotvec(
            [pulse.vector for pulse in self.pulses]
        ).apply(np.eye(3)[axis])
        return lies_along(np.abs(images) > _ROUNDING, axis)

    def restrict(self, sites: Ints) -> Self:
        pulses = (
            p if p.chosen is None else replace(p, chosen=p.chosen[sites]) for p in self.pulses
        )
        return replace(self, pulses=tuple(pulses))

    def write(self, file: hdf5.File) -> None:
        for key in _COLUMNS:
            column = [getattr(pulse, key) for pulse in self.pulses]
            hdf5.store(file, f"pulses/{key}", np.array(column, float))
        if any(pulse.chosen is not None for pulse in self.pulses):
            rows = np.broadcast_arrays(
                *(True if p.chosen is None else p.chosen for p in self.pulses)
            )
            hdf5.store(file, "pulses/sites", np.array(rows, np.uint8))

    @classmethod
    def read(cls, file: hdf5.File) -> Self | None:
        if "pulses" not in file:
            return None
        group = file["pulses"]
        columns = [hdf5.plain(group[key][()]) for key in _COLUMNS]
        if "sites" in group:
            columns.append([None if row.all() else row for row in group["sites"][()] != 0])
        return cls(tuple(map(Pulse, *columns)))

    def describe(self, time_unit: str) -> dict[str, str]:
        times = span_of([pulse.time for pulse in self.pulses])
        line = f"{len(self.pulses):,} at t = {times} {time_unit}".rstrip()
        local = sum(pulse.chosen is not None for pulse in self.pulses)
        return {"Pulses": line + f", {local:,} of them on chosen sites" * (local > 0)}


def chosen_sites(
    config: Config, table: str, listed: tuple[int, ...] | None, sites: int
) -> NDArray[np.bool_] | None:
    """Which sites the key `sites` of a pulse or a drive chooses; None for all."""
    if listed is None:
        return None
    if max(listed) >= sites:
        raise InputError(
            f"{config.name}: {table}.sites: there is no site {max(listed)}. The model has {sites} "
            f"sites, which count from 0 to {sites - 1}"
        )
    chosen = np.zeros(sites, bool)
    chosen[list(listed)] = True
    return None if chosen.all() else chosen
