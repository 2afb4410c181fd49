"""Observables against time, with error bands and the range past a breakdown shaded."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bbgky_mpi.errors import InputError
from bbgky_mpi.plots.canvas import COLORS, LINE_STYLES, Artist, Axes, Figure, add_legend
from bbgky_mpi.plots.labels import label_time
from bbgky_mpi.plots.quantities import QUANTITIES, Quantity, find_quantity
from bbgky_mpi.results.result import Result

_BAND_OPACITY = 0.25
TRUNCATION_BAND: dict[str, Any] = {"label": "truncation error", "alpha": 0.12, "linewidth": 0}
_UNTRUSTED_OPACITY = 0.35
_SHADE_OPACITY = 0.08
_MARGIN = 0.06
#: Untrusted values may widen the axis, on each side, by this fraction of the trusted span.
_UNTRUSTED_REACH = 0.5
#: Values that differ by less than this differ by rounding, and are drawn as a flat line.
_FLAT_SPAN = 1e-9
#: What Matplotlib calls a line that was given no label.
_UNLABELLED = re.compile(r"_child\d+")


def check_results(results: Sequence[Result], labels: Sequence[str]) -> None:
    """Raise InputError unless the results can share a panel."""
    if not results:
        raise InputError("There is nothing to plot. Give at least one result.")
    if len(labels) != len(results):
        raise InputError(
            f"There are {len(results)} results and {len(labels)} labels. Give one label for each."
        )
    units = sorted({result.model.time_unit for result in results} - {""})
    if len(units) > 1:
        raise InputError(f"The results differ in time.unit: {', '.join(units)}. Draw them apart.")


def curve_style(index: int) -> dict[str, Any]:
    return {
        "color": COLORS[index % len(COLORS)],
        "linestyle": LINE_STYLES[index % len(LINE_STYLES)],
        "linewidth": 1.3,
        "markersize": 3,
    }


def draw_curve(
    axes: Axes,
    result: Result,
    quantity: str | Quantity,
    label: str,
    *,
    index: int = 0,
    shaded: bool = True,
    **style: Any,
) -> None:
    """One result's curve with a band of one standard error, and the labels of the axes.

    A result of `auto` has a wider, paler band as well, which adds the truncation error. Past its
    accurate range, or a breakdown, the curve is faint and the background is shaded in its colour.
    `index` picks the colour and dashes; `style` overrides them with Matplotlib's line properties.
    """
    found = find_quantity(quantity, result) if isinstance(quantity, str) else quantity
    time, (values, errors) = result.time, found.read(result)
    style = curve_style(index) | {"marker": "o" if len(time) == 1 else ""} | style
    color = style["color"]

    def draw(part: slice, opacity: float, **names: Any) -> None:
        axes.plot(time[part], values[part], **{"alpha": opacity, **style, **names})
        if np.any(errors[part] > 0):
            low, high = (values - errors)[part], (values + errors)[part]
            band = _BAND_OPACITY * opacity
            axes.fill_between(time[part], low, high, color=color, alpha=band, linewidth=0)

    if found.truncation and result.distance_sys is not None and result.distance_sys.any():
        width = found.truncation(result) + np.nan_to_num(errors)
        axes.fill_between(time, values - width, values + width, color=color, **TRUNCATION_BAND)
    trusted = int(np.count_nonzero(time <= result.usable_until))
    draw(slice(trusted), 1.0, label=label)
    if trusted < len(time):
        first = max(trusted - 1, 0)
        draw(slice(first, None), _UNTRUSTED_OPACITY)
        cause = "broken down" if result.accurate_until is None else "not accurate"
        shade = {"color": color, "alpha": _SHADE_OPACITY, "linewidth": 0, "label": cause}
        if shaded:
            axes.axvspan(time[first], time[-1], zorder=0, **shade)
    axes.set(ylabel=found.label_for(result), xmargin=0)
    label_time(axes.xaxis, result)


def set_limits(axes: Axes, results: Sequence[Result], quantity: str | Sequence[Quantity]) -> None:
    """Fit the vertical axis to the trusted values, so that poles and divergences leave it.

    `quantity` is a name, or one quantity for each result.
    """
    each = [find_quantity(quantity, r) for r in results] if isinstance(quantity, str) else quantity
    found = each[0]
    values, errors = np.hstack([q.read(r) for q, r in zip(each, results, strict=True)])
    finite = np.isfinite(values)
    if not finite.any():
        return
    trusted = finite & np.hstack([result.time <= result.usable_until for result in results])
    if found is QUANTITIES["alive"] or trusted.sum() < 2:
        trusted = finite
    if values[trusted].min() < found.highest:
        values = values.clip(found.lowest, found.highest)
    reach = _UNTRUSTED_REACH * np.ptp(values[trusted])
    shown = values[finite].clip(values[trusted].min() - reach, values[trusted].max() + reach)
    padding = max(_MARGIN * np.ptp(shown), 2 * np.median(np.nan_to_num(errors[trusted])))
    if padding < _FLAT_SPAN:
        padding = _MARGIN
    axes.set_ylim(shown.min() - padding, shown.max() + padding)


def add_curve_legend(figure: Figure, axes: Axes, *others: Axes) -> None:
    """A legend, above the figure, of the labelled curves on one panel, and of any further curves
    on the others."""
    curves = _labelled(axes)
    for other in others:
        known = {line.get_label() for line in curves}
        curves += [line for line in _labelled(other) if line.get_label() not in known]
    handles: list[Artist] = [*curves]
    labels = [str(line.get_label()) for line in curves]
    for area in (*axes.collections, *axes.patches):
        meaning = str(area.get_label())
        if not _UNLABELLED.fullmatch(meaning) and meaning not in labels[len(curves) :]:
            handles.append(area)
            labels.append(meaning)
    add_legend(figure, handles, labels)


def _labelled(axes: Axes) -> list[Artist]:
    return [line for line in axes.lines if not _UNLABELLED.fullmatch(str(line.get_label()))]
