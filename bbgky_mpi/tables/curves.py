"""A table as a curve: one time and one value a row."""

import re
from dataclasses import replace

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import log
from bbgky_mpi.limits import MAX_EDGES, MAX_MAGNITUDE
from bbgky_mpi.tables.files import PathLike, read_table
from bbgky_mpi.tables.table import Limit, Table, first_entry

_TIME_NAME = re.compile(r"(t|times?)([\W_].*)?", re.I)


def read_curve(path: PathLike, *, dataset: str | None = None) -> tuple[Floats, Floats]:
    """The increasing times and the values in a file. Time is first, unless a header says not."""
    table = read_table(path, dataset, Limit(MAX_EDGES, noun="points"))
    if table.source is None and table.rows == 2 < table.columns:
        log.warning(f"{table.name}: the two rows are taken as the times and the values")
        table = replace(table, values=table.values.T)
    columns = _columns(table)
    for row, k in first_entry(np.abs(table.values[:, columns]) > MAX_MAGNITUDE):
        raise table.error(
            f"{table.place(row, columns[k])} is beyond {MAX_MAGNITUDE:g}; choose other units"
        )
    times, values = table.values.T[columns]
    if times[0] < 0:
        raise table.error(f"{table.place(0)} has the negative time {times[0]:g}; runs start at 0")
    for row in (np.flatnonzero(np.diff(times) <= 0) + 1).tolist():
        raise table.error(
            f"{table.place(row)}: the time {times[row]:g} follows {times[row - 1]:g}, but times "
            'must increase; sort the rows and drop repeats. For jumps, set interpolation = "hold"'
        )
    return times, values


def _columns(table: Table) -> list[int]:
    """The column of times and that of values. Others are passed over if they hold no number."""
    columns = np.flatnonzero(np.isfinite(table.values).any(axis=0)).tolist()
    if len(columns) != 2:
        table.require_numbers(range(table.columns))
        raise table.error(
            f"has {table.columns} column{'s' * (table.columns > 1)}; give two: time and value"
        )
    table.require_numbers(columns)
    if table.columns > 2:
        log.warning(f"{table.name}: the columns without numbers are ignored")
    if table.names:
        columns.sort(key=lambda column: not _TIME_NAME.fullmatch(table.names[column]))
    return columns
