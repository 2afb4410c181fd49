"""From the keys given to a Config: defaults that depend on other keys, and keys without effect."""

from collections import defaultdict
from dataclasses import replace
from decimal import Decimal
from typing import Any

from bbgky_mpi.config.checks import TOLERANCES, check_tables
from bbgky_mpi.config.entries import DATA_KEYS, Entries
from bbgky_mpi.config.idle_keys import DRIVE_KEYS, idle_keys
from bbgky_mpi.config.messages import blame
from bbgky_mpi.config.schema import (
    TABLES,
    CouplingsKeys,
    DecoherenceKeys,
    InitialKeys,
    LatticeKeys,
    Method,
    family,
    members,
)
from bbgky_mpi.config.settings import Config
from bbgky_mpi.config.values import DIRECTIONS
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import MAX_CLUSTER

_DEFAULT_IONS = 217
_COLLECTIVE_KEYS = {"collective", "collective_file", "wavelength", "linewidth", "linewidth_hz"}

#: Settings that describe what happens anyway wherever they have no effect, and need no notice.
_HARMLESS = {
    "periodic": False,
    "kac": False,
    "estimator": "plain",
    "diagonal": "exact",
    "damping": 0.0,
    "noise": False,
    "cluster": 1,
}


def resolve(given: Entries, name: str) -> Config:
    """Keys without effect are reported and take their defaults, so equal runs compare equal."""
    with blame(name):
        idle = idle_keys(_fill(given))
        tables = _fill(
            {
                table: {key: value for key, value in keys.items() if (table, key) not in idle}
                for table, keys in given.items()
            }
        )
        check_tables(tables)
    config = _with_given(Config.of(tables, name), given["method"])
    _ = config.pair_indices  # Refuses a pair time that is not an output time.
    _report_idle(given, idle, name)
    return config


def with_method(config: Config, keys: dict[str, Any]) -> Config:
    """The same run with these keys as its whole [method]. Those without effect are dropped."""

    def tables(keys: dict[str, Any]) -> dict[str, Any]:
        return config.tables() | {"method": _method(keys, config.lattice, config.decoherence)}

    idle = idle_keys(tables(keys))
    resolved = tables({key: value for key, value in keys.items() if ("method", key) not in idle})
    with blame(config.name):
        check_tables(resolved)
    return _with_given(Config.of(resolved, config.name), keys)


def _with_given(config: Config, keys: dict[str, Any]) -> Config:
    if config.method.kind != "auto":
        return config
    idle = idle_keys(config.tables())
    given = {key for key in keys if ("method", key) not in idle}
    # Both always count as given, so that a stored run file has their values.
    given |= set(Method.auto_keys)
    if keys.get("sampling") == "auto":
        given.remove("sampling")
    return replace(config, given=frozenset(given))


def _report_idle(given: Entries, idle: dict[tuple[str, str], str], name: str) -> None:
    by_reason = defaultdict(list)
    for (table, key), reason in idle.items():
        if key not in given[table] or (key in _HARMLESS and given[table][key] == _HARMLESS[key]):
            continue
        if key == "estimator" and given[table].get("kind", "bbgky") == "bbgky":
            setting = f'method.estimator = "{given[table][key]}"'
            log.warning(f'{name}: {setting} has no effect {reason}; using "plain"')
        else:
            by_reason[reason].append(f"{table}.{key}")
    for reason, keys in by_reason.items():
        verb = "has" if len(keys) == 1 else "have"
        log.warning(f"{name}: {', '.join(keys)} {verb} no effect {reason}")


def _fill(given: Entries) -> dict[str, Any]:
    tables: dict[str, Any] = {name: TABLES[family(name)].of(keys) for name, keys in given.items()}
    kind = _coupling_kind(given)
    tables["couplings"] = replace(tables["couplings"], kind=kind)
    tables["lattice"] = _lattice(given["lattice"], tables["couplings"])
    tables["initial"] = _initial(given["initial"], "-z" if kind == "rydberg" else "+x")
    if kind == "rydberg":
        tables["time"] = replace(tables["time"], unit=tables["time"].unit or "us")
    tables["method"] = _method(given["method"], tables["lattice"], tables["decoherence"])
    for name in members(given, "drive"):
        tables[name] = replace(tables[name], kind=_drive_kind(name, given[name]))
    return tables


def _coupling_kind(entries: Entries) -> str:
    given = entries["couplings"]
    if "kind" in given:
        return given["kind"]
    if not (given or entries["rydberg"]) and entries["decoherence"].keys() & _COLLECTIVE_KEYS:
        return "none"
    signs = {
        "file": DATA_KEYS["couplings"],
        "power_law": ("alpha",),
        "dipolar": ("axis",),
        "shells": ("shells",),
        "penning": ("detuning_hz", "exponent"),
    }
    kinds = [kind for kind, keys in signs.items() if given.keys() & keys]
    if entries["rydberg"] and not kinds:
        return "rydberg"
    if len(kinds) != 1:
        raise InputError(
            'couplings.kind is missing; add [couplings] with kind = "power_law", "dipolar", '
            '"nearest", "shells", "penning" or "file", or add [rydberg]'
        )
    return kinds[0]


def _lattice(given: dict[str, Any], couplings: CouplingsKeys) -> LatticeKeys:
    implied: dict[str, Any] = {}
    if given.keys() & DATA_KEYS["lattice"]:
        implied["kind"] = "file"
    elif couplings.kind == "penning":
        implied["kind"] = "penning"
    elif given.keys() & {"vectors", "basis"}:
        implied["kind"] = "cell"
    elif "density" in given:
        implied["kind"] = "cloud"
    elif "shape" in given:
        implied["kind"] = ("chain", "square", "cubic")[len(given["shape"]) - 1]
    if (implied | given).get("kind") == "penning":
        implied["shape"] = (_DEFAULT_IONS,)
    lattice = LatticeKeys(**implied | given)
    for periodic in (False, True):
        if lattice.periodic == (periodic,) * lattice.directions:
            return replace(lattice, periodic=periodic)
    return lattice


def _method(given: dict[str, Any], lattice: LatticeKeys, decoherence: DecoherenceKeys) -> Method:
    method = Method(**given)
    rtol = given.get("rtol", TOLERANCES[method.precision][0])
    # In decimal, so that the default shows as 1e-07 and not as 1.0000000000000001e-07.
    implied: dict[str, Any] = {"rtol": rtol, "atol": float(Decimal(repr(rtol)) / 100)}
    if method.kind == "auto":
        if method.cluster_size > MAX_CLUSTER[2]:
            implied["order"] = 1
        chosen: dict[str, Any] = {"sampling": Method.sampling} if method.sampling == "auto" else {}
        return replace(Method(**implied | given), **chosen)
    if method.order == 1 or (lattice.spin > 0.5 and method.kind == "bbgky"):
        implied["sampling"] = "1-1"
    if method.order == 1 and method.kind == "bbgky":
        implied["noise"] = decoherence.is_collective
        if decoherence.is_on and (implied | given)["noise"]:
            implied["integrator"] = "rk4"
    is_plain = method.order == 1 and method.cluster_size == 1
    if is_plain and not decoherence.is_on and isinstance(method.sampling, str):
        implied["diagonal"] = "sampled"
    if method.sampling == "none":
        implied["trajectories"] = 1
    return Method(**implied | given)


def _initial(given: dict[str, Any], default: str) -> InitialKeys:
    if not given.keys() & {"bloch", "file"}:
        if "pairs" in given:
            raise InputError(
                "initial.pairs needs the Bloch vectors that belong to it; add initial.bloch or "
                "initial.file"
            )
        if "dimers" in given:
            return InitialKeys(bloch="singlet_dimers", **given)
        return InitialKeys(bloch=DIRECTIONS[default], **given)
    return InitialKeys(**given)


def _drive_kind(name: str, given: dict[str, Any]) -> str:
    if "kind" in given:
        return given["kind"]
    kinds = [kind for kind, keys in DRIVE_KEYS.items() if given.keys() & keys]
    if len(kinds) != 1:
        raise InputError(f'{name}.kind is missing; add kind = "sine", "ramp", "step" or "table"')
    return kinds[0]
