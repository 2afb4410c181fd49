"""The values read off the paper's figures, beside ours."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from bbgky_mpi.calibration.deviation import Estimate
from bbgky_mpi.paper import runs
from bbgky_mpi.paper.features import Curve
from bbgky_mpi.paper.runs import Run
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.summary import format_measurement, format_table


@dataclass(frozen=True)
class Feature:
    name: str
    quantity: str
    read: Callable[[Curve], Estimate]


_PLATEAU = Feature("C^xx/N^2 at t = pi/8", "cxx", lambda curve: curve.at(math.pi / 8))
_REVIVAL = Feature("C^xx/N^2 at t = pi/4", "cxx", lambda curve: curve.at(math.pi / 4))
_RETURN = Feature("C^xx/N^2 at t = pi/2", "cxx", lambda curve: curve.at(math.pi / 2))
_PEAK = Feature("peak of C^yy/N^2", "cyy", Curve.maximum)
_PEAK_TIME = Feature("time of that peak", "cyy", Curve.time_of_maximum)
_FIRST_ZERO = Feature("first zero of <S^x>", "sx", lambda curve: curve.sign_change(1))
_SECOND_ZERO = Feature("second zero of <S^x>", "sx", lambda curve: curve.sign_change(2))
_BEST = Feature("least squeezing (dB)", "squeezing", Curve.minimum)
_BEST_TIME = Feature("time of that minimum", "squeezing", Curve.time_of_minimum)
_LAST_SPIN = Feature("<S^x>/N at t = 1", "sx", lambda curve: curve.at(1.0))

_PUBLISHED: list[tuple[Run, dict[Feature, float]]] = [
    (runs.ISING.solved_by("analytic"), {_PLATEAU: 0.5, _REVIVAL: 1, _RETURN: 0}),
    (runs.ISING, {_PLATEAU: 0.5, _REVIVAL: 1, _RETURN: 0}),
    (runs.ISING.at_order1(), {_REVIVAL: 0}),
    (runs.TFIM_EXACT, {_PEAK: 0.37, _PEAK_TIME: 0.27, _FIRST_ZERO: 0.45, _SECOND_ZERO: 0.51}),
    (runs.TFIM, {_FIRST_ZERO: 0.42, _SECOND_ZERO: 0.56}),
    (runs.TFIM.at_order1(), {_PEAK: 0.32}),
    (runs.XX_MPS, {_BEST: -3.5, _BEST_TIME: 0.53, _LAST_SPIN: 0.47}),
    (runs.XX, {_BEST: -3.5, _BEST_TIME: 0.53, _LAST_SPIN: 0.445}),
    (runs.XX.at_order1(), {_BEST: -3.3, _BEST_TIME: 0.68}),
    (runs.PENNING, {_BEST: -13.5, _BEST_TIME: 0.135, _FIRST_ZERO: 0.349, _SECOND_ZERO: 0.505}),
]


def tabulate(results: Mapping[str, Result]) -> str:
    """A row for each published value of the runs in `results`; nothing if they have none."""
    rows = list(_rows(results))
    header = ["model", "method", "quantity", "published", "ours +- error"]
    return format_table([header, *rows]) if rows else ""


def _rows(results: Mapping[str, Result]) -> Iterator[list[str]]:
    for run, published in _PUBLISHED:
        if result := results.get(run.name):
            for feature, value in published.items():
                ours = feature.read(Curve.of(result, feature.quantity))
                shown = format_measurement(ours.value, ours.error, 3)
                yield [run.preset, str(result.details["method"]), feature.name, f"{value:g}", shown]
