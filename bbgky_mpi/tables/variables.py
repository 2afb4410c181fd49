"""Files of named arrays, in any format: pick one, and check its shape before it is read."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbgky_mpi.errors import InputError
from bbgky_mpi.tables.labels import axis_name
from bbgky_mpi.tables.table import (
    Limit,
    Table,
    check_array_type,
    real_part,
    warn_of_idle_dataset,
)


@dataclass(frozen=True)
class Stored:
    """An array that has not been read yet. If it is sparse, it loads as SciPy's."""

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], Any]
    is_sparse: bool = False

    @property
    def is_table(self) -> bool:
        return self.dtype.kind in "biufc" and math.prod(self.shape) > 1


@dataclass(frozen=True)
class SparseMatrix:
    """A square sparse array as it was stored, and its file for messages."""

    name: str
    array: Any


#: Arrays by name. The one array of a format without names is called "".
Arrays = dict[str, Stored]


class Unsupported(Exception):
    """A sound file that holds its numbers in a way that is not read."""


@contextmanager
def reporting_damage(name: str) -> Iterator[None]:
    """Around a library's reader, whose failures become messages and whose warnings are dropped."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Unsupported as error:
        raise InputError(f"{name}: {error}") from None
    except Exception as error:  # The libraries report damage with a dozen unrelated types.
        raise InputError(
            f"{name}: the file is damaged or cut short ({error}); copy or save it again"
        ) from None


def read_variable(
    name: str, arrays: Arrays, dataset: str | None, limit: Limit
) -> Table | SparseMatrix:
    """The array called `dataset`, or the only one, or for a table of vectors, x, y and z."""
    if dataset is not None and list(arrays) == [""]:
        warn_of_idle_dataset(name, dataset)
        dataset = None
    tables = [key for key, stored in arrays.items() if stored.is_table] or list(arrays)
    if dataset is None and limit.length and _are_axes(arrays, tables):
        axes = [_dense(f"{name} ({key})", arrays[key], limit).values.ravel() for key in tables]
        return Table(name, np.column_stack(axes), header=tuple(tables))
    key = _choose(name, arrays, tables, dataset)
    stored, label = arrays[key], f"{name} ({key})" if key else name
    if limit.sparse_sites and stored.is_sparse and stored.shape == stored.shape[:1] * 2:
        check_array_type(label, stored.shape, stored.dtype)
        limit.sparse.check_sites(label, stored.shape[0])
        return SparseMatrix(label, stored.load())
    return _dense(label, stored, limit)


def _dense(name: str, stored: Stored, limit: Limit) -> Table:
    check_array_type(name, stored.shape, stored.dtype)
    limit.check(name, stored.shape)
    array = stored.load().toarray() if stored.is_sparse else stored.load()
    return Table(name, np.asarray(real_part(name, array), dtype=float))


def _are_axes(arrays: Arrays, tables: list[str]) -> bool:
    """Whether these are several equally long vectors, with names such as x and y."""
    sizes = {math.prod(arrays[key].shape) for key in tables}
    are_vectors = len(sizes) == 1 and all(sizes <= set(arrays[key].shape) for key in tables)
    return len(tables) > 1 and are_vectors and all(map(axis_name, tables))


def _choose(name: str, arrays: Arrays, tables: list[str], dataset: str | None) -> str:
    if not tables:
        raise InputError(f"{name}: holds no array; save the table as a plain array of floats")
    if dataset is None:
        problem, matches = "holds several arrays", tables
    else:
        problem, wanted = f'has no array "{dataset}"', dataset.strip("/")
        matches = [key for key in arrays if key == wanted]
        matches = matches or [key for key in arrays if key.lower() == wanted.lower()]
    if len(matches) == 1:
        return matches[0]
    choices = [f'"{key}" {arrays[key].shape}' for key in tables[:20]] + ["..."] * (len(tables) > 20)
    raise InputError(f"{name}: {problem}; set the key dataset to one of {', '.join(choices)}")
