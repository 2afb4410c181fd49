"""The checks of `matrices` on a sparse coupling matrix, without ever making it dense."""

from typing import Any

import numpy as np
from scipy import sparse

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.tables.symmetry import asymmetry, rounding, warn_of_diagonal, warn_of_triangle
from bbgky_mpi.tables.table import truly_complex


def clean_sparse(array: Any, name: str, symmetric: bool) -> sparse.csr_array:
    """A copy of a square array with sorted indices, and no stored zeros. Repeated entries add."""
    with np.errstate(over="ignore"):
        entries = sparse.coo_array(array).astype(_wide_type(array.dtype)).tocsr().tocoo()
    i, j, values = entries.row, entries.col, entries.data
    if values.dtype.kind == "c":
        for k in np.flatnonzero(truly_complex(values))[:1]:
            raise InputError(
                f"{name}: {_place(i[k], j[k])} is complex, {values[k]}; give real numbers"
            )
    values = values.real.astype(float)
    filled = np.count_nonzero(values[i == j])
    kept = (i != j) & (values != 0)
    i, j, values = i[kept], j[kept], values[kept]
    for k in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(
            f"{name}: {_place(i[k], j[k])} is {values[k]}, not a finite number; correct it"
        )
    matrix = sparse.csr_array((values, (i, j)), shape=array.shape)
    upper, lower = bool((i < j).any()), bool((i > j).any())
    if symmetric and upper != lower:
        matrix = sparse.csr_array(matrix + matrix.T)
        warn_of_triangle(name, upper)
    elif symmetric and upper:
        matrix = _symmetrised(matrix, values, name)
    warn_of_diagonal(name, filled)
    matrix.sort_indices()
    return matrix


def _wide_type(dtype: np.dtype) -> np.dtype:
    """Integers must not overflow when repeats add. Complex numbers keep their precision."""
    return dtype if dtype.kind == "c" else np.dtype(float)


def _place(i: int, j: int) -> str:
    return f"row {i + 1}, column {j + 1}"


def _symmetrised(matrix: sparse.csr_array, values: Floats, name: str) -> sparse.csr_array:
    if not (matrix != matrix.T).nnz:
        return matrix
    half = matrix / 2
    difference = sparse.csr_array(half - half.T).tocoo()
    tolerance = rounding([values]) * np.abs(values).max()
    for k in np.flatnonzero(np.abs(difference.data) > tolerance / 2)[:1]:
        i, j = difference.row[k], difference.col[k]
        raise asymmetry(name, _place(i, j), matrix[i, j], _place(j, i), matrix[j, i])
    return sparse.csr_array(half + half.T)
