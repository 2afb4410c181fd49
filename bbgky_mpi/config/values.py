"""Readers of the values that have a meaning of their own: directions, states, times and so on.

The general readers of `scalars` and `arrays` are at hand here too.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config.arrays import STORED as STORED
from bbgky_mpi.config.arrays import Triple as Triple
from bbgky_mpi.config.arrays import coordinates as coordinates
from bbgky_mpi.config.arrays import matrix as matrix
from bbgky_mpi.config.arrays import pair_moments as pair_moments
from bbgky_mpi.config.arrays import points as points
from bbgky_mpi.config.arrays import real_array, shaped, storable
from bbgky_mpi.config.arrays import site_list as site_list
from bbgky_mpi.config.arrays import site_numbers as site_numbers
from bbgky_mpi.config.arrays import site_pairs as site_pairs
from bbgky_mpi.config.arrays import triple as triple
from bbgky_mpi.config.arrays import triples as triples
from bbgky_mpi.config.messages import blame, shown
from bbgky_mpi.config.scalars import Reader as Reader
from bbgky_mpi.config.scalars import choice as choice
from bbgky_mpi.config.scalars import count as count
from bbgky_mpi.config.scalars import flag as flag
from bbgky_mpi.config.scalars import fold as fold
from bbgky_mpi.config.scalars import fraction as fraction
from bbgky_mpi.config.scalars import halves, is_list
from bbgky_mpi.config.scalars import length as length
from bbgky_mpi.config.scalars import number as number
from bbgky_mpi.config.scalars import optional as optional
from bbgky_mpi.config.scalars import spin as spin
from bbgky_mpi.config.scalars import text as text
from bbgky_mpi.config.scalars import word_or as word_or
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import (
    MAX_CLUSTER,
    MAX_DAMPING,
    MAX_EDGES,
    MAX_MAGNITUDE,
    MAX_SHELLS,
    MAX_SPARSE_SITES,
    MAX_TIMES,
    MAX_VARIANCE,
)
from bbgky_mpi.tables.curves import EACH_SITE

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


def widths(value: Any) -> Triple:
    result = triple(value)
    number(least=0)(min(result))
    return result


def width_or_widths(value: Any) -> float | Triple:
    return widths(value) if is_list(value) else number(least=0)(value)


def sampling(value: Any) -> str | tuple[float, float]:
    """The name of a scheme, or the two transverse variances."""
    if not is_list(value):
        return choice("1-1", "0-1", "all", "wootters", "none", "auto")(value)
    array = shaped(value, "two variances such as [0.25, 0.75]", lambda shape: shape == (2,))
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
    if not is_list(value) or not len(value) or not all(map(is_list, value)):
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


def levels(value: Any) -> float | Floats:
    typed = isinstance(value, list | tuple)
    return site_numbers()(list(map(halves, value)) if typed else halves(value))


def rate_or_matrix(value: Any) -> Any:
    is_matrix = (
        is_list(value) or sparse.issparse(value) or (isinstance(value, str) and value == STORED)
    )
    return matrix(value) if is_matrix else number(least=0)(value)


def shell_couplings(value: Any) -> tuple[float, ...]:
    form = f"1 to {MAX_SHELLS} numbers [J1, J2, ...]"
    listed = value if is_list(value) else [value]
    return tuple(shaped(listed, form, lambda s: len(s) == 1 and s[0] <= MAX_SHELLS).tolist())


def flag_or_flags(value: Any) -> bool | tuple[bool, ...]:
    if not is_list(value):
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


@storable
def state(value: Any) -> str | Triple | Floats:
    """The name of a pattern, or Bloch vectors."""
    if not isinstance(value, str):
        return triples(value)
    name = _named(value, *PATTERNS)
    return DIRECTIONS.get(name, name)


def extents(value: Any) -> tuple[int, ...]:
    lengths = value if is_list(value) else [value]
    if not 1 <= len(lengths) <= 3:
        raise InputError(f"must be one to three lengths such as [8, 8], not {shown(value)}")
    shape = tuple(count(1, MAX_SPARSE_SITES)(length) for length in lengths)
    if math.prod(shape) > MAX_SPARSE_SITES:
        raise InputError(f"makes {math.prod(shape):,} sites, and the limit is {MAX_SPARSE_SITES:,}")
    return shape


def times(value: Any) -> tuple[float, ...]:
    array = real_array(value if is_list(value) else [value], "a list of times", MAX_TIMES)
    if array.ndim != 1:
        raise InputError("must be one flat list of times")
    if array.min() < 0:
        raise InputError(f"holds the negative time {array.min():g}; runs start at 0")
    return tuple(array.tolist())


def curve_values(value: Any) -> tuple[float, ...]:
    array = real_array(value if is_list(value) else [value], "a list of numbers", MAX_EDGES)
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
    if is_list(value):
        return times(value) if len(value) else False
    try:
        return flag(value)
    except InputError:
        raise InputError(
            f"must be true, false or a list of times such as [0.5], not {shown(value)}"
        ) from None


positive = number(above=0)
optional_positive = optional(positive)
not_negative = number(least=0)
seed = count(0, 2**63 - 1)
