"""Waveforms that add a field, or that multiply all couplings."""

from collections import Counter
from dataclasses import asdict, dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bbgky_mpi import hdf5, tables
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Config, schema
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_DRIVES, MAX_EDGES
from bbgky_mpi.models import waveforms
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.protocol import Drive, Waveform
from bbgky_mpi.models.rydberg import drive_field
from bbgky_mpi.models.sampled_waveforms import fitted
from bbgky_mpi.models.terms.pulses import chosen_sites
from bbgky_mpi.models.terms.term import Quantities, Term, axes_of, lies_along
from bbgky_mpi.models.units import angular, at

#: The columns of a waveform's pieces.
_PIECE_COLUMNS = ("level", "slope", "amplitude", "omega", "phase")


@dataclass(frozen=True, eq=False)
class Drives(Term):
    name: ClassVar[str] = "a drive"
    remedy: ClassVar[str] = "Remove [[drive]]"

    drives: tuple[Drive, ...]

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self | None:
        return cls(_drives(blueprint.config, blueprint.sites)) if blueprint.config.drive else None

    def arrays(self) -> Quantities:
        found: Quantities = {"the number of drives": len(self.drives)}
        for number, drive in enumerate(self.drives, 1):
            found[f"drive.{number}.h"] = drive.field
            found[f"the edges of drive.{number}"] = drive.waveform.starts
            if drive.waveform.bends is not None:
                # Rounding can change a fit's powers by much more than it changes its series.
                found[f"the waveform of drive.{number}"] = drive.waveform.series
                continue
            for column, values in zip(_PIECE_COLUMNS, drive.waveform.pieces.T, strict=True):
                found[f"the {column} of drive.{number}"] = values
        return found

    def rate(self, spin: float) -> float:
        """A drive has no lasting rate. trajectories/timeline.py finds that of each segment."""
        return 0.0

    def keeps_half_turn(self, axis: int) -> bool:
        return all(drive.field is None or lies_along(drive.field, axis) for drive in self.drives)

    def restrict(self, sites: Ints) -> Self:
        drives = (d if d.field is None else replace(d, field=d.field[sites]) for d in self.drives)
        return replace(self, drives=tuple(drives))

    def write(self, file: hdf5.File) -> None:
        for number, drive in enumerate(self.drives, 1):
            for key, array in (asdict(drive.waveform) | {"field": drive.field}).items():
                if array is not None:
                    hdf5.store(file, f"drives/{number}/{key}", array)

    @classmethod
    def read(cls, file: hdf5.File) -> Self | None:
        def drive(group: hdf5.Group) -> Drive:
            bends, field = (group[key][()] if key in group else None for key in ("bends", "field"))
            return Drive(Waveform(group["starts"][()], group["pieces"][()], bends), field)

        if "drives" not in file:
            return None
        return cls(tuple(drive(file[f"drives/{k + 1}"]) for k in range(len(file["drives"]))))

    def describe(self, time_unit: str) -> dict[str, str]:
        targets = Counter(
            "couplings"
            if drive.field is None
            else f"field along {axes_of(drive.field) or 'no axis'}"
            for drive in self.drives
        )
        lines = (target + f" ({count} drives)" * (count > 1) for target, count in targets.items())
        return {"Drives": "; ".join(lines)}


def _drives(config: Config, sites: int) -> tuple[Drive, ...]:
    built: list[Drive] = []
    edges = 0
    for number, table in enumerate(config.drive, 1):
        name = f"drive.{number}"
        field = None if table.couplings else drive_field(config, name, sites)
        if (
            field is not None
            and (chosen := chosen_sites(config, name, table.sites, sites)) is not None
        ):
            field = np.where(chosen[:, None], field, 0.0)
        with at(config, name if table.file is None else f"{name}.file"):
            if table.file is None:
                built.append(Drive(_waveform(config, table), field))
            else:
                built += _file_drives(table, field)
        edges += len(built[-1].waveform.starts) - 1
    if len(built) > MAX_DRIVES:
        raise InputError(
            f"{config.name}: with one for each independent column of their tables there are "
            f"{len(built)} drives, and the limit is {MAX_DRIVES}; use fewer"
        )
    if edges > MAX_EDGES:
        raise InputError(
            f"{config.name}: the drives have {edges:,} edges, and the limit is {MAX_EDGES:,}; "
            "tabulate fewer points"
        )
    return tuple(built)


def _file_drives(table: schema.DriveKeys, field: Floats | None) -> list[Drive]:
    """One drive, or for a table with a column for each site, one for each independent column."""
    assert table.file is not None
    sites = None if field is None else len(field)
    times, values = tables.read_curve(
        table.file, dataset=table.dataset, column=table.column, sites=sites
    )
    if field is None or values.ndim == 1:
        return [Drive(_through(table, times, values), field)]
    return [
        Drive(_through(table, times, curve), weights[:, None] * field)
        for curve, weights in zip(*waveforms.independent_curves(values), strict=True)
    ]


def _waveform(config: Config, table: schema.DriveKeys) -> Waveform:
    neutral = 1.0 if table.couplings else 0.0
    if table.kind == "step":
        return waveforms.window(table.start, table.stop, neutral, table.value)
    if table.kind == "sine":
        sine = table.amplitude, _omega(config, table), table.phase
        return waveforms.window(table.start, table.stop, neutral, table.offset, sine)
    if table.kind == "ramp":
        times, values = np.array([(table.start, table.stop), (table.from_, table.to)])
    else:
        times, values = np.array([table.times, table.values])
    return _through(table, times, values)


def _through(table: schema.DriveKeys, times: Floats, values: Floats) -> Waveform:
    if table.interpolation == "smooth":
        return fitted(times, values)
    return waveforms.tabulated(times, values, hold=table.interpolation == "hold")


def _omega(config: Config, table: schema.DriveKeys) -> float:
    if table.frequency is not None:
        return 2 * np.pi * table.frequency
    return float(angular(config, table, "frequency")) if table.omega is None else table.omega
