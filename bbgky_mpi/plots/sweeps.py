"""Pictures of a sweep: its curves, and one number of each point against one or two keys."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.plots.canvas import (
    COLORS,
    EMPTY,
    SMALL_POINTS,
    Axes,
    Axis,
    Figure,
    add_colorbar,
    new_figure,
    use_plain_log_ticks,
)
from bbgky_mpi.plots.curves import TRUNCATION_BAND, check_results
from bbgky_mpi.plots.labels import time_words
from bbgky_mpi.plots.overview import default_quantities, is_curve, plot_together
from bbgky_mpi.plots.quantities import QUANTITIES, check_name, find_quantity
from bbgky_mpi.plots.snapshots import FROM_PAIRS, SNAPSHOTS
from bbgky_mpi.results.measured import find_series
from bbgky_mpi.results.result import Result
from bbgky_mpi.sweeps.scan import Sweep, best_squeezing, ends_at_best

BEST = "best"

#: More curves than this could not be told apart.
_MOST_CURVES = 12
_MARKERS = "osD^"
_BOUND = "minimum not reached"


class _Points(NamedTuple):
    """Over the grid. `is_bound` is 1 where the true value may be lower than the one found."""

    values: Floats
    errors: Floats
    sys: Floats
    is_bound: Floats


class PowerLaw(NamedTuple):
    """xi^2 = factor N^-exponent"""

    factor: float
    exponent: float
    exponent_err: float


def plot_family(
    sweep: Sweep, quantities: Sequence[str] | None = None, time: float | None = None
) -> Figure:
    """A curve for each point, or for some that are spread evenly: against time, or at one time
    for an observable that runs over distances or wavevectors."""
    sweep = _having(sweep, quantities) if quantities else sweep
    numbers = _numbers(sweep)
    if len(numbers) > _MOST_CURVES:
        log.warning(f"Drawing {_MOST_CURVES} of the {len(numbers):,} points. See also -q best.")
        numbers = [
            numbers[k] for k in np.linspace(0, len(numbers) - 1, _MOST_CURVES).round().astype(int)
        ]
    results = [sweep.results[number] for number in numbers]
    return plot_together(results, [sweep.grid.label(k) for k in numbers], quantities, time)


def plot_sweep(
    sweep: Sweep, quantities: Sequence[str] | None = None, time: float | None = None
) -> Figure:
    """What `plot` draws of a sweep. A sweep over N alone defaults to its best squeezing."""
    first = sweep.results[_numbers(sweep)[0]]
    if quantities is None and time is None and _shows_scaling(sweep):
        quantities = [BEST]
    names = quantities or default_quantities([first, first])[:1]
    results = sweep.results.values()
    built_in = [name.lower() for name in names if not any(find_series(r, name) for r in results)]
    is_best, is_snapshot = BEST in built_in, names[0].lower() in SNAPSHOTS.keys() & built_in
    if any(is_curve(r, names[0]) for r in results) or is_snapshot or (time is None and not is_best):
        return plot_family(sweep, quantities, time)
    if len(names) > 1:
        raise InputError("A picture over the keys of a sweep takes one --quantity.")
    if is_best and time is not None:
        raise InputError("-q best finds its own time for each point. Leave out --time.")
    return plot_over_keys(sweep, BEST if is_best else names[0], time)


def plot_over_keys(sweep: Sweep, quantity: str, time: float | None = None) -> Figure:
    """The "best" squeezing, or a quantity at `time`: a curve over one key, a map over two."""
    if time is not None:
        check_name(quantity, list(sweep.results.values()))
        sweep = _having(sweep, [quantity])
    first = sweep.results[_numbers(sweep)[0]]
    check_results(list(sweep.results.values()), [""] * len(sweep.results))
    axes_used = [axis for axis, length in enumerate(sweep.shape) if length > 1] or [0]
    if len(axes_used) > 2:
        raise InputError(
            f"This sweep varies {len(axes_used)} keys; a picture shows two. Use xarray."
        )
    if is_best := quantity == BEST and time is None:
        table, label = sweep.collect(_at_best), "best " + QUANTITIES["squeezing"].label
        lack = "No point has a squeezing that stands clear of its noise. Draw another quantity."
    elif time is None or not math.isfinite(time):
        raise InputError("Give --time, a number, to draw a quantity against the keys of a sweep.")
    else:
        table = sweep.collect(lambda result: _at_time(result, quantity, time))
        label = f"{find_quantity(quantity, first).label_for(first)}\nat {time_words(first, time)}"
        last = max(min(r.usable_until, r.time[-1]) for r in sweep.results.values())
        lack = f"No point has a usable value at t = {time:g}. The last usable time is {last:g}."
    shape = [sweep.shape[axis] for axis in axes_used]
    points = _Points(*table.reshape(-1, *shape))
    if not (drawn := int(np.isfinite(points.values).sum())):
        raise InputError(lack)
    if drawn < len(sweep.results):
        log.warning(
            f"Left out, with no usable value: {len(sweep.results) - drawn:,} of the points."
        )

    figure, (axes,) = new_figure()
    if len(axes_used) == 2:
        _draw_map(axes, sweep, axes_used, points, label)
    elif is_best and len({result.model.sites for result in sweep.results.values()}) > 1:
        _draw_scaling(axes, sweep, points)
    else:
        x = _ticks(sweep, axes_used[0], axes.xaxis)
        is_ordered = sweep.grid.coordinates(axes_used[0]).dtype != object
        if is_ordered:
            axes.plot(np.sort(x), points.values[np.argsort(x)], color=COLORS[0], linewidth=1)
        _draw_points(axes, x, points)
        axes.set_ylabel(label)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=SMALL_POINTS - 1, frameon=len(axes_used) == 2)
    return figure


def fit_power_law(sites: Floats, decibels: Floats) -> PowerLaw | None:
    """The least-squares line in log xi^2 against log N. The error is from the scatter about it,
    because a curve that bends departs from the line by far more than its sampling error."""
    known = np.isfinite(decibels)
    x, y = np.log10(sites[known]), decibels[known] / 10
    if len(set(x)) < 2:
        return None
    slope, offset = np.polyfit(x, y, 1)
    scatter = np.square(y - slope * x - offset).sum() / (len(x) - 2) if len(x) > 2 else math.nan
    return PowerLaw(10**offset, -slope, math.sqrt(scatter / np.square(x - x.mean()).sum()))


def _numbers(sweep: Sweep) -> list[int]:
    if not sweep.results:
        raise InputError("No point of this sweep has run. Continue it with --resume.")
    return sorted(sweep.results)


def _having(sweep: Sweep, names: Sequence[str]) -> Sweep:
    """Without the points that have none of these quantities, unless that is all of them."""
    numbers: set[int] = set()
    for name in names:
        found = {k for k, result in sweep.results.items() if find_series(result, name)}
        if not found and name.lower() in FROM_PAIRS:
            found = {k for k, result in sweep.results.items() if result.pair is not None}
        numbers |= found or sweep.results.keys()
    if lacking := sorted(sweep.results.keys() - numbers):
        wanted = " or ".join(f'"{name}"' for name in names)
        log.warning(f"Left out, with no {wanted}: {sweep.name_points(lacking)}.")
    return replace(sweep, results={number: sweep.results[number] for number in sorted(numbers)})


def _shows_scaling(sweep: Sweep) -> bool:
    results = list(sweep.results.values())
    is_line = sum(length > 1 for length in sweep.shape) == 1
    is_over_n = is_line and len({result.model.sites for result in results}) > 2
    return is_over_n and default_quantities(results)[0] == "squeezing"


def _at_best(result: Result) -> tuple[float, ...]:
    best, (value, error, _) = result.best_index(), best_squeezing(result)
    sys = 0.0 if best is None or result.squeezing_db_sys is None else result.squeezing_db_sys[best]
    return value, error, sys, ends_at_best(result)


def _at_time(result: Result, quantity: str, time: float) -> tuple[float, ...]:
    """Interpolated, and NaN outside the run or past the last time that can be used."""
    found = find_quantity(quantity, result)
    if not result.time[0] <= time <= min(result.usable_until, result.time[-1]) * (1 + 1e-12):
        return math.nan, math.nan, math.nan, False
    has_sys = found.truncation is not None and result.distance_sys is not None
    sys = found.truncation(result) if found.truncation and has_sys else 0 * result.time
    return *(float(np.interp(time, result.time, y)) for y in (*found.read(result), sys)), False


def _ticks(sweep: Sweep, key: int, axis: Axis) -> Floats:
    """Label the axis, and give the place of each value along it. Both are literal text."""
    values = sweep.grid.coordinates(key)
    axis.set_label_text(sweep.grid.keys[key], parse_math=False)
    if values.dtype != object:
        return values.astype(float)
    places = np.arange(len(values), dtype=float)
    axis.set_ticks(places, list(values), parse_math=False)
    return places


def _draw_map(axes: Axes, sweep: Sweep, keys: list[int], points: _Points, label: str) -> None:
    rows, columns = _ticks(sweep, keys[0], axes.yaxis), _ticks(sweep, keys[1], axes.xaxis)
    values = points.values[np.ix_(np.argsort(rows), np.argsort(columns))]
    drawn = axes.pcolormesh(np.sort(columns), np.sort(rows), values, shading="nearest")
    axes.set_facecolor(EMPTY)
    add_colorbar(axes.figure, [axes], drawn, label)
    if (open_ended := np.argwhere(points.is_bound == 1)).size:
        x, y = columns[open_ended[:, 1]], rows[open_ended[:, 0]]
        axes.plot(x, y, "v", color="black", markerfacecolor="white", markersize=3, label=_BOUND)


def _draw_points(
    axes: Axes, x: Floats, points: _Points, index: int = 0, label: str | None = None
) -> None:
    """Bars are the standard error. The paler, wider ones add the truncation error."""
    (y, errors, sys, is_bound), color = points, COLORS[index % len(COLORS)]
    if np.any(sys > 0):
        width = sys + np.nan_to_num(errors)
        name = "_repeated" if index else TRUNCATION_BAND["label"]
        axes.vlines(x, y - width, y + width, color, alpha=0.25, linewidth=4, label=name)
    style: dict[str, Any] = {"color": color, "markersize": 3.5, "linestyle": "none"}
    if (k := is_bound == 0).any():
        marker = _MARKERS[index % len(_MARKERS)]
        axes.errorbar(x[k], y[k], errors[k], marker=marker, linewidth=1, label=label, **style)
    if (k := is_bound == 1).any():
        style.update(marker="v", markerfacecolor="white", linewidth=1)
        axes.errorbar(x[k], y[k], errors[k], label=_BOUND, **style)


def _draw_scaling(axes: Axes, sweep: Sweep, points: _Points) -> None:
    """A marker for each method. The fit leaves out the points whose minimum was not reached."""
    sites = sweep.collect(lambda result: (result.model.sites,)).ravel()
    ratios = 10 ** (points.values / 10)
    slope = ratios * math.log(10) / 10
    scaled = np.array([ratios, slope * points.errors, slope * points.sys, points.is_bound])
    methods: dict[str, list[int]] = {}
    for number, result in sorted(sweep.results.items()):
        methods.setdefault(str(result.details["method"]), []).append(number)
    for index, (method, numbers) in enumerate(methods.items()):
        _draw_points(axes, sites[numbers], _Points(*scaled[:, numbers]), index, method)
    axes.set(xlabel="sites $N$", ylabel=r"best squeezing $\xi^2$")
    if law := fit_power_law(sites, np.where(points.is_bound == 0, points.values, np.nan)):
        ends = np.array([np.nanmin(sites), np.nanmax(sites)])
        error = "" if math.isnan(law.exponent_err) else rf" \pm {law.exponent_err:.3f}"
        label = rf"${law.factor:.2f}\,N^{{-\nu}}$, $\nu = {law.exponent:z.3f}{error}$"
        fitted = law.factor * ends**-law.exponent
        axes.plot(ends, fitted, color="0.4", linewidth=0.8, zorder=1, label=label)
    use_plain_log_ticks(axes)
