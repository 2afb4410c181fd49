"""The [[observable]] tables of a run file, and the errors that a run aims at."""

# ruff: noqa: RUF009 (`key` returns a dataclass field)

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bbgky_mpi.config import values as read
from bbgky_mpi.config.messages import blame, shown
from bbgky_mpi.config.section import Section, key
from bbgky_mpi.config.values import STORED, Triple, fold
from bbgky_mpi.errors import InputError

MAX_OBSERVABLES = 64
MAX_WAVEVECTORS = 1024
_LONGEST_NAME = 64

#: What method.target_error is about if it is a plain number.
SQUEEZING = "squeezing_db"
#: The result file stores an observable's other arrays under its name and one of these.
SUFFIXES = ("_err", "_sys", "_int", "_distance", "_q", "_wavevector")
_RESERVED = ("time", "axis", SQUEEZING)

NAMED_WEIGHTS = ("uniform", "staggered", "bonds")
#: The ways to give the weights of a sum.
WEIGHT_KEYS = ("weights", "file", "wavevector", "sites", "region", "distance")

#: The kinds, and the keys of each beside `name` and `kind`.
KINDS = {
    "sum": ("axes", *WEIGHT_KEYS, "dataset", "form", "phase", "normalise"),
    "energy": (),
    "correlations": ("axes", "connected", "max_distance"),
    "structure_factor": ("axes", "wavevectors"),
}

_Rows = tuple[tuple[float, ...], ...]


def _name(value: Any) -> str:
    name = read.text(value)
    if "/" in name or name != name.strip() or not name.strip(".") or not name.isprintable():
        raise InputError(
            f"{shown(name)} cannot name an array in the result file; leave out / and the spaces "
            'at its ends, as in "bond_zz"'
        )
    if len(name) > _LONGEST_NAME:
        raise InputError(f"has {len(name):,} characters; shorten it to {_LONGEST_NAME}")
    return name


def _axes(value: Any) -> str:
    axes = fold(value)
    if not (isinstance(value, str) and 1 <= len(axes) <= 2 and set(axes) <= set("xyz")):
        raise InputError(f'must be one or two of x, y and z, as "z" or "xy", not {shown(value)}')
    return axes


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _weights(value: Any) -> Any:
    """A name, one number for each site, or a square matrix."""
    if isinstance(value, str):
        return STORED if value == STORED else read.choice(*NAMED_WEIGHTS)(value)
    if sparse.issparse(value) or (_is_list(value) and len(value) and _is_list(value[0])):
        return read.matrix(value)
    if not _is_list(value):
        raise InputError(
            f"must be one number a site, a matrix, or one of {', '.join(NAMED_WEIGHTS)}, "
            f"not {shown(value)}"
        )
    return read.site_numbers()(value)


def _numbers(value: Any, form: str, lengths: range) -> tuple[float, ...]:
    if not _is_list(value) or len(value) not in lengths:
        raise InputError(f"must be {form}, not {shown(value)}")
    return tuple(map(read.number(), value))


def _wavevector(value: Any) -> Triple:
    given = value if _is_list(value) else [value]
    x, y, z, *_ = *_numbers(given, "one to three numbers [qx, qy, qz]", range(1, 4)), 0.0, 0.0
    return x, y, z


def _rows(value: Any, form: str, most: int, read_row: read.Reader) -> _Rows:
    if not _is_list(value) or not len(value) or not all(map(_is_list, value)):
        raise InputError(f"must be {form}, not {shown(value)}")
    if len(value) > most:
        raise InputError(f"has {len(value):,} entries, and the limit is {most:,}")
    rows = []
    for place, row in enumerate(value, 1):
        with blame(f"entry {place}"):
            rows.append(read_row(row))
    return tuple(rows)


def _wavevectors(value: Any) -> _Rows:
    return _rows(value, "a list such as [[0, 0], [3.14, 0]]", MAX_WAVEVECTORS, _wavevector)


def _interval(value: Any) -> tuple[float, ...]:
    ends = _numbers(value, "two numbers [from, to]", range(2, 3))
    if ends[0] > ends[1]:
        raise InputError(f"runs from {ends[0]:g} down to {ends[1]:g}; give the smaller first")
    return ends


def _region(value: Any) -> _Rows:
    return _rows(value, "a range of x, then of y and z, such as [[0, 3], [0, 1]]", 3, _interval)


def _distance(value: Any) -> float | tuple[float, ...]:
    return _interval(value) if _is_list(value) else read.number(above=0)(value)


def _sites(value: Any) -> Any:
    if isinstance(value, str) and value == STORED:
        return STORED
    sites = np.array(read.site_list(value), np.int64)
    sites.setflags(write=False)
    return sites


@dataclass(frozen=True, eq=False)
class ObservableKeys(Section):
    """A weighted sum of one- or two-spin operators, or a ready-made observable."""

    alternatives = (tuple((name,) for name in WEIGHT_KEYS),)

    name: str | None = key(None, _name)
    kind: str = key("sum", read.choice(*KINDS))
    axes: str | None = key(None, _axes)
    weights: Any = key(None, _weights)
    file: str | None = key(None, read.text)
    dataset: str | None = key(None, read.text)
    form: str = key("auto", read.choice("auto", "matrix", "edges0", "edges1"))
    wavevector: Triple | None = key(None, _wavevector)
    phase: float = key(0.0, read.number())
    sites: Any = key(None, _sites)
    region: _Rows | None = key(None, _region)
    distance: float | tuple[float, ...] | None = key(None, _distance)
    normalise: bool = key(False, read.flag)
    connected: bool = key(False, read.flag)
    max_distance: float | None = key(None, read.optional(read.number(above=0)))
    wavevectors: _Rows | None = key(None, _wavevectors)

    @property
    def label(self) -> str:
        """Its name in the result. A ready-made one needs none in the run file."""
        return self.name or self.kind


def read_targets(value: Any) -> float | dict[str, float]:
    """An error of the squeezing in dB, or errors by the names of observables."""
    if not isinstance(value, Mapping):
        return read.number(above=0)(value)
    if not value:
        raise InputError("is empty; name an observable, as in { energy = 0.01 }")
    errors = {}
    for name, error in value.items():
        with blame(shown(name)):
            errors[read.text(name)] = read.number(above=0)(error)
    return errors


def targets(method: Any) -> dict[str, float]:
    """method.target_error by name, which is SQUEEZING or, but for `fold`, an observable's."""
    given = method.target_error
    return dict(given) if isinstance(given, Mapping) else {SQUEEZING: given} if given else {}


def _members(tables: Mapping[str, Any]) -> Iterator[tuple[str, ObservableKeys]]:
    return ((name, keys) for name, keys in tables.items() if isinstance(keys, ObservableKeys))


def idle_observable_keys(tables: Mapping[str, Any]) -> dict[tuple[str, str], str]:
    idle = {}
    for table, keys in _members(tables):
        for name in keys.readers().keys() - {"name", "kind", *KINDS[keys.kind]}:
            idle[table, name] = f'with kind = "{keys.kind}"'
        if keys.kind == "sum" and keys.file is None:
            idle |= {(table, name): f"without {table}.file" for name in ("dataset", "form")}
        if keys.kind == "sum" and (keys.wavevector is None or len(keys.axes or "") != 1):
            idle[table, "phase"] = "without a wavevector and one axis"
    order = list(ObservableKeys.readers())
    return dict(sorted(idle.items(), key=lambda entry: order.index(entry[0][1])))


def check_observables(tables: Mapping[str, Any]) -> None:
    taken: dict[str, str] = {}
    for table, keys in _members(tables):
        _check(table, keys)
        if fold(keys.label) in _RESERVED:
            raise InputError(f"{table}.name: the result has its own {keys.label}; choose another")
        for name in (fold(keys.label) + suffix for suffix in ("", *SUFFIXES)):
            if name in taken:
                raise InputError(
                    f"{taken[name]} and {table} would both store {shown(name)} in the result; "
                    "give one another name"
                )
            taken[name] = table


def _check(table: str, keys: ObservableKeys) -> None:
    if keys.kind == "sum" and keys.name is None:
        raise InputError(
            f"{table}.name is missing; name the sum, or choose a ready-made kind: "
            + ", ".join(list(KINDS)[1:])
        )
    if "axes" in KINDS[keys.kind] and keys.axes is None:
        raise InputError(f'{table}.axes is missing; add one such as axes = "zz"')
    if keys.kind == "sum" and all(keys[name] is None for name in WEIGHT_KEYS):
        raise InputError(
            f'{table} has no weights; add weights = "uniform", or one of {", ".join(WEIGHT_KEYS)}'
        )
    if len(keys.axes or "") != 1:
        return
    if keys.kind != "sum":
        reason = f'kind = "{keys.kind}"'
    elif keys.distance is not None:
        reason = "a distance"
    elif isinstance(keys.weights, str):
        reason = 'weights = "bonds"' * (keys.weights == "bonds")
    else:
        reason = "a matrix of weights" * (np.ndim(keys.weights) == 2)
    if reason:
        raise InputError(f'{table}.axes: {reason} needs two axes, such as "{2 * str(keys.axes)}"')
