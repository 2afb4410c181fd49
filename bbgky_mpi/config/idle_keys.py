"""Which keys have no effect, given the others. They are reported, and left out of resolved TOML."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from bbgky_mpi.config.observables import idle_observable_keys
from bbgky_mpi.config.schema import (
    DISTANCE_LAWS,
    GRIDS,
    TRAP_KEYS,
    CouplingsKeys,
    DecoherenceKeys,
    DisorderKeys,
    DriveKeys,
    FieldKeys,
    InitialKeys,
    LatticeKeys,
    Method,
    RydbergKeys,
    members,
)
from bbgky_mpi.config.section import Section
from bbgky_mpi.config.values import DIMERS

#: Keys of one table, and the circumstance that leaves them without effect.
Idle = Iterator[tuple[Iterable[str], str]]

_COUPLING_KEYS = {
    "power_law": ("alpha",),
    "dipolar": ("axis",),
    "nearest": ("cutoff",),
    "shells": ("shells",),
    "penning": ("detuning_hz", "exponent", "force_newton"),
    "file": ("file", "files", "dataset", "form", "matrix", "matrices"),
}

_SCALES = ("j", "j_hz", "kac", "mean_row_sum", "mean_row_sum_hz")

#: The keys that belong to one kind of drive alone.
DRIVE_KEYS = {
    "sine": ("amplitude", "frequency", "frequency_hz", "omega", "phase", "offset"),
    "ramp": ("from", "to"),
    "step": ("value",),
    "table": ("times", "values", "file", "dataset", "column", "interpolation"),
}


def idle_keys(tables: Mapping[str, Any]) -> dict[tuple[str, str], str]:
    """Map each (table, key) that has no effect to the reason, as a phrase such as "at order 1"."""
    rules = {
        "lattice": _lattice(tables["lattice"], tables["couplings"], "observable.1" in tables),
        "couplings": _couplings(tables["couplings"], tables["lattice"]),
        "rydberg": _rydberg(tables["rydberg"]),
        "field": _field(tables["field"], tables["lattice"]),
        "initial": _initial(tables["initial"]),
        "method": _method(
            tables["method"], tables["lattice"], tables["disorder"], tables["decoherence"]
        ),
        "time": _time(tables["time"].values),
        "output": _output(tables["method"]),
        "decoherence": _decoherence(tables["decoherence"]),
        "disorder": _disorder(tables["disorder"], tables["lattice"]),
    } | {name: _drive(name, tables[name]) for name in members(tables, "drive")}
    idle: dict[tuple[str, str], str] = {}
    for table, rule in rules.items():
        for keys, reason in (*rule, *_hertz(table, tables[table])):
            for key in keys:
                idle.setdefault((table, key), reason)
    return idle | idle_observable_keys(tables)


def _hertz(name: str, table: Section) -> Idle:
    for key in table.hertz_keys():
        yield [key.removesuffix("_hz")], f"with {name}.{key}"


def _lattice(lattice: LatticeKeys, couplings: CouplingsKeys, has_observables: bool) -> Idle:
    reason = f'with lattice.kind = "{lattice.kind}"' if lattice.kind else "without lattice.kind"
    if lattice.kind != "penning":
        yield TRAP_KEYS, reason
    if lattice.kind != "file":
        yield ["file", "dataset", "form", "positions"], reason
    if lattice.kind not in GRIDS:
        yield ["spacing"], reason
    if lattice.kind not in (*GRIDS, "cloud"):
        yield ["periodic"], reason
    if lattice.kind != "cell":
        yield ["vectors", "basis"], reason
    if lattice.kind != "cloud":
        yield ["dimensions", "density", "min_distance"], reason
    if lattice.kind in ("file", None):
        yield ["shape"], reason
    if couplings.kind == "file" and not has_observables:
        yield ["periodic"], "when the couplings are given as a matrix"
    yield from _vectors("lattice", lattice.file, "positions")


def _couplings(couplings: CouplingsKeys, lattice: LatticeKeys) -> Idle:
    for kind, keys in _COUPLING_KEYS.items():
        if kind != couplings.kind:
            yield keys, f'with couplings.kind = "{couplings.kind}"'
    if couplings.kind not in DISTANCE_LAWS:
        yield ["core"], f'with couplings.kind = "{couplings.kind}"'
    if couplings.kind == "none":
        yield _SCALES, 'with couplings.kind = "none"'
    if couplings.kind == "rydberg":
        yield _SCALES, "with [rydberg]"
    if lattice.kind in GRIDS:
        yield ["cutoff"], f"on a {lattice.kind} lattice"
    if couplings.kind == "file" and couplings.per_axis:
        yield _SCALES, "when each axis has its own matrix"
    if couplings.file is None and couplings.files is None:
        yield ["dataset", "form"], "without couplings.file"
    if couplings.mean_row_sum or couplings.mean_row_sum_hz or couplings.force_newton:
        yield ["kac"], "when the scale is given"


def _rydberg(rydberg: RydbergKeys) -> Idle:
    if rydberg.c3_mhz is None:
        yield ["axis"], "without rydberg.c3_mhz"


def _vectors(table: str, file: str | None, inline: str) -> Idle:
    if file is None:
        yield ["dataset", "form"], f"without {table}.file"
    else:
        yield [inline], f"with {table}.file"


def _field(field: FieldKeys, lattice: LatticeKeys) -> Idle:
    yield from _vectors("field", field.file, "h")
    if lattice.spin == 0.5:
        yield ["anisotropy", "anisotropy_hz"], "at spin 1/2"


def _initial(initial: InitialKeys) -> Idle:
    yield from _vectors("initial", initial.file, "bloch")
    for key in ("level", "result"):
        if initial[key] is not None:
            yield ["bloch"], f"with initial.{key}"
    if not initial.pattern and initial.level is None:
        yield ["axis"], 'without initial.level, or a pattern such as initial.bloch = "neel"'
    if initial.pattern not in DIMERS:
        yield ["dimers"], 'unless initial.bloch is "singlet_dimers" or "triplet_dimers"'
    if initial.result is None:
        yield ["time"], "without initial.result"


def _method(
    method: Method, lattice: LatticeKeys, disorder: DisorderKeys, decoherence: DecoherenceKeys
) -> Idle:
    """The seed counts wherever the disorder follows it."""
    used = {"seed"} if _is_random(disorder, lattice) and disorder.seed is None else set()
    for keys, reason in _solver(method):
        yield [key for key in keys if key not in used], reason
    if not decoherence.is_on:
        yield ["noise"], "without [decoherence]"
    if method.order == 3:
        yield ["layout", "product"], "at order 3"
    if lattice.spin > 0.5:
        yield ["layout", "product"], "above spin 1/2"


def _solver(method: Method) -> Idle:
    reason = f'with method.kind = "{method.kind}"'
    if method.kind == "auto":
        yield ["bond_dimension"], reason
        return
    yield list(Method.auto_keys), reason
    if method.kind != "bbgky":
        used = {"kind", "threads", *(("step", "bond_dimension") if method.kind == "mps" else ())}
        yield [key for key in Method.readers() if key not in used], reason
        return
    yield ["bond_dimension"], reason
    reason = f'with method.integrator = "{method.integrator}"'
    yield (["rtol", "atol"] if method.integrator == "rk4" else ["step"]), reason
    if method.order == 1:
        yield ["layout", "control_ratio", "damping"], "at order 1"
        yield ["estimator"] * (method.estimator != "stratified"), "at order 1"
    else:
        yield ["diagonal"], f"at order {method.order}, where the i = j terms are always exact"
        yield ["noise"], f"at order {method.order}"
    if method.clusters:
        yield ["cluster"], "with method.clusters"
    if method.cluster_size > 1:
        yield ["diagonal"], "with clusters, where the i = j terms are always exact"
    statistical = ["estimator", "control_ratio", "target_error"]
    if method.sampling == "none":
        yield ["trajectories", "seed", *statistical], 'with method.sampling = "none"'
    if method.trajectories == "enumerate":
        seed = [] if method.sampling == "auto" else ["seed"]
        yield [*seed, *statistical], 'with method.trajectories = "enumerate"'
    if method.estimator == "plain":
        yield ["control_ratio"], 'with method.estimator = "plain"'


def _time(values: tuple[float, ...] | None) -> Idle:
    if values is not None:
        yield ["stop", "points"], "with time.values"


def _output(method: Method) -> Idle:
    if method.kind not in ("bbgky", "auto"):
        yield ["checkpoint_seconds"], f'with method.kind = "{method.kind}"'


def _decoherence(decoherence: DecoherenceKeys) -> Idle:
    if decoherence.collective_file is None:
        yield ["dataset"], "without decoherence.collective_file"
    if decoherence.wavelength is None:
        yield ["polarisation", "circular"], "without decoherence.wavelength"


def _is_random(disorder: DisorderKeys, lattice: LatticeKeys) -> bool:
    return disorder.has_source or lattice.kind == "cloud"


def _disorder(disorder: DisorderKeys, lattice: LatticeKeys) -> Idle:
    if not _is_random(disorder, lattice):
        reason = "while disorder.field, jitter and vacancies are all zero"
        yield ["realisations", "seed", "distribution"], reason
    if not disorder.has_field:
        yield ["distribution"], "without disorder.field"


def _drive(name: str, drive: DriveKeys) -> Idle:
    reason = f'with {name}.kind = "{drive.kind}"'
    for kind, keys in DRIVE_KEYS.items():
        if kind != drive.kind:
            yield keys, reason
    if drive.kind == "table":
        yield ["start", "stop"], reason
    if drive.rabi_mhz is None:
        yield ["rabi_phase"], f"without {name}.rabi_mhz"
    if drive.file is None:
        yield ["dataset", "column"], f"without {name}.file"
