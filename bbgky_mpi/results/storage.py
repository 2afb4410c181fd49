"""The result file, which is also the checkpoint. docs/result-file.md describes the format."""

import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arguments import as_path
from bbgky_mpi.ensemble.control import control_shapes
from bbgky_mpi.ensemble.ledger import Share, count_residues
from bbgky_mpi.ensemble.reruns import rerun_shapes
from bbgky_mpi.ensemble.sums import Checkpoint, plain_shapes
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import AXES
from bbgky_mpi.results.model_storage import MODEL_ATTRIBUTES, read_model, write_model
from bbgky_mpi.results.result import Result
from bbgky_mpi.version import __version__

FORMAT_VERSION = 2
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
    "error_covariance": ("time", "moment", "other_moment"),
    "spin_int": ("time", "axis"),
    "covariance_int": ("time", "axis", "other_axis"),
    "squeezing_db_int": ("time",),
    "site_spin_int": ("time",),
}
_MOMENTS = ("sx", "sy", "sz", "cxx", "cyy", "czz", "cxy", "cxz", "cyz")
_FIXED_ATTRIBUTES = [
    "format_version",
    "program",
    "version",
    "trajectories",
    "trusted_until",
    "run_file",
    "complete",
    *MODEL_ATTRIBUTES,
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

        scales: dict[str, np.ndarray | None] = {"time": result.time, "pair_time": result.pair_time}
        for name, labels in (
            ("site", np.arange(model.sites)),
            ("axis", np.array(list(AXES), hdf5.TEXT)),
            ("moment", np.array(_MOMENTS, hdf5.TEXT)),
        ):
            scales[name] = scales[f"other_{name}"] = labels
        for name, values in scales.items():
            if values is not None:
                hdf5.store(file, name, values).make_scale(name)
        for name, dimensions in _OBSERVABLES.items():
            hdf5.store_on_axes(file, name, getattr(result, name), dimensions)
        write_model(file, model)
        if checkpoint is not None:
            _write_checkpoint(file.create_group("checkpoint"), checkpoint)


def _write_checkpoint(group: hdf5.Group, checkpoint: Checkpoint) -> None:
    shares = checkpoint.shares
    plans = [(share.seed, share.total, share.shard, share.shards) for share in shares]
    hdf5.store(group, "shares", np.array(plans, np.int64))
    spans = [(row, *span) for row, share in enumerate(shares) for span in share.done]
    hdf5.store(group, "done", np.array(spans, np.int64).reshape(-1, 3))
    for name, array in checkpoint.sums.items():
        # The pairs are the largest by far, and a plain `pair` times the weights gives them back.
        if name != "pairs" or "gram" in checkpoint.sums:
            hdf5.store(group, f"sums/{name}", array)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result file."""
    with _opened(as_path(path, "path")) as file:
        return _read_result(file)


def load_with_checkpoint(path: Path) -> tuple[Result, Checkpoint | None]:
    """The checkpoint is None for a solver that does not sample."""
    with _opened(path) as file:
        result = _read_result(file)
        if "checkpoint" not in file:
            return result, None
        group = file["checkpoint"]
        names = plain_shapes(len(result.time), 0, result.model.sites)
        if {*group["sums"]} & {*control_shapes(0)}:
            names |= control_shapes(len(result.time))
        sums = {name: group["sums"][name][()] for name in names}
        for name, shape in rerun_shapes(len(result.time), result.model.sites).items():
            is_stored = file.attrs["format_version"] > 1
            sums[name] = group["sums"][name][()] if is_stored else np.zeros(shape)
        if result.pair is not None and "gram" in sums:
            sums["pairs"] = group["sums/pairs"][()]
        elif result.pair is not None:
            weights = sums["alive"].sum(axis=0)[np.isin(result.time, file["pair_time"])]
            sums["pairs"] = np.nan_to_num(result.pair)
            sums["pairs"] *= weights[:, None, None, None, None]
        return result, Checkpoint(sums, _read_shares(group))


def _read_shares(group: hdf5.Group) -> tuple[Share, ...]:
    spans = group["done"][()].tolist()
    return tuple(
        Share(*plan).including((start, stop) for owner, start, stop in spans if owner == row)
        for row, plan in enumerate(group["shares"][()].tolist())
    )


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
    optional = [entry.name for entry in fields(Result) if entry.default is None]
    names = ["time", "pair_time", *_OBSERVABLES]
    model = read_model(file)
    if model.disorder is not None and "checkpoint" in file and "realisations" not in attributes:
        by_seed = "seed" not in tomllib.loads(attributes["run_file"])["disorder"]
        shares = _read_shares(file["checkpoint"])
        attributes["realisations"] = count_residues(shares, model.disorder.realisations, by_seed)
    return Result(
        **{name: file[name][()] for name in names if name not in optional or name in file},
        trajectories=attributes["trajectories"],
        trusted_until=attributes["trusted_until"],
        run_file=attributes["run_file"],
        complete=bool(attributes["complete"]),
        model=model,
        details={k: v for k, v in attributes.items() if k not in _FIXED_ATTRIBUTES},
    )
