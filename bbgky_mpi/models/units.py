"""A key's value as the model needs it: present, for every site, and in the run's units."""

import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config
from bbgky_mpi.config.messages import blame
from bbgky_mpi.config.section import Section
from bbgky_mpi.errors import InputError


def at(config: Config, key: str) -> AbstractContextManager[None]:
    return blame(f"{config.name}: {key}")


def present(array: Any) -> Floats:
    if isinstance(array, str):
        raise InputError(
            "this array is stored in the result file, not in the run file; "
            "repeat the run with `bbgky-mpi run RESULT.h5`, or to change its model, give it again"
        )
    return np.asarray(array, dtype=float)


def check_sites(found: int, sites: int | None) -> None:
    if sites is not None and found != sites:
        raise InputError(f"is for {found} sites, but the model has {sites}; make them agree")


def each_site(values: Any, *shape: int) -> Floats:
    """An array of `shape`, whose first axis is the sites, from an entry for each or one for all."""
    array = present(values)
    if array.ndim == len(shape):
        check_sites(len(array), shape[0])
    return np.broadcast_to(array, shape).copy()


def angular(config: Config, table: Section, key: str) -> Floats:
    """A key, or its twin in hertz, in radians per unit of time."""
    if f"{key}_hz" in table.hertz_keys():
        return 2 * math.pi * config.time.seconds * present(table[f"{key}_hz"])
    return present(table[key])


def angular_each_site(config: Config, name: str, key: str, *shape: int) -> Floats:
    table = config.tables()[name]
    suffix = "_hz" if f"{key}_hz" in table.hertz_keys() else ""
    with at(config, f"{name}.{key}{suffix}"):
        return each_site(angular(config, table, key), *shape)
