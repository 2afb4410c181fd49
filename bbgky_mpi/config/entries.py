"""The keys that the user gave: names matched, values read, paths anchored, overrides applied."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from bbgky_mpi.config.messages import blame, closest, shown, suggest
from bbgky_mpi.config.schema import TABLES
from bbgky_mpi.config.syntax import parse_override
from bbgky_mpi.config.values import fold
from bbgky_mpi.errors import InputError

#: Values by table and key. Every table is present; None switches a key off.
Entries = dict[str, dict[str, Any]]
Overrides = Iterable[str] | Mapping[str, Any]

#: The keys that bring a table's data with them, and so imply kind = "file".
DATA_KEYS = {"lattice": ("file", "positions"), "couplings": ("file", "files", "matrix", "matrices")}

#: Words from the field that are no misspelling of the key that they mean.
_SYNONYMS = {
    "type": "kind",
    "path": "file",
    "n": "lattice.shape",
    "size": "lattice.shape",
    "sites": "lattice.shape",
    "ions": "lattice.shape",
    "pbc": "lattice.periodic",
    "detuning": "couplings.detuning_hz",
    "state": "initial.bloch",
    "samples": "method.trajectories",
    "dt": "method.step",
    "chi": "method.bond_dimension",
    "tmax": "time.stop",
    "t_max": "time.stop",
    "end": "time.stop",
    "start": "time.values",
    "steps": "time.points",
}


def read_entries(document: Mapping[Any, Any], folder: Path) -> Entries:
    """Read a run file's tables, whose paths are relative to `folder`."""
    entries = _read(_flatten(document), folder)
    return {table: {key: v for key, v in keys.items() if v is not None} for table, keys in entries}


def apply_overrides(entries: Entries, overrides: Overrides) -> None:
    """Set keys in `entries`, and drop the ones that they are an alternative to."""
    if isinstance(overrides, str):
        overrides = [overrides]
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(parse_override, overrides)
    latest: dict[tuple[str, str], Any] = {}
    for name, value in pairs:
        table, dot, rest = fold(name).partition(".")
        if not dot:
            raise InputError(f"{shown(name)} is not of the form table.key. {_homes(table)}".strip())
        key, _, axis = rest.partition(".")
        if axis:
            value = _axes(latest.get((table, key), entries.get(table, {}).get(key))) | {axis: value}
        latest[table, key] = value
    settings = ((_table(table), key, value) for (table, key), value in latest.items())
    for table, keys in _read(settings, Path()):
        given = entries[table]
        for key in filter(lambda key: _is_on(keys[key]), keys):
            for rival in TABLES[table].rivals(key):
                given.pop(rival, None)
            if key in DATA_KEYS.get(table, ()):
                given["kind"] = "file"
        entries[table] = {key: v for key, v in (given | keys).items() if v is not None}


def _axes(value: Any) -> dict[str, Any]:
    """The axes that couplings.files holds so far, for an override of one of them."""
    if isinstance(value, tuple):
        return dict(zip("xyz", value, strict=False))
    return dict(value) if isinstance(value, Mapping) else {}


def _is_on(value: Any) -> bool:
    return value is not None and value is not False


def _flatten(document: Mapping[Any, Any]) -> Iterator[tuple[str, Any, Any]]:
    for name, keys in document.items():
        if not isinstance(keys, Mapping | list) and fold(name) not in TABLES:
            raise InputError(f"the key {shown(name)} is outside any table. {_homes(name)}".strip())
        table = _table(name)
        if not isinstance(keys, Mapping):
            raise InputError(f"{table} must be a table: the line [{table}], then its keys")
        for key, value in keys.items():
            yield table, key, value


def _read(
    settings: Iterable[tuple[str, Any, Any]], folder: Path
) -> Iterable[tuple[str, dict[str, Any]]]:
    entries: Entries = {table: {} for table in TABLES}
    for table, name, value in settings:
        key = _key(table, name)
        with blame(f"{table}.{key}"):
            if key in entries[table]:
                raise InputError("is given twice (letter case does not matter); keep one")
            value = None if value is None else TABLES[table].readers()[key](value)
        entries[table][key] = _anchor(value, folder) if key in ("file", "files") else value
    for table, keys in entries.items():
        active = [key for key, value in keys.items() if _is_on(value)]
        for key in active:
            for rival in filter(active.__contains__, TABLES[table].rivals(key)):
                raise InputError(f"{table}.{key} and {table}.{rival} are alternatives; keep one")
    return entries.items()


def _anchor(path: Any, folder: Path) -> Any:
    if isinstance(path, tuple):
        return tuple(_anchor(entry, folder) for entry in path)
    return path and os.path.realpath(folder / os.path.expanduser(path))


def _table(name: Any) -> str:
    if fold(name) not in TABLES:
        raise InputError(f"unknown table {shown(name)}. {suggest(fold(name), TABLES)}")
    return fold(name)


def _key(table: str, name: Any) -> str:
    key, known = fold(name), TABLES[table].readers()
    if key in known:
        return key
    synonym = _SYNONYMS.get(key, "").removeprefix(f"{table}.")
    elsewhere = {other for kind in TABLES.values() for other in kind.readers()}
    if synonym in known:
        remedy = suggest(synonym, known)
    elif key in elsewhere or not closest(key, known):
        remedy = _homes(key) or suggest(key, known)
    else:
        remedy = suggest(key, known)
    raise InputError(f"unknown key {shown(name)} in [{table}]. {remedy}")


def _homes(name: Any) -> str:
    """Point to the tables that have the key `name`, or one like it."""
    key = fold(name)
    tables = [f"[{table}]" for table, kind in TABLES.items() if key in kind.readers()]
    if tables:
        return f"It belongs in {' or '.join(tables)}."
    full = {key: f"{table}.{key}" for table, kind in TABLES.items() for key in kind.readers()}
    guess = _SYNONYMS.get(key) or full.get(closest(key, full) or "")
    return f'Did you mean "{guess}"?' if guess else ""
