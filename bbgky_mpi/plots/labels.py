"""The words on the axes: units of time and length, and the symbols that depend on the model."""

import textwrap

from bbgky_mpi.models.model import Model
from bbgky_mpi.plots.canvas import Axis, printable
from bbgky_mpi.results.geometry import in_micrometres
from bbgky_mpi.results.result import Result

#: Runs in seconds are shown in the largest of these that their duration reaches half of.
_SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}


def literal(name: str) -> str:
    """A user's text as the label of an axis: never a formula, and in lines that fit a panel."""
    return textwrap.fill(printable(name), 32).replace("$", r"\$")


def label_time(axis: Axis, result: Result) -> None:
    unit, size = _time_unit(result)
    axis.set_label_text(f"time $t$ ({unit})" if unit else "time $t$")
    if size != 1:
        axis.set_major_formatter(lambda time, _: f"{time / size:zg}")


def time_words(result: Result, time: float) -> str:
    unit, size = _time_unit(result)
    return f"$t$ = {time / size:.4g} {unit}".rstrip()


def time_title(result: Result, time: float) -> str:
    warning = ", not accurate" if time > result.usable_until else ""
    warning = ", broken down" if time > result.trusted_until else warning
    return time_words(result, time) + warning


def length_unit(result: Result, power: int = 1) -> str:
    """What follows the name of a length, or of its power, on an axis."""
    exponent = "" if power == 1 else f"$^{{{power}}}$"
    return f" (µm{exponent})" if in_micrometres(result) else ""


def full_length_symbol(model: Model) -> str:
    sites = r"N_\mathrm{occ}" if model.disorder and model.disorder.vacancies else "N"
    return sites if model.spin == 0.5 else f"({2 * model.spin:g}{sites})"


def correlation_label(model: Model, component: str) -> str:
    symbol = r"\sigma" if model.spin == 0.5 else "s"
    first, second = (f"{symbol}_{i}^{m}" for i, m in zip("ij", component.lower(), strict=True))
    return rf"$\langle {first} {second} \rangle - \langle {first} \rangle\langle {second} \rangle$"


def _time_unit(result: Result) -> tuple[str, float]:
    """The unit to show, and its size in the result's unit."""
    if result.model.time_unit != "s":
        return result.model.time_unit, 1.0
    reached = (item for item in _SECONDS.items() if result.time[-1] >= item[1] / 2)
    return next(reached, ("s", 1.0))
