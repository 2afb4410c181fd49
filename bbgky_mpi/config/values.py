"""Readers of single values. Each returns the value in its one resolved form, or refuses it."""

import math
import os
import re
import unicodedata
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config.messages import blame, shown, suggest
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import (
    MAX_CLUSTER,
    MAX_DAMPING,
    MAX_EDGES,
    MAX_MAGNITUDE,
    MAX_SHELLS,
    MAX_SITES,
    MAX_SPARSE_SITES,
    MAX_SPIN,
    MAX_TIMES,
    MAX_VARIANCE,
)
from bbgky_mpi.tables.curves import EACH_SITE
from bbgky_mpi.tables.table import truly_complex

Reader = Callable[[Any], Any]
Triple = tuple[float, float, float]

#: Stands in a resolved run file for an array that is too large to spell out.
STORED = "<stored in the result file>"

DIRECTIONS: dict[str, Triple] = {
    "+x": (1.0, 0.0, 0.0),
    "-x": (-1.0, 0.0, 0.0),
    "+y": (0.0, 1.0, 0.0),
    "-y": (0.0, -1.0, 0.0),
    "+z": (0.0, 0.0, 1.0),
    "-z": (0.0, 0.0, -1.0),
}
DIMERS = ("singlet_dimers", "triplet_dimers")
PATTERNS = ("neel", "domain_wall", *DIMERS)
_AXES = ("x", "y", "z")
#: The matrices that [couplings] can name: J^m, and then the off-diagonal J^mn.
COUPLING_NAMES = (*_AXES, "xy", "xz", "yz")


def fold(name: object) -> str:
    """A name without the differences that do not matter: case, accents, and - or space for _."""
    text = name if isinstance(name, str) else shown(name)
    letters = unicodedata.normalize("NFKD", text.strip().casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return plain.replace("-", "_").replace(" ", "_")


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _scalar(value: Any) -> int | float:
    """A finite number. Text is taken too, since `--set time.stop=.5` is not valid TOML."""
    if isinstance(value, complex | np.complexfloating) and not truly_complex(np.array(value)):
        value = value.real
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        try:
            value = int(value) if value.isdecimal() else float(value)
        except ValueError:
            raise InputError(f"must be a plain number such as 0.5, not {shown(value)}") from None
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"must be a number, not {shown(value)}")
    if not abs(value) <= MAX_MAGNITUDE:  # type: ignore[operator]
        raise InputError(f"must be finite and within +-{MAX_MAGNITUDE:g}, not {shown(value)}")
    return int(value) if isinstance(value, Integral) else float(value)


def number(*, above: float = -math.inf, least: float = -math.inf) -> Reader:
    def read(value: Any) -> float:
        result = float(_scalar(value))
        if result <= above:
            raise InputError(f"must be greater than {above:g}, not {result:g}")
        if result < least:
            raise InputError(f"must be at least {least:g}, not {result:g}")
        return result

    return read


def count(least: int, most: int) -> Reader:
    def read(value: Any) -> int:
        result = _scalar(value)
        if result != int(result):
            raise InputError(f"must be a whole number, not {shown(result)}")
        if not least <= result <= most:
            raise InputError(f"must be from {least:,} to {most:,}, not {shown(result)}")
        if isinstance(result, float) and result > 2**53:
            raise InputError(f"{result:g} is too large to be exact; write out all its digits")
        return int(result)

    return read


def length(value: Any) -> float:
    """A length whose square is neither zero nor infinite."""
    return number(above=0, least=1 / MAX_MAGNITUDE)(value)


def fraction(value: Any) -> float:
    result = number(least=0)(value)
    if result >= 1:
        raise InputError(f"must be a fraction below 1, such as 0.05 for 5%, not {result:g}")
    return result


def _halves(value: Any) -> Any:
    """The number that text such as "3/2" stands for. Anything else is passed on."""
    match = isinstance(value, str) and re.fullmatch(r"\s*([-+]?[0-9]{1,3})\s*/\s*2\s*", value)
    return int(match[1]) / 2 if match else value


def spin(value: Any) -> float:
    result = float(_scalar(_halves(value)))
    if not 0.5 <= result <= MAX_SPIN or result % 0.5:
        raise InputError(f"must be 0.5, 1, 1.5 and so on up to {MAX_SPIN}, not {result:g}")
    return result


def flag(value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if fold(value) not in ("true", "false"):
        raise InputError(f"must be true or false, not {shown(value)}")
    return fold(value) == "true"


def choice(*options: str) -> Reader:
    folded = {fold(option): option for option in options}

    def read(value: Any) -> str:
        if fold(value) not in folded:
            raise InputError(f"unknown value {shown(value)}. {suggest(fold(value), options)}")
        return folded[fold(value)]

    return read


def word_or(word: str, read_other: Reader) -> Reader:
    """Take `word`, or else what `read_other` takes."""

    def read(value: Any) -> Any:
        if isinstance(value, str) and fold(value) == word:
            return word
        try:
            return read_other(value)
        except InputError as error:
            hint = f'; "{word}" is also allowed' if isinstance(value, str) else ""
            raise InputError(f"{error}{hint}") from None

    return read


def optional(read_value: Reader) -> Reader:
    """Let "none" or "auto" switch a key off, since TOML has no null."""
    return lambda value: (
        None if isinstance(value, str) and fold(value) in ("none", "auto") else read_value(value)
    )


def text(value: Any) -> str:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str) or not value:
        raise InputError(f"must be a name in quotes, not {shown(value)}")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in value):
        raise InputError(
            f"{shown(value)} holds an unprintable character; write / for a backslash in a path"
        )
    return value


def column(value: Any) -> str | int:
    """The name of a table's column, its number from 1, or EACH_SITE."""
    if not isinstance(value, str):
        return int(count(1, MAX_EDGES)(value))
    return EACH_SITE if fold(value) == EACH_SITE else text(value)


def by_axis(read_one: Reader) -> Reader:
    """Read { x = ..., z = ... } into the order of COUPLING_NAMES, with None for the rest."""

    def read(value: Any) -> tuple[Any, ...]:
        if not isinstance(value, Mapping) or not value:
            raise InputError(
                f"must name its axes, as in {{ x = ..., z = ... }}, not {shown(value)}"
            )
        found = {}
        for name, entry in value.items():
            if fold(name) in ("yx", "zx", "zy"):
                raise InputError(
                    f"give {fold(name)} as {fold(name)[::-1]}, with its matrix transposed"
                )
            axis = choice(*COUPLING_NAMES)(name)
            if axis in found:
                raise InputError(f"{axis} is given twice; keep one")
            with blame(axis):
                found[axis] = None if entry is None else read_one(entry)
        return tuple(found.get(axis) for axis in COUPLING_NAMES)

    return read


def _array(value: Any, form: str, rows: int = MAX_SPARSE_SITES) -> Floats:
    """A private, read-only array of finite numbers with one or two dimensions."""
    if not _is_list(value):
        raise InputError(f"must be {form}, not {shown(value)}")
    typed = isinstance(value, list | tuple | range)
    shape = (len(value),) if typed else value.shape
    if len(shape) > 2:
        raise InputError(f"must be {form}, not an array of shape {shape}")
    if max(shape) > rows:
        raise InputError(f"has {max(shape):,} entries, and the limit is {rows:,}")
    array = _typed_array(value) if typed else _real_array(np.asarray(value))
    if array.size == 0:
        raise InputError(f"is empty; it must be {form}")
    array.setflags(write=False)
    return array


def _typed_array(value: Any) -> Floats:
    def read(entry: Any) -> Any:
        """Whether an imaginary part is rounding depends on the whole array."""
        return entry if isinstance(entry, complex | np.complexfloating) else _scalar(entry)

    rows: list[Any] = []
    for place, row in enumerate(value, 1):
        with blame(f"entry {place}"):
            rows.append([read(entry) for entry in row] if _is_list(row) else read(row))
            if np.shape(rows[-1]) != np.shape(rows[0]):
                raise InputError("differs in length from entry 1; make all rows equally long")
    array = np.array(rows)
    return _real_array(array) if array.dtype.kind == "c" else array.astype(float)


def _real_array(value: np.ndarray) -> Floats:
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
            _scalar(array[tuple(index)])
    return array


def _shaped(value: Any, form: str, fits: Callable[[tuple[int, ...]], bool]) -> Floats:
    array = _array(value, form)
    if not fits(array.shape):
        raise InputError(f"must be {form}, but has {' x '.join(map(str, array.shape))} numbers")
    return array


def _storable(read_array: Reader) -> Reader:
    return lambda value: STORED if isinstance(value, str) and value == STORED else read_array(value)


def triple(value: Any) -> Triple:
    x, y, z = _shaped(value, "three numbers [x, y, z]", lambda shape: shape == (3,)).tolist()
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


@_storable
def triples(value: Any) -> Triple | Floats:
    """One triple for all sites, or an (N, 3) array."""
    form = "[x, y, z], or one such triple a site"
    array = _shaped(_sites_in_rows(value, 3), form, lambda shape: shape[-1] == 3)
    return triple(array) if array.ndim == 1 else array


def widths(value: Any) -> Triple:
    result = triple(value)
    number(least=0)(min(result))
    return result


def width_or_widths(value: Any) -> float | Triple:
    return widths(value) if _is_list(value) else number(least=0)(value)


def sampling(value: Any) -> str | tuple[float, float]:
    """The name of a scheme, or the two transverse variances."""
    if not _is_list(value):
        return choice("1-1", "0-1", "all", "wootters", "none", "auto")(value)
    array = _shaped(value, "two variances such as [0.25, 0.75]", lambda shape: shape == (2,))
    first, second = map(number(least=0), array)
    if max(first, second) > MAX_VARIANCE:
        raise InputError(f"a variance may be {MAX_VARIANCE} at most; a spin's own is 1")
    return first, second


def damping(value: Any) -> float:
    result = number(least=0)(value)
    if result > MAX_DAMPING:
        raise InputError(f"may be {MAX_DAMPING} at most, not {result:g}; try 0.01")
    return result


def site_clusters(value: Any) -> tuple[tuple[int, ...], ...]:
    """Lists of site indices, in which no site occurs twice. They are returned sorted."""
    if not _is_list(value) or not len(value) or not all(map(_is_list, value)):
        raise InputError(
            f"must be lists of sites such as [[0, 1], [2, 5]], not {shown(value)}; "
            "for a number of sites in each cluster, set method.cluster"
        )
    clusters, seen = [], set()
    for place, sites in enumerate(value, 1):
        with blame(f"entry {place}"):
            if not 1 <= len(sites) <= MAX_CLUSTER[1]:
                raise InputError(f"has {len(sites):,} sites; give from 1 to {MAX_CLUSTER[1]}")
            clusters.append(tuple(sorted(map(count(0, MAX_SPARSE_SITES - 1), sites))))
        for site in clusters[-1]:
            if site in seen:
                raise InputError(f"names site {site} twice; each site can be in one cluster")
            seen.add(site)
    return tuple(sorted(clusters))


def site_list(value: Any) -> tuple[int, ...]:
    """Distinct site indices, or a lone one. They are returned sorted."""
    form = "a list of sites such as [0, 3], counting from 0"
    array = _shaped(value if _is_list(value) else [value], form, lambda shape: len(shape) == 1)
    sites = np.sort(array)
    for site in (sites[0], sites[-1], *sites[sites % 1 != 0][:1]):
        count(0, MAX_SPARSE_SITES - 1)(int(site) if site % 1 == 0 else site)
    for site in sites[1:][np.diff(sites) == 0]:
        raise InputError(f"names site {site:.0f} twice; keep one")
    return tuple(sites.astype(int).tolist())


def site_numbers(*, least: float = -math.inf) -> Reader:
    """One number for all sites, or an (N) array."""

    def read(value: Any) -> float | Floats:
        if not _is_list(value):
            return number(least=least)(value)
        array = _shaped(value, "a number, or one number a site", lambda shape: len(shape) == 1)
        with blame(f"entry {array.argmin() + 1}"):
            number(least=least)(array.min())
        return array

    return _storable(read)


def levels(value: Any) -> float | Floats:
    typed = isinstance(value, list | tuple)
    return site_numbers()(list(map(_halves, value)) if typed else _halves(value))


def site_pairs(value: Any) -> tuple[tuple[int, int], ...]:
    """Pairs of site indices, in which no site occurs twice."""
    array = _shaped(value, "pairs such as [[0, 1], [2, 3]]", lambda shape: shape[1:] == (2,))
    sites = list(map(count(0, MAX_SITES - 1), array.flat))
    for site in np.flatnonzero(np.bincount(sites) > 1):
        raise InputError(f"names site {site} twice; each site can have one partner")
    return tuple(zip(sites[::2], sites[1::2], strict=True))


@_storable
def pair_moments(value: Any) -> str | Floats:
    """The name of a file, or an (N, N, 3, 3) array."""
    if not _is_list(value):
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
    array = _real_array(array)
    array.setflags(write=False)
    return array


@_storable
def matrix(value: Any) -> Any:
    """A square array. A SciPy sparse matrix stays one, and is checked when the model is built."""
    if sparse.issparse(value):
        if value.shape != value.shape[:1] * 2 or value.shape[0] > MAX_SPARSE_SITES:
            raise InputError(
                f"must be square, with at most {MAX_SPARSE_SITES:,} rows, not {value.shape}"
            )
        return sparse.csr_array(value, copy=True)
    if _is_list(value) and len(value) > MAX_SITES:
        raise InputError(
            f"has {len(value):,} rows, and the limit is {MAX_SITES:,}; give a sparse matrix"
        )
    return _shaped(value, "a square matrix", lambda shape: shape == (shape[0], shape[0]))


def rate_or_matrix(value: Any) -> Any:
    is_matrix = (
        _is_list(value) or sparse.issparse(value) or (isinstance(value, str) and value == STORED)
    )
    return matrix(value) if is_matrix else number(least=0)(value)


@_storable
def coordinates(value: Any) -> Floats:
    """One to three coordinates a site, as an (N, 3) array."""
    form = "one row of 1 to 3 coordinates a site"
    array = _shaped(_sites_in_rows(value, 1), form, lambda shape: len(shape) == 1 or shape[1] <= 3)
    columns = array.reshape(len(array), -1)
    return _array(np.pad(columns, ((0, 0), (0, 3 - columns.shape[1]))), form)


def points(most: int) -> Reader:
    """A few rows of one to three coordinates, as triples."""

    def read(value: Any) -> tuple[Triple, ...]:
        form = f"1 to {most} rows of 1 to 3 coordinates, such as [[1, 0], [0, 1.5]]"
        array = _shaped(
            value, form, lambda shape: shape[0] <= most and shape[1:] in [(1,), (2,), (3,)]
        )
        return tuple(map(triple, np.pad(array, ((0, 0), (0, 3 - array.shape[1])))))

    return read


def shell_couplings(value: Any) -> tuple[float, ...]:
    form = f"1 to {MAX_SHELLS} numbers [J1, J2, ...]"
    listed = value if _is_list(value) else [value]
    return tuple(_shaped(listed, form, lambda s: len(s) == 1 and s[0] <= MAX_SHELLS).tolist())


def flag_or_flags(value: Any) -> bool | tuple[bool, ...]:
    if not _is_list(value):
        return flag(value)
    if not 1 <= len(value) <= 3:
        raise InputError("must be true or false, or one of them for each direction")
    return tuple(map(flag, value))


def _named(value: str, *others: str) -> str:
    return choice(*DIRECTIONS, *others)(f"+{fold(value)}" if fold(value) in _AXES else value)


def direction(value: Any) -> Triple:
    """A Bloch vector, or the name of one such as "z" or "-x"."""
    return DIRECTIONS[_named(value)] if isinstance(value, str) else triple(value)


def rotation_axis(value: Any) -> Triple:
    """A direction of any length but zero."""
    result = direction(value)
    if math.hypot(*result) < 1 / MAX_MAGNITUDE:
        raise InputError('has no direction; give one such as [0, 1, 0] or "y"')
    return result


@_storable
def state(value: Any) -> str | Triple | Floats:
    """The name of a pattern, or Bloch vectors."""
    if not isinstance(value, str):
        return triples(value)
    name = _named(value, *PATTERNS)
    return DIRECTIONS.get(name, name)


def extents(value: Any) -> tuple[int, ...]:
    lengths = value if _is_list(value) else [value]
    if not 1 <= len(lengths) <= 3:
        raise InputError(f"must be one to three lengths such as [8, 8], not {shown(value)}")
    shape = tuple(count(1, MAX_SPARSE_SITES)(length) for length in lengths)
    if math.prod(shape) > MAX_SPARSE_SITES:
        raise InputError(f"makes {math.prod(shape):,} sites, and the limit is {MAX_SPARSE_SITES:,}")
    return shape


def times(value: Any) -> tuple[float, ...]:
    array = _array(value if _is_list(value) else [value], "a list of times", MAX_TIMES)
    if array.ndim != 1:
        raise InputError("must be one flat list of times")
    if array.min() < 0:
        raise InputError(f"holds the negative time {array.min():g}; runs start at 0")
    return tuple(array.tolist())


def curve_values(value: Any) -> tuple[float, ...]:
    array = _array(value if _is_list(value) else [value], "a list of numbers", MAX_EDGES)
    if array.ndim != 1:
        raise InputError("must be one flat list of numbers")
    return tuple(array.tolist())


def increasing_times(value: Any) -> tuple[float, ...]:
    result = times(value)
    for place in np.flatnonzero(np.diff(result) <= 0):
        raise InputError(
            f"must increase, but entry {place + 2} is {result[place + 1]:g} after "
            f"{result[place]:g}; sort the times and drop repeats"
        )
    return result


def flag_or_times(value: Any) -> bool | tuple[float, ...]:
    if isinstance(value, float):
        return times(value)
    if _is_list(value):
        return times(value) if len(value) else False
    try:
        return flag(value)
    except InputError:
        raise InputError(
            f"must be true, false or a list of times such as [0.5], not {shown(value)}"
        ) from None
