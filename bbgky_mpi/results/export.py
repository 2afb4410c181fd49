"""Results and matrices as plain tables. Every number is written so that it reads back exactly."""

import csv
from itertools import combinations_with_replacement
from pathlib import Path
from typing import TextIO

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import AXES
from bbgky_mpi.results.geometry import in_micrometres
from bbgky_mpi.results.measured import find_name, measured
from bbgky_mpi.results.populations import site_populations
from bbgky_mpi.results.result import Result


class NotMeasured(InputError):
    """The result lacks what the table is about. Other points of a sweep may have it."""


def write_csv(result: Result, stream: TextIO) -> None:
    """One row a time: the collective observables with their errors, `alive` and `trusted`."""
    columns: dict[str, np.ndarray] = {
        _time_column(result): result.time,
        "squeezing_db": result.squeezing_db,
        "squeezing_db_err": result.squeezing_db_err,
    }
    for m, axis in enumerate(AXES):
        columns[f"spin_{axis}"] = result.spin[:, m]
        columns[f"spin_{axis}_err"] = result.spin_err[:, m]
    for m, n in combinations_with_replacement(range(3), 2):
        columns[f"covariance_{AXES[m]}{AXES[n]}"] = result.covariance[:, m, n]
        columns[f"covariance_{AXES[m]}{AXES[n]}_err"] = result.covariance_err[:, m, n]
    columns["alive"] = result.alive
    columns["trusted"] = _trusted(result)
    columns["contrast"], columns["contrast_err"] = result.contrast()
    columns["optimal_angle_rad"], columns["optimal_angle_rad_err"] = result.optimal_angle()
    columns["full_length"] = np.full(len(result.time), result.model.full_length)
    columns |= _further_errors(result, "int") | _further_errors(result, "sys")
    if result.distance_sys is not None:
        columns["distance_sys"] = result.distance_sys
        columns["accurate"] = (result.time <= result.usable_until).astype(int)
    if result.truncation_error is not None:
        columns["truncation_error"] = result.truncation_error
    for name, series in measured(result).items():
        if (
            not series.axis
        ):  # The prefix keeps a user's name from a clash, and from being a formula.
            columns |= series.arrays(f"observables/{name}")
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))


def write_observable_csv(result: Result, stream: TextIO, name: str) -> None:
    """One row for each time and, for a curve, each distance or wavevector."""
    observables = measured(result)
    if (known := find_name(name, observables)) is None:
        remedy = f"Choose from: {', '.join(observables)}" if observables else "Add [[observable]]"
        raise NotMeasured(f'This result has no observable "{name}". {remedy}.')
    series, header, places = observables[known], [], np.empty((1, 0))
    if series.coordinates is not None:
        unit = "_um" * in_micrometres(result)
        wavevector = [f"q{axis}{'_per' * bool(unit)}{unit}" for axis in AXES]
        header = [f"distance{unit}"] if series.axis == "distance" else wavevector
        places = series.coordinates.reshape(len(series.coordinates), -1)
    arrays, flags = series.arrays("value"), _flags(result)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([_time_column(result), *header, *arrays, *flags])
    for index, time in enumerate(result.time.tolist()):
        table = np.column_stack([places, *(np.atleast_1d(a[index]) for a in arrays.values())])
        marks = [int(flag[index]) for flag in flags.values()]
        writer.writerows([time, *row, *marks] for row in table.tolist())


def _flags(result: Result) -> dict[str, np.ndarray]:
    flags = {"trusted": _trusted(result)}
    if result.accurate_until is not None:
        flags["accurate"] = (result.time <= result.usable_until).astype(int)
    return flags


def _further_errors(result: Result, kind: str) -> dict[str, Floats]:
    """Those of the integrator, "int", or of the truncation, "sys", if the result has them."""
    squeezing, spin, covariance = (
        getattr(result, f"{name}_{kind}") for name in ("squeezing_db", "spin", "covariance")
    )
    if squeezing is None:
        return {}
    columns = {f"squeezing_db_{kind}": squeezing}
    columns |= {f"spin_{axis}_{kind}": spin[:, m] for m, axis in enumerate(AXES)}
    for m, n in combinations_with_replacement(range(3), 2):
        columns[f"covariance_{AXES[m]}{AXES[n]}_{kind}"] = covariance[:, m, n]
    return columns


def write_site_csv(result: Result, stream: TextIO) -> None:
    """One row for each time and site: its position, if it has one, <s_i^m>, `trusted`, errors."""
    if result.site_spin is None:
        raise NotMeasured("This result holds no site spins. Run it again with output.sites = true.")
    positions = result.model.positions
    disorder = result.model.disorder
    if positions is None or (disorder and disorder.cloud):  # A cloud's are only one sample.
        positions = np.empty((result.model.sites, 0))
    writer = csv.writer(stream, lineterminator="\n")
    spin_names = [f"spin_{axis}" for axis in AXES]
    position_names = [axis + "_um" * in_micrometres(result) for axis in AXES[: positions.shape[1]]]
    further = {}  # They follow `trusted`, so that the columns before keep their places.
    if result.site_spin_err is not None:
        further = {f"spin_{axis}_err": result.site_spin_err[..., m] for m, axis in enumerate(AXES)}
    if result.model.is_rydberg:
        parts = zip(("population", "population_err"), site_populations(result), strict=True)
        further |= {name: part for name, part in parts if part is not None}
    header = [_time_column(result), "site", *position_names, *spin_names, "trusted", *further]
    writer.writerow(header)
    trusted, split = _trusted(result).tolist(), positions.shape[1] + 3
    for index, time in enumerate(result.time.tolist()):
        cells = [positions, result.site_spin[index], *(part[index] for part in further.values())]
        for site, values in enumerate(np.column_stack(cells).tolist()):
            writer.writerow([time, site, *values[:split], trusted[index], *values[split:]])


def write_matrix(matrix: Floats, path: str | Path) -> None:
    """Write a matrix as .csv, without a header, or as .npy."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".npy"):
        raise InputError(f"{path}: a matrix is written as .csv or .npy. Use one of these suffixes.")
    try:
        with path.open("wb") as stream:
            if suffix == ".npy":
                np.save(stream, matrix, allow_pickle=False)
            else:
                np.savetxt(stream, matrix, fmt="%.17g", delimiter=",")
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another output path."
        ) from error


def _time_column(result: Result) -> str:
    return f"time_{result.model.time_unit}" if result.model.time_unit else "time"


def _trusted(result: Result) -> np.ndarray:
    return (result.time <= result.trusted_until).astype(int)
