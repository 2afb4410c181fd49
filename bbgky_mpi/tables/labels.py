"""Row and column labels in text: names, or the numbers that pandas and R write."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bbgky_mpi.tables.cells import is_like_number
from bbgky_mpi.tables.table import Table, first_entry

_INDEX_NAMES = {"", "#", "index", "idx", "id", "no", "unnamed: 0", "site", "ion", "atom", "label"}


def counts(cells: Sequence[str]) -> bool:
    """Whether the cells are written 0, 1, 2, ... or 1, 2, 3, ..."""
    start = int(cells[0] == "1") if cells else 0
    return bool(cells) and all(cell == str(k) for k, cell in enumerate(cells, start))


def first_row_counts(table: Table) -> bool:
    """Whether the first row may be a header of numbers, such as pandas' 0,1,2."""
    cells = table.cells(0)
    return table.rows > 1 and len(cells) == table.columns and counts(cells)


def first_column_counts(table: Table) -> bool:
    """Whether the first column may be an index."""
    if table.columns < 2 or not (np.diff(table.values[:, 0].clip(-1, table.rows)) == 1).all():
        return False
    last = table.cell(table.rows - 1, 0)
    return table.cell(0, 0) in ("0", "1") and last.isdecimal()


def strip_labels(table: Table) -> Table:
    """Take off the labels that cannot be data. Others are left to the reader of each table."""
    if table.rows > 1 and table.columns > 1 and _has_numbered_header(table):
        return _without_index(table.with_header())
    if table.columns < 2:
        return table
    if np.isinf(table.values[:, 0]).all() and not any(
        is_like_number(table.cell(row, 0)) for row in range(table.rows)
    ):
        return table.without_index()
    if table.names and table.names[0].lower() in _INDEX_NAMES and not _is_site_pair(table.names):
        return _without_index(table)
    return table


def _is_site_pair(names: Sequence[str]) -> bool:
    """Whether a header such as site,site2,J names the two ends of an edge."""
    return bool(names[0]) and names[1].lower().startswith(names[0].lower())


def _has_numbered_header(table: Table) -> bool:
    """Whether the first row is 0,1,2 above an index: behind an empty corner, a name, or nothing."""
    corner, *labels = table.cells(0) or [""]
    below = replace(table, values=table.values[1:], first_row=1)
    if len(labels) == table.columns - 2:
        return table.rows > 2 and counts([corner, *labels]) and first_column_counts(below)
    if not counts(labels) or is_like_number(corner):
        return False
    if corner:
        return bool(np.isfinite(below.values[:, 0]).all())
    if labels[0] == "1" and not below.cell(0, 1) and below.cell(0, 0):
        raise table.error(
            f"{table.place(0)} is ambiguous: it may number the columns, or be the first row of a "
            "matrix with an empty diagonal. Write 0 on the diagonal"
        )
    return not np.isnan(below.values[:, 0]).any()


def _without_index(table: Table) -> Table:
    """Sites are numbered in the order of the rows, so an index must not say otherwise."""
    index = table.values[:, :1]
    if np.isfinite(index).all():
        for row, _ in first_entry(index[1:] <= index[:-1]):
            raise table.error(
                f"{table.place(row + 1)}: the index {table.cell(row + 1, 0)} follows "
                f"{table.cell(row, 0)}, so the order of the sites is ambiguous; sort the rows by "
                "the index, or remove that column"
            )
    return table.without_index()
