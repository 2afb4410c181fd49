"""A figure with a panel for each quantity, and the quantities to draw when none are named."""

import math
from collections.abc import Sequence

import numpy as np

from bbgky_mpi.errors import InputError, log
from bbgky_mpi.models.model import AXES
from bbgky_mpi.plots.canvas import Axes, Figure, new_figure
from bbgky_mpi.plots.curves import add_curve_legend, check_results, draw_curve, set_limits
from bbgky_mpi.plots.profiles import draw_overview, plot_profile
from bbgky_mpi.plots.quantities import check_name, find_quantity, holders
from bbgky_mpi.plots.snapshots import SNAPSHOTS, plot_snapshot
from bbgky_mpi.plots.space_time import draw_space_time
from bbgky_mpi.results.measured import POPULATION, find_name, find_series, measured
from bbgky_mpi.results.result import Result

SPACE = "space"

_MOST_DEFAULT_PANELS = 6
#: Beside other observables, squeezing is drawn by default if it reaches this, in dB.
_NOTABLE_SQUEEZING = -1.0
#: A population that changes by less is conserved.
_FLAT = 1e-5


def plot_results(
    results: Sequence[Result],
    labels: Sequence[str],
    quantities: Sequence[str] | None = None,
    *,
    component: str | None = None,
    along: str | None = None,
) -> Figure:
    """One panel for each quantity, with one curve for each result. Labels are literal text.

    "space", and an observable that is a curve at each time, take a panel for one result. The panel
    of an observable leaves out the results that lack it.
    `component` and `along` are those of `draw_space_time`.
    """
    check_results(results, labels)
    quantities = default_quantities(results) if quantities is None else quantities
    if not quantities:
        raise InputError("There is nothing to plot. Give at least one quantity.")
    columns = min(2, len(quantities))
    figure, panels = new_figure(math.ceil(len(quantities) / columns), columns)
    for axes in panels[len(quantities) :]:
        axes.remove()
    with_curves: list[Axes] = []
    for axes, quantity in zip(panels, quantities, strict=False):
        places = _places(results, labels, quantity)
        first = results[places[0]]
        is_space = find_series(first, quantity) is None and quantity.lower() == SPACE
        if not (is_space or is_curve(first, quantity)):
            if with_curves:
                axes.sharex(with_curves[0])
            with_curves.append(axes)
            _draw_curves(axes, results, labels, quantity, places)
        elif len(places) > 1:
            remedy = "Draw each apart" + ("" if is_space else ", or give it as the only quantity")
            raise InputError(f'A panel of "{quantity}" against time takes one result. {remedy}.')
        elif is_space:
            draw_space_time(axes, first, component, along)
        else:
            draw_overview(axes, first, find_name(quantity, measured(first)) or quantity)
    if with_curves:
        add_curve_legend(figure, *sorted(with_curves, key=lambda axes: -len(axes.lines)))
    return figure


def plot_together(
    results: Sequence[Result],
    labels: Sequence[str],
    quantities: Sequence[str] | None = None,
    time: float | None = None,
) -> Figure:
    """Against time, unless the one quantity is a curve at each time and cannot be shown so."""
    check_results(results, labels)
    if quantities and len(quantities) == 1:
        (name,) = quantities
        first = results[holders(results, name)[0]]
        if is_curve(first, name) and (time is not None or len(results) > 1):
            places = _places(results, labels, name)
            return plot_profile(
                [results[k] for k in places], [labels[k] for k in places], name, time
            )
        if name.lower() in SNAPSHOTS and not find_series(first, name):
            return plot_snapshot(results, labels, name.lower(), time)
    if time is not None:
        raise InputError(
            "--time is for one quantity that is a curve at each time. Leave it out, or name one."
        )
    return plot_results(results, labels, quantities)


def is_curve(result: Result, name: str) -> bool:
    """Whether this is an observable that runs over distances or wavevectors."""
    series = find_series(result, name)
    return series is not None and bool(series.axis)


def default_quantities(results: Sequence[Result]) -> list[str]:
    """What all the results measured, and the squeezing where it means something."""
    first, is_alone = results[0], len(results) == 1
    names = [
        name
        for name, series in measured(first).items()
        if (is_alone or not series.axis) and all(find_series(r, name) for r in results)
    ]
    if len(names) > 1 and POPULATION in names and all(map(_keeps_population, results)):
        names.remove(POPULATION)
    best = [(r, index) for r in results if (index := r.best_index()) is not None]
    is_squeezed = any(
        r.squeezing_db[k] + 2 * np.nan_to_num(r.squeezing_db_err[k]) < _NOTABLE_SQUEEZING
        for r, k in best
    )
    is_polarised = np.linalg.norm(first.spin[0]) > first.model.full_length / 2
    spin = "s" + AXES[int(np.nan_to_num(np.abs(first.spin)).sum(axis=0).argmax())]
    if names:
        if len(names) > _MOST_DEFAULT_PANELS:
            log.info(f"Drawing {_MOST_DEFAULT_PANELS} of {len(names)} observables. See also -q.")
        further = ["squeezing"] * is_squeezed
    elif is_polarised or is_squeezed:
        further = ["squeezing", spin]
    else:
        further = [SPACE if is_alone and first.site_spin is not None else spin]
    names += [name for name in further if not find_name(name, names)]
    return names[:_MOST_DEFAULT_PANELS]


def _keeps_population(result: Result) -> bool:
    """As exchange alone does. Nobody asked for that flat line."""
    series = measured(result)[POPULATION]
    return result.model.is_rydberg and bool(np.ptp(series.value) <= _FLAT)


def _places(results: Sequence[Result], labels: Sequence[str], name: str) -> list[int]:
    """Those of the results to draw. A notice names the others."""
    places = holders(results, name)
    if lacking := [label for place, label in enumerate(labels) if place not in places]:
        log.warning(f'Left out, with no "{name}": {"; ".join(lacking)}.')
    return places


def _draw_curves(
    axes: Axes, results: Sequence[Result], labels: Sequence[str], name: str, places: list[int]
) -> None:
    """A result has the same colour in every panel."""
    check_name(name, results)
    for index in places:
        result, label = results[index], labels[index]
        draw_curve(axes, result, name, label, index=index)
        values, errors = find_quantity(name, result).read(result)
        if unknown := np.count_nonzero(np.isfinite(values) & np.isnan(errors)):
            message = "%s: the error of %s is unknown at %d of %d times, which get no band."
            log.warning(message, label, name, unknown, len(values))
    set_limits(axes, [results[index] for index in places], name)
