"""Maps of the connected correlations C_ij^mn = <s_i^m s_j^n> - <s_i^m><s_j^n>."""

import math

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.models.couplings import spacing
from bbgky_mpi.models.model import AXES
from bbgky_mpi.plots.canvas import (
    LABEL_POINTS,
    Axes,
    Colored,
    Figure,
    add_colorbar,
    draw_discs,
    new_figure,
    use_integer_ticks,
)
from bbgky_mpi.plots.labels import correlation_label, label_time, length_unit, time_title
from bbgky_mpi.results.geometry import spanned_axes
from bbgky_mpi.results.measurements import connected_pairs, kept_times
from bbgky_mpi.results.result import Result

_COLORMAP = "RdBu_r"
#: The colour scale spans at least this, so that rounding noise is not drawn as structure.
_SMALLEST_SCALE = 1e-9
_MOST_LAYERS = 16
_PANEL_INCHES = (3.4, 2.8)
_LAYER_INCHES = 1.75


def plot_correlations(
    result: Result, time: float | None = None, site: int | None = None, component: str = "zz"
) -> Figure:
    """The correlations of one site with all others, at the kept time that is nearest to `time`.

    The defaults are the last time and the most central site. A plane is drawn as a map, and a 3D
    lattice layer by layer. A chain, or sites without positions, get the matrix over i and j, and
    beside it the site's row against time if several times were kept.
    """
    times, connected = kept_times(result), connected_pairs(result, component)
    index = nearest_time(times, time)
    positions = result.model.positions
    site = _reference_site(site, result.model.sites, positions)
    spanned = [] if positions is None else spanned_axes(positions)
    if positions is None or len(spanned) < 2:
        figure, panels, drawn = _draw_chain(connected, times, index, site)
        for axes in panels[1:]:
            label_time(axes.yaxis, result)
        where = ""
    else:
        row, unit = connected[index, site], length_unit(result)
        figure, panels, drawn = _draw_layers(row, positions, spanned, site, unit)
        where = f", site $i$ = {site} (star)"
    shown = np.concatenate([np.ma.compressed(np.ma.asarray(item.get_array())) for item in drawn])
    scale = np.abs(shown).max(initial=_SMALLEST_SCALE)
    for item in drawn:
        item.set_cmap(_COLORMAP)
        item.set_clim(-scale, scale)
    add_colorbar(figure, panels, drawn[0], correlation_label(result.model, component))
    title = time_title(result, times[index]) + where
    if where and len(panels) > 1:
        figure.suptitle(title, fontsize=LABEL_POINTS)
    else:
        panels[0].set_title(title, fontsize=LABEL_POINTS)
    return figure


def nearest_time(times: Floats, time: float | None) -> int:
    """The index of the nearest of `times`, with a warning if it differs; None is the last."""
    if time is None:
        return len(times) - 1
    if not math.isfinite(time):
        raise InputError(f"The time is {time}. Give one from {times[0]:g} to {times[-1]:g}.")
    index = int(np.abs(times - time).argmin())
    if not math.isclose(times[index], time, rel_tol=1e-6):
        log.warning("Nothing was kept at t = %g: drawing the nearest, %g.", time, times[index])
    return index


def _reference_site(site: int | None, sites: int, positions: Floats | None) -> int:
    if site is None:
        if positions is None:
            return sites // 2
        return int(np.linalg.norm(positions - positions.mean(axis=0), axis=1).argmin())
    if not 0 <= site < sites:
        raise InputError(f"There is no site {site}. Choose one from 0 to {sites - 1}.")
    return site


def _draw_chain(
    connected: Floats, times: Floats, index: int, site: int
) -> tuple[Figure, list[Axes], list[Colored]]:
    figure, panels = new_figure(1, min(2, len(times)), _PANEL_INCHES)
    sites = np.arange(connected.shape[1])
    views = [(sites, connected[index]), (times, connected[:, site])]
    drawn: list[Colored] = []
    for axes, (rows, values) in zip(panels, views, strict=False):
        drawn.append(axes.pcolormesh(sites, rows, values, shading="nearest", rasterized=True))
        axes.set(xlabel="site $j$", facecolor="0.6")
        axes.tick_params(direction="out", top=False, right=False)
        use_integer_ticks(axes.xaxis)
    panels[0].set_ylabel("site $i$")
    use_integer_ticks(panels[0].yaxis)
    for axes in panels[1:]:
        axes.set_ylim(times[0], times[-1])
        axes.set_title(f"site $i$ = {site}", fontsize=LABEL_POINTS)
    return figure, panels, drawn


def _draw_layers(
    values: Floats, positions: Floats, spanned: list[int], site: int, unit: str
) -> tuple[Figure, list[Axes], list[Colored]]:
    layers = split_layers(positions, spanned)
    figure, panels = layer_panels(positions, spanned, layers, unit)
    plane = positions[:, spanned[:2]]
    diameter = 0.9 * spacing(positions)
    drawn: list[Colored] = []
    for axes, layer in zip(panels, layers, strict=True):
        axes.update_datalim([plane.min(axis=0) - diameter / 2, plane.max(axis=0) + diameter / 2])
        discs = draw_discs(axes, plane[layer], diameter)
        discs.set(array=np.ma.masked_invalid(values[layer]), edgecolor="0.5", linewidth=0.3)
        drawn.append(discs)
        if site in layer:
            axes.plot(*plane[site], "k*", markersize=6, markeredgewidth=0)
    return figure, panels, drawn


def layer_panels(
    positions: Floats, spanned: list[int], layers: list[Ints], unit: str
) -> tuple[Figure, list[Axes]]:
    """An empty, labelled panel for each layer."""
    columns = len(layers) if len(layers) <= 4 else min(4, math.ceil(math.sqrt(len(layers))))
    inches = _PANEL_INCHES if len(layers) == 1 else (_LAYER_INCHES, _LAYER_INCHES)
    figure, panels = new_figure(math.ceil(len(layers) / columns), columns, inches)
    if len(layers) > 1:
        figure.set_size_inches(figure.get_figwidth() + 0.7, figure.get_figheight() + 0.4)
    for axes in panels[len(layers) :]:
        axes.remove()
    for number, (axes, layer) in enumerate(zip(panels, layers, strict=False)):
        if number + columns >= len(layers):
            axes.set_xlabel(f"${AXES[spanned[0]]}${unit}")
        if number % columns == 0:
            axes.set_ylabel(f"${AXES[spanned[1]]}${unit}")
        if len(layers) > 1:
            heights = positions[layer, 2]
            ends = dict.fromkeys(f"{z:z.3g}" for z in (heights.min(), heights.max()))
            axes.set_title("$z$ = " + " to ".join(ends), fontsize=LABEL_POINTS)
    return figure, panels[: len(layers)]


def split_layers(positions: Floats, spanned: list[int]) -> list[Ints]:
    """The sites of each level, or of slabs of equal thickness if there are too many levels."""
    if len(spanned) < 3:
        return [np.arange(len(positions))]
    heights = positions[:, 2]
    scaled = (heights - heights.min()) / np.ptp(heights)
    level = scaled.round(6)
    if len(np.unique(level)) > _MOST_LAYERS:
        slabs = min(_MOST_LAYERS, math.ceil(len(heights) ** (1 / 3)))
        level = np.minimum(np.floor(scaled * slabs), slabs - 1)
    return [np.flatnonzero(level == value) for value in np.unique(level)]
