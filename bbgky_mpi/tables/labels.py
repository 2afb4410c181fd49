"""Row and column labels in text: names, or the numbers that pandas and R write."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bbgky_mpi.errors import log
from bbgky_mpi.tables.cells import is_like_number
from bbgky_mpi.tables.edges import has_edge_header, may_be_edges
from bbgky_mpi.tables.table import Table, first_entry

_INDEX_NAME = re.compile(
    r"((site|ion|atom|spin)[ _]?)?(#|index|idx|id|i|no\.?|number|label)?|unnamed: 0", re.I
)
_AXIS_NAME = re.compile(r"(?:([a-z]+)[_ .^]|([a-z]|pos|field|bloch|sigma|spin))?([xyz])([\W_].*)?")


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


def note_numbering(table: Table, square: Table) -> None:
    """Say so if a first row or column of 0, 1, 2, ... has been taken off a matrix."""
    if square is not table:
        part = "row" if square.rows < table.rows else "column"
        log.warning(f"{table.name}: the first {part} counts the sites, and is taken as labels")


def has_decimal_commas(table: Table) -> bool:
    """Whether each row, as 0,5 does, may be two numbers or one, and no header says which."""
    if table.source is None or table.names:
        return False
    return all(re.fullmatch(r"\s*-?\d+,\d+([eEdD][+-]?\d+)?\s*", row) for row in table.source.texts)


def strip_labels(table: Table) -> Table:
    """Take off the labels that cannot be data. Others are left to the reader of each table."""
    if table.columns < 2 or has_edge_header(table):
        return table
    if table.rows > 1 and _has_numbered_header(table):
        return _without_index(table.with_header())
    if np.isinf(table.values[:, 0]).all() and not any(
        is_like_number(table.cell(row, 0)) for row in range(table.rows)
    ):
        return table.without_index()
    if table.names and is_index_name(table.names[0]) and not _names_an_end(table):
        return _without_index(table)
    return table


def is_index_name(name: str) -> bool:
    return _INDEX_NAME.fullmatch(name) is not None


def _names_an_end(table: Table) -> bool:
    """Whether a header such as site,neighbour,J starts with one end of an edge, not an index."""
    return bool(table.names[0]) and may_be_edges(table) and not any(map(axis_name, table.names))


def axis_name(name: str) -> tuple[str, int] | None:
    """The prefix and the axis of a name such as x, h_y or z_um."""
    match = _AXIS_NAME.fullmatch(name.lower())
    return (match[1] or match[2] or "", "xyz".index(match[3])) if match else None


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
    if np.isfinite(index).any():
        table.require_numbers([0])
        for row, _ in first_entry(index[1:] <= index[:-1]):
            raise table.error(
                f"{table.place(row + 1)}: the index {table.cell(row + 1, 0)} follows "
                f"{table.cell(row, 0)}, so the order of the sites is ambiguous; sort the rows by "
                "the index, or remove that column"
            )
    return table.without_index()
