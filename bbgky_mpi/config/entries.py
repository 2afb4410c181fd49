"""The keys that the user gave: names matched, values read, paths anchored, overrides applied."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from bbgky_mpi.config.messages import blame, closest, shown, suggest
from bbgky_mpi.config.schema import OPTIONAL, REPEATED, TABLES, family, heading, members
from bbgky_mpi.config.syntax import parse_override
from bbgky_mpi.config.values import COUPLING_NAMES, STORED, fold
from bbgky_mpi.errors import InputError

#: Values by table and key. Every plain table is present, and so is each member of an array of
#: tables, in order, as "pulse.1", "pulse.2", ...
Entries = dict[str, dict[str, Any]]
Overrides = Iterable[str] | Mapping[str, Any]

#: The keys that bring a table's data with them, and so imply kind = "file".
DATA_KEYS = {"lattice": ("file", "positions"), "couplings": ("file", "files", "matrix", "matrices")}

_PATH_KEYS = ("file", "collective_file", "files", "result", "pairs")

#: Words from the field that are no misspelling of the key that they mean.
_SYNONYMS = {
    "type": "kind",
    "path": "file",
    "n": "lattice.shape",
    "size": "lattice.shape",
    "sites": "lattice.shape",
    "ions": "lattice.shape",
    "rabi": "rydberg.rabi_mhz",
    "c6": "rydberg.c6_mhz",
    "c3": "rydberg.c3_mhz",
    "j1": "couplings.shells",
    "j2": "couplings.shells",
    "polarization": "decoherence.polarisation",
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
    "d": "field.anisotropy",
    "units": "time.unit",
}


def read_entries(document: Mapping[Any, Any], folder: Path) -> Entries:
    """Read a run file's tables, whose paths are relative to `folder`."""
    entries: Entries = {table: {} for table in TABLES if table not in REPEATED}
    for table, keys in _read(_tables(document), folder).items():
        entries[table] = {key: value for key, value in keys.items() if value is not None}
    return entries


def apply_overrides(entries: Entries, overrides: Overrides) -> None:
    """Set keys in `entries`, and drop the ones that they are an alternative to."""
    if isinstance(overrides, str):
        overrides = [overrides]
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(parse_override, overrides)
    latest: Entries = {}
    for name, value in pairs:
        table, dot, rest = fold(name).partition(".")
        if not dot:
            _replace_whole(entries, latest, table, value)
            continue
        if (table := _table(table)) in REPEATED:
            table, rest = _member(entries, table, rest)
        keys = latest.setdefault(table, {})
        key, _, axis = rest.partition(".")
        if axis:
            value = _axes(keys.get(key, entries[table].get(key))) | {axis: value}
        keys[key] = value
    for table, keys in _read(latest.items(), Path()).items():
        given = entries[table]
        for key in filter(lambda key: _is_on(keys[key]), keys):
            for rival in TABLES[family(table)].rivals(key):
                given.pop(rival, None)
            if key in DATA_KEYS.get(table, ()):
                given["kind"] = "file"
        entries[table] = {key: v for key, v in (given | keys).items() if v is not None}


def _replace_whole(entries: Entries, latest: Entries, name: str, value: Any) -> None:
    """An override without a key, such as pulse=[], disorder=none or method=auto."""
    if name == "method" and isinstance(value, str) and fold(value) == "auto":
        entries[name], latest[name] = {}, {"kind": "auto"}
        return
    if name not in (*REPEATED, *OPTIONAL):
        raise InputError(f"{shown(name)} is not of the form table.key. {_homes(name)}".strip())
    if value is None or (isinstance(value, str) and fold(value) == "none"):
        value = [] if name in REPEATED else {}
    for table in members(entries, name):
        del entries[table]
        latest.pop(table, None)
    for table, keys in _tables({name: value}):
        entries[table] = {}
        latest[table] = {fold(key): entry for key, entry in keys.items()}


def _member(entries: Entries, array: str, rest: str) -> tuple[str, str]:
    """Split "2.angle" into the table "pulse.2" and its key. The next free number adds a table."""
    number, _, key = rest.partition(".")
    count = len(members(entries, array))
    if not key or number not in map(str, range(1, count + 2)):
        raise InputError(
            f"{array}.{rest}: write {array}.NUMBER.key, counting from 1. There "
            f"{'is' if count == 1 else 'are'} {count} so far, and {array}.{count + 1} adds one"
        )
    _check_count(array, int(number))
    entries.setdefault(f"{array}.{number}", {})
    return f"{array}.{number}", key


def _check_count(array: str, count: int) -> None:
    if count > REPEATED[array]:
        raise InputError(
            f"[[{array}]] is given {count:,} times, and the limit is {REPEATED[array]:,}"
        )


def _axes(value: Any) -> dict[str, Any]:
    """The axes that couplings.files holds so far, for an override of one of them."""
    if isinstance(value, tuple):
        return dict(zip(COUPLING_NAMES, value, strict=False))
    return dict(value) if isinstance(value, Mapping) else {}


def _is_on(value: Any) -> bool:
    return value is not None and value is not False


def _tables(document: Mapping[Any, Any]) -> Iterator[tuple[str, Mapping[Any, Any]]]:
    counts = dict.fromkeys(REPEATED, 0)
    for name, keys in document.items():
        if not isinstance(keys, Mapping | list) and fold(name) not in TABLES:
            raise InputError(f"the key {shown(name)} is outside any table. {_homes(name)}".strip())
        table = _table(name)
        several = table in REPEATED and isinstance(keys, list | tuple)
        for member in keys if several else [keys]:
            if not isinstance(member, Mapping):
                raise InputError(
                    f"{table} must be a table: the line {heading(table)}, then its keys"
                )
            if table in REPEATED:
                counts[table] += 1
            yield (f"{table}.{counts[table]}" if table in REPEATED else table), member
    for table, count in counts.items():
        _check_count(table, count)


def _read(tables: Iterable[tuple[str, Mapping[Any, Any]]], folder: Path) -> Entries:
    """None switches a key off."""
    entries: Entries = {}
    for table, given in tables:
        kind, keys = TABLES[family(table)], entries.setdefault(table, {})
        for name, value in given.items():
            key = _key(family(table), name)
            with blame(f"{table}.{key}"):
                if key in keys:
                    raise InputError("is given twice (letter case does not matter); keep one")
                value = None if value is None else kind.readers()[key](value)
            keys[key] = _anchor(value, folder) if key in _PATH_KEYS else value
        active = [key for key, value in keys.items() if _is_on(value)]
        for key in active:
            for rival in filter(active.__contains__, kind.rivals(key)):
                raise InputError(f"{table}.{key} and {table}.{rival} are alternatives; keep one")
    return entries


def _anchor(value: Any, folder: Path) -> Any:
    """The absolute form of the paths in `value`. What is no path stays as it is."""
    if isinstance(value, tuple):
        return tuple(_anchor(entry, folder) for entry in value)
    if not isinstance(value, str) or value == STORED:
        return value
    return os.path.realpath(folder / os.path.expanduser(value))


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
    raise InputError(f"unknown key {shown(name)} in {heading(table)}. {remedy}")


def _homes(name: Any) -> str:
    """Point to the tables that have the key `name`, or one like it."""
    key = fold(name)
    tables = [heading(table) for table, kind in TABLES.items() if key in kind.readers()]
    if tables:
        return f"It belongs in {' or '.join(tables)}."
    full = {
        key: f"{table}.1.{key}" if table in REPEATED else f"{table}.{key}"
        for table, kind in reversed(TABLES.items())
        for key in kind.readers()
    }
    guess = _SYNONYMS.get(key) or full.get(closest(key, full) or "")
    return f'Did you mean "{guess}"?' if guess else ""
