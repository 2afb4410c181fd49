"""A table as couplings: decide between a matrix and an edge list, and find the matrix."""

from dataclasses import replace

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import MAX_SITES
from bbgky_mpi.tables.edges import edge_matrix, has_edge_header, may_be_edges
from bbgky_mpi.tables.files import PathLike, read_table
from bbgky_mpi.tables.labels import first_column_counts, first_row_counts
from bbgky_mpi.tables.matrices import clean_matrix
from bbgky_mpi.tables.table import Limit, Table, first_entry

#: Each form, and the number of the first site where it sets one.
FORMS = {"auto": None, "matrix": None, "edges0": 0, "edges1": 1}


def read_couplings(
    path: PathLike,
    sites: int | None = None,
    *,
    dataset: str | None = None,
    form: str = "auto",
    max_sites: int = MAX_SITES,
) -> Floats:
    """The (N, N) couplings in a file: float64, exactly symmetric, and with a zero diagonal.

    Args:
        path: text, .npy, .npz, HDF5 or MATLAB; see docs/tables.md.
        sites: N, if it is known.
        dataset: the array to take from a file that holds several.
        form: "auto", "matrix", or an `i j J` list that counts from 0 ("edges0") or 1 ("edges1").
        max_sites: a larger table is refused before it is read.
    """
    if form not in FORMS:
        raise InputError(f'{path}: unknown form "{form}"; choose from {", ".join(FORMS)}')
    limit = Limit(max_sites, pairs=form != "matrix")
    table = read_table(path, dataset, limit)
    if form.startswith("edges") or (form == "auto" and _is_edge_list(table, sites)):
        _check_first_edge(table)
        return edge_matrix(table, sites, FORMS[form], limit)
    table = _square(table, sites)
    limit.check_sites(table.name, table.rows)
    if sites not in (None, table.rows):
        raise table.error(
            f"the matrix is for {table.rows} sites, but the model has {sites}; make them agree"
        )
    return clean_matrix(table)


def _is_edge_list(table: Table, sites: int | None) -> bool:
    if has_edge_header(table):
        return True
    if not may_be_edges(table):
        return False
    inner = _without_numbering(table).values
    if inner.shape[0] != inner.shape[1]:
        return True
    if np.isnan(inner).any():
        return False
    # Where a matrix has its diagonal, an edge list has no reason for zeros.
    hollow, symmetric = not inner.diagonal().any(), np.array_equal(inner, inner.T)
    triangular = not (np.triu(inner, 1).any() and np.tril(inner, -1).any())
    pairs = np.sort(table.values[:, :2])
    repeats = len(np.unique(pairs, axis=0)) < len(pairs) or (pairs[:, 0] == pairs[:, 1]).any()
    if repeats:
        return False
    skips_sites = len(np.unique(pairs)) < pairs.max()
    if sites not in (None, len(inner)) or not (hollow or symmetric or triangular or skips_sites):
        return True
    raise table.error(
        f"this {table.rows} x 3 table is ambiguous: it may be a matrix or an edge list. "
        'Set couplings.form = "matrix", "edges0" or "edges1"'
    )


def _check_first_edge(table: Table) -> None:
    """Above couplings that are not whole, a row 0,1,2 may be the header that pandas writes."""
    if table.cells(0) != ["0", "1", "2"] or table.names or table.rows < 2:
        return
    if not any(table.cell(row, 2).lstrip("+-").isdecimal() for row in range(1, table.rows)):
        raise table.error(
            f"{table.place(0)} is ambiguous: 0 1 2 may number the columns, or be an edge. "
            "Replace it by the header i j J, or put that header above it"
        )


def _without_numbering(table: Table) -> Table:
    """Take off a row or column 0, 1, 2, ... if that makes the table square."""
    if table.rows == table.columns + 1 and first_row_counts(table):
        return table.with_header()
    if table.columns == table.rows + 1 and first_column_counts(table):
        return table.without_index()
    return table


def _square(table: Table, sites: int | None) -> Table:
    square = _without_numbering(table)
    if square.rows != square.columns:
        raise _not_square(table)
    if square is not table:
        part = "row" if square.rows < table.rows else "column"
        log.warning(f"{table.name}: the first {part} counts the sites, and is taken as labels")
    if square.source is None:
        return square
    _check_diagonal(square)
    return _fill_triangle(square, sites)


def _not_square(table: Table) -> InputError:
    for row, column in first_entry(~np.isfinite(table.values)):
        return table.bad_entry(row, column)
    return table.error(
        f"a table of {table.rows} x {table.columns} is neither a square matrix nor an edge list; "
        "give N rows of N couplings, or rows i j J with whole numbers i and j"
    )


def _check_diagonal(table: Table) -> None:
    """A lone gap or word on the diagonal is the corner of labels, or a slip."""
    gaps = ~np.isfinite(table.values.diagonal())
    if gaps.any() and not gaps.all():
        site = int(gaps.argmax())
        raise table.bad_entry(site, site)


def _fill_triangle(table: Table, sites: int | None) -> Table:
    """Put zeros where text leaves a whole triangle, or the whole diagonal, empty."""
    empty = np.isnan(table.values)
    if not empty.any():
        return table
    size = table.rows
    above = ~np.tri(size, dtype=bool)
    diagonal = np.eye(size, dtype=bool)
    half = next((half for half in (above, above.T) if size > 1 and empty[half].all()), None)
    table.values[empty & (diagonal if half is None else diagonal | half)] = 0.0
    if half is None or not table.values.diagonal().any() or sites == size:
        return table
    if sites == size + 1 and np.isfinite(table.values).all():
        padding = ((1, 0), (0, 1)) if half is above else ((0, 1), (1, 0))
        return replace(table, values=np.pad(table.values, padding))
    for row, column in first_entry(~np.isfinite(table.values)):
        raise table.bad_entry(row, column)
    raise table.error(
        f"this triangle is ambiguous: it is for {size} sites if it includes the diagonal, and for "
        f"{size + 1} if not. Write the diagonal as zeros"
    )
