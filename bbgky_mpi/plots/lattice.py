"""The spins where they are: at one time, or as a movie."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import log
from bbgky_mpi.models.couplings import spacing
from bbgky_mpi.models.model import AXES
from bbgky_mpi.plots.canvas import (
    COLORS,
    EMPTY,
    LABEL_POINTS,
    Axes,
    Colored,
    Figure,
    add_colorbar,
    draw_discs,
    new_figure,
    save_frames,
    use_integer_ticks,
)
from bbgky_mpi.plots.correlations import layer_panels, nearest_time, split_layers
from bbgky_mpi.plots.labels import length_unit, time_title
from bbgky_mpi.plots.sites import (
    MOST_CELLS,
    SiteValues,
    bins,
    levels,
    set_colors,
    site_label,
    value_range,
)
from bbgky_mpi.plots.space_time import edges
from bbgky_mpi.results.geometry import spanned_axes
from bbgky_mpi.results.result import Result

_MOST_FRAMES = 120
#: More sites than this are averaged over cells, unless they form a rectangular grid.
_MOST_DISCS = 5000
_SITES_IN_A_CELL = 8
_MOST_MARKERS = 100
#: A strip that is longer than this many widths is stretched across, so that it can be seen.
_MOST_ASPECT = 8

#: Draws the output time of this index, in place of the one before.
Painter = Callable[[int], None]


def plot_lattice(result: Result, time: float | None = None, component: str | None = None) -> Figure:
    """<s_i^m> at the output time nearest to `time`; by default the last that can be used.

    A chain is a curve with error bars, a plane a map, and a solid a map for each layer.
    """
    index = nearest_time(result.time, last_usable(result) if time is None else time)
    figure, paint = _scene(result, SiteValues.of(result, component), [index])
    paint(index)
    return figure


def save_movie(result: Result, path: str | Path, component: str | None = None) -> None:
    """`plot_lattice` at each output time, on one scale, as a GIF."""
    sites, count = SiteValues.of(result, component), len(result.time)
    indices = np.unique(np.linspace(0, count - 1, min(count, _MOST_FRAMES)).round().astype(int))
    if len(indices) < count:
        log.info(f"The movie shows {len(indices)} of the {count:,} times.")
    figure, paint = _scene(result, sites, indices.tolist())
    save_frames(figure, paint, indices.tolist(), path)


def last_usable(result: Result) -> float:
    return float(max(result.time[0], min(result.usable_until, result.time[-1])))


def _scene(result: Result, sites: SiteValues, indices: list[int]) -> tuple[Figure, Painter]:
    """The scale suits the output times of `indices`."""
    spanned = [] if sites.positions is None else spanned_axes(sites.positions)
    draw = _draw_chain if len(spanned) < 2 else _draw_planes
    figure, painters = draw(result, sites, spanned, indices)
    title = figure.suptitle("", fontsize=LABEL_POINTS)

    def paint(index: int) -> None:
        title.set_text(time_title(result, result.time[index]))
        for painter in painters:
            painter(index)

    return figure, paint


def _range(frames: dict[int, Floats], result: Result) -> tuple[float, float]:
    """Over the frames that can be used, or else over the first."""
    usable = [k for k in frames if result.time[k] <= result.usable_until] or list(frames)[:1]
    return value_range(np.concatenate([frames[k] for k in usable])[None], result)


def _draw_chain(
    result: Result, sites: SiteValues, spanned: list[int], indices: list[int]
) -> tuple[Figure, list[Painter]]:
    figure, (axes,) = new_figure()
    if spanned and sites.positions is not None:
        coordinate = sites.positions[:, spanned[0]]
        axes.set_xlabel(f"${AXES[spanned[0]]}${length_unit(result)}")
    else:
        coordinate = np.arange(len(sites.occupied), dtype=float)
        axes.set_xlabel(site_label(result))
    centres, cell = bins(coordinate, MOST_CELLS)
    mean = sites.averaging(cell, len(centres))
    frames = {index: mean(sites.values[index]) for index in indices}
    # The error of a mean over sites depends on their correlations, which are not kept.
    errors = sites.errors if mean.counts.max() <= 1 else None
    marker = "o" if len(centres) <= _MOST_MARKERS else ""
    (line,) = axes.plot(centres, centres, color=COLORS[0], marker=marker, markersize=3, linewidth=1)
    bars = axes.vlines([], [], [], COLORS[0], linewidth=0.8)
    low, high = _range(frames, result)
    margin = 0.08 * (high - low)
    if errors is not None:
        margin += float(np.median(np.nan_to_num(errors[indices])))
    axes.set(ylabel=sites.label, ylim=(low - margin, high + margin))
    if np.array_equal(coordinate, np.rint(coordinate)):
        use_integer_ticks(axes.xaxis)

    def paint(index: int) -> None:
        line.set_ydata(frames[index])
        if errors is not None:
            ends = frames[index][:, None] + np.outer(mean(errors[index]), [-1, 1])
            bars.set_segments(list(np.stack(np.broadcast_arrays(centres[:, None], ends), axis=-1)))

    return figure, [paint]


def _draw_planes(
    result: Result, sites: SiteValues, spanned: list[int], indices: list[int]
) -> tuple[Figure, list[Painter]]:
    positions = sites.positions
    assert positions is not None
    layers = split_layers(positions, spanned)
    figure, panels = layer_panels(positions, spanned, layers, length_unit(result))
    plane = positions[:, spanned[:2]]
    is_grid = math.prod(len(levels(positions[:, m])[0]) for m in spanned) == len(positions)
    has_discs = not is_grid and len(positions) <= _MOST_DISCS
    if has_discs:
        diameter = 0.9 * spacing(positions)
    else:
        x, y, cell = _cells(plane, len(layers), is_grid)
    drawn: list[Colored] = []
    frames: list[dict[int, Floats]] = []
    for axes, layer in zip(panels, layers, strict=True):
        place = np.full(len(positions), -1)
        if has_discs:
            drawn.append(_draw_sites(axes, plane, layer, diameter))
            place[layer], count = np.arange(len(layer)), len(layer)
        else:
            drawn.append(_draw_cells(axes, x, y))
            place[layer], count = cell[layer], len(x) * len(y)
        mean = sites.averaging(place, count)
        frames.append({index: mean(sites.values[index]).astype(np.float32) for index in indices})
    limits = _range({k: np.concatenate([each[k] for each in frames]) for k in indices}, result)
    for item in drawn:
        set_colors(item, *limits)
        if has_discs or is_grid:
            item.set_cmap(item.get_cmap().with_extremes(bad=EMPTY))
    add_colorbar(figure, panels, drawn[0], sites.label)

    def paint(index: int) -> None:
        for item, each in zip(drawn, frames, strict=True):
            values = each[index] if has_discs else each[index].reshape(len(y), len(x))
            item.set_array(np.ma.masked_invalid(values))

    return figure, [paint]


def _cells(plane: Floats, layers: int, is_grid: bool) -> tuple[Floats, Floats, Ints]:
    """The centres of the cells across and up, and each site's cell."""
    most = np.full(2, MOST_CELLS // math.ceil(math.sqrt(layers)))
    if not is_grid:
        extent = np.ptp(plane, axis=0)
        side = math.sqrt(extent.prod() * layers * _SITES_IN_A_CELL / len(plane))
        most = np.clip(extent / side, 1, most).astype(int)
    (x, column), (y, row) = (bins(plane[:, m], int(most[m])) for m in range(2))
    return x, y, row * len(x) + column


def _draw_sites(axes: Axes, plane: Floats, layer: Ints, diameter: float) -> Colored:
    axes.update_datalim([plane.min(axis=0) - diameter / 2, plane.max(axis=0) + diameter / 2])
    discs = draw_discs(axes, plane[layer], diameter)
    discs.set(edgecolor="0.5", linewidth=0.3 if len(plane) < 1000 else 0)
    return discs


def _draw_cells(axes: Axes, x: Floats, y: Floats) -> Colored:
    across, up = edges(x), edges(y)
    drawn = axes.pcolormesh(across, up, np.zeros((len(y), len(x))), rasterized=True)
    ratio = np.ptp(across) / np.ptp(up)
    axes.set_aspect("equal" if 1 / _MOST_ASPECT <= ratio <= _MOST_ASPECT else "auto")
    axes.tick_params(direction="out", top=False, right=False)
    for axis, centres in ((axes.xaxis, x), (axes.yaxis, y)):
        if np.array_equal(centres, np.rint(centres)):
            use_integer_ticks(axis)
    return drawn
