"""Arrays in .npy, .npz, HDF5 and MATLAB files. Shape and type are checked before data is read."""

import math
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from typing import IO, Any, BinaryIO

import numpy as np
import scipy
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import sparse

from bbgky_mpi import hdf5
from bbgky_mpi.limits import MAX_TABLE_BYTES
from bbgky_mpi.tables.variables import Arrays, Stored, Unsupported, reporting_damage

_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


Lister = Callable[[BinaryIO], AbstractContextManager[Arrays]]


@contextmanager
def listed(stream: BinaryIO, name: str, lister: Lister) -> Iterator[Arrays]:
    """The arrays that `lister` finds, which can be loaded while this is open."""
    with reporting_damage(name), lister(stream) as arrays:
        yield arrays


def _npy_array(stream: IO[bytes], size: int) -> Stored:
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    needed = stream.tell() + math.prod(shape) * dtype.itemsize

    def load() -> NDArray:
        if size < needed:
            raise EOFError(f"{size} of {needed} bytes")
        if size > needed:
            raise Unsupported("more data follows the array; save each array to a file of its own")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)

    return Stored(shape, dtype, load)


@contextmanager
def npy_arrays(stream: BinaryIO) -> Iterator[Arrays]:
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    yield {"": _npy_array(stream, size)}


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
            raise Unsupported(
                "this zip file is not .npz or .xlsx; save the table as one, or as CSV"
            )
        if {"format", "shape", "data"} <= arrays.keys():
            arrays = {"": _scipy_sparse(stream, arrays)}
        yield arrays


def _scipy_sparse(stream: BinaryIO, parts: Arrays) -> Stored:
    """What scipy.sparse.save_npz writes."""
    size = sum(math.prod(part.shape) * part.dtype.itemsize for part in parts.values())
    if size > MAX_TABLE_BYTES or math.prod(parts["shape"].shape) > 2:
        raise Unsupported(
            "this sparse array is too large, or no matrix; check that it is the right file"
        )

    def load() -> Any:
        stream.seek(0)
        return _checked(sparse.load_npz(stream))

    return Stored(tuple(map(int, parts["shape"].load())), parts["data"].dtype, load, is_sparse=True)


def _checked(array: Any) -> Any:
    """SciPy follows the indices of a compressed array without looking at them."""
    if array.format in ("csr", "csc", "bsr"):
        array.check_format()
        if (np.diff(array.indptr) < 0).any():
            raise ValueError("the index pointers decrease")
    return array


def _matlab_type(matlab_class: str) -> np.dtype:
    return np.dtype(float if matlab_class.startswith(_MATLAB_NUMBERS) else str)


@contextmanager
def mat_arrays(stream: BinaryIO) -> Iterator[Arrays]:
    """MATLAB's formats up to version 7."""

    def load(key: str) -> Any:
        array = scipy.io.loadmat(stream, variable_names=[key])[key]
        return _checked(array) if sparse.issparse(array) else array

    def load_logical(key: str) -> Any:
        """The listing does not tell whether such an array is sparse."""
        return sparse.coo_array(load(key))

    arrays: Arrays = {}
    for key, shape, kind in _mat_variables(stream):
        if kind == "logical" and len(shape) == 2:
            arrays[key] = Stored(shape, np.dtype(bool), partial(load_logical, key), is_sparse=True)
        elif not key.startswith("__"):
            arrays[key] = Stored(shape, _matlab_type(kind), partial(load, key), kind == "sparse")
    yield arrays


def _mat_variables(stream: BinaryIO) -> list[tuple[str, tuple[int, ...], str]]:
    """Name, shape and class of each variable, but for objects such as a string or a datetime.

    Those have no shape, over which SciPy's listing fails.
    """
    with suppress(TypeError):
        return list(scipy.io.whosmat(stream))
    matlab, variables = scipy.io.matlab, []
    # SciPy 1.13 has this function, but does not yet export it.
    split = getattr(matlab, "varmats_from_mat", None) or matlab._mio5.varmats_from_mat
    for _, part in split(stream):
        with suppress(TypeError):
            variables += scipy.io.whosmat(part)
    return variables


@contextmanager
def hdf5_arrays(stream: BinaryIO) -> Iterator[Arrays]:
    """Also MATLAB's version 7.3, which stores the transpose. Links are not followed."""
    arrays: Arrays = {}

    def visit(key: str, node: hdf5.Dataset | hdf5.Group) -> None:
        if "MATLAB_sparse" in node.attrs:
            size = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
            arrays[key] = Stored(
                size, np.dtype(float), partial(_hdf5_sparse, node, size), is_sparse=True
            )
        elif isinstance(node, hdf5.Dataset) and not (
            key.startswith("#") or "MATLAB_sparse" in node.parent.attrs
        ):
            arrays[key] = _hdf5_array(node)

    file: Any = hdf5.open_stream(stream)
    with file:
        file.visititems(visit)
        yield arrays


def _hdf5_sparse(group: hdf5.Group, shape: tuple[int, int]) -> Any:
    """MATLAB keeps compressed columns, and leaves out the entries if there are none."""
    if "data" not in group:
        return sparse.csc_array(shape)
    parts = [_hdf5_array(group[key]) for key in ("data", "ir", "jc")]
    if sum(math.prod(part.shape) * part.dtype.itemsize for part in parts) > MAX_TABLE_BYTES:
        raise Unsupported(f"{group.name} is too large; check that this is the right file")
    data, rows, starts = (part.load().ravel() for part in parts)
    return _checked(sparse.csc_array((data, rows.astype(int), starts.astype(int)), shape=shape))


def _hdf5_array(node: hdf5.Dataset) -> Stored:
    shape, dtype = node.shape or (), node.dtype
    matlab_class = np.asarray(node.attrs.get("MATLAB_class", ""), dtype=str).item()
    if matlab_class:
        shape = (0, 0) if "MATLAB_empty" in node.attrs else shape[::-1]
        dtype = _matlab_type(matlab_class)

    def load() -> NDArray:
        if node.is_virtual or node.external:
            raise Unsupported(f"{node.name} keeps its data in other files; save a plain copy")
        if node.id.get_storage_size() == 0:
            raise Unsupported(f"{node.name} was created but never written; save it again")
        array = node[()]
        if array.dtype.names == ("real", "imag"):
            array = array["real"] + 1j * array["imag"]
        return array.T if matlab_class else array

    return Stored(shape, dtype, load)
