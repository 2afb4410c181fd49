"""From the keys given to a Config: defaults that depend on other keys, and checks across keys."""

from collections import defaultdict
from dataclasses import replace
from decimal import Decimal
from typing import Any

from bbgky_mpi.config.effects import idle_keys
from bbgky_mpi.config.entries import DATA_KEYS, Entries
from bbgky_mpi.config.messages import blame
from bbgky_mpi.config.schema import GRIDS, TABLES, Couplings, Lattice, Method
from bbgky_mpi.config.settings import Config
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import MAX_IONS

_DEFAULT_IONS = 217

#: For each precision: the default rtol, and the least rtol and atol that rounding allows.
_TOLERANCES = {"double": (1e-6, 1e-14, 0.0), "single": (1e-5, 1e-6, 1e-8)}

#: Settings that describe what happens anyway wherever they have no effect, and need no notice.
_HARMLESS = {"periodic": False, "kac": False, "estimator": "plain", "diagonal": "exact"}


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
        _check_lattice(tables["lattice"])
        _check_couplings(tables["couplings"], tables["lattice"])
        _check_tolerances(tables["method"])
        if tables["time"].stop is None and tables["time"].values is None:
            raise InputError("time.stop is missing; add [time] with stop = 1.0, or values = [...]")
    config = Config(**tables, name=name)
    _ = config.pair_indices  # Refuses a pair time that is not an output time.
    _report_idle(given, idle, name)
    return config


def warn_of_bias(config: Config) -> None:
    method = config.method
    if method.diagonal == "sampled" and method.sampling != "1-1":
        log.warning(
            f'{config.name}: method.diagonal = "sampled" gives the right single-site variances '
            f'only with sampling = "1-1", not "{method.sampling}"; set method.diagonal = "exact"'
        )


def _report_idle(given: Entries, idle: dict[tuple[str, str], str], name: str) -> None:
    by_reason = defaultdict(list)
    for (table, key), reason in idle.items():
        if key not in given[table] or (key in _HARMLESS and given[table][key] == _HARMLESS[key]):
            continue
        if key == "estimator" and given[table].get("kind", "bbgky") == "bbgky":
            log.warning(
                f'{name}: method.estimator = "control" has no effect {reason}; using "plain"'
            )
        else:
            by_reason[reason].append(f"{table}.{key}")
    for reason, keys in by_reason.items():
        verb = "has" if len(keys) == 1 else "have"
        log.warning(f"{name}: {', '.join(keys)} {verb} no effect {reason}")


def _fill(given: Entries) -> dict[str, Any]:
    tables: dict[str, Any] = {table: kind(**given[table]) for table, kind in TABLES.items()}
    tables["couplings"] = replace(tables["couplings"], kind=_coupling_kind(given["couplings"]))
    tables["lattice"] = _lattice(given["lattice"], tables["couplings"])
    tables["method"] = _method(given["method"])
    return tables


def _coupling_kind(given: dict[str, Any]) -> str:
    if "kind" in given:
        return given["kind"]
    signs = {
        "file": DATA_KEYS["couplings"],
        "power_law": ("alpha",),
        "penning": ("detuning_hz", "exponent"),
    }
    kinds = [kind for kind, keys in signs.items() if given.keys() & keys]
    if len(kinds) != 1:
        raise InputError(
            'couplings.kind is missing; add [couplings] with kind = "power_law", "nearest", '
            '"penning" or "file"'
        )
    return kinds[0]


def _lattice(given: dict[str, Any], couplings: Couplings) -> Lattice:
    implied: dict[str, Any] = {}
    if given.keys() & DATA_KEYS["lattice"]:
        implied["kind"] = "file"
    elif couplings.kind == "penning":
        implied["kind"] = "penning"
    elif "shape" in given:
        implied["kind"] = ("chain", "square", "cubic")[len(given["shape"]) - 1]
    if (implied | given).get("kind") == "penning":
        implied["shape"] = (_DEFAULT_IONS,)
    return Lattice(**implied | given)


def _method(given: dict[str, Any]) -> Method:
    method = Method(**given)
    rtol = given.get("rtol", _TOLERANCES[method.precision][0])
    # In decimal, so that the default shows as 1e-07 and not as 1.0000000000000001e-07.
    implied: dict[str, Any] = {"rtol": rtol, "atol": float(Decimal(repr(rtol)) / 100)}
    if method.order == 1:
        implied |= {"sampling": "1-1", "diagonal": "sampled"}
    if method.sampling == "none":
        implied["trajectories"] = 1
    return Method(**implied | given)


def _check_lattice(lattice: Lattice) -> None:
    if lattice.spin != 0.5:
        raise InputError(f"lattice.spin: only spin 0.5 is supported, not {lattice.spin:g}")
    if lattice.kind == "file" and lattice.file is None and lattice.positions is None:
        raise InputError('lattice.file is missing; name the table of positions, as in "sites.csv"')
    if lattice.kind in ("file", None):
        return
    lengths = GRIDS.get(lattice.kind or "", 1)
    if lattice.shape is None or len(lattice.shape) != lengths:
        raise InputError(
            f"lattice.shape: a {lattice.kind} lattice needs {lengths} "
            f"{'number' if lengths == 1 else 'numbers'}, as in shape = {[8] * lengths}"
        )
    if lattice.kind == "penning" and not 2 <= lattice.shape[0] <= MAX_IONS:
        raise InputError(
            f"lattice.shape: a crystal has from 2 to {MAX_IONS:,} ions, not {lattice.shape[0]:,}"
        )


def _check_couplings(couplings: Couplings, lattice: Lattice) -> None:
    def require(*keys: str) -> None:
        values = [getattr(couplings, key) for key in keys]
        if all(value is None or value is False for value in values):
            names = " or ".join(f"couplings.{key}" for key in keys)
            raise InputError(f'couplings.kind = "{couplings.kind}" needs {names}; add it')

    if couplings.mean_row_sum == 0:
        raise InputError("couplings.mean_row_sum: must not be 0; for free spins set j = [0, 0, 0]")
    if couplings.kind == "file":
        require(*DATA_KEYS["couplings"])
    elif lattice.kind is None:
        raise InputError(
            f'couplings.kind = "{couplings.kind}" needs a lattice; '
            'add [lattice] with, for example, kind = "chain" and shape = [11]'
        )
    elif couplings.kind == "power_law":
        require("alpha")
    elif couplings.kind == "penning":
        if lattice.kind != "penning":
            raise InputError(
                f'couplings.kind = "penning" needs lattice.kind = "penning", not "{lattice.kind}"'
            )
        require("detuning_hz", "exponent")
        require("force_newton", "mean_row_sum", "kac")


def _check_tolerances(method: Method) -> None:
    if method.rtol >= 1:
        raise InputError(f"method.rtol: must be less than 1, not {method.rtol:g}; try 1e-4")
    _, *floors = _TOLERANCES[method.precision]
    for key, floor in zip(("rtol", "atol"), floors, strict=True):
        if getattr(method, key) < floor:
            other = ', or precision = "double"' if method.precision == "single" else ""
            raise InputError(
                f"method.{key}: {method.precision} precision cannot meet "
                f"{getattr(method, key):g}; use {floor:g} or more{other}"
            )
