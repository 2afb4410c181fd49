"""A table as couplings: decide between a matrix and an edge list, and find the matrix."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_SITES, MAX_SPARSE_SITES
from bbgky_mpi.tables import blocks
from bbgky_mpi.tables.edges import (
    counted_edges,
    edge_matrix,
    has_edge_header,
    is_counted,
    may_be_edges,
)
from bbgky_mpi.tables.files import PathLike, read_table_or_sparse
from bbgky_mpi.tables.labels import first_column_counts, first_row_counts, note_numbering
from bbgky_mpi.tables.matrices import clean_matrix
from bbgky_mpi.tables.sparse_matrices import clean_sparse
from bbgky_mpi.tables.table import Limit, Table, first_entry
from bbgky_mpi.tables.variables import SparseMatrix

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
        path: text, .npy, .npz, .xlsx, HDF5 or MATLAB; see docs/tables.md.
        sites: N, if it is known.
        dataset: the array to take from a file that holds several.
        form: "auto", "matrix", or an `i j J` list that counts from 0 ("edges0") or 1 ("edges1").
        max_sites: a larger table is refused before it is read.
    """
    matrix = _read(path, sites, dataset, form, Limit(max_sites, sparse_sites=max_sites), True)
    if isinstance(matrix, np.ndarray):
        return matrix
    try:
        return matrix.toarray()
    except MemoryError:
        raise InputError(f"{path}: does not fit in memory; use a smaller model") from None


def read_coupling_operator(
    path: PathLike,
    sites: int | None = None,
    *,
    dataset: str | None = None,
    form: str = "auto",
    symmetric: bool = True,
) -> Floats | sparse.csr_array:
    """As `read_couplings`, but an edge list or a sparse matrix stays sparse, and may be larger.

    Without `symmetric`, nothing is mirrored or averaged, and an edge i j is J_ij alone.
    """
    return _read(
        path, sites, dataset, form, Limit(MAX_SITES, sparse_sites=MAX_SPARSE_SITES), symmetric
    )


def _read(
    path: PathLike, sites: int | None, dataset: str | None, form: str, limit: Limit, symmetric: bool
) -> Floats | sparse.csr_array:
    if form not in FORMS:
        raise InputError(f'{path}: unknown form "{form}"; choose from {", ".join(FORMS)}')
    limit = replace(limit, pairs=form != "matrix")
    table = read_table_or_sparse(path, dataset, limit)
    if isinstance(table, SparseMatrix):
        _check_size(table.name, table.array.shape[0], sites)
        return clean_sparse(table.array, table.name, symmetric)
    if form == "auto" and are_matrices(table):
        raise blocks.refusal(table)
    base, counted = FORMS[form], form != "matrix" and is_counted(table)
    if counted or base is not None or (form == "auto" and _is_edge_list(table, sites, symmetric)):
        return read_edges(table, sites, base, limit, symmetric)
    # Blocks that add up to a square matrix are its rows.
    with blocks.as_one_table(table, notice=False):
        table = _square(table, sites)
        limit.check_sites(table.name, table.rows)
        _check_size(table.name, table.rows, sites)
        return clean_matrix(table, symmetric)


def read_edges(
    table: Table,
    sites: int | None,
    base: int | None,
    limit: Limit,
    symmetric: bool,
    diagonal: bool = False,
) -> sparse.csr_array:
    """A table that is known to be an edge list. The arguments are those of `edge_matrix`."""
    if blocks.are_named(table):
        raise blocks.refusal(table)
    with blocks.as_one_table(table):
        if is_counted(table):
            table, sites, base = counted_edges(table, sites, base)
        else:
            _check_first_edge(table)
        return edge_matrix(table, sites, base, limit, symmetric, diagonal)


def _check_size(name: str, size: int, sites: int | None) -> None:
    if sites not in (None, size):
        raise InputError(
            f"{name}: the matrix is for {size} sites, but the model has {sites}; make them agree"
        )


def are_matrices(table: Table) -> bool:
    """Whether each block is a square with a zero diagonal. Those of 3 x 3 can pass as edges."""
    size = table.columns
    if not table.blocks or table.rows != len(table.blocks) * size:
        return False
    return not table.values.reshape(-1, size, size).diagonal(axis1=1, axis2=2).any()


def _is_edge_list(table: Table, sites: int | None, is_mirrored: bool) -> bool:
    if has_edge_header(table):
        return True
    if not may_be_edges(table):
        return False
    inner = without_numbering(table).values
    if inner.shape[0] != inner.shape[1]:
        return True
    if np.isnan(inner).any():
        return False
    # Where a matrix has its diagonal, an edge list has no reason for zeros.
    hollow, symmetric = not inner.diagonal().any(), np.array_equal(inner, inner.T)
    triangular = not (np.triu(inner, 1).any() and np.tril(inner, -1).any())
    pairs = np.sort(table.values[:, :2]) if is_mirrored else table.values[:, :2]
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


def without_numbering(table: Table) -> Table:
    """Take off a row or column 0, 1, 2, ... if that makes the table square."""
    if table.rows == table.columns + 1 and first_row_counts(table):
        return table.with_header()
    if table.columns == table.rows + 1 and first_column_counts(table):
        return table.without_index()
    return table


def _square(table: Table, sites: int | None) -> Table:
    square = without_numbering(table)
    if square.rows != square.columns:
        raise _not_square(table)
    note_numbering(table, square)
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
