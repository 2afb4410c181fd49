"""A matrix of decay rates: symmetric like the couplings, but with its diagonal."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_SITES, MAX_SPARSE_SITES
from bbgky_mpi.tables.files import PathLike, read_table_or_sparse
from bbgky_mpi.tables.matrices import clean_couplings, clean_matrix
from bbgky_mpi.tables.table import Limit, check_array_type, first_entry, real_part
from bbgky_mpi.tables.variables import SparseMatrix

#: The diagonal, and the matrix without it.
Rates = tuple[Floats, Floats | sparse.csr_array]


def read_decay_rates(path: PathLike, dataset: str | None = None) -> Rates:
    """From a square table, or a sparse matrix."""
    table = read_table_or_sparse(path, dataset, Limit(MAX_SITES, sparse_sites=MAX_SPARSE_SITES))
    if isinstance(table, SparseMatrix):
        return clean_decay_rates(table.array, table.name)
    if table.rows != table.columns:
        raise table.error(
            f"a table of {table.rows} x {table.columns} is not square; give N rows of N rates"
        )
    values = np.array(table.values, float)
    diagonal = values.diagonal().copy()
    for site, _ in first_entry(~np.isfinite(diagonal)[:, None]):
        raise table.bad_entry(site, site)
    np.fill_diagonal(values, 0)
    return diagonal, clean_matrix(replace(table, values=values), True)


def clean_decay_rates(array: Any, name: str) -> Rates:
    """From a square array, dense or sparse. `name` is for messages."""
    check_array_type(name, array.shape, array.dtype)
    if array.shape != array.shape[:1] * 2:
        raise InputError(f"{name}: the shape {array.shape} is not square; give an N x N matrix")
    diagonal = np.array(real_part(name, array.diagonal()), float).ravel()
    for site in np.flatnonzero(~np.isfinite(diagonal))[:1]:
        raise InputError(
            f"{name}: row {site + 1}, column {site + 1} is {diagonal[site]}, not a finite number; "
            "correct it"
        )
    if sparse.issparse(array):
        return diagonal, clean_couplings(sparse.triu(array, 1) + sparse.tril(array, -1), name)
    return diagonal, clean_couplings(np.where(np.eye(len(array), dtype=bool), 0, array), name)
