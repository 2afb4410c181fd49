"""The one place that opens HDF5 files. It takes no locks: many network file systems have none."""

import math
import zlib
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeAlias

import h5py
import numpy as np

File: TypeAlias = h5py.File
Group: TypeAlias = h5py.Group
Dataset: TypeAlias = h5py.Dataset
Box: TypeAlias = tuple[slice | list[slice], ...]
HardLink = h5py.HardLink
TEXT = h5py.string_dtype()

_SMALL_BYTES, _QUICKLY_COMPRESSED_BYTES = 2**22, 2**25

#: Numbers in a chunk: 1 MB of doubles, which HDF5's cache holds.
_CHUNK = 2**17


class Mapping(NamedTuple):
    """A box of a virtual dataset that shows, in C order, the numbers in a box of `source`.

    A box has a side for each of the first axes, and is whole along the rest. A side is a slice with
    both ends given, or a list of such slices in ascending order.
    """

    box: Box
    source: Dataset
    source_box: Box = ()


def is_hdf5(path: Path) -> bool:
    """Whether the file starts as HDF5 does, at offset 0 or behind MATLAB's 512-byte header."""
    with path.open("rb") as stream:
        start = stream.read(520)
    return b"\x89HDF\r\n\x1a\n" in (start[:8], start[512:])


def open_stream(stream: BinaryIO, mode: str = "r") -> File:
    """HDF5 on an open Python file, which takes no lock whatever HDF5_USE_FILE_LOCKING says."""
    return h5py.File(stream, mode)


def store(group: Group, name: str, values: Any) -> Dataset:
    """Numbers get a checksum, so that damage is not read as data. Large arrays are compressed."""
    if values.nbytes > _SMALL_BYTES:
        return store_large(group, name, values, compress=_is_worth_compressing(values))
    return group.create_dataset(name, data=values, fletcher32=values.dtype != object)


def _is_worth_compressing(values: Any) -> bool:
    """Noisy numbers shrink by a tenth, at some 30 MB/s. Try a sample of a very large array."""
    if values.nbytes <= _QUICKLY_COMPRESSED_BYTES:
        return True
    sample = values.flat[values.size // 2 : values.size // 2 + 2**14]
    shuffled = sample.view(np.uint8).reshape(len(sample), -1).T.tobytes()
    return len(zlib.compress(shuffled, 1)) < len(shuffled) / 2


def store_on_axes(file: File, name: str, values: Any, dimensions: tuple[str, ...]) -> None:
    """Store an array, unless it is None, along the dimension scales of these names."""
    if values is not None:
        name_axes(store(file, name, values), dimensions)


def create_padded(
    file: File, name: str, dimensions: tuple[str, ...], leading: int, dtype: Any
) -> None:
    """An array along these dimension scales, to be filled for one index of the `leading` axes at a
    time. What is never written takes no room, and reads as NaN, or as 0 for integers."""
    shape = tuple(len(file[dimension]) for dimension in dimensions)
    chunks = (1,) * leading + chunk_shape(shape[leading:]) if leading < len(shape) else shape
    fill = float("nan") if np.dtype(dtype).kind == "f" else 0
    dataset = file.create_dataset(
        name, shape, dtype, chunks=chunks, fillvalue=fill, fletcher32=True
    )
    name_axes(dataset, dimensions)


def plain(value: Any) -> Any:
    """Python's own numbers and tuples in place of NumPy's."""
    if isinstance(value, np.ndarray):
        return tuple(map(plain, value))
    return value.item() if isinstance(value, np.generic) else value


def name_axes(dataset: Dataset, dimensions: tuple[str, ...]) -> None:
    for axis, name in zip(dataset.dims, dimensions, strict=True):
        axis.attach_scale(dataset.file[name])


def chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Chunks of whole rows, as far as they fit, so that a chunk is one stretch of the array."""
    chunk: tuple[int, ...] = ()
    for length in reversed(shape):
        pieces = math.ceil(length / (_CHUNK // math.prod(chunk)))
        chunk = (math.ceil(length / pieces) if length else 1, *chunk)
    return chunk


def store_large(group: Group, name: str, values: Any, *, compress: bool) -> Dataset:
    """As `store`, in chunks of rows. Compression is the standard shuffle and quickest gzip."""
    if not values.size:
        return store(group, name, values)
    filters = {"shuffle": True, "compression": "gzip", "compression_opts": 1} if compress else {}
    chunks = chunk_shape(values.shape)
    return group.create_dataset(name, data=values, chunks=chunks, fletcher32=True, **filters)


def store_deflated(
    group: Group, name: str, shape: tuple[int, ...], chunks: Iterable[tuple[tuple[int, ...], bytes]]
) -> Dataset:
    """Little-endian doubles, from the corner and the bytes of each chunk that is not all zero.

    The chunks have `chunk_shape(shape)`, and have been through zlib twice, since one pass shrinks
    zeros 1000 times at most. Each pass has its own checksum.
    """
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_chunk(chunk_shape(shape))
    plan.set_deflate(1)
    plan.set_deflate(1)
    dataset = _create(group, name, shape, plan)
    for corner, stream in chunks:
        dataset.id.write_direct_chunk(corner, stream)
    return dataset


def store_virtual(
    group: Group, name: str, shape: tuple[int, ...], mappings: Iterable[Mapping]
) -> Dataset:
    """Doubles that are read from other datasets of this file, whatever its name may become.

    Where there is no mapping, or its source is gone, they read as NaN.
    """
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_layout(h5py.h5d.VIRTUAL)
    plan.set_fill_value(np.array(np.nan))
    for box, source, source_box in mappings:
        path = source.name.replace("%", "%%").encode()
        plan.set_virtual(_selection(shape, box), b".", path, _selection(source.shape, source_box))
    return _create(group, name, shape, plan)


def _selection(shape: tuple[int, ...], box: Box) -> h5py.h5s.SpaceID:
    box += tuple(slice(0, length) for length in shape[len(box) :])
    space = h5py.h5s.create_simple(shape)
    space.select_none()
    for block in product(*(side if isinstance(side, list) else [side] for side in box)):
        starts, sizes = zip(*((side.start, side.stop - side.start) for side in block), strict=True)
        space.select_hyperslab(starts, (1,) * len(shape), block=sizes, op=h5py.h5s.SELECT_OR)
    return space


def _create(group: Group, name: str, shape: tuple[int, ...], plan: h5py.h5p.PropDCID) -> Dataset:
    plan.set_obj_track_times(False)
    space = h5py.h5s.create_simple(shape)
    return Dataset(h5py.h5d.create(group.id, name.encode(), h5py.h5t.IEEE_F64LE, space, plan))
