"""Open a table, in the format that its content shows."""

import gzip
import io
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_TABLE_BYTES, MAX_UNPACKED_BYTES
from bbgky_mpi.tables import binary, mathematica, octave, spreadsheets, xyz
from bbgky_mpi.tables.labels import strip_labels
from bbgky_mpi.tables.lines import decoded_lines
from bbgky_mpi.tables.table import (
    Limit,
    Table,
    too_large_unpacked,
    too_many_bytes,
    warn_of_idle_dataset,
)
from bbgky_mpi.tables.text import read_text
from bbgky_mpi.tables.variables import SparseMatrix, read_variable, reporting_damage

PathLike = str | os.PathLike[str]

#: The lines that decide on the format of a text file, and the characters of each.
_START_LINES, _START_WIDTH = 20, 1000

_GZIP, _ZIP, _HDF5 = b"\x1f\x8b", b"PK\x03\x04", b"\x89HDF\r\n\x1a\n"
_FOREIGN = {
    (_GZIP, b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "is compressed; unpack it first",
    (b"\xd0\xcf\x11\xe0",): "is an old or locked spreadsheet; save it as .xlsx or CSV",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "is a pickle, and nothing is ever unpickled; save the array with numpy.save"
    ),
}


def read_table(
    path: PathLike,
    dataset: str | None,
    limit: Limit,
    labels: Callable[[Table], Table] = strip_labels,
) -> Table:
    """The numbers in a file, without the labels that can be told from data by their look."""
    table = read_table_or_sparse(path, dataset, limit, labels)
    assert isinstance(table, Table), "this limit has no sparse_sites"
    return table


def read_table_or_sparse(
    path: PathLike,
    dataset: str | None,
    limit: Limit,
    labels: Callable[[Table], Table] = strip_labels,
) -> Table | SparseMatrix:
    with opened(path) as stream:
        table = _read(Path(path), stream, dataset, limit)
    return labels(table) if isinstance(table, Table) and table.source else table


@contextmanager
def opened(path: PathLike) -> Iterator[BinaryIO]:
    """A regular file, unpacked if it is gzip. Failures while it is open become messages."""
    try:
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise InputError(f"{path}: is a folder, pipe or device; give the path of a file")
        with open(path, "rb") as stream:
            yield _unpacked(stream, str(path)) if stream.peek(2).startswith(_GZIP) else stream
    except FileNotFoundError:
        raise InputError(
            f"{path}: no such file; check the path, which is relative to the run file"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and permissions") from None
    except MemoryError:
        raise InputError(f"{path}: does not fit in memory; use a smaller model") from None


def _unpacked(stream: BinaryIO, name: str) -> BinaryIO:
    data = io.BytesIO()
    with reporting_damage(name), gzip.open(stream) as packed:
        while chunk := packed.read(2**20):
            if data.tell() + len(chunk) > MAX_UNPACKED_BYTES:
                raise too_large_unpacked(name, "unpack it first")
            data.write(chunk)
    data.seek(0)
    return data


def _read(path: Path, stream: BinaryIO, dataset: str | None, limit: Limit) -> Table | SparseMatrix:
    name, size = str(path), stream.seek(0, os.SEEK_END)
    if size > MAX_TABLE_BYTES:
        raise too_many_bytes(name, size)
    stream.seek(0)
    lister = find_lister(path, stream)
    if lister is None:
        with closing(decoded_lines(stream, name, limit)) as texts:
            return _read_text(texts, name, size, dataset, limit)
    if lister is binary.npz_arrays and spreadsheets.is_workbook(stream, name):
        return spreadsheets.read_sheet(stream, name, dataset, limit)
    with binary.listed(stream, name, lister) as arrays:
        return read_variable(name, arrays, dataset, limit)


def _read_text(
    texts: Iterator[str], name: str, size: int, dataset: str | None, limit: Limit
) -> Table | SparseMatrix:
    first = list(islice(texts, _START_LINES))
    start, texts = [text[:_START_WIDTH] for text in first], chain(first, texts)
    if xyz.is_xyz(start, name):
        if dataset is not None:
            warn_of_idle_dataset(name, dataset)
        return xyz.read_xyz(texts, name, limit)
    if mathematica.is_mathematica(start):
        if size > MAX_UNPACKED_BYTES:
            raise too_large_unpacked(name, "export the matrix as HDF5 or CSV")
        return read_variable(name, mathematica.mathematica_arrays(texts, name), dataset, limit)
    if octave.is_octave(start):
        texts = iter(whole := list(texts))
        if not octave.is_one_matrix(whole):
            with reporting_damage(name):
                return read_variable(name, octave.octave_arrays(whole), dataset, limit)
    return read_text(texts, name, limit, dataset)


def find_lister(path: Path, stream: BinaryIO) -> binary.Lister | None:
    """What lists the arrays of a binary file; None for text."""
    start = stream.read(520)
    stream.seek(0)
    # MATLAB puts 512 bytes before its HDF5.
    if _HDF5 in (start[:8], start[512:]):
        return binary.hdf5_arrays
    if start.startswith(_ZIP):
        return binary.npz_arrays
    # Version 5 ends its header with the byte order. Version 4 has no signature.
    if start[124:128] in (b"\0\1IM", b"\1\0MI") or (
        path.suffix.lower() == ".mat" and start[:4].count(0) >= 2
    ):
        return binary.mat_arrays
    if start.startswith(b"\x93NUMPY"):
        return binary.npy_arrays
    for signatures, problem in _FOREIGN.items():
        if start.startswith(signatures):
            raise InputError(f"{path}: this file {problem}")
    return None
