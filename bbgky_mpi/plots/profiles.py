"""Observables that are a curve at each time: against the distance, or against the wavevector."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.observables.structure_factor import repeats
from bbgky_mpi.plots.canvas import (
    LABEL_POINTS,
    SMALL_POINTS,
    Axes,
    Figure,
    add_colorbar,
    new_figure,
)
from bbgky_mpi.plots.correlations import nearest_time
from bbgky_mpi.plots.curves import (
    TRUNCATION_BAND,
    add_curve_legend,
    check_results,
    curve_style,
    draw_curve,
    set_limits,
)
from bbgky_mpi.plots.labels import length_unit, literal, time_title
from bbgky_mpi.plots.lattice import last_usable
from bbgky_mpi.plots.quantities import require_series, series_label, series_quantity
from bbgky_mpi.plots.sites import MOST_CELLS, set_colors, value_range
from bbgky_mpi.plots.space_time import draw_time_map, edges
from bbgky_mpi.results.measured import find_name, measured
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.series import Series

_MOST_LINES = 5
_MOST_MARKERS = 60
_MARKERS = "os^Dv"


class Abscissa(NamedTuple):
    """Where along a line the `entries` of a curve are drawn."""

    entries: Ints
    places: Floats
    label: str
    ticks: Sequence[str] = ()


def draw_overview(axes: Axes, result: Result, name: str) -> None:
    """All times in one panel: a light cone on a chain, and else the first few entries as curves.
    The structure factor of a plane or a solid is a map at the last time that can be used."""
    series = require_series(result, name)
    line = _abscissa(series, result)
    gaps = np.diff(line.places)
    is_even = len(gaps) >= _MOST_LINES and np.ptp(gaps) <= 1e-6 * gaps.mean()
    if len(_long_sides(series)) > 1:
        index = nearest_time(result.time, last_usable(result))
        _draw_zone(axes, result, series, name, index)
    elif is_even and (series.shape or series.axis == "distance"):
        starts = _block_starts(len(line.places))
        places, values = (_peaks(a, starts) for a in (line.places, series.value[:, line.entries]))
        draw_time_map(axes, result, places, values, literal(series_label(name, series)))
        axes.set_ylabel(line.label)
    else:
        _draw_entries(axes, result, series, name, line.entries[:_MOST_LINES])
    _mark_first_cell([axes], [result], [series], name)


def plot_profile(
    results: Sequence[Result], labels: Sequence[str], name: str, time: float | None = None
) -> Figure:
    """The curve of each result at its output time nearest to `time`, with its errors. The default
    is the last time at which all can be used. One result's structure factor is also a map."""
    check_results(results, labels)
    found = [require_series(result, name) for result in results]
    if len({(series.axis, len(_long_sides(series))) for series in found}) > 1 or not found[0].axis:
        raise InputError(f'"{name}" is not the same kind of curve in all results. Draw them apart.')
    name = find_name(name, measured(results[0])) or name
    time = min(map(last_usable, results)) if time is None else time
    indices = [nearest_time(result.time, time) for result in results]
    titles = [time_title(r, r.time[index]) for r, index in zip(results, indices, strict=True)]
    has_map = len(results) == 1 and len(_long_sides(found[0])) > 1
    figure, panels = new_figure(1, 1 + has_map, (3.4, 2.7))
    axes, same_time = panels[-1], len(set(titles)) == 1
    if has_map:
        _draw_zone(panels[0], results[0], found[0], name, indices[0])
    for number, (result, series, index) in enumerate(zip(results, found, indices, strict=True)):
        label = labels[number] + ("" if same_time else f" ({titles[number].replace('$', '')})")
        _draw_profile(axes, series, _abscissa(series, result), index, number, label)
    axes.axhline(0, color="0.7", linewidth=0.6, zorder=0)
    axes.set_ylabel(literal(series_label(name, found[0])))
    axes.set_title(titles[0] if same_time else "", fontsize=LABEL_POINTS)
    _mark_first_cell(panels, results, found, name)
    add_curve_legend(figure, axes)
    return figure


def _mark_first_cell(
    panels: Sequence[Axes], results: Sequence[Result], found: Sequence[Series], name: str
) -> None:
    """With a basis, an ordered state can look featureless on the lattice's own wavevectors."""
    if all(all(_repeats(result, series)) for result, series in zip(results, found, strict=True)):
        return
    log.warning(
        f"{name}: on a lattice with a basis S(q) does not repeat, and Bragg peaks may lie beyond "
        "the first reciprocal cell, which is drawn. The observable's key wavevectors reaches them."
    )
    for axes in panels:
        lines = filter(None, [axes.get_title(), "peaks may lie beyond this cell of $q$"])
        axes.set_title("\n".join(lines), fontsize=LABEL_POINTS)


def _repeats(result: Result, series: Series) -> list[bool]:
    return repeats(result.model.grid, len(series.shape)) if series.shape else []


def _draw_profile(
    axes: Axes, series: Series, line: Abscissa, index: int, number: int, label: str
) -> None:
    style, x = curve_style(number), line.places
    values, errors = (part[index, line.entries] for part in (series.value, series.error))
    are_few = len(x) <= _MOST_MARKERS
    axes.plot(x, values, label=label, marker=_MARKERS[number % len(_MARKERS)] * are_few, **style)
    if are_few:
        axes.vlines(x, values - errors, values + errors, style["color"], linewidth=0.8)
    else:
        _draw_band(axes, x, values, errors, color=style["color"], alpha=0.25, linewidth=0)
    if series.sys is not None and series.sys.any():
        width = series.sys[index, line.entries] + np.nan_to_num(errors)
        _draw_band(axes, x, values, width, color=style["color"], **TRUNCATION_BAND)
    axes.set_xlabel(line.label)
    if line.ticks:
        axes.set_xticks(range(len(line.ticks)), line.ticks)


def _draw_band(axes: Axes, x: Floats, y: Floats, width: Floats, **style: object) -> None:
    """Around more points than a page resolves, their envelope."""
    starts = _block_starts(len(x))
    low, high = np.fmin.reduceat(y - width, starts), np.fmax.reduceat(y + width, starts)
    axes.fill_between(x[starts], low, high).set(**style)


def _draw_entries(axes: Axes, result: Result, series: Series, name: str, entries: Ints) -> None:
    assert series.coordinates is not None
    columns = [
        replace(
            series,
            value=series.value[:, k],
            error=series.error[:, k],
            sys=None if series.sys is None else series.sys[:, k],
        )
        for k in entries
    ]
    quantities = [series_quantity(name, column) for column in columns]
    for number, (k, quantity) in enumerate(zip(entries, quantities, strict=True)):
        where = series.coordinates[k]
        if series.axis == "distance":
            label = f"$r$ = {where:.3g}{length_unit(result).replace('(', '').replace(')', '')}"
        else:
            label = "$q$ = (" + ", ".join(f"{q:z.3g}" for q in where) + ")"
        draw_curve(axes, result, quantity, label, index=number, shaded=number == 0)
    set_limits(axes, [result] * len(quantities), quantities)
    lines = [line for line in axes.lines if str(line.get_label()).startswith("$")]
    axes.legend(handles=lines, fontsize=SMALL_POINTS - 1, frameon=False, labelspacing=0.2)


def _long_sides(series: Series) -> list[int]:
    """The directions of the lattice along which there are several wavevectors."""
    return [side for side, length in enumerate(series.shape) if length > 1]


def _abscissa(series: Series, result: Result) -> Abscissa:
    assert series.coordinates is not None
    entries, sides = np.arange(len(series.coordinates)), _long_sides(series)
    if series.axis == "distance":
        order = np.argsort(series.coordinates, kind="stable")
        return Abscissa(order, series.coordinates[order], f"distance $r${length_unit(result)}")
    if len(sides) == 1:
        return Abscissa(entries, 2 * entries / len(entries), r"wavevector $q a / \pi$")
    if not sides:
        return Abscissa(entries, entries.astype(float), "number of the wavevector")
    # From the centre of the zone to its corner, one direction at a time, and straight back.
    lengths = np.array([series.shape[side] for side in sides])
    corners = np.vstack([np.tri(len(sides) + 1, len(sides), -1), np.zeros(len(sides))])
    path, places = [np.zeros((1, len(sides)))], [np.zeros(1)]
    for leg, (start, end) in enumerate(pairwise(corners * (lengths // 2))):
        steps = int(np.abs(end - start)[end != start].min())
        shares = np.arange(1, steps + 1) / steps
        path.append(np.rint(start + np.outer(shares, end - start)))
        places.append(leg + shares)
    entries = np.ravel_multi_index(tuple(np.vstack(path).astype(int).T), tuple(lengths))
    reach = 2 * (lengths // 2) / lengths
    ticks = ["(" + ",".join(f"{q:.2g}" for q in corner * reach) + ")" for corner in corners]
    return Abscissa(entries, np.hstack(places), r"wavevector $\mathbf{q \cdot a}_d / \pi$", ticks)


def _draw_zone(axes: Axes, result: Result, series: Series, name: str, index: int) -> None:
    """Over the first two directions. A solid is cut where it is largest along the third."""
    sides, title = _long_sides(series), time_title(result, result.time[index])
    values = series.value[index].reshape([series.shape[side] for side in sides])
    if values.ndim == 3:
        cut = int(np.abs(np.nan_to_num(values)).max(axis=(0, 1)).argmax())
        title += rf", $\mathbf{{q \cdot a}}_3$ = {2 * cut / values.shape[2]:.3g}$\pi$"
        values = values[..., cut]
    # Once around the zone. Where S(q) repeats, the far edge is the near one again.
    extra = [int(_repeats(result, series)[side]) for side in sides[:2]]
    across, up = (2 * np.arange(n + more) / n for n, more in zip(values.shape, extra, strict=True))
    values = np.pad(values, [(0, more) for more in extra], "wrap")
    columns, rows = _block_starts(len(across)), _block_starts(len(up))
    values = _peaks(_peaks(values, rows).T, columns)
    drawn = axes.pcolormesh(edges(across[columns]), edges(up[rows]), values, rasterized=True)
    set_colors(drawn, *value_range(values[None], result))
    add_colorbar(axes.figure, [axes], drawn, literal(series_label(name, series)))
    xlabel, ylabel = (rf"$\mathbf{{q \cdot a}}_{side + 1} / \pi$" for side in sides[:2])
    axes.set(xlabel=xlabel, ylabel=ylabel, xticks=range(2 + extra[0]), yticks=range(2 + extra[1]))
    axes.tick_params(direction="out", top=False, right=False)
    axes.set_title(title, fontsize=LABEL_POINTS)


def _block_starts(count: int) -> Ints:
    return np.arange(0, count, -(-count // (MOST_CELLS // 2)))


def _peaks(values: Floats, starts: Ints) -> Floats:
    """The value of largest size in each block of the last axis: a mean would hide a Bragg peak."""
    low, high = (extreme.reduceat(values, starts, axis=-1) for extreme in (np.fmin, np.fmax))
    return np.where(-low > high, low, high)
