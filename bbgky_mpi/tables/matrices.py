"""The checks on a coupling matrix, from any source. They work in place, a few rows at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_SITES, MAX_SPARSE_SITES
from bbgky_mpi.tables.sparse_matrices import clean_sparse
from bbgky_mpi.tables.symmetry import asymmetry, rounding, warn_of_diagonal, warn_of_triangle
from bbgky_mpi.tables.table import Limit, Table, check_array_type, first_entry, real_part

#: Rows in a block.
BLOCK = 128


def clean_couplings(
    array: ArrayLike | sparse.sparray, name: str, *, symmetric: bool = True
) -> Floats | sparse.csr_array:
    """A checked copy of `array`: float64, exactly symmetric, and with a zero diagonal.

    A triangle is mirrored and a diagonal is ignored, each with a notice. `name` is for messages.
    Sparse input gives a csr_array. Without `symmetric`, J_ij and J_ji are left as they are.
    """
    try:
        given: Any = array if sparse.issparse(array) else np.asarray(array)
    except ValueError:
        raise InputError(f"{name}: the rows differ in length; give an N x N matrix") from None
    check_array_type(name, given.shape, given.dtype)
    if given.shape != given.shape[:1] * 2:
        raise InputError(f"{name}: the shape {given.shape} is not square; give an N x N matrix")
    if sparse.issparse(given):
        Limit(MAX_SPARSE_SITES).check_sites(name, given.shape[0])
        return clean_sparse(given, name, symmetric)
    Limit(MAX_SITES).check_sites(name, len(given))
    with np.errstate(all="ignore"):
        matrix = np.array(real_part(name, given), dtype=float, order="C")
    return clean_matrix(Table(name, matrix), symmetric)


def clean_matrix(table: Table, symmetric: bool) -> Floats:
    """The couplings in a square table, whose values are overwritten."""
    matrix = table.values
    diagonal = matrix.diagonal().copy()
    np.fill_diagonal(matrix, 0.0)
    for rows in _blocks(matrix):
        for row, column in first_entry(~np.isfinite(matrix[rows])):
            raise table.bad_entry(rows.start + row, column)
    if symmetric:
        _make_symmetric(table)
        # Now the transpose turns Fortran order into C order for free.
        matrix = matrix.T if matrix.flags.f_contiguous else matrix
    warn_of_diagonal(table.name, np.count_nonzero(diagonal))
    return np.ascontiguousarray(matrix)


def _make_symmetric(table: Table) -> None:
    matrix = table.values
    upper = any(np.triu(matrix[rows], rows.start).any() for rows in _blocks(matrix))
    lower = any(np.tril(matrix[rows], rows.start).any() for rows in _blocks(matrix))
    if upper == lower:
        _symmetrise(table)
    else:
        for rows in _blocks(matrix):
            above, below = _mirror_images(matrix, rows)
            above[:] = below[:] = above + below
        warn_of_triangle(table.name, upper)


def _blocks(matrix: Floats) -> Iterator[slice]:
    return (slice(start, start + BLOCK) for start in range(0, len(matrix), BLOCK))


def _mirror_images(matrix: Floats, rows: slice) -> tuple[Floats, Floats]:
    """Views of J_ij and J_ji, for i in `rows` and j from the first of them on."""
    return matrix[rows, rows.start :], matrix.T[rows, rows.start :]


def _symmetrise(table: Table) -> None:
    matrix = table.values
    tolerance = rounding([matrix[rows] for rows in _blocks(matrix)]) * max(
        matrix.max(), -matrix.min()
    )
    for rows in _blocks(matrix):
        above, below = _mirror_images(matrix, rows)
        for row, column in first_entry(np.abs(above / 2 - below / 2) > tolerance / 2):
            i, j = rows.start + row, rows.start + column
            raise asymmetry(
                table.name, table.place(i, j), matrix[i, j], table.place(j, i), matrix[j, i]
            )
        above[:] = below[:] = np.where(above == below, above, above / 2 + below / 2)
