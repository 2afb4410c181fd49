"""The figures. Each asks for the results of the runs that it shows, and draws them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbgky_mpi import plots
from bbgky_mpi.calibration.deviation import tau
from bbgky_mpi.calibration.small_model import mean_coupling
from bbgky_mpi.paper import runs
from bbgky_mpi.paper.runs import Run
from bbgky_mpi.plots.canvas import COLORS, LABEL_POINTS, SMALL_POINTS, Axes, Figure, add_legend
from bbgky_mpi.results.result import Result

#: None stands for a run whose optional solver is not installed.
Results = Callable[[Run], Result | None]

_STYLES: dict[str, dict[str, Any]] = {
    "reference": {"color": "black", "linestyle": "-", "linewidth": 0.9, "zorder": 1.5},
    "order 1": {"color": COLORS[3], "linestyle": ":", "linewidth": 1.5},
    "1-1": {"color": COLORS[0], "linestyle": "-.", "linewidth": 1.5},
    "0-1": {"color": COLORS[1], "linestyle": "--", "linewidth": 1.5},
    "all": {"color": COLORS[2], "linestyle": (0, (5, 1)), "linewidth": 1.5},
}
_MARKERS = dict(zip(runs.SCHEMES, "osD", strict=True))
_LABELS = {"order 1": "order 1 (SPR)"} | {name: f"order 2, {name}" for name in runs.SCHEMES}


@dataclass(frozen=True)
class Panel:
    """`curves` maps each style to its run. `span` fixes the vertical axis."""

    title: str
    quantity: str
    curves: dict[str, Run]
    span: tuple[float, float] | None = None


def ising(results: Results) -> Figure:
    panels = [
        Panel(rf"$\alpha = {alpha}$", "cxx", _benchmark(run, "1-1", run.solved_by("analytic")))
        for alpha, run in ((0, runs.ISING), (3, runs.ISING_ALPHA3))
    ]
    return _curves(results, panels, "closed form")


def transverse_field(results: Results) -> Figure:
    curves = _benchmark(runs.TFIM, "all", runs.TFIM_EXACT)
    panels = [Panel("", "cyy", curves), Panel("", "squeezing", curves, (-8, 62))]
    return _curves(results, panels, "exact")


def xx(results: Results) -> Figure:
    curves = _benchmark(runs.XX, "0-1", runs.XX_MPS)
    return _curves(results, [Panel("", "sx", curves), Panel("", "squeezing", curves)], "MPS")


def range_dependence(results: Results) -> Figure:
    figure, panels = plots.new_figure(1, 2)
    titles = "XX chain, $J = -1/2$", "Ising chain, $J = -1$, $h = 1$"
    for axes, title, chain in zip(panels, titles, runs.TAU_CHAINS, strict=True):
        for scheme in runs.SCHEMES:
            points = [_rescaled_tau(results, runs.for_tau(chain, a), scheme) for a in runs.ALPHAS]
            values, errors, at_least = np.transpose(points)
            style: dict[str, Any] = _STYLES[scheme] | {"marker": _MARKERS[scheme], "linewidth": 1}
            axes.plot(runs.ALPHAS, values, markersize=4, **style)
            lengths = np.where(at_least, 0.05 * values, errors)
            axes.errorbar(
                runs.ALPHAS, values, lengths, fmt="none", lolims=at_least > 0,
                color=style["color"], linewidth=1,
            )  # fmt: skip
        axes.set(xlabel=r"exponent $\alpha$", ylabel=r"$\tau\,\mathcal{N}$", ylim=(0, 10))
        axes.set_title(title, fontsize=LABEL_POINTS)
    handles = [line for line in panels[0].lines if line.get_marker() in _MARKERS.values()]
    add_legend(figure, handles, [_LABELS[scheme] for scheme in runs.SCHEMES])
    return figure


def penning(results: Results) -> Figure:
    result = results(runs.PENNING)
    assert result is not None and result.model.positions is not None
    figure, (ions, squeezing) = plots.new_figure(1, 2)
    plots.draw_ions(ions, result.model.positions[:, :2])
    squeezing.axhline(0, color="0.7", linewidth=0.6)
    plots.draw_curve(squeezing, result, "squeezing", _LABELS["all"])
    squeezing.set_ylim(-17, 50)
    squeezing.text(
        0.04, 0.95, f"{result.model.sites} ions\n{result.trajectories:,} trajectories",
        transform=squeezing.transAxes, va="top", fontsize=SMALL_POINTS,
    )  # fmt: skip
    return figure


def schemes(results: Results) -> Figure:
    panels = [
        Panel(title, quantity, _schemes(run, reference, quick) | {"order 1": run.at_order1()})
        for title, quantity, run, reference, quick in (
            ("XX chain, $N = 100$", "squeezing", runs.XX, runs.XX_MPS, 1000),
            ("Ising chain, $N = 11$, $h = 1$", "cyy", runs.TFIM, runs.TFIM_EXACT, 30_000),
        )
    ]
    return _curves(results, panels, "reference")


def schemes_by_model(results: Results) -> Figure:
    panels = [
        Panel(f"XX chain, $N = {n}$", "squeezing", _schemes(run, run.solved_by("exact"), 3000))
        for n, run in runs.SHORT_XX.items()
    ] + [
        Panel(rf"Ising chain, $\alpha = {a}$", "cyy", _schemes(run, run.solved_by("exact"), 20_000))
        for a, run in runs.OTHER_TFIM.items()
    ]
    return _curves(results, panels, "exact")


#: By the paper's numbers, with the supplement's two as 6 and 7: the file's name, and the drawing.
FIGURES: dict[int, tuple[str, Callable[[Results], Figure]]] = {
    1: ("ising", ising),
    2: ("tfim", transverse_field),
    3: ("xx", xx),
    4: ("tau", range_dependence),
    5: ("penning", penning),
    6: ("schemes", schemes),
    7: ("schemes-by-model", schemes_by_model),
}


def _benchmark(run: Run, scheme: str, reference: Run) -> dict[str, Run]:
    return {"reference": reference, "order 1": run.at_order1(), scheme: run}


def _schemes(run: Run, reference: Run, quick: int) -> dict[str, Run]:
    return {"reference": reference} | {name: run.with_scheme(name, quick) for name in runs.SCHEMES}


def _curves(results: Results, panels: list[Panel], reference: str) -> Figure:
    figure, grid = plots.new_figure(len(panels) // 2, 2)
    for axes, panel in zip(grid, panels, strict=True):
        _draw_panel(axes, results, panel, reference)
    plots.add_curve_legend(figure, max(grid, key=lambda axes: len(axes.patches)))
    return figure


def _draw_panel(axes: Axes, results: Results, panel: Panel, reference: str) -> None:
    found = {style: result for style, run in panel.curves.items() if (result := results(run))}
    for style, result in found.items():
        label = _LABELS.get(style, reference)
        plots.draw_curve(axes, result, panel.quantity, label, **_STYLES[style])
    plots.set_limits(axes, list(found.values()), panel.quantity)
    axes.set_ylim(panel.span)
    axes.set_title(panel.title, fontsize=LABEL_POINTS)


def _rescaled_tau(results: Results, run: Run, scheme: str) -> tuple[float, float, bool]:
    sampled, exact = results(run.with_scheme(scheme, 4000)), results(run.solved_by("exact"))
    assert sampled is not None and exact is not None
    found, scale = tau(sampled, exact), mean_coupling(exact.model)
    return scale * found.value, scale * found.error, found.at_least
