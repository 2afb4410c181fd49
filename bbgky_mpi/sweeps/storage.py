"""The file of a sweep. docs/sweeps.md describes it.

It holds each point's own result file as it is, and beside those their datasets stacked.
"""

import io
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arguments import as_path
from bbgky_mpi.errors import InputError
from bbgky_mpi.results import storage
from bbgky_mpi.sweeps.grid import SweepGrid
from bbgky_mpi.sweeps.scan import Sweep, best_squeezing

#: For the number of each point that has run, a call that gives the bytes of its result file.
Images = Mapping[int, Callable[[], bytes]]

#: The model's N x N arrays stay with their points.
_NOT_STACKED = ("couplings", "cumulants")
#: The axis that takes the place of each kind of time, where the points differ in those.
_STEPS = {"time": "step", "pair_time": "pair_step"}
_BEST = ("best_squeezing_db", "best_squeezing_db_err", "best_time")


def is_sweep(path: str | os.PathLike[str]) -> bool:
    with storage.opened(as_path(path, "path")) as file:
        return storage.SWEPT_KEYS in file.attrs


def load_sweep(path: str | os.PathLike[str]) -> Sweep:
    """Read the file of a sweep."""
    results = {}
    with read_sweep(as_path(path, "path")) as (grid, images):
        for number, image in images.items():
            with _opened(image) as point:
                results[number] = storage.read_result(point)
    return Sweep(grid, results)


@contextmanager
def read_sweep(path: Path) -> Iterator[tuple[SweepGrid, Images]]:
    with storage.opened(path) as file:
        if storage.SWEPT_KEYS not in file.attrs:
            raise InputError(
                f"{path}: holds one run, not a sweep. Give the file that a sweep wrote."
            )
        keys = tuple(file.attrs[storage.SWEPT_KEYS])
        values = tuple(tuple(file[f"values/{axis}"].asstr()) for axis in range(len(keys)))
        images = {int(name): partial(_bytes, image) for name, image in file["points"].items()}
        yield SweepGrid(keys, values, file.attrs["origin"]), images


def _bytes(image: hdf5.Dataset) -> bytes:
    return bytes(image[()])


def _opened(image: Callable[[], bytes]) -> hdf5.File:
    return hdf5.open_stream(io.BytesIO(image()))


def write_sweep(stream: BinaryIO, grid: SweepGrid, images: Images) -> None:
    """One point at a time is in memory."""
    with hdf5.open_stream(stream, "w") as file:
        file.attrs.update(
            storage.ORIGIN, origin=grid.origin, **{storage.SWEPT_KEYS: list(grid.keys)}
        )
        for axis, key in enumerate(grid.keys):
            hdf5.store(file, f"values/{axis}", np.array(grid.values[axis], hdf5.TEXT))
            _store_scale(file, key, grid.coordinates(axis))
        renamed = _write_scales(file, images)
        points, done = file.create_group("points"), 0
        for number, image in sorted(images.items()):
            hdf5.store_large(points, str(number), np.frombuffer(image(), np.uint8), compress=False)
            with _opened(image) as point:
                done += point.attrs["complete"]
                for name, values, axes in _entries(point):
                    if name not in _STEPS or name in renamed:
                        dimensions = (*grid.keys, *(renamed.get(axis, axis) for axis in axes))
                        _stack(file, name, dimensions, grid.place(number), values)
        file.attrs["complete"] = int(done == grid.size)


def _store_scale(file: hdf5.File, name: str, values: np.ndarray) -> None:
    hdf5.store(
        file, name, values.astype(hdf5.TEXT) if values.dtype == object else values
    ).make_scale(name)


def _write_scales(file: hdf5.File, images: Images) -> dict[str, str]:
    """The longest of each axis. Returns the new names of the times in which the points differ."""
    longest: dict[str, np.ndarray] = {}
    renamed = {}
    for image in images.values():
        with _opened(image) as point:
            for name, dataset in point.items():
                if isinstance(dataset, hdf5.Dataset) and dataset.is_scale:
                    values = dataset[()]
                    if name in _STEPS and not np.array_equal(longest.get(name, values), values):
                        renamed[name] = _STEPS[name]
                    longest[name] = max(longest.get(name, values), values, key=len)
    for name, values in longest.items():
        _store_scale(
            file, renamed.get(name, name), np.arange(len(values)) if name in renamed else values
        )
    return renamed


def _entries(point: hdf5.File) -> Iterator[tuple[str, Any, tuple[str, ...]]]:
    """The name, the values and the axes of all that is stacked."""
    for name, dataset in point.items():
        if not isinstance(dataset, hdf5.Dataset) or name in _NOT_STACKED:
            continue
        if name in _STEPS:
            yield name, dataset[()], (name,)
        elif not dataset.is_scale:
            yield name, dataset[()], tuple(axis.keys()[0] for axis in dataset.dims)
    result = storage.read_result(point)
    numbers = {"sites": result.model.sites, "trajectories": result.trajectories}
    times = {name: value for name, value in point.attrs.items() if name.endswith("_until")}
    for name, value in (
        numbers | times | dict(zip(_BEST, best_squeezing(result), strict=True))
    ).items():
        yield name, value, ()


def _stack(
    file: hdf5.File, name: str, dimensions: tuple[str, ...], place: tuple[int, ...], values: Any
) -> None:
    values = np.asarray(values)
    if name not in file:
        hdf5.create_padded(file, name, dimensions, len(place), values.dtype)
    file[name][(*place, *map(slice, values.shape))] = values
