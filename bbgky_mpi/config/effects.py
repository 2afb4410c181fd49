"""Which keys have no effect, given the others. They are reported, and left out of resolved TOML."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from bbgky_mpi.config.schema import GRIDS, TRAP_KEYS, Couplings, Initial, Lattice, Method

#: Keys of one table, and the circumstance that leaves them without effect.
Idle = Iterator[tuple[Iterable[str], str]]

_COUPLING_KEYS = {
    "power_law": ("alpha",),
    "nearest": ("cutoff",),
    "penning": ("detuning_hz", "exponent", "force_newton"),
    "file": ("file", "files", "dataset", "form", "matrix", "matrices"),
}


def idle_keys(tables: Mapping[str, Any]) -> dict[tuple[str, str], str]:
    """Map each (table, key) that has no effect to the reason, as a phrase such as "at order 1"."""
    rules = {
        "lattice": _lattice(tables["lattice"], tables["couplings"]),
        "couplings": _couplings(tables["couplings"], tables["lattice"]),
        "field": _vectors("field", tables["field"].file, "h"),
        "initial": _initial(tables["initial"]),
        "method": _method(tables["method"]),
        "time": _time(tables["time"].values),
        "output": _output(tables["method"]),
    }
    idle: dict[tuple[str, str], str] = {}
    for table, rule in rules.items():
        for keys, reason in rule:
            for key in keys:
                idle.setdefault((table, key), reason)
    return idle


def _lattice(lattice: Lattice, couplings: Couplings) -> Idle:
    reason = f'with lattice.kind = "{lattice.kind}"' if lattice.kind else "without lattice.kind"
    if lattice.kind != "penning":
        yield TRAP_KEYS, reason
    if lattice.kind != "file":
        yield ["file", "dataset", "positions"], reason
    if lattice.kind not in GRIDS:
        yield ["periodic"], reason
    if lattice.kind in ("file", None):
        yield ["shape"], reason
    if couplings.kind == "file":
        yield ["periodic"], "when the couplings are given as a matrix"
    yield from _vectors("lattice", lattice.file, "positions")


def _couplings(couplings: Couplings, lattice: Lattice) -> Idle:
    for kind, keys in _COUPLING_KEYS.items():
        if kind != couplings.kind:
            yield keys, f'with couplings.kind = "{couplings.kind}"'
    if lattice.kind in GRIDS:
        yield ["cutoff"], f"on a {lattice.kind} lattice"
    if couplings.kind == "file" and couplings.per_axis:
        yield ["j", "kac", "mean_row_sum"], "when each axis has its own matrix"
    if couplings.file is None and couplings.files is None:
        yield ["dataset", "form"], "without couplings.file"
    if couplings.mean_row_sum is not None or couplings.force_newton is not None:
        yield ["kac"], "when the scale is given"


def _vectors(table: str, file: str | None, inline: str) -> Idle:
    if file is None:
        yield ["dataset"], f"without {table}.file"
    else:
        yield [inline], f"with {table}.file"


def _initial(initial: Initial) -> Idle:
    yield from _vectors("initial", initial.file, "bloch")
    if initial.file or not initial.pattern:
        yield ["axis"], 'unless initial.bloch is "neel" or "domain_wall"'


def _method(method: Method) -> Idle:
    reason = f'with method.kind = "{method.kind}"'
    if method.kind != "bbgky":
        used = {"kind", "threads", *(("step", "bond_dimension") if method.kind == "mps" else ())}
        yield [key for key in Method.readers() if key not in used], reason
        return
    yield ["bond_dimension"], reason
    reason = f'with method.integrator = "{method.integrator}"'
    yield (["rtol", "atol"] if method.integrator == "rk4" else ["step"]), reason
    if method.order == 1:
        yield ["layout", "estimator", "control_ratio"], "at order 1"
    else:
        yield ["diagonal"], f"at order {method.order}, where the i = j terms are always exact"
    statistical = ["estimator", "control_ratio", "target_error"]
    if method.sampling == "none":
        yield ["trajectories", "seed", *statistical], 'with method.sampling = "none"'
    if method.trajectories == "enumerate":
        seed = [] if method.sampling == "auto" else ["seed"]
        yield [*seed, *statistical], 'with method.trajectories = "enumerate"'
    if method.estimator != "control":
        yield ["control_ratio"], f'with method.estimator = "{method.estimator}"'


def _time(values: tuple[float, ...] | None) -> Idle:
    if values is not None:
        yield ["stop", "points"], "with time.values"


def _output(method: Method) -> Idle:
    if method.kind != "bbgky":
        yield ["checkpoint_seconds"], f'with method.kind = "{method.kind}"'
