"""A table as the weights of an observable: one for each site, or one for each pair."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_MAGNITUDE, MAX_SITES, MAX_SPARSE_SITES
from bbgky_mpi.tables import blocks
from bbgky_mpi.tables.couplings import FORMS, are_matrices, read_edges, without_numbering
from bbgky_mpi.tables.edges import has_edge_header, is_counted, is_site
from bbgky_mpi.tables.files import PathLike, read_table, read_table_or_sparse
from bbgky_mpi.tables.labels import axis_name, first_column_counts, is_index_name, note_numbering
from bbgky_mpi.tables.table import Limit, Table, first_entry
from bbgky_mpi.tables.weight_columns import check_index, named_weights, site_column, without_labels


def read_site_weights(path: PathLike, sites: int, *, dataset: str | None = None) -> Floats:
    """The N numbers in a file's one column or row, or beside a column that counts the sites."""
    table = read_table(path, dataset, Limit(MAX_SITES, length=MAX_SPARSE_SITES), _with_labels)
    with blocks.as_one_table(table):
        if _named_edges(table) is not None:
            raise table.error(
                f"the header ({', '.join(table.names)}) names pairs of sites; give two axes, or "
                "one weight for each site, in one column"
            )
        if (column := site_column(table, sites)) is None:
            raise _misfit(table, sites, "one weight for each site, in one column")
        return _numbers(column).ravel()


def read_pair_weights(
    path: PathLike, sites: int, *, dataset: str | None = None, form: str = "auto"
) -> Floats | sparse.csr_array:
    """A matrix or an `i j w` list, with its diagonal and with nothing mirrored, or N numbers."""
    limit = Limit(MAX_SITES, form != "matrix", sparse_sites=MAX_SPARSE_SITES)
    table = read_table_or_sparse(path, dataset, limit, _with_labels)
    if not isinstance(table, Table):
        if (size := table.array.shape[0]) != sites:
            raise InputError(
                f"{table.name}: the matrix is for {size} sites, but the model has {sites}; "
                "make them agree"
            )
        return sparse.csr_array(table.array)
    if form == "auto" and are_matrices(table):
        raise blocks.refusal(table)
    if form == "matrix":
        return _matrix_or_column(table, sites, form)
    if (edges := _named_edges(table)) is None:
        edges = without_labels(table)
        if form == "auto" and not _is_edge_list(table, edges, sites):
            return _matrix_or_column(table, sites, form)
    try:
        return read_edges(edges, sites, FORMS[form], limit, symmetric=False, diagonal=True)
    except InputError as error:
        raise InputError(str(error).replace("couplings.form", "the observable's form")) from None


def _with_labels(table: Table) -> Table:
    """They tell which column holds the weights, and which sites those belong to."""
    return table


def _named_edges(table: Table) -> Table | None:
    """The list below a header such as i,j,w or weight,u,v, with the names that edges go by."""
    edges = _named_in_place(table)
    if edges is None and len(table.names) > 3 and is_index_name(table.names[0]):
        return _named_in_place(table.without_index())
    return edges


def _named_in_place(table: Table) -> Table | None:
    if (column := named_weights(table)) is not None:
        names = list(table.names)
        names[column] = "weight"
        table = replace(table, header=tuple(names))
        ends = names[:column] + names[column + 1 :]
        is_list = table.columns == 3 and all(ends) and not any(map(axis_name, ends))
        numbers = np.delete(table.values, column, axis=1)
        if is_list and (is_site(numbers) & np.isfinite(numbers)).mean() > 0.5:
            ends = ["i", "j"]
            ends.insert(column, "weight")
            return replace(table, header=tuple(ends))
    return table if has_edge_header(table) else None


def _is_edge_list(table: Table, bare: Table, sites: int) -> bool:
    """Without a header that says so. `bare` is the table without its labels."""
    if is_counted(bare):
        return True
    if bare.columns != 3 or named_weights(table) is not None:
        return False
    square = without_numbering(bare)
    if sites != 3 or (square.rows != 3 and bare.rows != 1):
        # Most rows suffice, so that a slip in one is reported with its line.
        has_sites = bool(is_site(bare.values[:, :2]).all(axis=1).mean() >= 0.5)
        return has_sites and (bare.rows != 3 or _may_be_edges(bare, sites))
    if not _may_be_edges(bare, sites):
        return False
    if bare.rows == 1:
        raise bare.error(
            f"{bare.place(0)} is ambiguous: it may be a weight for each site, or one edge. Write "
            'the weights in a column, or set the observable\'s form = "edges0" or "edges1"'
        )
    raise bare.error(
        f"this {bare.rows} x 3 table is ambiguous: it may be a matrix or an edge list. "
        'Set the observable\'s form = "matrix", "edges0" or "edges1"'
    )


def _may_be_edges(table: Table, sites: int) -> bool:
    """Whether a few rows make a valid list. One with both an i = j and a zero is too unlikely,
    and so is a single row with either."""
    ends, weights = table.values[:, :2], table.values[:, 2]
    if not is_site(ends).all() or ends.max() > sites - (ends.min() == 0):
        return False
    oddities = int((ends[:, 0] == ends[:, 1]).any()) + int(not weights.all())
    return len(np.unique(ends, axis=0)) == table.rows and oddities < min(table.rows, 2)


def _matrix_or_column(table: Table, sites: int, form: str) -> Floats:
    if form == "matrix" or named_weights(table) is None:
        bare = without_labels(table)
        if (square := without_numbering(bare)).values.shape == (sites, sites):
            # Blocks that add up to a square matrix are its rows.
            with blocks.as_one_table(table, notice=False):
                check_index(table, bare)
                note_numbering(bare, square)
                return _numbers(square)
    with blocks.as_one_table(table):
        if (column := site_column(table, sites)) is None:
            choices = f"{sites} rows of {sites} weights, rows i j w, or one weight for each site"
            raise _misfit(table, sites, choices)
        _refuse_bare_pairs(table)
        return _numbers(column).ravel()


def _refuse_bare_pairs(table: Table) -> None:
    """The N bonds of a ring, without their weights, look like an index and N weights."""
    if table.columns != 2 or named_weights(table) is not None or not first_column_counts(table):
        return
    first, second = table.values.T
    if np.isin(second, first).all() and (first != second).all():
        raise table.error(
            "the second column is ambiguous: it may hold each site's weight, or its partner. Put "
            "the header site,weight above the numbers, or add the weights of the pairs as a third "
            "column"
        )


def _misfit(table: Table, sites: int, choices: str) -> InputError:
    bare = without_labels(table)
    return table.error(
        f"has {bare.rows} x {bare.columns} numbers, but the model has {sites} sites; give {choices}"
    )


def _numbers(table: Table) -> Floats:
    table.require_numbers(range(table.columns))
    for row, column in first_entry(np.abs(table.values) > MAX_MAGNITUDE):
        raise table.error(f"{table.place(row, column)} is beyond {MAX_MAGNITUDE:g}; scale it down")
    return np.ascontiguousarray(table.values)
