"""A table as curves: each row has a time, and one value or several."""

import re
from dataclasses import replace

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import log
from bbgky_mpi.limits import MAX_EDGES, MAX_MAGNITUDE
from bbgky_mpi.tables import blocks
from bbgky_mpi.tables.cells import without_units
from bbgky_mpi.tables.files import PathLike, read_table
from bbgky_mpi.tables.labels import strip_labels
from bbgky_mpi.tables.table import Limit, Table, first_entry

#: In place of one column: all of them, one for each site.
EACH_SITE = "each_site"

_TIME_NAME = re.compile(r"(t|times?)([\W_].*)?", re.I)


def read_curve(
    path: PathLike,
    *,
    dataset: str | None = None,
    column: str | int | None = None,
    sites: int | None = None,
) -> tuple[Floats, Floats]:
    """The increasing times (K) and the values in a file. Time is first, unless a header says not.

    Args:
        dataset: the array to take from a file that holds several.
        column: the name of the column of values, its number in the file from 1, or EACH_SITE.
        sites: N, if each site may have a column. The values of such a table have shape (K, N).
    """
    table = read_table(path, dataset, Limit(MAX_EDGES, noun="points"), labels=_strip_labels)
    with blocks.as_one_table(table):
        return _curve(table, column, sites)


def _curve(table: Table, column: str | int | None, sites: int | None) -> tuple[Floats, Floats]:
    if _has_two_rows(table, column, sites):
        log.warning(f"{table.name}: the two rows are taken as the times and the values")
        table = replace(table, values=table.values.T)
    columns = _columns(table, column, sites)
    table.require_numbers(columns)
    for row, k in first_entry(np.abs(table.values[:, columns]) > MAX_MAGNITUDE):
        raise table.error(
            f"{table.place(row, columns[k])} is beyond {MAX_MAGNITUDE:g}; choose other units"
        )
    times, values = table.values[:, columns[0]], table.values[:, columns[1:]]
    if times[0] < 0:
        raise table.error(f"{table.place(0)} has the negative time {times[0]:g}; runs start at 0")
    for row in (np.flatnonzero(np.diff(times) <= 0) + 1).tolist():
        raise table.error(
            f"{table.place(row)}: the time {times[row]:g} follows {times[row - 1]:g}, but times "
            'must increase; sort the rows and drop repeats. For jumps, set interpolation = "hold"'
        )
    return times, values if len(columns) > 2 else values[:, 0]


def _strip_labels(table: Table) -> Table:
    """Below a header such as t,0,1,2, the first column is no index."""
    if _TIME_NAME.fullmatch(table.cell(0, 0)) and np.isfinite(table.values[1:, 0]).any():
        return table.with_header()
    return strip_labels(table)


def _has_two_rows(table: Table, column: str | int | None, sites: int | None) -> bool:
    """Whether an array has the times in one row and the values in the other."""
    if table.source is not None or column is not None or not table.rows == 2 < table.columns:
        return False
    return sites != table.columns - 1 or bool((np.diff(table.values[0]) > 0).all())


def _columns(table: Table, column: str | int | None, sites: int | None) -> list[int]:
    """The column of times, then those of values. Any that holds no number is passed over."""
    columns = np.flatnonzero(np.isfinite(table.values).any(axis=0)).tolist()
    if len(columns) < 2:
        table.require_numbers(range(table.columns))
        raise table.error("has 1 column; give two: time and value")
    if table.names:
        if len(columns) > 2:  # An annealing schedule calls its time s.
            columns.sort(key=lambda k: table.names[k] != "s")
        columns.sort(key=lambda k: not _TIME_NAME.fullmatch(table.names[k]))
        columns[1:] = sorted(columns[1:])
    if column not in (None, EACH_SITE):
        return [columns[0], _picked(table, column, columns[1:])]
    if column == EACH_SITE and len(columns) - 1 != sites:
        raise table.error(
            f"has {len(columns) - 1} columns beside the times, but the model has {sites} sites; "
            "give one for each site"
        )
    if column is None and len(columns) > 2:
        _check_site_columns(table, columns[1:], sites)
    if table.columns > len(columns):
        log.warning(f"{table.name}: the columns without numbers are ignored")
    return columns


def _check_site_columns(table: Table, columns: list[int], sites: int | None) -> None:
    """The shape says that each site has a column, unless names such as A and B speak against it."""
    numbered = not table.names or all(re.search(r"\d", table.names[k]) for k in columns)
    if len(columns) == sites and numbered:
        log.warning(f"{table.name}: each of the {sites} columns beside the times drives one site")
        return
    table.require_numbers(columns)
    per_site = f', or to "{EACH_SITE}" if each site has one' * (len(columns) == sites)
    raise table.error(
        f"has {table.columns} columns; give two, time and value, or set the key column to one of "
        f"{_choices(table, columns)}{per_site}"
    )


def _picked(table: Table, column: str | int | None, columns: list[int]) -> int:
    if isinstance(column, int):
        matches = [k for k in columns if k + table.first_column + 1 == column]
    else:
        names = {k: table.names[k] for k in columns if table.names}
        wanted = without_units(str(column)).strip()
        matches = [k for k, name in names.items() if name == wanted]
        matches = matches or [k for k, name in names.items() if name.lower() == wanted.lower()]
    if len(matches) != 1:
        label = column if isinstance(column, int) else f'"{column}"'
        raise table.error(
            f"has {'more than one' if matches else 'no'} column {label} of values; "
            f"set the key column to one of {_choices(table, columns)}"
        )
    return matches[0]


def _choices(table: Table, columns: list[int]) -> str:
    numbers = {k: k + table.first_column + 1 for k in columns[:10]}
    choices = [f'"{table.names[k]}" ({n})' if table.names else str(n) for k, n in numbers.items()]
    return ", ".join(choices + ["..."] * (len(columns) > 10))
