"""Arrays in .npy, .npz, HDF5 and MATLAB files. Shape and type are checked before data is read."""

import math
import os
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import io, sparse

from bbgky_mpi import hdf5
from bbgky_mpi.errors import InputError
from bbgky_mpi.tables.table import Limit, Table, check_array_type, real_part

_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


@dataclass(frozen=True)
class Stored:
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], NDArray]

    @property
    def is_table(self) -> bool:
        return self.dtype.kind in "biufc" and math.prod(self.shape) > 1


Arrays = dict[str, Stored]
Lister = Callable[[BinaryIO], AbstractContextManager[Arrays]]


def read_archive(
    stream: BinaryIO, name: str, lister: Lister, dataset: str | None, limit: Limit
) -> Table:
    """The array called `dataset`, or the only one, among those that `lister` finds."""
    with listed(stream, name, lister) as arrays:
        key = _choose(name, arrays, dataset)
        stored = arrays[key]
        label = f"{name} ({key})" if key else name
        check_array_type(label, stored.shape, stored.dtype)
        limit.check(label, stored.shape)
        return Table(label, np.asarray(real_part(label, stored.load()), dtype=float))


@contextmanager
def listed(stream: BinaryIO, name: str, lister: Lister) -> Iterator[Arrays]:
    """The arrays that `lister` finds, which can be loaded while this is open."""
    with reporting_damage(name), warnings.catch_warnings(action="ignore"), lister(stream) as arrays:
        yield arrays


@contextmanager
def reporting_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except _Unsupported as error:
        raise InputError(f"{name}: {error}") from None
    except Exception as error:  # The libraries report damage with a dozen unrelated types.
        raise InputError(
            f"{name}: the file is damaged or cut short ({error}); copy or save it again"
        ) from None


class _Unsupported(Exception):
    """A sound file that holds its numbers in a way that is not read."""


def _choose(name: str, arrays: Arrays, dataset: str | None) -> str:
    tables = [key for key, stored in arrays.items() if stored.is_table] or list(arrays)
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


def _npy_array(stream: IO[bytes], size: int) -> Stored:
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    needed = stream.tell() + math.prod(shape) * dtype.itemsize

    def load() -> NDArray:
        if size < needed:
            raise EOFError(f"{size} of {needed} bytes")
        if size > needed:
            raise _Unsupported("more data follows the array; save each array to a file of its own")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)

    return Stored(shape, dtype, load)


@contextmanager
def npy_arrays(stream: BinaryIO) -> Iterator[Arrays]:
    yield {"": _npy_array(stream, os.fstat(stream.fileno()).st_size)}


@contextmanager
def npz_arrays(stream: BinaryIO) -> Iterator[Arrays]:
    with zipfile.ZipFile(stream) as archive, ExitStack() as members:
        arrays = {
            entry.filename[:-4]: _npy_array(
                members.enter_context(archive.open(entry)), entry.file_size
            )
            for entry in archive.infolist()
            if entry.filename.endswith(".npy")
        }
        if not arrays:
            raise _Unsupported("this is a spreadsheet or a zip file; save the table as CSV or .npy")
        if {"format", "shape", "data"} <= arrays.keys():
            raise _Unsupported("this is a SciPy sparse matrix; save its .toarray() with numpy.save")
        yield arrays


def _matlab_type(matlab_class: str) -> np.dtype:
    return np.dtype(float if matlab_class.startswith(_MATLAB_NUMBERS) else str)


@contextmanager
def mat_arrays(stream: BinaryIO) -> Iterator[Arrays]:
    """MATLAB's formats up to version 7."""

    def load(key: str) -> NDArray:
        array = io.loadmat(stream, variable_names=[key])[key]
        if not sparse.issparse(array):
            return array
        array = array.tocsc()
        array.check_format()
        return array.toarray()

    yield {
        key: Stored(shape, _matlab_type(matlab_class), partial(load, key))
        for key, shape, matlab_class in io.whosmat(stream)
        if not key.startswith("__")
    }


@contextmanager
def hdf5_arrays(stream: BinaryIO) -> Iterator[Arrays]:
    """Also MATLAB's version 7.3, which stores the transpose. Links are not followed."""
    arrays: Arrays = {}

    def visit(key: str, node: hdf5.Dataset | hdf5.Group) -> None:
        if "MATLAB_sparse" in node.attrs:
            size = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
            arrays[key] = Stored(size, np.dtype(float), partial(_refuse_sparse, key))
        elif isinstance(node, hdf5.Dataset) and not (
            key.startswith("#") or "MATLAB_sparse" in node.parent.attrs
        ):
            arrays[key] = _hdf5_array(node)

    file: Any = hdf5.open_stream(stream)
    with file:
        file.visititems(visit)
        yield arrays


def _refuse_sparse(key: str) -> NDArray:
    raise _Unsupported(f"{key} is a sparse matrix of version 7.3; save full({key}), or use -v7")


def _hdf5_array(node: hdf5.Dataset) -> Stored:
    shape, dtype = node.shape or (), node.dtype
    matlab_class = np.asarray(node.attrs.get("MATLAB_class", ""), dtype=str).item()
    if matlab_class:
        shape = (0, 0) if "MATLAB_empty" in node.attrs else shape[::-1]
        dtype = _matlab_type(matlab_class)

    def load() -> NDArray:
        if node.is_virtual or node.external:
            raise _Unsupported(f"{node.name} keeps its data in other files; save a plain copy")
        if node.id.get_storage_size() == 0:
            raise _Unsupported(f"{node.name} was created but never written; save it again")
        array = node[()]
        if array.dtype.names == ("real", "imag"):
            array = array["real"] + 1j * array["imag"]
        return array.T if matlab_class else array

    return Stored(shape, dtype, load)
