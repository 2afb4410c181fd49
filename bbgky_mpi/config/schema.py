"""The tables of a run file, by name."""

from collections.abc import Iterable

from bbgky_mpi.config.arrays import Array
from bbgky_mpi.config.method_keys import TIME_UNITS, Method, OutputKeys, Sampling, TimeKeys
from bbgky_mpi.config.model_keys import (
    DISTANCE_LAWS,
    GRIDS,
    TRAP_KEYS,
    CouplingsKeys,
    DecoherenceKeys,
    DisorderKeys,
    FieldKeys,
    InitialKeys,
    LatticeKeys,
    RydbergKeys,
)
from bbgky_mpi.config.observables import MAX_OBSERVABLES, ObservableKeys
from bbgky_mpi.config.protocol_keys import DriveKeys, PulseKeys
from bbgky_mpi.config.section import Section
from bbgky_mpi.config.sequence_keys import SequenceKeys
from bbgky_mpi.limits import MAX_DRIVES, MAX_PULSES

__all__ = [
    "DISTANCE_LAWS",
    "GRIDS",
    "OPTIONAL",
    "REPEATED",
    "TABLES",
    "TIME_UNITS",
    "TRAP_KEYS",
    "Array",
    "CouplingsKeys",
    "DecoherenceKeys",
    "DisorderKeys",
    "DriveKeys",
    "FieldKeys",
    "InitialKeys",
    "LatticeKeys",
    "Method",
    "ObservableKeys",
    "OutputKeys",
    "PulseKeys",
    "RydbergKeys",
    "Sampling",
    "SequenceKeys",
    "TimeKeys",
    "family",
    "heading",
    "members",
]


TABLES: dict[str, type[Section]] = {
    table.__name__.removesuffix("Keys").lower(): table
    for table in (
        *(LatticeKeys, CouplingsKeys, RydbergKeys, FieldKeys, InitialKeys, Method, TimeKeys),
        *(OutputKeys, DecoherenceKeys, DisorderKeys, DriveKeys, PulseKeys, ObservableKeys),
        SequenceKeys,
    )
}

#: The arrays of tables, and the most members of each. Members are named "pulse.1", "pulse.2", ...
REPEATED = {"drive": MAX_DRIVES, "pulse": MAX_PULSES, "observable": MAX_OBSERVABLES}

#: The tables that are off by default, and are then left out of resolved TOML.
OPTIONAL = ("rydberg", "decoherence", "disorder", "sequence")


def family(name: str) -> str:
    """The name in TABLES: "pulse" for "pulse.2", and "time" for "time"."""
    return name.partition(".")[0]


def members(tables: Iterable[str], array: str) -> list[str]:
    """The names among `tables` that belong to an array of tables."""
    return [name for name in tables if family(name) == array]


def heading(name: str) -> str:
    """The line that starts a table in a run file."""
    return f"[[{family(name)}]]" if family(name) in REPEATED else f"[{name}]"
