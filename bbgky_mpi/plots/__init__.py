"""Pictures of results and of the ion crystal. Each function returns a Matplotlib figure."""

from bbgky_mpi.plots.canvas import new_figure, save
from bbgky_mpi.plots.correlations import plot_correlations
from bbgky_mpi.plots.crystal import draw_ions, plot_crystal
from bbgky_mpi.plots.curves import add_curve_legend, draw_curve, plot_results, set_limits
from bbgky_mpi.plots.quantities import DEFAULT_QUANTITIES, QUANTITIES
from bbgky_mpi.plots.snapshots import SNAPSHOTS, plot_snapshot

__all__ = [
    "DEFAULT_QUANTITIES",
    "QUANTITIES",
    "SNAPSHOTS",
    "add_curve_legend",
    "draw_curve",
    "draw_ions",
    "new_figure",
    "plot_correlations",
    "plot_crystal",
    "plot_results",
    "plot_snapshot",
    "save",
    "set_limits",
]
