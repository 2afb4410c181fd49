"""Readers of arrays of numbers, typed in a run file or given from Python."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config.messages import blame, shown
from bbgky_mpi.config.scalars import (
    Reader,
    count,
    is_list,
    number,
    scalar,
    text,
)
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import (
    MAX_MAGNITUDE,
    MAX_SITES,
    MAX_SPARSE_SITES,
)
from bbgky_mpi.tables.table import truly_complex

Triple = tuple[float, float, float]

#: Stands in a resolved run file for an array that is too large to spell out.
STORED = "<stored in the result file>"

#: An array, or STORED in its place.
Array = Floats | str


def real_array(value: Any, form: str, rows: int = MAX_SPARSE_SITES) -> Floats:
    """A private, read-only array of finite numbers with one or two dimensions."""
    if not is_list(value):
        raise InputError(f"must be {form}, not {shown(value)}")
    typed = isinstance(value, list | tuple | range)
    shape = (len(value),) if typed else value.shape
    if len(shape) > 2:
        raise InputError(f"must be {form}, not an array of shape {shape}")
    if max(shape) > rows:
        raise InputError(f"has {max(shape):,} entries, and the limit is {rows:,}")
    array = _typed_array(value) if typed else _checked(np.asarray(value))
    if array.size == 0:
        raise InputError(f"is empty; it must be {form}")
    array.setflags(write=False)
    return array


def _typed_array(value: Any) -> Floats:
    def read(entry: Any) -> Any:
        """Whether an imaginary part is rounding depends on the whole array."""
        return entry if isinstance(entry, complex | np.complexfloating) else scalar(entry)

    rows: list[Any] = []
    for place, row in enumerate(value, 1):
        with blame(f"entry {place}"):
            rows.append([read(entry) for entry in row] if is_list(row) else read(row))
            if np.shape(rows[-1]) != np.shape(rows[0]):
                raise InputError("differs in length from entry 1; make all rows equally long")
    array = np.array(rows)
    return _checked(array) if array.dtype.kind == "c" else array.astype(float)


def _checked(value: np.ndarray) -> Floats:
    if value.dtype.kind == "c":
        for index in np.argwhere(truly_complex(value))[:1].tolist():
            raise InputError(
                f"must hold real numbers, but the entry at index {index} is complex, "
                f"{value[tuple(index)]}"
            )
        value = value.real
    if value.dtype.kind not in "iuf":
        raise InputError(f"must be a dense array of real numbers, not of {value.dtype}")
    array = np.array(value, dtype=float, order="C")
    if not max(-array.min(initial=0), array.max(initial=0)) <= MAX_MAGNITUDE:
        index = np.argwhere(~(np.abs(array) <= MAX_MAGNITUDE))[0].tolist()
        with blame(f"the entry at index {index}"):
            scalar(array[tuple(index)])
    return array


def shaped(value: Any, form: str, fits: Callable[[tuple[int, ...]], bool]) -> Floats:
    array = real_array(value, form)
    if not fits(array.shape):
        raise InputError(f"must be {form}, but has {' x '.join(map(str, array.shape))} numbers")
    return array


def storable(read_array: Reader) -> Reader:
    return lambda value: STORED if isinstance(value, str) and value == STORED else read_array(value)


def triple(value: Any) -> Triple:
    x, y, z = shaped(value, "three numbers [x, y, z]", lambda shape: shape == (3,)).tolist()
    return x, y, z


def _sites_in_rows(value: Any, least: int) -> Any:
    """The transpose of a NumPy array that can only have one column a site."""
    if isinstance(value, np.ndarray) and value.ndim == 2 and least <= len(value) <= 3:
        rows, columns = value.shape
        if columns > 3:
            log.warning(f"each column of an array of {rows} x {columns} is taken as a site")
            return value.T
        if rows < columns:
            log.warning(
                f"each row of an array of {rows} x {columns} positions is taken as a site; "
                "if each column is one, transpose it"
            )
    return value


@storable
def triples(value: Any) -> Triple | Floats:
    """One triple for all sites, or an (N, 3) array."""
    form = "[x, y, z], or one such triple a site"
    array = shaped(_sites_in_rows(value, 3), form, lambda shape: shape[-1] == 3)
    return triple(array) if array.ndim == 1 else array


def site_list(value: Any) -> tuple[int, ...]:
    """Distinct site indices, or a lone one. They are returned sorted."""
    form = "a list of sites such as [0, 3], counting from 0"
    array = shaped(value if is_list(value) else [value], form, lambda shape: len(shape) == 1)
    sites = np.sort(array)
    for site in (sites[0], sites[-1], *sites[sites % 1 != 0][:1]):
        count(0, MAX_SPARSE_SITES - 1)(int(site) if site % 1 == 0 else site)
    for site in sites[1:][np.diff(sites) == 0]:
        raise InputError(f"names site {site:.0f} twice; keep one")
    return tuple(sites.astype(int).tolist())


def site_numbers(*, least: float = -math.inf) -> Reader:
    """One number for all sites, or an (N) array."""

    def read(value: Any) -> float | Floats:
        if not is_list(value):
            return number(least=least)(value)
        array = shaped(value, "a number, or one number a site", lambda shape: len(shape) == 1)
        with blame(f"entry {array.argmin() + 1}"):
            number(least=least)(array.min())
        return array

    return storable(read)


def site_pairs(value: Any) -> tuple[tuple[int, int], ...]:
    """Pairs of site indices, in which no site occurs twice."""
    array = shaped(value, "pairs such as [[0, 1], [2, 3]]", lambda shape: shape[1:] == (2,))
    sites = list(map(count(0, MAX_SITES - 1), array.flat))
    for site in np.flatnonzero(np.bincount(sites) > 1):
        raise InputError(f"names site {site} twice; each site can have one partner")
    return tuple(zip(sites[::2], sites[1::2], strict=True))


@storable
def pair_moments(value: Any) -> str | Floats:
    """The name of a file, or an (N, N, 3, 3) array."""
    if not is_list(value):
        return text(value)
    form = "the name of a file, or an array of shape (N, N, 3, 3)"
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"must be {form}, but its rows differ in length") from None
    if array.shape[1:] != (len(array), 3, 3):
        raise InputError(f"must be {form}, not of shape {array.shape}")
    if array.dtype.kind == "c":
        # On one site the product of two Pauli matrices is complex, but those entries are not used.
        array = np.where(np.eye(len(array), dtype=bool)[:, :, None, None], array.real, array)
    array = _checked(array)
    array.setflags(write=False)
    return array


@storable
def matrix(value: Any) -> Any:
    """A square array. A SciPy sparse matrix stays one, and is checked when the model is built."""
    if sparse.issparse(value):
        if value.shape != value.shape[:1] * 2 or value.shape[0] > MAX_SPARSE_SITES:
            raise InputError(
                f"must be square, with at most {MAX_SPARSE_SITES:,} rows, not {value.shape}"
            )
        return sparse.csr_array(value, copy=True)
    if is_list(value) and len(value) > MAX_SITES:
        raise InputError(
            f"has {len(value):,} rows, and the limit is {MAX_SITES:,}; give a sparse matrix"
        )
    return shaped(value, "a square matrix", lambda shape: shape == (shape[0], shape[0]))


@storable
def coordinates(value: Any) -> Floats:
    """One to three coordinates a site, as an (N, 3) array."""
    form = "one row of 1 to 3 coordinates a site"
    array = shaped(_sites_in_rows(value, 1), form, lambda shape: len(shape) == 1 or shape[1] <= 3)
    columns = array.reshape(len(array), -1)
    return real_array(np.pad(columns, ((0, 0), (0, 3 - columns.shape[1]))), form)


def points(most: int) -> Reader:
    """A few rows of one to three coordinates, as triples."""

    def read(value: Any) -> tuple[Triple, ...]:
        form = f"1 to {most} rows of 1 to 3 coordinates, such as [[1, 0], [0, 1.5]]"
        array = shaped(
            value, form, lambda shape: shape[0] <= most and shape[1:] in [(1,), (2,), (3,)]
        )
        return tuple(map(triple, np.pad(array, ((0, 0), (0, 3 - array.shape[1])))))

    return read
