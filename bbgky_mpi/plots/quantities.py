"""The quantities that can be drawn against time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import AXES
from bbgky_mpi.plots.labels import full_length_symbol, literal
from bbgky_mpi.results.measured import find_name, find_series, measured
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.series import Series


@dataclass(frozen=True)
class Quantity:
    """An axis label, how to read values and errors from a result, and the range worth showing.

    In the label, "@" stands for the symbol of the model's full length, unless a user wrote it.
    """

    label: str
    read: Callable[[Result], tuple[Floats, Floats]]
    lowest: float = -math.inf
    highest: float = math.inf
    #: The estimated truncation error, of a result that has one.
    truncation: Callable[[Result], Floats] | None = None
    is_users: bool = False

    def label_for(self, result: Result) -> str:
        if self.is_users:
            return literal(self.label)
        return self.label.replace("@", full_length_symbol(result.model))


#: Squeezing has a pole wherever the mean spin vanishes, so its axis ends here, in dB.
_HIGHEST_SQUEEZING = 30.0
_LONGEST_DESCRIPTION = 32


def _spin(m: int) -> Quantity:
    def read(result: Result) -> tuple[Floats, Floats]:
        scale = result.model.full_length
        return result.spin[:, m] / scale, result.spin_err[:, m] / scale

    def truncation(result: Result) -> Floats:
        return np.asarray(result.spin_sys)[:, m] / result.model.full_length

    return Quantity(rf"$\langle S^{AXES[m]} \rangle / @$", read, -1.0, 1.0, truncation)


def _covariance(m: int, n: int) -> Quantity:
    def read(result: Result) -> tuple[Floats, Floats]:
        scale = result.model.full_length**2
        return result.covariance[:, m, n] / scale, result.covariance_err[:, m, n] / scale

    def truncation(result: Result) -> Floats:
        return np.asarray(result.covariance_sys)[:, m, n] / result.model.full_length**2

    return Quantity(f"$C^{{{AXES[m]}{AXES[n]}}} / @^2$", read, -1.0, 1.0, truncation)


def _contrast_truncation(result: Result) -> Floats:
    return np.linalg.norm(np.asarray(result.spin_sys), axis=1) / result.model.full_length


def _optimal_degrees(result: Result) -> tuple[Floats, Floats]:
    angle, error = result.optimal_angle()
    return np.degrees(angle), np.degrees(error)


QUANTITIES = {
    "squeezing": Quantity(
        r"squeezing $10\,\log_{10}\,\xi^2$ (dB)",
        lambda result: (result.squeezing_db, result.squeezing_db_err),
        highest=_HIGHEST_SQUEEZING,
        truncation=lambda result: np.asarray(result.squeezing_db_sys),
    ),
    "contrast": Quantity(
        r"contrast $|\langle \mathbf{S} \rangle| / @$",
        Result.contrast,
        0.0,
        1.0,
        _contrast_truncation,
    ),
    "angle": Quantity(r"optimal angle $\psi$ (degrees)", _optimal_degrees),
    **{f"s{AXES[m]}": _spin(m) for m in range(3)},
    **{f"c{AXES[m]}{AXES[n]}": _covariance(m, n) for m, n in product(range(3), repeat=2)},
    "alive": Quantity(
        "fraction of trajectories alive",
        lambda result: (result.alive / result.trajectories, np.zeros(len(result.time))),
    ),
}


def find_quantity(name: str, result: Result | None = None) -> Quantity:
    """An observable of the result hides a built-in quantity of the same name."""
    observables = {} if result is None else measured(result)
    if known := find_name(name, observables):
        if axis := observables[known].axis:
            raise InputError(f'"{known}" is a curve against the {axis}. Draw it by itself.')
        return series_quantity(known, observables[known])
    check_name(name, [] if result is None else [result])
    return QUANTITIES[name.lower()]


def check_name(name: str, results: Sequence[Result]) -> None:
    """Raise InputError unless it is built in, or an observable of some result."""
    observables = dict.fromkeys(known for result in results for known in measured(result))
    if name.lower() not in QUANTITIES and not find_name(name, observables):
        raise InputError(
            f'There is no quantity "{name}" to plot. Choose from: '
            f"{', '.join([*observables, *QUANTITIES])}; or, of one run, space, lattice, movie, "
            "tomography, structure or distance."
        )


def holders(results: Sequence[Result], name: str) -> list[int]:
    """The places of the results that have this observable, or of all if none has."""
    found = [place for place, result in enumerate(results) if find_series(result, name)]
    return found or list(range(len(results)))


def series_label(name: str, series: Series) -> str:
    """The user's name for it. A ready-made one that was given none has its short description."""
    is_described = name == series.kind and 0 < len(series.description) <= _LONGEST_DESCRIPTION
    return series.description if is_described else name


def series_quantity(name: str, series: Series) -> Quantity:
    truncation = None if series.sys is None else lambda _: np.asarray(series.sys)
    return Quantity(
        series_label(name, series),
        lambda _: (series.value, series.error),
        truncation=truncation,
        is_users=True,
    )


def require_series(result: Result, name: str) -> Series:
    observables = measured(result)
    if (known := find_name(name, observables)) is None:
        raise InputError(f'Not every result has the observable "{name}". Draw them apart.')
    return observables[known]
