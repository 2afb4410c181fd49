"""Measurements at one time: against the tomography angle, the wavevector or the distance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.couplings import spacing
from bbgky_mpi.models.model import AXES
from bbgky_mpi.plots.canvas import (
    LABEL_POINTS,
    Axes,
    Figure,
    add_colorbar,
    new_figure,
    use_integer_ticks,
)
from bbgky_mpi.plots.correlations import nearest_time
from bbgky_mpi.plots.curves import add_curve_legend, check_results, curve_style
from bbgky_mpi.plots.labels import correlation_label, full_length_symbol, length_unit, time_title
from bbgky_mpi.results.geometry import in_micrometres, is_periodic, positions_of, spanned_axes
from bbgky_mpi.results.measurements import kept_times
from bbgky_mpi.results.result import Result

_PANEL_INCHES = (3.4, 2.7)
_MAP_INCHES = (3.4, 2.8)
_DEGREES = np.linspace(-90, 90, 721)
_DEGREES_BETWEEN_BARS = 15
#: The fewest and most wavevectors in a span of pi / spacing, on a curve and on a map.
_CURVE_STEPS, _MAP_STEPS = (100, 2000), (30, 50)
#: A map reaches this many pi / spacing, past the first Bragg peaks of a triangular lattice.
_MAP_REACH = 2.5
_MARKERS = "os^Dv"
_MOST_MARKERS = 60

Style = dict[str, Any]


def plot_snapshot(
    results: Sequence[Result],
    labels: Sequence[str],
    quantity: str,
    time: float | None = None,
    component: str = "zz",
) -> Figure:
    """One of SNAPSHOTS, at each result's stored time that is nearest to `time`.

    The default is the first result's best squeezing for "tomography", and else its last kept
    time. "structure" on a lattice of two or three dimensions is a map, of one result.
    """
    check_results(results, labels)
    if quantity not in SNAPSHOTS:
        raise InputError(f'There is no snapshot "{quantity}". Choose from: {", ".join(SNAPSHOTS)}.')
    stored = [kept_times(r) if quantity in FROM_PAIRS else r.time for r in results]
    if time is None:
        best = results[0].best_index() if quantity == "tomography" else None
        time = float(stored[0][-1 if best is None else best])
    indices = [nearest_time(times, time) for times in stored]
    titles = [time_title(r, t[i]) for r, t, i in zip(results, stored, indices, strict=True)]

    if quantity == "structure" and any(len(spanned_axes(positions_of(r))) > 1 for r in results):
        if len(results) > 1:
            raise InputError("A map of the structure factor takes one result. Draw each apart.")
        return _map_structure(_only_pairs(results[0], indices[0]), component, titles[0])
    figure, (axes,) = new_figure(panel_inches=_PANEL_INCHES)
    same_time = len(set(titles)) == 1
    for number, (result, index) in enumerate(zip(results, indices, strict=True)):
        label = labels[number] + ("" if same_time else f" ({titles[number].replace('$', '')})")
        style = curve_style(number) | {"label": label, "marker": _MARKERS[number % len(_MARKERS)]}
        SNAPSHOTS[quantity](axes, result, index, component, style)
    axes.set_title(titles[0] if same_time else "", fontsize=LABEL_POINTS)
    add_curve_legend(figure, axes)
    return figure


def _draw_tomography(axes: Axes, result: Result, index: int, _: str, style: Style) -> None:
    variance, error = (part[index] for part in result.tomography(np.radians(_DEGREES)))
    if np.isnan(variance).all():
        raise InputError(
            f"The mean spin has no direction at t = {result.time[index]:g}, so there is no "
            "tomography angle. Choose another --time."
        )
    variance[variance <= 0] = np.nan
    decibels, bars = 10 * np.log10(variance), 10 / math.log(10) * error / variance
    _draw_line(axes, _DEGREES, decibels, style)
    barred = (_DEGREES % _DEGREES_BETWEEN_BARS == 0) & (bars > 0)
    low, high = (decibels - bars)[barred], (decibels + bars)[barred]
    axes.vlines(_DEGREES[barred], low, high, style["color"], clip_on=False)
    _draw_zero(axes)
    axes.set(
        xlabel=r"tomography angle $\psi$ (degrees)",
        ylabel=rf"variance $(\Delta S_\psi)^2 / {full_length_symbol(result.model)}$ (dB)",
        xticks=np.arange(-90, 91, 30),
        xlim=(-90, 90),
    )


def _draw_distance(axes: Axes, result: Result, index: int, component: str, style: Style) -> None:
    distances, (values,) = _only_pairs(result, index).correlations(component)
    _draw_line(axes, distances, values, style)
    _draw_zero(axes)
    axes.set(
        xlabel=f"distance $r_{{ij}}${length_unit(result)}",
        ylabel=correlation_label(result.model, component),
    )
    if result.model.shape is not None:
        use_integer_ticks(axes.xaxis)


def _draw_structure(axes: Axes, result: Result, index: int, component: str, style: Style) -> None:
    """Over one period of a chain. A ring has only the wavevectors that fit it."""
    positions = positions_of(result)
    (axis,) = spanned_axes(positions)
    steps = len(positions) if is_periodic(result) else 2 * _steps(result, _CURVE_STEPS)
    q = np.linspace(0, 2 * np.pi / spacing(positions), steps + 1)
    (values,) = _only_pairs(result, index).structure_factor(np.outer(q, np.eye(3)[axis]), component)
    unit, label = _wavevector_axis(result, "q")
    _draw_line(axes, q / unit, values, style)
    axes.set(xlabel=label, ylabel=_structure_label(component, "q"), xmargin=0)


def _map_structure(result: Result, component: str, title: str) -> Figure:
    """Over the plane of the sites; in three dimensions, at q_z = 0 and at the zone's edge."""
    positions = positions_of(result)
    spanned, edge = spanned_axes(positions), np.pi / spacing(positions)
    heights = [0.0, edge] if len(spanned) == 3 else [0.0]
    steps = _steps(result, _MAP_STEPS)
    line = edge / steps * np.arange(-round(_MAP_REACH * steps), round(_MAP_REACH * steps) + 1)
    q = np.zeros((len(heights), len(line), len(line), 3))
    q[..., 2] = np.reshape(heights, (-1, 1, 1))
    q[..., spanned[0]], q[..., spanned[1]] = np.meshgrid(line, line)
    (values,) = result.structure_factor(q, component)

    figure, panels = new_figure(1, len(heights), _MAP_INCHES)
    (unit, xlabel), (_, ylabel) = (_wavevector_axis(result, f"q_{AXES[m]}") for m in spanned[:2])
    for axes, layer, height in zip(panels, values, heights, strict=True):
        drawn = axes.pcolormesh(line / unit, line / unit, layer, shading="nearest", rasterized=True)
        drawn.set_clim(values.min(), values.max())
        where = f", $q_z$ = {height / unit:.3g}" + (r"$\pi$" if height and unit != 1 else "")
        axes.set_title(title + where * (len(heights) > 1), fontsize=LABEL_POINTS)
        axes.set(xlabel=xlabel, ylabel=ylabel, aspect="equal")
        axes.tick_params(direction="out", top=False, right=False)
    add_colorbar(figure, panels, drawn, _structure_label(component, r"\mathbf{q}"))
    return figure


def _only_pairs(result: Result, index: int) -> Result:
    """The result with the pairs of one kept time."""
    assert result.pair is not None
    kept = slice(index, index + 1)
    return replace(result, pair=result.pair[kept], pair_time=kept_times(result)[kept])


def _steps(result: Result, limits: tuple[int, int]) -> int:
    """Wavevectors in a span of pi / spacing: eight across the narrowest possible peak."""
    positions = positions_of(result)
    return int(np.clip(4 * np.ptp(positions, axis=0).max() / spacing(positions), *limits))


def _wavevector_axis(result: Result, symbol: str) -> tuple[float, str]:
    """The unit in which to draw a wavevector, and the label that says so."""
    if in_micrometres(result):
        return 1.0, f"wavevector ${symbol}${length_unit(result, -1)}"
    return np.pi, rf"wavevector ${symbol} / \pi$"


def _structure_label(component: str, argument: str) -> str:
    return rf"structure factor $\mathcal{{S}}^{{{component.lower()}}}({argument})$"


def _draw_line(axes: Axes, x: Floats, y: Floats, style: Style) -> None:
    """With markers only if they can be told apart."""
    chosen: Style = style | {"marker": ""} if len(x) > _MOST_MARKERS else style
    axes.plot(x, y, **chosen)


def _draw_zero(axes: Axes) -> None:
    axes.axhline(0, color="0.7", linewidth=0.6, zorder=0)


SNAPSHOTS: dict[str, Callable[[Axes, Result, int, str, Style], None]] = {
    "tomography": _draw_tomography,
    "structure": _draw_structure,
    "distance": _draw_distance,
}
#: Those that need output.pairs.
FROM_PAIRS = ("structure", "distance")
