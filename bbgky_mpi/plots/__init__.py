"""Pictures of results and of the ion crystal. Each function returns a Matplotlib figure."""

from bbgky_mpi.plots.canvas import new_figure, save
from bbgky_mpi.plots.correlations import plot_correlations
from bbgky_mpi.plots.crystal import draw_ions, plot_crystal
from bbgky_mpi.plots.curves import add_curve_legend, draw_curve, set_limits
from bbgky_mpi.plots.lattice import plot_lattice, save_movie
from bbgky_mpi.plots.overview import plot_results
from bbgky_mpi.plots.profiles import plot_profile
from bbgky_mpi.plots.quantities import QUANTITIES
from bbgky_mpi.plots.snapshots import SNAPSHOTS, plot_snapshot

__all__ = [
    "QUANTITIES",
    "SNAPSHOTS",
    "add_curve_legend",
    "draw_curve",
    "draw_ions",
    "new_figure",
    "plot_correlations",
    "plot_crystal",
    "plot_lattice",
    "plot_profile",
    "plot_results",
    "plot_snapshot",
    "save",
    "save_movie",
    "set_limits",
]
