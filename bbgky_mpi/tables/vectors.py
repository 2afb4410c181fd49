"""A table as one vector for each site: positions, fields or Bloch vectors."""

from collections import defaultdict

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import MAX_MAGNITUDE, MAX_SITES, MAX_SPARSE_SITES
from bbgky_mpi.tables import blocks
from bbgky_mpi.tables.files import PathLike, read_table
from bbgky_mpi.tables.labels import (
    axis_name,
    first_column_counts,
    first_row_counts,
    has_decimal_commas,
    is_index_name,
)
from bbgky_mpi.tables.table import NARROW, Limit, Table, first_entry

#: Each kind of table, and what comes before x, y and z in the names of its columns, best first.
PREFIXES = {
    "positions": ("", "r", "pos", "position", "coord"),
    "field": ("h", "b", "field", ""),
    "bloch": ("bloch", "s", "sigma", "spin", "a", "n", "m", ""),
}

_ANGLES = {"theta", "phi", "angle", "\N{GREEK SMALL LETTER THETA}", "\N{GREEK SMALL LETTER PHI}"}

#: The column that holds each axis.
Columns = dict[int, int]


def read_vectors(
    path: PathLike,
    what: str,
    sites: int | None = None,
    *,
    dataset: str | None = None,
    form: str | None = None,
) -> Floats:
    """The (N, 3) vectors in a file.

    Args:
        path: text, .npy, .npz, .xlsx, HDF5 or MATLAB; see docs/tables.md.
        what: "positions" (1 to 3 columns, padded with zeros), "field" or "bloch".
        sites: N, if it is known.
        dataset: the array to take from a file that holds several.
        form: whether the sites are the "rows" or the "columns". By default the shape tells.
    """
    if what not in PREFIXES:
        raise InputError(f'{path}: unknown table "{what}"; choose from {", ".join(PREFIXES)}')
    if form not in (None, "auto", "rows", "columns"):
        raise InputError(f'{path}: unknown form "{form}"; choose from auto, rows, columns')
    table = read_table(path, dataset, Limit(MAX_SITES, length=MAX_SPARSE_SITES))
    if sites is None and _are_separate(table):
        raise blocks.refusal(table)
    with blocks.as_one_table(table):
        return _vectors(_under_header(table), what, sites, form)


def _are_separate(table: Table) -> bool:
    """Whether blocks look like variables or frames: named, or equally long without being layers."""
    if len({block.rows for block in table.blocks}) != 1 or blocks.are_named(table):
        return blocks.are_named(table)
    if table.columns == 1 or table.rows % len(table.blocks):
        return True
    # The rows or layers of a lattice each have a coordinate of their own.
    parts = table.values.reshape(len(table.blocks), -1, table.columns)
    is_level = (parts == parts[:, :1]).all(axis=(0, 1))
    return not any(len(set(levels)) == len(parts) for levels in parts[:, 0, is_level].T)


def _vectors(table: Table, what: str, sites: int | None, form: str | None) -> Floats:
    if form == "columns":
        table = _transposed(table, what, sites)
        columns = {axis: axis for axis in range(table.columns)}
    elif not (columns := _named_columns(table, what)):
        table = _unnamed(table, what, sites, may_transpose=form != "rows")
        columns = {axis: axis for axis in range(table.columns)}
    Limit(MAX_SPARSE_SITES).check_sites(table.name, table.rows)
    if sites not in (None, table.rows):
        raise table.error(
            f"has {table.rows} rows of numbers, but the model has {sites} sites; "
            "give one row for each site"
        )
    used = list(columns.values())
    table.require_numbers(used)
    for row, k in first_entry(np.abs(table.values[:, used]) > MAX_MAGNITUDE):
        raise table.error(
            f"{table.place(row, used[k])} is beyond {MAX_MAGNITUDE:g}; choose other units"
        )
    vectors = np.zeros((table.rows, 3))
    vectors[:, list(columns)] = table.values[:, used]
    return vectors


def _under_header(table: Table) -> Table:
    """A header of axes must have a cell for each column, except perhaps for an index."""
    header = table.header
    if table.names or not header or not all(map(axis_name, header[is_index_name(header[0]) :])):
        return table
    # Between commas, the cell that looks like an index may be the whole part of a decimal.
    short = len(header) == table.columns - 1 and table.source and table.source.separator != ","
    if short and axis_name(header[0]) and first_column_counts(table):
        return table.without_index()
    if not axis_name(header[-1]):
        return table
    table.require_numbers(range(table.columns))
    raise table.error(
        f"the header ({', '.join(header)}) does not fit the {table.columns} columns below it; "
        "name each column, and write decimal points if commas separate the columns"
    )


def _named_columns(table: Table, what: str) -> Columns:
    """The columns that the header names as axes. Other columns are then left out."""
    header = ", ".join(table.names[:10])
    groups: defaultdict[str, list[tuple[int, int]]] = defaultdict(list)
    for column, name in enumerate(table.names):
        if parts := axis_name(name):
            groups[parts[0]].append((parts[1], column))
    if not groups:
        if _ANGLES.intersection(name.lower() for name in table.names):
            raise table.error(f"the header ({header}) names angles; give x, y and z instead")
        return {}
    prefix = next((p for p in PREFIXES[what] if p in groups), None)
    named = groups[prefix] if prefix is not None else [p for g in groups.values() for p in g]
    columns = dict(named)
    others = [
        k
        for k in range(table.columns)
        if k not in columns.values()
        and np.isfinite(table.values[:, k]).any()
        and not (k == 0 and first_column_counts(table))
    ]
    if len(columns) < len(named) or (others and len(columns) < 3):
        raise table.error(
            f"the header ({header}) is ambiguous about which columns are the axes; "
            "name them x, y and z, each once, and remove the others"
        )
    if others:
        ignored = ", ".join(table.names[k] for k in others)
        log.warning(f"{table.name}: these columns are ignored: {ignored}")
    if len(columns) < 3 and what != "positions":
        absent = " and ".join(axis for k, axis in enumerate("xyz") if k not in columns)
        log.warning(f"{table.name}: the header names no {absent}, which is taken as zero")
    return columns


def _transposed(table: Table, what: str, sites: int | None) -> Table:
    """A table that has one column a site, as one with a row a site."""
    if table.rows > 3 or (table.rows < 3 and what != "positions"):
        raise table.error(
            f'has {table.rows} rows, but form = "columns" needs one for each of x, y and z'
        )
    if sites not in (None, table.columns):
        raise table.error(
            f"has {table.columns} columns, but the model has {sites} sites; give one for each site"
        )
    table.require_numbers(range(table.columns))
    return Table(table.name, table.values.T)


def _unnamed(table: Table, what: str, sites: int | None, may_transpose: bool) -> Table:
    """The table whose columns are x, y, z in this order."""
    least = 1 if what == "positions" else 3
    if (
        table.columns > 1
        and not table.names
        and table.cell(0, 0) == "0"
        and first_row_counts(table)
    ):
        table = _without_numbered_header(table, sites)
    if table.rows > 1 and table.columns == NARROW and first_column_counts(table):
        log.warning(f"{table.name}: the first column counts the sites, and is taken as labels")
        table = table.without_index()
    elif may_transpose and least <= table.rows <= 3 and _has_site_columns(table, sites):
        transposed = _transposed(table, what, sites)
        log.warning(f"{table.name}: each of the {table.columns} columns is taken as a site")
        return transposed
    elif what == "positions":
        _check_positions(table)
        if may_transpose and sites is None and table.rows < table.columns <= 3 and not table.names:
            log.warning(
                f"{table.name}: each row of these {table.rows} x {table.columns} positions is "
                'taken as a site, but each column could be one; set form = "rows" or "columns"'
            )
    if not least <= table.columns <= 3:
        table.require_numbers(range(table.columns))
        raise table.error(
            f"has {table.columns} columns; give {'1 to 3' if least == 1 else 3} numbers for each "
            "site, name the columns x, y, z in a header, or set "
            'form = "columns" if each column is a site'
        )
    return table


def _has_site_columns(table: Table, sites: int | None) -> bool:
    """Below a header, only N itself tells a few long rows from a few sites with spare columns."""
    if sites is None:
        return table.columns > 3 and not table.names
    return sites == table.columns != table.rows


def _without_numbered_header(table: Table, sites: int | None) -> Table:
    if sites is None and table.columns <= 3:
        raise table.error(
            f"{table.place(0)} is ambiguous: it may number the columns, or be the first site. "
            f"Replace it by the header {_header_for(table.columns)}, or put that header above it"
        )
    if sites == table.rows - 1:
        log.warning(f"{table.name}: the first row counts the columns, and is taken as labels")
        return table.with_header()
    return table


def _header_for(columns: int) -> str:
    return ",".join("xyz"[:columns])


def _check_positions(table: Table) -> None:
    """Positions have no fixed number of columns, which leaves some text with two readings."""
    if table.source is None or table.columns > 3 or table.first_column:
        return
    table.require_numbers(range(table.columns))
    if table.columns == 1:
        others = (table.cell(row, 0) for row in range(1, table.rows))
        if not table.header and table.cell(0, 0) == "0" and all("." in cell for cell in others):
            log.warning(f"{table.name}: the 0 on {table.place(0)} is taken as a site, not a header")
        return
    header = _header_for(table.columns)
    if has_decimal_commas(table):
        raise table.error(
            f"{table.place(0)} is ambiguous: its comma may separate x from y, or mark decimals. "
            f"Put the header {header} above it, or write decimal points"
        )
    if first_column_counts(table) and len(np.unique(table.values[:, 1:], axis=0)) == table.rows:
        raise table.error(
            "the first column is ambiguous: it may number the sites, or be x. Put the header "
            f"index,{_header_for(table.columns - 1)} or {header} above the numbers"
        )
