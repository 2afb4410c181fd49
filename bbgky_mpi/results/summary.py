"""A result in words: a few lines for the end of a run, and a fuller description."""

import math
import textwrap
import tomllib
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from bbgky_mpi.errors import log
from bbgky_mpi.models.model import AXES
from bbgky_mpi.results.cautions import cautions, format_time
from bbgky_mpi.results.request import REASONS, REQUEST
from bbgky_mpi.results.result import Result

_TABLE_ROWS = 11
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
        lines.append(f"Partial result: {share} trajectories are done. Continue with --resume.")
    return "\n".join(lines)


def describe(result: Result) -> str:
    """What was run, its summary, and a short table over time."""
    facts = _facts(result)
    width = max(map(len, facts)) + 2
    header = "\n".join(f"{name + ':':<{width}}{text}" for name, text in facts.items())
    reasons = [wrapped(str(result.details[REASONS]))] if REASONS in result.details else []
    return "\n\n".join([header, *reasons, summarize(result), _table(result)])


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
            f"Diverged: {lost.max():,} of {result.trajectories:,} trajectories "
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
    sites = f"{model.sites:,} spin{'s' * (model.sites != 1)}"
    if model.shape is not None and len(model.shape) > 1:
        sites += f" ({' x '.join(map(str, model.shape))})"
    if model.spin != 0.5:
        sites += f" of spin {Fraction(model.spin)}"
    facts = {"Model": sites}
    for term in model.terms:
        for heading, text in term.describe(model.time_unit).items():
            facts[heading] = f"{facts[heading]}; {text}" if heading in facts else text
    if model.disorder is not None:
        present = int(result.details.get("realisations", model.disorder.realisations))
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
    clock = f"t ({model.time_unit})" if model.time_unit else "t"
    length = "N" if model.full_length == model.sites else f"{model.full_length:g}"
    columns = {clock: [f"{result.time[row]:.4g}" for row in shown]}
    columns["squeezing (dB)"] = measurements(result.squeezing_db, result.squeezing_db_err, 2)
    spin, error = result.spin.T / model.full_length, result.spin_err.T / model.full_length
    for axis, name in enumerate(AXES):
        columns[f"<S^{name}>/{length}"] = measurements(spin[axis], error[axis], 4)
    if _is_sampled(result):
        columns["alive"] = [f"{result.alive[row]:,}" for row in shown]
        if result.distance_sys is not None:
            columns["distance"] = measurements(result.distance_sys, 0 * result.time, 3)
    columns[""] = [_doubt(result, result.time[row]) for row in shown]
    justified = [_justify([name, *cells]) for name, cells in columns.items()]
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*justified, strict=True))


def _doubt(result: Result, time: float) -> str:
    if time > result.trusted_until:
        return "broken down"
    return "not accurate" if time > result.usable_until else ""


def _justify(cells: Sequence[str]) -> list[str]:
    width = max(map(len, cells))
    return [cell.rjust(width) for cell in cells]
