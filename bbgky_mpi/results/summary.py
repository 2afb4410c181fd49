"""A result in words: a few lines for the end of a run, and a fuller description."""

import math
import textwrap
import tomllib
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from bbgky_mpi.errors import log
from bbgky_mpi.models.model import AXES
from bbgky_mpi.plurals import counted
from bbgky_mpi.results.cautions import cautions, format_time
from bbgky_mpi.results.measured import measured
from bbgky_mpi.results.measurements import has_direction
from bbgky_mpi.results.observables import realisations_in
from bbgky_mpi.results.request import REASONS, REQUEST
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.series import Series

_TABLE_ROWS, _CURVE_COLUMNS = 11, 4
#: Standard errors below this, of quantities of order 1, are rounding noise.
_SMALLEST_ERROR = 1e-9
_TOLD_ELSEWHERE = (
    *("planned_trajectories", "breakdown", "unstable_from", "realisations", "streams"),
    *(REQUEST, REASONS),
)
_WIDTH = 92


def wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False)


def report(result: Result) -> None:
    """Log the summary, with the cautions as warnings."""
    log.info(_outcome(result))
    for caution in cautions(result):
        log.warning(caution)


def summarize(result: Result) -> str:
    return "\n".join([_outcome(result), *cautions(result)])


def _outcome(result: Result) -> str:
    """The best squeezing, the test for breakdown, and whether the run is partial."""
    lines = [_best_squeezing(result), *(_trust(result) if _is_sampled(result) else ())]
    if result.details.get("reruns") == 0 and result.trajectories:
        lines.append("The integrator's error was not measured: see method.check_integrator.")
    if result.truncation_error is not None:
        lines.append(
            f"Truncation: the matrix product state discarded a weight of "
            f"{result.truncation_error[-1]:.2g}. Check it with a larger bond dimension."
        )
    if not result.complete:
        planned = result.details.get("planned_trajectories")
        share = f"{result.trajectories:,}" + (f" of {int(planned):,}" if planned else "")
        done = "1 trajectory is" if share == "1" else f"{share} trajectories are"
        lines.append(f"Partial result: {done} done. Continue with --resume.")
    return "\n".join(lines)


def describe(result: Result) -> str:
    """What was run, its summary, and a short table over time."""
    facts = _facts(result)
    width = max(map(len, facts)) + 2
    header = "\n".join(f"{name + ':':<{width}}{text}" for name, text in facts.items())
    reasons = [wrapped(str(result.details[REASONS]))] if REASONS in result.details else []
    return "\n\n".join([header, *reasons, summarize(result), _table(result), *_observables(result)])


def format_table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def format_measurement(value: float, error: float, decimals: int) -> str:
    """A value with its error to two figures; without a usable error, to `decimals` places."""
    if not math.isfinite(value):
        return "-"
    if not _SMALLEST_ERROR < error < math.inf:
        return f"{value:z.{decimals}f}"
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:z.{places}f} +- {error:.{places}f}"


def format_significant(value: float, error: float) -> str:
    """The same for a quantity of any size: without a usable error, to five figures."""
    if math.isfinite(value) and not _SMALLEST_ERROR * max(1, abs(value)) < error < math.inf:
        return f"{round(value, 12):z.5g}"
    return format_measurement(value, error, 0)


def _is_sampled(result: Result) -> bool:
    return result.trajectories != 1 or "planned_trajectories" in result.details


def _best_squeezing(result: Result) -> str:
    best = result.best_index()
    if best is None:
        span = "before a breakdown" if result.accurate_until is None else "of the accurate range"
        return f"Squeezing is undefined or lost in the noise at every time {span}."
    value, error = result.squeezing_db[best], result.squeezing_db_err[best]
    text = (
        f"{format_measurement(value, error, 2)} dB at t = {format_time(result, result.time[best])}"
    )
    if not math.isfinite(error):
        text += " (no error estimate)"
    if result.squeezing_db_sys is not None and result.squeezing_db_sys[best] > 0:
        text += f", with a truncation error of about {result.squeezing_db_sys[best]:.2g} dB"
    if value > -_SMALLEST_ERROR:
        return f"No squeezing: the least value is {text}."
    if value > -2 * error:
        return f"No squeezing beyond the noise: the least value is {text}."
    if best == np.flatnonzero(result.time <= result.usable_until)[-1]:
        return f"Best squeezing: {text}, the last usable time; the minimum may lie later."
    return f"Best squeezing: {text}."


def _trust(result: Result) -> list[str]:
    passed, lines = result.time[result.time <= result.trusted_until], []
    if result.accurate_until is not None:
        lines.append(_accuracy(result, result.accurate_until))
    elif len(passed):
        extent = ", the whole run" * (len(passed) == len(result.time))
        lines.append(
            f"No breakdown up to t = {format_time(result, passed[-1])}{extent}. That is no test of "
            "accuracy: the error bars leave out the truncation error."
        )
    lost = result.trajectories - result.alive
    if lost.any():
        lines.append(
            f"Diverged: {lost.max():,} of {counted(result.trajectories, 'trajectory')} "
            f"({100 * lost.max() / result.trajectories:.3g}%), "
            f"the first by t = {format_time(result, result.time[np.argmax(lost > 0)])}."
        )
    return lines


def _accuracy(result: Result, until: float) -> str:
    tolerance = tomllib.loads(str(result.details[REQUEST]))["method"]["tolerance"]
    within = f"the estimated distance from exact is within {tolerance:g}"
    if until < result.time[0]:
        return f"Not accurate: there is no output time at which {within}."
    extent = ", the whole run" * bool(until == result.time[-1])
    return f"Accurate until t = {format_time(result, until)}{extent}: so far, {within}."


def _facts(result: Result) -> dict[str, str]:
    details, time = dict(result.details), result.time
    for name in _TOLD_ELSEWHERE:
        details.pop(name, None)
    facts = _model(result)
    facts["Method"] = str(details.pop("method", "unknown"))
    if _is_sampled(result):
        facts["Trajectories"] = f"{result.trajectories:,}"
    facts["Times"] = f"{len(time)} from {time[0]:.4g} to {format_time(result, time[-1])}"
    if result.pair_time is not None and len(result.pair_time):
        shown = [f"{t:.4g}" for t in result.pair_time]
        if len(shown) > _TABLE_ROWS:
            shown = [*shown[:2], "...", f"{shown[-1]} ({len(shown)} times)"]
        facts["Pairs"] = "at t = " + f"{', '.join(shown)} {result.model.time_unit}".rstrip()
    for name, value in details.items():
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        facts[name.replace("_", " ").capitalize()] = text
    return facts


def _model(result: Result) -> dict[str, str]:
    model = result.model
    sites = counted(model.sites, "spin")
    if model.shape is not None and len(model.shape) > 1:
        sites += f" ({' x '.join(map(str, model.shape))})"
    if model.spin != 0.5:
        sites += f" of spin {Fraction(model.spin)}"
    facts = {"Model": sites}
    for term in model.terms:
        for heading, text in term.describe(model.time_unit).items():
            facts[heading] = f"{facts[heading]}; {text}" if heading in facts else text
    if model.disorder is not None:
        present = realisations_in(result)
        if present != model.disorder.realisations:
            share = "of" if present < model.disorder.realisations else "in all, from runs of"
            facts["Disorder"] = f"{present:,} {share} {facts['Disorder']}"
    return facts


def _table(result: Result) -> str:
    """Evenly spread times, and the time of the best squeezing."""
    rows = set(np.linspace(0, len(result.time) - 1, _TABLE_ROWS).round().astype(int))
    best = result.best_index()
    shown = sorted(rows if best is None else rows | {best})

    def measurements(values: np.ndarray, errors: np.ndarray, decimals: int) -> list[str]:
        return [format_measurement(values[row], errors[row], decimals) for row in shown]

    model = result.model
    length = "N" if model.full_length == model.sites else f"{model.full_length:g}"
    columns = {_clock(result): [f"{result.time[row]:.4g}" for row in shown]}
    # Across a mean spin that is only noise, any direction could come out, and any value.
    squeezing = np.where(has_direction(result), result.squeezing_db, np.nan)
    columns["squeezing (dB)"] = measurements(squeezing, result.squeezing_db_err, 2)
    spin, error = result.spin.T / model.full_length, result.spin_err.T / model.full_length
    for axis, name in enumerate(AXES):
        columns[f"<S^{name}>/{length}"] = measurements(spin[axis], error[axis], 4)
    if _is_sampled(result):
        columns["alive"] = [f"{result.alive[row]:,}" for row in shown]
        if result.distance_sys is not None:
            columns["distance"] = measurements(result.distance_sys, 0 * result.time, 3)
    columns[""] = [doubt_at(result, result.time[row]) for row in shown]
    return _join(columns)


def _join(columns: dict[str, list[str]]) -> str:
    justified = [_justify([name, *cells]) for name, cells in columns.items()]
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*justified, strict=True))


def _observables(result: Result) -> list[str]:
    """A table for each, over evenly spread times. Of a curve it has a few entries."""
    rows = np.unique(np.linspace(0, len(result.time) - 1, _TABLE_ROWS).round().astype(int))
    tables = []
    for name, series in measured(result).items():
        columns = {_clock(result): [f"{time:.4g}" for time in result.time[rows]]}
        entries, note = _entries(series, result)
        for heading, entry in entries.items():
            values, errors = series.value[rows][entry], series.error[rows][entry]
            columns[heading] = [*map(format_significant, values, errors)]
        if series.sys is not None and series.sys.any():
            sizes = np.max([series.sys[rows][entry] for entry in entries.values()], axis=0)
            heading = "largest truncation error" if series.axis else "truncation error"
            columns[heading] = [f"{size:.2g}" if math.isfinite(size) else "-" for size in sizes]
        columns[""] = [doubt_at(result, time) for time in result.time[rows]]
        title = f"{name}: {series.description}" if series.description else name
        tables.append(f"{title}{note}\n{_join(columns)}")
    return tables


def _entries(series: Series, result: Result) -> tuple[dict[str, Any], str]:
    """The headings and indices of the nearest distances, or of the strongest wavevectors."""
    if (places := series.coordinates) is None:
        return {"value": ...}, ""
    if series.axis == "distance":
        chosen, which = np.argsort(places)[:_CURVE_COLUMNS], "nearest"
        headings = [f"r = {places[k]:.6g}" for k in chosen]
    else:
        last = max(0, int(np.count_nonzero(result.time <= result.usable_until)) - 1)
        sizes = np.nan_to_num(np.abs(series.value[last]))
        chosen, which = np.argsort(-sizes, kind="stable")[: _CURVE_COLUMNS - 1], "strongest"
        headings = ["q = (" + ", ".join(f"{q:z.4g}" for q in places[k]) + ")" for k in chosen]
    note = f" (the {which} {len(chosen)} of {len(places):,} {series.axis}s; export -q gives all)"
    entries = {heading: (..., k) for heading, k in zip(headings, chosen, strict=True)}
    return entries, note * (len(chosen) < len(places))


def _clock(result: Result) -> str:
    return f"t ({result.model.time_unit})" if result.model.time_unit else "t"


def doubt_at(result: Result, time: float) -> str:
    if time > result.trusted_until:
        return "broken down"
    return "not accurate" if time > result.usable_until else ""


def _justify(cells: Sequence[str]) -> list[str]:
    width = max(map(len, cells))
    return [cell.rjust(width) for cell in cells]
