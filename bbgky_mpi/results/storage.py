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
from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import AXES, Model
from bbgky_mpi.models.terms import term_kinds
from bbgky_mpi.results.checkpoint import Checkpoint
from bbgky_mpi.results.forecast import Forecast
from bbgky_mpi.results.ledger import Share, count_residues
from bbgky_mpi.results.moments import MOMENT_NAMES
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.series import read_series, write_series
from bbgky_mpi.results.stored_sums import read_sums, with_bits, write_sums
from bbgky_mpi.version import __version__

FORMAT_VERSION = 2
_PROGRAM = "bbgky_mpi"
#: The attributes by which a file is known, and one that only the file of a sweep has.
ORIGIN = {"format_version": FORMAT_VERSION, "program": _PROGRAM, "version": __version__}
SWEPT_KEYS = "swept_keys"
#: Sampled site spins of this size keep so many binary places, and are then worth compressing.
_SHORTENED_BYTES, _KEPT_BITS = range(2**24, 2**25), 32
#: From this size on their errors keep so many significant bits, which is to 1.6%.
_LARGE_ERRORS, _ERROR_BITS = 2**23, 6

#: The arrays of a Result, with the names of their axes.
_OBSERVABLES = {
    "spin": ("time", "axis"),
    "spin_err": ("time", "axis"),
    "covariance": ("time", "axis", "other_axis"),
    "covariance_err": ("time", "axis", "other_axis"),
    "squeezing_db": ("time",),
    "squeezing_db_err": ("time",),
    "site_spin": ("time", "site", "axis"),
    "site_spin_err": ("time", "site", "axis"),
    "alive": ("time",),
    "pair": ("pair_time", "site", "other_site", "axis", "other_axis"),
    "truncation_error": ("time",),
    "error_covariance": ("time", "moment", "other_moment"),
    "spin_int": ("time", "axis"),
    "covariance_int": ("time", "axis", "other_axis"),
    "squeezing_db_int": ("time",),
    "site_spin_int": ("time",),
    "spin_sys": ("time", "axis"),
    "covariance_sys": ("time", "axis", "other_axis"),
    "squeezing_db_sys": ("time",),
    "distance_sys": ("time",),
}
#: The root attributes that belong to the model, with the model's own name for each.
_MODEL_ATTRIBUTES = {"lattice_shape": "shape", "lattice_spin": "spin", "time_unit": "time_unit"}
#: Format 1 names neither its estimator nor its sums.
_FORMAT_1_SUMS = {
    "plain": ("weight", "alive", "moments", "survivors", "sites"),
    "control": ("weight", "alive", "moments", "survivors", "sites", "excess", "gram"),
}
_FIXED_ATTRIBUTES = [
    "format_version",
    "program",
    "version",
    "trajectories",
    "trusted_until",
    "accurate_until",
    "run_file",
    "complete",
    *_MODEL_ATTRIBUTES,
]


def write(stream: BinaryIO, result: Result, checkpoint: Checkpoint | None) -> None:
    model = result.model
    with hdf5.open_stream(stream, "w") as file:
        file.attrs.update(
            result.details,
            **ORIGIN,
            trajectories=result.trajectories,
            trusted_until=result.trusted_until,
            run_file=result.run_file,
            complete=int(result.complete),
        )
        if result.accurate_until is not None:
            file.attrs["accurate_until"] = result.accurate_until

        scales: dict[str, np.ndarray | None] = {"time": result.time, "pair_time": result.pair_time}
        for name, labels in (
            ("site", np.arange(model.sites)),
            ("axis", np.array(list(AXES), hdf5.TEXT)),
            ("moment", np.array(MOMENT_NAMES, hdf5.TEXT)),
        ):
            scales[name] = scales[f"other_{name}"] = labels
        for name, values in scales.items():
            if values is not None:
                hdf5.store(file, name, values).make_scale(name)
        for name, dimensions in _OBSERVABLES.items():
            hdf5.store_on_axes(file, name, _shortened(result, name), dimensions)
        write_series(file, result.observables)
        _write_model(file, model)
        if checkpoint is not None:
            _write_checkpoint(file.create_group("checkpoint"), checkpoint, result)


def _shortened(result: Result, name: str) -> Floats | None:
    """The last digits of a large sample's site spins are noise that would not compress."""
    values: Floats | None = getattr(result, name)
    if values is None or values.nbytes < _LARGE_ERRORS:
        return values
    if name == "site_spin_err":
        return with_bits(values, _ERROR_BITS)
    if name == "site_spin" and values.nbytes in _SHORTENED_BYTES and result.spin_err.any():
        return np.rint(values * 2.0**_KEPT_BITS) * 2.0**-_KEPT_BITS
    return values


def _write_model(file: hdf5.File, model: Model) -> None:
    for attribute, name in _MODEL_ATTRIBUTES.items():
        if value := getattr(model, name):
            file.attrs[attribute] = value
    hdf5.store_on_axes(file, "positions", model.positions, ("site", "axis"))
    for term in model.terms:
        term.write(file)


def _write_checkpoint(group: hdf5.Group, checkpoint: Checkpoint, result: Result) -> None:
    shares = checkpoint.shares
    plans = [(share.seed, share.total, share.shard, share.shards) for share in shares]
    hdf5.store(group, "shares", np.array(plans, np.int64))
    spans = [(row, *span) for row, share in enumerate(shares) for span in share.done]
    hdf5.store(group, "done", np.array(spans, np.int64).reshape(-1, 3))
    group.attrs["estimator"] = checkpoint.estimator
    write_sums(group, checkpoint, result)
    if checkpoint.forecast is not None:
        checkpoint.forecast.write(group.create_group("forecast"))


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result file."""
    with _opened_run(as_path(path, "path")) as file:
        return read_result(file)


def load_with_checkpoint(path: Path) -> tuple[Result, Checkpoint | None]:
    """The checkpoint is None for a solver that does not sample."""
    with _opened_run(path) as file:
        result = read_result(file)
        if "checkpoint" not in file:
            return result, None
        group = file["checkpoint"]
        if file.attrs["format_version"] > 1:
            estimator, names = group.attrs["estimator"], list(group.attrs["sums"])
        else:
            estimator = tomllib.loads(result.run_file)["method"].get("estimator", "plain")
            names = [*_FORMAT_1_SUMS[estimator]]
            names += ["pairs"] * (estimator == "control" and result.pair is not None)
        sums = read_sums(group, names, result)
        forecast = Forecast.read(group["forecast"]) if "forecast" in group else None
        return result, Checkpoint(sums, _read_shares(group), estimator, forecast)


def _read_model(file: hdf5.File) -> Model:
    """What a model lacks is left out of the file, and reads back as its default."""
    return Model(
        len(file["site"]),
        tuple(term for kind in term_kinds() if (term := kind.read(file)) is not None),
        positions=file["positions"][()] if "positions" in file else None,
        **{
            name: hdf5.plain(file.attrs[attribute])
            for attribute, name in _MODEL_ATTRIBUTES.items()
            if attribute in file.attrs
        },
    )


def _read_shares(group: hdf5.Group) -> tuple[Share, ...]:
    spans = group["done"][()].tolist()
    return tuple(
        Share(*plan).including((start, stop) for owner, start, stop in spans if owner == row)
        for row, plan in enumerate(group["shares"][()].tolist())
    )


@contextmanager
def opened(path: Path) -> Iterator[hdf5.File]:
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


@contextmanager
def _opened_run(path: Path) -> Iterator[hdf5.File]:
    with opened(path) as file:
        if SWEPT_KEYS in file.attrs:
            raise InputError(
                f"{path}: holds a sweep, not one run. Use the command sweep, or load_sweep."
            )
        yield file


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


def read_result(file: hdf5.File) -> Result:
    attributes = {name: hdf5.plain(value) for name, value in file.attrs.items()}
    optional = [entry.name for entry in fields(Result) if entry.default is None]
    if "site_spin" not in file and not tomllib.loads(attributes["run_file"])["output"]["sites"]:
        optional.append("site_spin")
    names = ["time", "pair_time", *_OBSERVABLES]
    model = _read_model(file)
    if model.disorder is not None and "checkpoint" in file and "realisations" not in attributes:
        by_seed = "seed" not in tomllib.loads(attributes["run_file"])["disorder"]
        shares = _read_shares(file["checkpoint"])
        attributes["realisations"] = count_residues(shares, model.disorder.realisations, by_seed)
    arrays = {name: file[name][()] for name in names if name not in optional or name in file}
    arrays.setdefault("site_spin", None)
    return Result(
        **arrays,
        trajectories=attributes["trajectories"],
        trusted_until=attributes["trusted_until"],
        accurate_until=attributes.get("accurate_until"),
        run_file=attributes["run_file"],
        complete=bool(attributes["complete"]),
        model=model,
        observables=read_series(file),
        details={k: v for k, v in attributes.items() if k not in _FIXED_ATTRIBUTES},
    )
