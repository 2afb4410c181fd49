"""Checks across keys, which refuse a run file whose keys are each valid alone."""

from collections.abc import Mapping
from typing import Any

from bbgky_mpi.config.geometry_checks import check_geometry
from bbgky_mpi.config.observables import check_observables
from bbgky_mpi.config.schema import (
    DecoherenceKeys,
    DisorderKeys,
    DriveKeys,
    InitialKeys,
    Method,
    TimeKeys,
    members,
)
from bbgky_mpi.config.section import Section, require
from bbgky_mpi.config.values import DIMERS
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_CLUSTER, MAX_OPEN_CLUSTER
from bbgky_mpi.tables.curves import EACH_SITE

#: For each precision: the default rtol, and the least rtol and atol that rounding allows.
TOLERANCES = {"double": (1e-6, 1e-14, 0.0), "single": (1e-5, 1e-6, 1e-8)}


def check_tables(tables: Mapping[str, Any]) -> None:
    lattice, method = tables["lattice"], tables["method"]
    check_geometry(tables)
    _check_tolerances(method)
    _check_time(tables["time"], tables)
    if tables["output"].pairs and not tables["output"].sites:
        raise InputError("output.pairs needs the site spins beside them; set output.sites = true")
    _check_initial(tables["initial"], method)
    _check_clusters(method, tables["decoherence"])
    if lattice.spin > 0.5:
        _check_higher_spin(lattice.spin, method, tables["initial"], tables["decoherence"])
    if tables["disorder"].is_on:
        _check_disorder(tables["disorder"], method)
    check_observables(tables)
    for name in members(tables, "drive"):
        _check_drive(name, tables[name], tables["couplings"].kind == "rydberg")
    for name in members(tables, "pulse"):
        for key in ("time", "axis", "angle"):
            require("a pulse", name, tables[name], key)


def _check_tolerances(method: Method) -> None:
    if method.rtol >= 1:
        raise InputError(f"method.rtol: must be less than 1, not {method.rtol:g}; try 1e-4")
    _, *floors = TOLERANCES[method.precision]
    for key, floor in zip(("rtol", "atol"), floors, strict=True):
        if getattr(method, key) < floor:
            other = ', or precision = "double"' if method.precision == "single" else ""
            raise InputError(
                f"method.{key}: {method.precision} precision cannot meet "
                f"{getattr(method, key):g}; use {floor:g} or more{other}"
            )


def _check_time(time: TimeKeys, tables: Mapping[str, Section]) -> None:
    if time.stop is None and time.values is None:
        raise InputError("time.stop is missing; add [time] with stop = 1.0, or values = [...]")
    if time.unit is None:
        for name, table in tables.items():
            for key in table.hertz_keys():
                raise InputError(
                    f'{name}.{key} needs a unit of time; add unit = "s", "ms" or "us" to [time]'
                )


def _check_initial(initial: InitialKeys, method: Method) -> None:
    if initial.pairs is not None and initial.pattern in DIMERS:
        raise InputError(
            f'initial.pairs and initial.bloch = "{initial.pattern}" both set the correlations; '
            "keep one"
        )
    holds_none = method.kind == "bbgky" and method.order == 1 and method.cluster_size == 1
    if initial.is_correlated and holds_none:
        dimers = ", or method.cluster = 2" if initial.pattern in DIMERS else ""
        raise InputError(
            "method.order = 1 holds no correlations, but [initial] gives a correlated state; "
            f"set method.order = 2{dimers}"
        )


def _cluster_key(method: Method) -> str:
    return "method.clusters" if method.clusters else "method.cluster"


def _check_clusters(method: Method, decoherence: DecoherenceKeys) -> None:
    key, size = _cluster_key(method), method.cluster_size
    if method.order == 3:
        for name, is_used in ((key, size > 1), ("method.damping", method.damping > 0)):
            if is_used:
                raise InputError(
                    f"{name} does not go with method.order = 3; remove it, or set method.order = 2"
                )
    elif size > MAX_CLUSTER[method.order]:
        raise InputError(
            f"{key}: order {method.order} takes clusters of {MAX_CLUSTER[method.order]} sites at "
            f"most, not {size}; make them smaller, or set method.order = 1"
        )
    if decoherence.is_on and size > MAX_OPEN_CLUSTER:
        raise InputError(
            f"{key}: with [decoherence] a cluster has {MAX_OPEN_CLUSTER} sites at most, "
            f"not {size}; make them smaller"
        )


def _check_higher_spin(
    spin: float, method: Method, initial: InitialKeys, decoherence: DecoherenceKeys
) -> None:
    for is_used, feature, remedy in (
        (method.order == 3, "method.order = 3", "set method.order = 2"),
        (method.damping > 0, "method.damping", "remove that key"),
        (method.cluster_size > 1, _cluster_key(method), "remove that key"),
        (decoherence.is_on, "[decoherence]", "remove that table"),
        (initial.is_correlated, "a correlated state", "use initial.level or Bloch vectors"),
    ):
        if is_used:
            raise InputError(f"{feature} needs spin 1/2, not lattice.spin = {spin:g}; {remedy}")


def _check_disorder(disorder: DisorderKeys, method: Method) -> None:
    require("[disorder]", "disorder", disorder, "realisations")
    assert disorder.realisations is not None
    drawn = method.kind == "bbgky" and method.sampling != "none"
    total = method.trajectories
    if drawn and isinstance(total, int) and total < disorder.realisations:
        raise InputError(
            f"method.trajectories = {total:,} is the total over all {disorder.realisations:,} "
            "disorder.realisations, and each needs one; raise it, or take fewer realisations"
        )


def _check_drive(name: str, drive: DriveKeys, is_rydberg: bool) -> None:
    def needs(*keys: str) -> None:
        require(f'{name}.kind = "{drive.kind}"', name, drive, *keys)

    targets = ("rabi_mhz", "detuning_mhz", "h") if is_rydberg else ("h", "h_hz", "couplings")
    if drive.h_hz is None and not drive.couplings:
        require("a drive", name, drive, *targets)
    if drive.stop is not None and drive.stop <= drive.start:
        raise InputError(
            f"{name}.stop: must be later than start = {drive.start:g}, not {drive.stop:g}"
        )
    if drive.couplings and drive.sites is not None:
        raise InputError(
            f"{name}.sites needs a field, {name}.h; a drive of the couplings multiplies them all"
        )
    if drive.couplings and drive.column == EACH_SITE:
        raise InputError(
            f'{name}.column = "{EACH_SITE}" needs a field, {name}.h; a drive of the couplings '
            "has one waveform, so name its column"
        )
    if drive.kind == "sine":
        needs("frequency", "frequency_hz", "omega")
    elif drive.kind == "ramp":
        for key in ("from", "to", "stop"):
            needs(key)
    elif drive.kind == "table" and drive.file is None:
        needs("times", "file")
        needs("values")
        assert drive.times is not None and drive.values is not None
        if len(drive.times) != len(drive.values):
            raise InputError(
                f"{name}.values has {len(drive.values)} entries and {name}.times has "
                f"{len(drive.times)}; give one value for each time"
            )
