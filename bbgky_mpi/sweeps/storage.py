"""The file of a sweep. docs/sweeps.md describes it.

It holds each point's own result file as it is, and beside those their datasets stacked.
"""

import io
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arguments import as_path
from bbgky_mpi.errors import InputError
from bbgky_mpi.results import storage
from bbgky_mpi.sweeps.grid import SweepGrid, SweptKey
from bbgky_mpi.sweeps.scan import Sweep, best_squeezing, best_truncation_error

#: For the number of each point that has run, a call that gives the bytes of its result file.
Images = Mapping[int, Callable[[], bytes]]

#: The model's N x N arrays stay with their points.
_NOT_STACKED = ("couplings", "cumulants")
#: The axis that takes the place of each kind of time, where the points differ in those. For the
#: distances of an observable it is NAME_distance_index.
_STEPS = {"time": "step", "pair_time": "pair_step"}
_OBSERVABLES, _LINKED = "observables", "linked"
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
        points = file["points"]
        images = {int(name): partial(_bytes, points, name) for name in points}
        linked = tuple(
            SweptKey(entry.attrs["key"], int(entry.attrs["axis"]), tuple(entry.asstr()))
            for entry in (file[f"{_LINKED}/{k}"] for k in range(len(file.get(_LINKED, ()))))
        )
        yield SweepGrid(keys, values, file.attrs["origin"], linked), images


def _bytes(points: hdf5.Group, name: str) -> bytes:
    return bytes(points[name][()])


def _opened(image: Callable[[], bytes]) -> hdf5.File:
    return hdf5.open_stream(io.BytesIO(image()))


def write_sweep(stream: BinaryIO, grid: SweepGrid, images: Images) -> None:
    """One point at a time is in memory."""
    with hdf5.open_stream(stream, "w") as file:
        _write_grid(file, grid)
        renamed = _write_scales(file, images)
        points, done = file.create_group("points"), 0
        layouts: dict[str, tuple[str, ...]] = {}
        for number, image in sorted(images.items()):
            hdf5.store_large(points, str(number), np.frombuffer(image(), np.uint8), compress=False)
            with _opened(image) as point:
                done += point.attrs["complete"]
                for name, values, axes in _entries(point, renamed):
                    dimensions = (*grid.keys, *(renamed.get(axis, axis) for axis in axes))
                    if name not in file:
                        hdf5.create_padded(file, name, dimensions, len(grid.keys), values.dtype)
                        layouts[name] = axes
                    # An observable may be of another kind here. Then only its point holds it.
                    if layouts.get(name) == axes:
                        file[name][(*grid.place(number), *map(slice, values.shape))] = values
        file.attrs["complete"] = int(done == grid.size)


def _write_grid(file: hdf5.File, grid: SweepGrid) -> None:
    file.attrs.update(storage.ORIGIN, origin=grid.origin, **{storage.SWEPT_KEYS: list(grid.keys)})
    for axis, key in enumerate(grid.keys):
        hdf5.store(file, f"values/{axis}", np.array(grid.values[axis], hdf5.TEXT))
        hdf5.store(file, key, _storable(grid.coordinates(axis))).make_scale(key)
    for number, linked in enumerate(grid.linked):
        entry = hdf5.store(file, f"{_LINKED}/{number}", np.array(linked.values, hdf5.TEXT))
        entry.attrs.update(key=linked.name, axis=linked.axis)
        values = _storable(linked.coordinates())
        hdf5.store_on_axes(file, linked.name, values, (grid.keys[linked.axis],))
    if grid.linked:  # The attribute by which xarray knows further coordinates.
        file.attrs["coordinates"] = " ".join(linked.name for linked in grid.linked)


def _storable(values: np.ndarray) -> np.ndarray:
    return values.astype(hdf5.TEXT) if values.dtype == object else values


def _datasets(point: hdf5.File) -> Iterator[tuple[str, hdf5.Dataset]]:
    """Those at the root and those of the observables, with their paths."""
    for group in (point, *([point[_OBSERVABLES]] if _OBSERVABLES in point else [])):
        for entry in group.values():
            if isinstance(entry, hdf5.Dataset) and (path := _path(entry)) not in _NOT_STACKED:
                yield path, entry


def _path(dataset: hdf5.Dataset) -> str:
    return str(dataset.name).removeprefix("/")


def _write_scales(file: hdf5.File, images: Images) -> dict[str, str]:
    """The longest of each axis. Times or distances in which the points differ cannot be an axis:
    for each of those, returns the name of the index that takes its place."""
    longest: dict[str, np.ndarray] = {}
    differing, taken = set(), set()
    for image in images.values():
        with _opened(image) as point:
            for name, dataset in _datasets(point):
                taken.add(name)
                if dataset.is_scale:
                    values = dataset[()]
                    before = longest.get(name, values)
                    if values.dtype.kind == "f" and not np.array_equal(before, values):
                        differing.add(name)
                    longest[name] = max(before, values, key=len)
    renamed = {}
    for name, values in longest.items():
        if name in differing:
            index = _STEPS.get(name, f"{name}_index")
            while index in taken:
                index += "_"
            renamed[name] = index
            name, values = index, np.arange(len(values))
        hdf5.store(file, name, _storable(values)).make_scale(name.rpartition("/")[2])
    return renamed


def _entries(
    point: hdf5.File, renamed: Mapping[str, str]
) -> Iterator[tuple[str, np.ndarray, tuple[str, ...]]]:
    """The path, the values and the axes of all that is stacked."""
    for name, dataset in _datasets(point):
        if name in renamed:
            yield name, dataset[()], (name,)
        elif not dataset.is_scale and all(map(len, dataset.dims)):
            yield name, np.asarray(dataset[()]), tuple(_path(axis[0]) for axis in dataset.dims)
    result = storage.read_result(point)
    numbers = {"sites": result.model.sites, "trajectories": result.trajectories}
    times = {name: value for name, value in point.attrs.items() if name.endswith("_until")}
    best = dict(zip(_BEST, best_squeezing(result), strict=True))
    if (truncation := best_truncation_error(result)) is not None:
        best["best_squeezing_db_sys"] = truncation
    for name, value in (numbers | times | best).items():
        yield name, np.asarray(value), ()
