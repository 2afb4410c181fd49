"""The ion crystal: its ions, its axial modes, and the couplings that they carry."""

import numpy as np
from scipy.spatial.distance import pdist

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.couplings import spacing
from bbgky_mpi.models.ions import Crystal, OpticalDrive
from bbgky_mpi.plots.canvas import (
    COLORS,
    SMALL_POINTS,
    Axes,
    Figure,
    draw_discs,
    new_figure,
    use_integer_ticks,
    use_plain_log_ticks,
)

_PANEL_INCHES = (2.35, 2.3)


def plot_crystal(
    crystal: Crystal, drive: OpticalDrive, couplings: Floats, time_unit: str = ""
) -> Figure:
    """The ions, the mode spectrum with the beat frequency, and |J_ij| against distance."""
    figure, (ions, modes, decay) = new_figure(1, 3, _PANEL_INCHES)
    draw_ions(ions, crystal.positions_um)
    _draw_modes(modes, crystal.mode_hz, crystal.trap.axial_hz + drive.detuning_hz)
    _draw_decay(decay, crystal.positions_um, couplings, drive.exponent)
    if time_unit:
        decay.set_ylabel(f"{decay.get_ylabel()} (rad/{time_unit})")
    return figure


def draw_ions(axes: Axes, positions_um: Floats) -> None:
    """The crystal seen along the magnetic field."""
    draw_discs(axes, positions_um, 0.5 * spacing(positions_um)).set(color=COLORS[0], linewidth=0)
    axes.set(xlabel="$x$ (µm)", ylabel="$y$ (µm)")


def _draw_modes(axes: Axes, mode_hz: Floats, beat_hz: float) -> None:
    kilohertz = np.sort(mode_hz)[::-1] / 1e3
    numbers = np.arange(1, len(kilohertz) + 1)
    axes.plot(numbers, kilohertz, ".", color=COLORS[0], markersize=3, label="axial modes")
    axes.axhline(
        beat_hz / 1e3,
        color=COLORS[1],
        linestyle="--",
        linewidth=1,
        label=f"beat, {beat_hz / 1e3:.5g} kHz",
    )
    axes.set(xlabel="mode number", ylabel="frequency (kHz)")
    use_integer_ticks(axes.xaxis)
    _add_legend(axes)


def _draw_decay(axes: Axes, positions_um: Floats, couplings: Floats, exponent: float) -> None:
    distance = pdist(positions_um)
    pairs = couplings[np.triu_indices(len(couplings), 1)]
    axes.set(xlabel="distance $r_{ij}$ (µm)", ylabel="$|J_{ij}|$")
    if not pairs.any():
        return
    for chosen, color, label in ((pairs > 0, COLORS[0], ">"), (pairs < 0, COLORS[4], "<")):
        if chosen.any():
            axes.plot(
                distance[chosen],
                np.abs(pairs[chosen]),
                ".",
                color=color,
                markersize=np.clip(100 / len(couplings), 1.5, 6),
                markeredgewidth=0,
                rasterized=True,
                label=f"$J_{{ij}} {label} 0$",
            )
    if np.isfinite(exponent):
        # A least-squares line in log J against log r passes through the means of both.
        log_r, log_j = np.log([distance[pairs != 0], np.abs(pairs[pairs != 0])])
        ends = np.array([log_r.min(), log_r.max()])
        line = log_j.mean() - exponent * (ends - log_r.mean())
        label = rf"$\propto r^{{{-exponent:z.2f}}}$"
        axes.plot(np.exp(ends), np.exp(line), color=COLORS[1], linewidth=1.3, label=label)
    use_plain_log_ticks(axes)
    _add_legend(axes)


def _add_legend(axes: Axes) -> None:
    axes.legend(
        loc="lower left", fontsize=SMALL_POINTS, frameon=False, handlelength=1.5, markerscale=2
    )
