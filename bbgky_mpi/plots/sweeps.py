"""Pictures of a sweep: its curves, and one number of each point against one or two keys."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.plots.canvas import (
    COLORS,
    SMALL_POINTS,
    Axes,
    Axis,
    Figure,
    add_colorbar,
    new_figure,
    use_plain_log_ticks,
)
from bbgky_mpi.plots.curves import plot_results
from bbgky_mpi.plots.quantities import QUANTITIES, find_quantity
from bbgky_mpi.results.result import Result
from bbgky_mpi.sweeps.scan import Sweep, best_squeezing

#: More curves than this could not be told apart.
_MOST_CURVES = 12


class PowerLaw(NamedTuple):
    """xi^2 = factor N^-exponent"""

    factor: float
    exponent: float
    exponent_err: float


def plot_family(sweep: Sweep, quantities: Sequence[str]) -> Figure:
    """A curve against time for each point, or for some that are spread evenly."""
    numbers = _numbers(sweep)
    if len(numbers) > _MOST_CURVES:
        log.warning(f"Drawing {_MOST_CURVES} of the {len(numbers):,} points. See also -q best.")
        numbers = [
            numbers[k] for k in np.linspace(0, len(numbers) - 1, _MOST_CURVES).round().astype(int)
        ]
    results = [sweep.results[number] for number in numbers]
    return plot_results(results, [sweep.grid.label(number) for number in numbers], quantities)


def plot_over_keys(sweep: Sweep, quantity: str, time: float | None = None) -> Figure:
    """The "best" squeezing, or a quantity at `time`: a curve over one key, a map over two."""
    first = sweep.results[_numbers(sweep)[0]]
    axes_used = [axis for axis, length in enumerate(sweep.shape) if length > 1] or [0]
    if len(axes_used) > 2:
        raise InputError(
            f"This sweep varies {len(axes_used)} keys; a picture shows two. Use xarray."
        )
    if quantity == "best":
        values, errors, _ = sweep.collect(best_squeezing)
        label = "best " + QUANTITIES["squeezing"].label
    else:
        values, errors = sweep.collect(lambda result: _at_time(result, quantity, time))
        label = f"{find_quantity(quantity).label_for(first)} at $t$ = {time:g}"
    (sites,) = sweep.collect(lambda result: (result.model.sites,))
    shape = [sweep.shape[axis] for axis in axes_used]
    values, errors, sites = (array.reshape(shape) for array in (values, errors, sites))

    figure, (axes,) = new_figure()
    if len(axes_used) == 2:
        rows, columns = (
            _ticks(sweep, k, axis)
            for k, axis in zip(axes_used, (axes.yaxis, axes.xaxis), strict=True)
        )
        order = np.ix_(np.argsort(rows), np.argsort(columns))
        drawn = axes.pcolormesh(np.sort(columns), np.sort(rows), values[order], shading="nearest")
        add_colorbar(figure, [axes], drawn, label)
    elif quantity == "best" and np.nanmin(sites) < np.nanmax(sites):
        _draw_scaling(axes, sites, values, errors)
    else:
        _draw_points(axes, _ticks(sweep, axes_used[0], axes.xaxis), values, errors)
        axes.set_ylabel(label)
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


def _at_time(result: Result, quantity: str, time: float | None) -> tuple[float, float]:
    """Interpolated, and NaN outside the run or past its breakdown."""
    if time is None or not math.isfinite(time):
        raise InputError("Give --time, a number, to draw a quantity against the keys of a sweep.")
    if not result.time[0] <= time <= result.trusted_until * (1 + 1e-12):
        return math.nan, math.nan
    value, error = (np.interp(time, result.time, y) for y in find_quantity(quantity).read(result))
    return float(value), float(error)


def _ticks(sweep: Sweep, key: int, axis: Axis) -> Floats:
    """Label the axis, and give the place of each value along it. Both are literal text."""
    values = sweep.grid.coordinates(key)
    axis.set_label_text(sweep.grid.keys[key], parse_math=False)
    if values.dtype != object:
        return values.astype(float)
    places = np.arange(len(values), dtype=float)
    axis.set_ticks(places, list(values), parse_math=False)
    return places


def _draw_points(axes: Axes, x: Floats, y: Floats, errors: Floats, line: str = "-") -> None:
    order = np.argsort(x)
    axes.errorbar(
        x[order], y[order], errors[order], color=COLORS[0], marker="o", markersize=3,
        linestyle=line, linewidth=1,
    )  # fmt: skip


def _draw_scaling(axes: Axes, sites: Floats, decibels: Floats, errors: Floats) -> None:
    ratios = 10 ** (decibels / 10)
    _draw_points(axes, sites, ratios, ratios * errors * math.log(10) / 10, line="none")
    axes.set(xlabel="sites $N$", ylabel=r"best squeezing $\xi^2$")
    if law := fit_power_law(sites, decibels):
        ends = np.array([np.nanmin(sites), np.nanmax(sites)])
        error = "" if math.isnan(law.exponent_err) else rf" \pm {law.exponent_err:.2f}"
        label = rf"${law.factor:.2f}\,N^{{-\nu}}$, $\nu = {law.exponent:z.2f}{error}$"
        axes.plot(ends, law.factor * ends**-law.exponent, color=COLORS[1], linewidth=1, label=label)
        axes.legend(fontsize=SMALL_POINTS, frameon=False)
        use_plain_log_ticks(axes)
