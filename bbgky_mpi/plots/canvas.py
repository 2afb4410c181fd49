"""The one place that imports Matplotlib: figures in a journal's size and style, and their files.

Neither pyplot nor the global settings are touched, so no screen is needed and a user's own
pictures keep their look.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from matplotlib.animation import PillowWriter
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError

#: Whatever is drawn in the colours of a scale.
Colored: TypeAlias = ScalarMappable

#: Okabe and Ito's colours, which colour-blind readers can tell apart. The dashes serve in grey.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINE_STYLES = ("-", "--", "-.", ":")
#: The grey of a place on a map that has no value.
EMPTY = "0.6"

LABEL_POINTS = 9
SMALL_POINTS = 8
#: One column of a two-column page.
PANEL_INCHES = (3.4, 2.5)

_FORMATS = ("png", "pdf", "svg")
_DOTS_PER_INCH = 300
_MOVIE_DOTS_PER_INCH, _FRAMES_PER_SECOND = 150, 10


def new_figure(
    rows: int = 1, columns: int = 1, panel_inches: tuple[float, float] = PANEL_INCHES
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row."""
    size = (columns * panel_inches[0], rows * panel_inches[1])
    figure = Figure(size, layout=ConstrainedLayoutEngine(wspace=0.05, hspace=0.04))
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.tick_params(which="both", direction="in", top=True, right=True)
        _set_text_sizes(axes)
    return figure, panels


def picture_format(path: str | Path) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise InputError(
            f"{path}: a picture is written as .png, .pdf or .svg. Use one of these suffixes."
        )
    return suffix


def save(figure: Figure, path: str | Path) -> None:
    """Write a figure as .png, .pdf or .svg."""
    with _writing(path):
        figure.savefig(path, format=picture_format(path), dpi=_DOTS_PER_INCH)


def save_frames(
    figure: Figure, paint: Callable[[int], None], frames: Sequence[int], path: str | Path
) -> None:
    """Write a GIF of the figure as `paint` leaves it for each frame. It needs no other program."""
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"{path}: a movie is written as .gif. Use that suffix.")
    paint(frames[-1])
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # Or the panels would move from frame to frame.
    writer = PillowWriter(_FRAMES_PER_SECOND)
    with _writing(path):
        writer.setup(figure, path, _MOVIE_DOTS_PER_INCH)
        for frame in frames:
            paint(frame)
            writer.grab_frame()
        writer.finish()


@contextmanager
def _writing(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another output path."
        ) from error


def printable(text: str) -> str:
    """Without the bytes of a file name that are not UTF-8, which no font can draw."""
    return text.encode(errors="replace").decode()


def add_legend(figure: Figure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """A legend above the panels, where it hides no data. The labels are literal text."""
    for columns in range(len(labels), 0, -1):
        legend = figure.legend(
            handles,
            [" "] * len(labels),
            loc="outside upper center",
            ncols=columns,
            fontsize=SMALL_POINTS,
            frameon=False,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=printable(label), parse_math=False, usetex=False)
        if columns == 1 or legend.get_window_extent().width < figure.bbox.width:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


def add_colorbar(
    figure: Figure | SubFigure, panels: list[Axes], drawn: Colored, label: str
) -> None:
    colorbar = figure.colorbar(drawn, ax=panels, label=label, aspect=25)
    _set_text_sizes(colorbar.ax)


def draw_discs(axes: Axes, centres: Floats, diameter: float) -> EllipseCollection:
    """Discs on a map with equal scales, their size being in the units of the map."""
    discs = EllipseCollection(
        diameter, diameter, 0.0, units="xy", offsets=centres, offset_transform=axes.transData
    )
    axes.add_collection(discs, autolim=False)
    axes.update_datalim([centres.min(axis=0) - diameter / 2, centres.max(axis=0) + diameter / 2])
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    return discs


def use_integer_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def use_plain_log_ticks(axes: Axes) -> None:
    """Logarithmic scales on both axes, with few and short labels even within one decade."""
    axes.set(xscale="log", yscale="log")
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        if high < 100 * low:
            subs = (1, 2, 5) if high > 5 * low else None
            axis.set_major_locator(LogLocator(subs=subs) if subs else MaxNLocator(4))
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())


def _set_text_sizes(axes: Axes) -> None:
    axes.tick_params(which="both", labelsize=SMALL_POINTS)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(LABEL_POINTS)
        axis.get_offset_text().set_fontsize(SMALL_POINTS)
