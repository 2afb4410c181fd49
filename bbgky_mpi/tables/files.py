"""Open a table, in the format that its content shows."""

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from bbgky_mpi import hdf5
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import MAX_TABLE_BYTES
from bbgky_mpi.tables import binary
from bbgky_mpi.tables.labels import strip_labels
from bbgky_mpi.tables.table import Limit, Table, too_many_bytes
from bbgky_mpi.tables.text import read_text

PathLike = str | os.PathLike[str]

_FOREIGN = {
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "is compressed; unpack it first",
    (b"\xd0\xcf\x11\xe0",): "is a spreadsheet; save the sheet as CSV",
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
    with opened(path) as stream:
        table = _read(Path(path), stream, dataset, limit)
    return table if table.source is None else labels(table)


@contextmanager
def opened(path: PathLike) -> Iterator[BinaryIO]:
    """A regular file. Failures while it is open become messages about it."""
    try:
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise InputError(f"{path}: is a folder, pipe or device; give the path of a file")
        with open(path, "rb") as stream:
            yield stream
    except FileNotFoundError:
        raise InputError(
            f"{path}: no such file; check the path, which is relative to the run file"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and permissions") from None
    except MemoryError:
        raise InputError(f"{path}: does not fit in memory; use a smaller model") from None


def _read(path: Path, stream: BinaryIO, dataset: str | None, limit: Limit) -> Table:
    if (size := path.stat().st_size) > MAX_TABLE_BYTES:
        raise too_many_bytes(str(path), size)
    lister = find_lister(path, stream)
    if dataset is not None and lister in (None, binary.npy_arrays):
        log.warning(f'{path}: holds one table, so dataset = "{dataset}" has no effect')
        dataset = None
    if lister is not None:
        return binary.read_archive(stream, str(path), lister, dataset, limit)
    return read_text(stream, str(path), limit)


def find_lister(path: Path, stream: BinaryIO) -> binary.Lister | None:
    """What lists the arrays of a binary file; None for text."""
    start = stream.read(128)
    stream.seek(0)
    if hdf5.is_hdf5(path):
        return binary.hdf5_arrays
    if start.startswith(b"PK\x03\x04"):
        return binary.npz_arrays
    # Version 5 ends its header with the byte order. Version 4 has no signature.
    if start[124:] in (b"\0\1IM", b"\1\0MI") or (
        path.suffix.lower() == ".mat" and start[:4].count(0) >= 2
    ):
        return binary.mat_arrays
    if start.startswith(b"\x93NUMPY"):
        return binary.npy_arrays
    for signatures, problem in _FOREIGN.items():
        if start.startswith(signatures):
            raise InputError(f"{path}: this file {problem}")
    return None
