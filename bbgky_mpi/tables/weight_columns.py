"""Find the one weight for each site in a table, beside an index and below a header."""

import re
from dataclasses import replace

import numpy as np

from bbgky_mpi.errors import log
from bbgky_mpi.tables.labels import (
    first_column_counts,
    has_decimal_commas,
    is_index_name,
    strip_labels,
)
from bbgky_mpi.tables.table import Table, first_entry

_WEIGHT = re.compile(r"w(_?ij?)?|weights?|values?", re.I)


def named_weights(table: Table) -> int | None:
    """The column that the header names as the weights, if it names just one."""
    named = [k for k, name in enumerate(table.names) if _WEIGHT.fullmatch(name)]
    return named[0] if len(named) == 1 else None


def site_column(table: Table, sites: int) -> Table | None:
    """The weights as a table of one column or row, or None if this is no table of that kind."""
    if table.rows == sites and (column := _weights_under_header(table)) is not None:
        return _only(table, column)
    bare = without_labels(table)
    if bare.values.shape in ((sites, 1), (1, sites)):
        check_index(table, bare)
        _note_leading_zero(bare)
        return bare
    if table.values.shape == (sites + 1, 1) and not table.header and table.cell(0, 0) == "0":
        log.warning(f"{table.name}: the 0 on {table.place(0)} is taken as a header, not a weight")
        return table.with_header()
    if table.values.shape != (sites, 2):
        return None
    if has_decimal_commas(table):
        raise table.error(
            f"{table.place(0)} is ambiguous: its comma may separate a site from its weight, or "
            "mark decimals. Put the header site,weight above it, or write decimal points"
        )
    return table.without_index() if first_column_counts(table) else None


def without_labels(table: Table) -> Table:
    return strip_labels(table) if table.source else table


def check_index(table: Table, bare: Table) -> None:
    """`bare` is the table without its labels. An index among those must count the sites."""
    if bare.first_column > table.first_column:
        _check_counts(table.with_header() if bare.rows < table.rows else table, 0)


def _weights_under_header(table: Table) -> int | None:
    if (column := named_weights(table)) is not None:
        return column
    indices = [k for k, name in enumerate(table.names) if is_index_name(name)]
    return 0 if table.columns == 2 and indices == [1] else None


def _only(table: Table, column: int) -> Table:
    ignored = []
    for k, name in enumerate(table.names):
        if is_index_name(name):
            _check_counts(table, k)
        elif k != column:
            ignored.append(name)
    if ignored:
        log.warning(
            f"{table.name}: the rows are taken as the sites in order, and these columns are "
            f"ignored: {', '.join(ignored)}"
        )
    values, first = table.values[:, column : column + 1], table.first_column + column
    return replace(table, values=values, header=(table.names[column],), first_column=first)


def _check_counts(table: Table, column: int) -> None:
    """A column of words, such as q0 and q1, says nothing about the order."""
    index = table.values[:, column : column + 1]
    if not np.isfinite(index).any():
        return
    table.require_numbers([column])
    expected = np.arange(table.rows)[:, None] + int(index[0, 0] == 1)
    for row, _ in first_entry(index != expected):
        raise table.error(
            f"{table.place(row)} names site {table.cell(row, column)} where site "
            f"{expected[row, 0]} is due; give a row for each site, in order from 0 or from 1"
        )


def _note_leading_zero(table: Table) -> None:
    """With the 0 that pandas writes above an unnamed column, N - 1 weights look like N."""
    if table.header or table.first_column or table.rows < 2 or table.cells(0) != ["0"]:
        return
    if all("." in table.cell(row, 0) for row in range(1, table.rows)):
        log.warning(f"{table.name}: the 0 on {table.place(0)} is taken as a weight, not a header")
