"""Maps with time across: of the sites' spins in space, or of any other row of numbers."""

import math

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import AXES
from bbgky_mpi.plots.canvas import EMPTY, SMALL_POINTS, Axes, add_colorbar, use_integer_ticks
from bbgky_mpi.plots.labels import label_time, length_unit
from bbgky_mpi.plots.sites import (
    MOST_CELLS,
    SiteValues,
    bins,
    levels,
    set_colors,
    site_label,
    value_range,
)
from bbgky_mpi.results.geometry import spanned_axes
from bbgky_mpi.results.result import Result

_DIRECTIONS = (*AXES, "r", "site")
#: Averaging over rows must keep this share of the variance between the sites, or each site is
#: drawn by itself. A Neel pattern keeps none.
_KEPT_VARIANCE = 0.1


def draw_space_time(
    axes: Axes, result: Result, component: str | None = None, along: str | None = None
) -> None:
    """<s_i^m> against time and one coordinate, averaged over the sites that share it.

    `along` is x, y, z, r (the distance from the centre) or site (its number). The default is the
    direction in which the spins differ most.
    """
    sites = SiteValues.of(result, component)
    along = (along or _best_direction(sites, result)).lower()
    if along not in _DIRECTIONS:
        raise InputError(f'--along: there is no direction "{along}". Choose x, y, z, r or site.')
    centres, profile = _profile(sites, along, sites.values)
    draw_time_map(axes, result, centres, profile, sites.label)
    words = {"site": site_label(result), "r": "distance from the centre $r$"}.get(
        along, f"${along}$"
    )
    axes.set_ylabel(words + length_unit(result) * (along != "site"))


def draw_time_map(axes: Axes, result: Result, rows: Floats, values: Floats, label: str) -> None:
    """`values` (T, rows) in colour. The times that cannot be used are veiled."""
    time = result.time
    drawn = axes.pcolormesh(edges(time), edges(rows), values.T, rasterized=True)
    set_colors(drawn, *value_range(values, result))
    add_colorbar(axes.figure, [axes], drawn, label)
    axes.set_facecolor(EMPTY)
    axes.tick_params(direction="out", top=False, right=False)
    label_time(axes.xaxis, result)
    if np.array_equal(rows, np.rint(rows)):
        use_integer_ticks(axes.yaxis)
    if len(time) > 1:
        axes.set_xlim(time[0], time[-1])
    if result.usable_until < time[-1]:
        start = max(result.usable_until, time[0])
        axes.axvspan(start, time[-1], color="white", alpha=0.5, linewidth=0)
        axes.axvline(start, color="black", linestyle="--", linewidth=0.8)
        cause = "broken down" if result.accurate_until is None else "not accurate"
        axes.set_title(f"{cause} past the dashed line", fontsize=SMALL_POINTS, loc="right")


def edges(centres: Floats) -> Floats:
    """Of cells about these centres. A single cell has the width 1."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    padded = np.pad(centres.astype(float), 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _profile(sites: SiteValues, along: str, values: Floats) -> tuple[Floats, Floats]:
    """The centres of the rows, and the mean of `values` (T, N) in each, (T, rows)."""
    count, positions = len(sites.occupied), sites.positions
    if along == "site":
        coordinate, most = np.arange(count, dtype=float), MOST_CELLS
    elif positions is None:
        raise InputError(f"--along {along}: these sites have no fixed places. Use --along site.")
    else:
        radii = np.linalg.norm(positions - positions.mean(axis=0), axis=1)
        coordinate = radii if along == "r" else positions[:, AXES.index(along)]
        # Where the sites form no rows, a bin is about one spacing wide.
        dimensions = max(1, len(spanned_axes(positions)))
        across = math.ceil(count ** (1 / dimensions) / (2 if along == "r" else 1))
        rows = len(levels(coordinate)[0])
        has_rows = dimensions == 1 or (along != "r" and rows <= count / 2)
        most = min(MOST_CELLS, rows if has_rows else across)
    centres, row = bins(coordinate, most)
    mean = sites.averaging(row, len(centres))
    return centres, np.array([mean(at_one_time) for at_one_time in values])


def _best_direction(sites: SiteValues, result: Result) -> str:
    if sites.positions is None or not (spanned := spanned_axes(sites.positions)):
        return "site"
    usable = max(1, int(np.count_nonzero(result.time <= result.usable_until)))
    sample = np.nan_to_num(sites.values[: usable : max(1, usable // 4)])
    kept = {}
    for m in spanned:
        profile = _profile(sites, AXES[m], sample)[1]
        kept[AXES[m]] = np.ma.masked_invalid(profile).var(axis=1).filled(0).sum().round(9)
    best = max(kept, key=kept.__getitem__)
    whole = sample[:, sites.occupied].var(axis=1).sum().round(9) if sites.occupied.any() else 0
    is_hidden = kept[best] < _KEPT_VARIANCE * whole
    return "site" if is_hidden and len(sites.occupied) <= MOST_CELLS else best
