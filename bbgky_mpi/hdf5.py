"""The one place that opens HDF5 files. It takes no locks: many network file systems have none."""

from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import h5py

File: TypeAlias = h5py.File
Group: TypeAlias = h5py.Group
Dataset: TypeAlias = h5py.Dataset
HardLink = h5py.HardLink
TEXT = h5py.string_dtype()


def is_hdf5(path: Path) -> bool:
    """Whether the file starts as HDF5 does, at offset 0 or behind MATLAB's 512-byte header."""
    with path.open("rb") as stream:
        start = stream.read(520)
    return b"\x89HDF\r\n\x1a\n" in (start[:8], start[512:])


def open_stream(stream: BinaryIO, mode: str = "r") -> File:
    """HDF5 on an open Python file, which takes no lock whatever HDF5_USE_FILE_LOCKING says."""
    return h5py.File(stream, mode)


def store(group: Group, name: str, values: Any) -> Dataset:
    """Numbers get a checksum, so that damage is not read as data."""
    return group.create_dataset(name, data=values, fletcher32=values.dtype != object)


def store_on_axes(file: File, name: str, values: Any, dimensions: tuple[str, ...]) -> None:
    """Store an array, unless it is None, along the dimension scales of these names."""
    if values is not None:
        name_axes(store(file, name, values), dimensions)


def name_axes(dataset: Dataset, dimensions: tuple[str, ...]) -> None:
    for axis, name in zip(dataset.dims, dimensions, strict=True):
        axis.attach_scale(dataset.file[name])
