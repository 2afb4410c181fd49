"""The checks on a coupling matrix, from any source. They work in place, a few rows at a time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import DOUBLE_ROUNDING, MAX_SITES, SINGLE_ROUNDING
from bbgky_mpi.tables.table import Limit, Table, check_array_type, first_entry, real_part

#: Rows in a block.
BLOCK = 128


def clean_couplings(array: ArrayLike, name: str) -> Floats:
    """A checked copy of `array`: float64, exactly symmetric, and with a zero diagonal.

    A triangle is mirrored and a diagonal is ignored, each with a notice. `name` is for messages.
    """
    try:
        array = np.asarray(array)
    except ValueError:
        raise InputError(f"{name}: the rows differ in length; give an N x N matrix") from None
    check_array_type(name, array.shape, array.dtype)
    if array.shape != (len(array),) * 2:
        raise InputError(f"{name}: the shape {array.shape} is not square; give an N x N matrix")
    Limit(MAX_SITES).check_sites(name, len(array))
    with np.errstate(all="ignore"):
        matrix = np.array(real_part(name, array), dtype=float, order="C")
    return clean_matrix(Table(name, matrix))


def clean_matrix(table: Table) -> Floats:
    """The couplings in a square table, whose values are overwritten."""
    matrix = table.values
    diagonal = matrix.diagonal().copy()
    np.fill_diagonal(matrix, 0.0)
    for rows in _blocks(matrix):
        for row, column in first_entry(~np.isfinite(matrix[rows])):
            raise table.bad_entry(rows.start + row, column)
    upper = any(np.triu(matrix[rows], rows.start).any() for rows in _blocks(matrix))
    lower = any(np.tril(matrix[rows], rows.start).any() for rows in _blocks(matrix))
    if upper == lower:
        _symmetrise(table)
    else:
        for rows in _blocks(matrix):
            above, below = _mirror_images(matrix, rows)
            above[:] = below[:] = above + below
        log.warning(
            f"{table.name}: only the {'upper' if upper else 'lower'} triangle is filled; "
            "it is mirrored, and each pair counts once"
        )
    if filled := np.count_nonzero(diagonal):
        log.warning(
            f"{table.name}: the diagonal is ignored ({filled} of its entries are not zero): "
            "a spin does not couple to itself"
        )
    # The matrix is symmetric, so its transpose turns Fortran order into C order for free.
    return np.ascontiguousarray(matrix.T if matrix.flags.f_contiguous else matrix)


def _blocks(matrix: Floats) -> Iterator[slice]:
    return (slice(start, start + BLOCK) for start in range(0, len(matrix), BLOCK))


def _mirror_images(matrix: Floats, rows: slice) -> tuple[Floats, Floats]:
    """Views of J_ij and J_ji, for i in `rows` and j from the first of them on."""
    return matrix[rows, rows.start :], matrix.T[rows, rows.start :]


def _is_single(matrix: Floats) -> bool:
    """Whether the numbers were computed in single precision: all fit it, and not all are round."""
    with np.errstate(over="ignore"):
        fits = all((matrix[rows].astype("f4") == matrix[rows]).all() for rows in _blocks(matrix))
    return fits and any(np.fmod(matrix[rows], 2.0**-8).any() for rows in _blocks(matrix))


def _symmetrise(table: Table) -> None:
    matrix = table.values
    rounding = SINGLE_ROUNDING if _is_single(matrix) else DOUBLE_ROUNDING
    tolerance = rounding * max(matrix.max(), -matrix.min())
    for rows in _blocks(matrix):
        above, below = _mirror_images(matrix, rows)
        for row, column in first_entry(np.abs(above / 2 - below / 2) > tolerance / 2):
            i, j = rows.start + row, rows.start + column
            raise table.error(
                f"the matrix is not symmetric: {table.place(i, j)} is {matrix[i, j]}, but "
                f"{table.place(j, i)} is {matrix[j, i]}. Make them equal, for example with "
                "(J + J.T) / 2, or fill one triangle only"
            )
        above[:] = below[:] = np.where(above == below, above, above / 2 + below / 2)
