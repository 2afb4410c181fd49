"""A table as the weights of an observable: one for each site, or one for each pair."""

import numpy as np
from scipy import sparse

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_MAGNITUDE, MAX_SITES, MAX_SPARSE_SITES
from bbgky_mpi.tables import blocks
from bbgky_mpi.tables.couplings import read_coupling_operator
from bbgky_mpi.tables.edges import has_edge_header
from bbgky_mpi.tables.files import PathLike, read_table, read_table_or_sparse
from bbgky_mpi.tables.labels import first_column_counts
from bbgky_mpi.tables.table import Limit, Table, first_entry


def read_site_weights(path: PathLike, sites: int, *, dataset: str | None = None) -> Floats:
    """The N numbers in a file's one column or row. A column that counts the sites may lead."""
    table = read_table(path, dataset, Limit(MAX_SITES, length=MAX_SPARSE_SITES))
    with blocks.as_one_table(table):
        if table.values.shape == (sites, 2) and first_column_counts(table):
            table = table.without_index()
        if table.values.shape not in ((sites, 1), (1, sites)):
            raise table.error(
                f"has {table.rows} x {table.columns} numbers, but the model has {sites} sites; "
                "give one weight for each site, in one column"
            )
        return _numbers(table).ravel()


def read_pair_weights(
    path: PathLike, sites: int, *, dataset: str | None = None, form: str = "auto"
) -> Floats | sparse.csr_array:
    """A matrix with its diagonal, an `i j w` list of which nothing is mirrored, or N numbers."""
    limit = Limit(MAX_SITES, form != "matrix", sparse_sites=MAX_SPARSE_SITES)
    table = read_table_or_sparse(path, dataset, limit)
    if not isinstance(table, Table):
        if table.array.shape == (sites, sites):
            return sparse.csr_array(table.array)
    elif form in ("auto", "matrix") and not has_edge_header(table):
        shape = table.values.shape
        if shape == (sites, sites) and (form == "matrix" or not _may_be_three_edges(table)):
            return _numbers(table)
        if shape in ((sites, 1), (1, sites)):
            return _numbers(table).ravel()
    try:
        return read_coupling_operator(path, sites, dataset=dataset, form=form, symmetric=False)
    except InputError as error:
        raise InputError(str(error).replace("couplings.form", "the observable's form")) from None


def _may_be_three_edges(table: Table) -> bool:
    ends = table.values[:, :2]
    is_whole = table.rows == 3 and np.isin(ends, range(4)).all()
    return bool(is_whole and (ends[:, 0] != ends[:, 1]).all())


def _numbers(table: Table) -> Floats:
    table.require_numbers(range(table.columns))
    for row, column in first_entry(np.abs(table.values) > MAX_MAGNITUDE):
        raise table.error(f"{table.place(row, column)} is beyond {MAX_MAGNITUDE:g}; scale it down")
    return np.ascontiguousarray(table.values)
