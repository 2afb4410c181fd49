"""The result file, which is also the checkpoint. docs/result-file.md describes the format."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats
from bbgky_mpi.ensemble.ledger import Share
from bbgky_mpi.ensemble.sums import Checkpoint
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.couplings import share_axes
from bbgky_mpi.models.model import AXES, Model
from bbgky_mpi.results.result import Result
from bbgky_mpi.version import __version__

FORMAT_VERSION = 1
_PROGRAM = "bbgky_mpi"

#: The arrays of a Result, with the names of their axes.
_OBSERVABLES = {
    "spin": ("time", "axis"),
    "spin_err": ("time", "axis"),
    "covariance": ("time", "axis", "other_axis"),
    "covariance_err": ("time", "axis", "other_axis"),
    "squeezing_db": ("time",),
    "squeezing_db_err": ("time",),
    "site_spin": ("time", "site", "axis"),
    "alive": ("time",),
    "pair": ("pair_time", "site", "other_site", "axis", "other_axis"),
    "truncation_error": ("time",),
}
_SITE_VECTORS = ("field", "bloch", "positions")
_FIXED_ATTRIBUTES = [
    "format_version",
    "program",
    "version",
    "trajectories",
    "trusted_until",
    "run_file",
    "complete",
    "lattice_shape",
]


def write(stream: BinaryIO, result: Result, checkpoint: Checkpoint | None) -> None:
    model = result.model
    with hdf5.open_stream(stream, "w") as file:
        file.attrs.update(
            result.details,
            format_version=FORMAT_VERSION,
            program=_PROGRAM,
            version=__version__,
            trajectories=result.trajectories,
            trusted_until=result.trusted_until,
            run_file=result.run_file,
            complete=int(result.complete),
        )
        if model.shape is not None:
            file.attrs["lattice_shape"] = model.shape

        sites, axes = np.arange(model.sites), np.array(list(AXES), hdf5.TEXT)
        scales = {"time": result.time, "pair_time": result.pair_time, "site": sites}
        for name, values in (
            scales | {"other_site": sites, "axis": axes, "other_axis": axes}
        ).items():
            if values is not None:
                file.create_dataset(name, data=values).make_scale(name)
        for name, dimensions in _OBSERVABLES.items():
            _write_array(file, name, getattr(result, name), dimensions)
        for name in _SITE_VECTORS:
            _write_array(file, name, getattr(model, name), ("site", "axis"))

        # An uncoupled axis takes no room: chunks that are never written read as zero.
        shape, rows = (3, model.sites, model.sites), min(model.sites, 2**17 // model.sites + 1)
        couplings = file.create_dataset(
            "couplings", shape, float, chunks=(1, rows, model.sites), fletcher32=True
        )
        for axis, matrix in model.coupled.items():
            couplings[axis] = matrix
        _name_axes(couplings, ("axis", "site", "other_site"))
        if checkpoint is not None:
            _write_checkpoint(file.create_group("checkpoint"), checkpoint)


def _write_array(file: hdf5.File, name: str, values: Any, dimensions: tuple[str, ...]) -> None:
    if values is not None:
        _name_axes(file.create_dataset(name, data=values), dimensions)


def _name_axes(dataset: hdf5.Dataset, dimensions: tuple[str, ...]) -> None:
    for axis, name in zip(dataset.dims, dimensions, strict=True):
        axis.attach_scale(dataset.file[name])


def _write_checkpoint(group: hdf5.Group, checkpoint: Checkpoint) -> None:
    shares = checkpoint.shares
    group["shares"] = np.array([(s.seed, s.total, s.shard, s.shards) for s in shares], np.int64)
    spans = [(row, *span) for row, share in enumerate(shares) for span in share.done]
    group["done"] = np.array(spans, np.int64).reshape(-1, 3)
    for name, array in checkpoint.sums.items():
        if name != "pairs":  # The largest by far, and `pair` times the weights gives it back.
            group.create_dataset(f"sums/{name}", data=array, fletcher32=True)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result file."""
    with _opened(Path(path)) as file:
        return _read_result(file)


def load_with_checkpoint(path: Path) -> tuple[Result, Checkpoint | None]:
    """The checkpoint is None for a solver that does not sample."""
    with _opened(path) as file:
        result = _read_result(file)
        if "checkpoint" not in file:
            return result, None
        group = file["checkpoint"]
        spans = group["done"][()].tolist()
        shares = tuple(
            Share(*plan).including((start, stop) for owner, start, stop in spans if owner == row)
            for row, plan in enumerate(group["shares"][()].tolist())
        )
        sums = {name: dataset[()] for name, dataset in group["sums"].items()}
        if result.pair is not None:
            weights = sums["alive"].sum(axis=0)[np.isin(result.time, file["pair_time"])]
            sums["pairs"] = np.nan_to_num(result.pair)
            sums["pairs"] *= weights[:, None, None, None, None]
        return result, Checkpoint(sums, shares)


@contextmanager
def _opened(path: Path) -> Iterator[hdf5.File]:
    try:
        if not hdf5.is_hdf5(path):
            raise InputError(f"{path}: not an HDF5 file. Give the .h5 file that a run wrote.")
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    try:
        with stream, hdf5.open_stream(stream) as file:
            _check_origin(path, file)
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{path}: the file is truncated or damaged ({error}). Copy it again, or repeat the run."
        ) from None


def _check_origin(path: Path, file: hdf5.File) -> None:
    if str(file.attrs.get("program")) != _PROGRAM:
        raise InputError(
            f"{path}: an HDF5 file, but not a result of bbgky_mpi. Give the file that a run wrote."
        )
    if file.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: format {file.attrs['format_version']} is newer than this release reads "
            f"({FORMAT_VERSION}). Upgrade bbgky_mpi to {file.attrs.get('version')} or later."
        )


def _read_result(file: hdf5.File) -> Result:
    attributes = {k: v.item() if isinstance(v, np.generic) else v for k, v in file.attrs.items()}
    optional = ("pair", "pair_time", "truncation_error")
    names = ["time", "pair_time", *_OBSERVABLES]
    return Result(
        **{name: file[name][()] for name in names if name not in optional or name in file},
        trajectories=attributes["trajectories"],
        trusted_until=attributes["trusted_until"],
        run_file=attributes["run_file"],
        complete=bool(attributes["complete"]),
        model=_read_model(file),
        details={k: v for k, v in attributes.items() if k not in _FIXED_ATTRIBUTES},
    )


def _read_model(file: hdf5.File) -> Model:
    def matrix(axis: int) -> Floats | None:
        values = file["couplings"][axis]
        return values if values.any() else None

    shape = file.attrs.get("lattice_shape")
    return Model(
        couplings=share_axes([matrix(axis) for axis in range(3)]),
        shape=None if shape is None else tuple(shape.tolist()),
        **{name: file[name][()] for name in _SITE_VECTORS if name != "positions" or name in file},
    )
