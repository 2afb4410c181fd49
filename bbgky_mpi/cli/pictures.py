"""The command `plot`, and the option --plot of `run` and `sweep`."""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from bbgky_mpi.errors import InputError, log
from bbgky_mpi.parallel import Team

if TYPE_CHECKING:
    from bbgky_mpi.plots.canvas import Figure
    from bbgky_mpi.results.result import Result

_OPTIONS = ("output", "quantity", "label", "pairs", "time", "site", "spin", "along")
#: The pictures that fill a figure by themselves, with the options that each takes.
_ALONE = {
    "tomography": ("label", "time"),
    "structure": ("label", "time", "pairs"),
    "distance": ("label", "time", "pairs"),
    "lattice": ("spin", "time"),
    "movie": ("spin",),
}


@contextmanager
def drawn_afterwards(team: Team, result: str, picture: str | None) -> Iterator[None]:
    """The default picture of the file that the block writes. An empty name puts it beside that."""
    if picture is None:
        yield
        return
    path = picture or str(Path(result).with_name(f"{Path(result).stem}.png"))

    def check() -> None:
        from bbgky_mpi.plots.canvas import picture_format

        picture_format(path)
        if picture and not os.access(Path(path).parent, os.W_OK):
            raise InputError(f"--plot {path}: cannot write there. Create the folder first.")
        if os.path.abspath(path) == os.path.abspath(result):
            raise InputError(f"--plot {path} is the result itself. Give it another name.")

    team.on_root(check)
    yield
    options = Namespace(**dict.fromkeys(_OPTIONS) | {"results": [result], "output": path})
    team.on_root(lambda: plot(options))


def plot(options: Namespace) -> None:
    from bbgky_mpi import plots
    from bbgky_mpi.results.measured import find_series
    from bbgky_mpi.results.storage import load
    from bbgky_mpi.sweeps.storage import is_sweep

    if sweeps := [path for path in options.results if is_sweep(path)]:
        _plot_sweep(options, sweeps[0])
        return
    results = [load(path) for path in options.results]
    names = _quantities(options, results[0])
    if not names and str(options.output).lower().endswith(".gif"):
        names = ["movie"]
    stems = [Path(path).stem for path in options.results]
    labels = options.label or (stems if len(set(stems)) == len(stems) else options.results)
    built_in = [name.lower() for name in names if not find_series(results[0], name)]
    if alone := next((name for name in built_in if name in _ALONE), None):
        if len(names) > 1:
            raise InputError(f"-q {alone} takes no other --quantity. Draw it apart.")
        _take_only(options, _ALONE[alone], f"-q {alone}")
        if "label" not in _ALONE[alone] and len(results) > 1:
            raise InputError(f"-q {alone} takes one result. Draw each apart.")
        if alone == "movie":
            output = _output(options, "", "gif")
            plots.save_movie(results[0], output, options.spin)
            log.info(f"Movie: {output}")
            return
        if alone == "lattice":
            figure = plots.plot_lattice(results[0], options.time, options.spin)
        else:
            component = options.pairs or "zz"
            figure = plots.plot_snapshot(results, labels, alone, options.time, component)
        _save(figure, options, f"-{alone}")
    elif not names and any(v is not None for v in (options.pairs, options.time, options.site)):
        if len(results) > 1:
            raise InputError("A correlation map takes one result. Draw each apart.")
        _take_only(options, ("label", "pairs", "time", "site"), "A correlation map")
        component = options.pairs or "zz"
        figure = plots.plot_correlations(results[0], options.time, options.site, component)
        _save(figure, options, "-pairs")
    elif "space" in built_in or (not names and (options.spin or options.along)):
        _take_only(options, ("label", "spin", "along"), "-q space")
        view = {"component": options.spin, "along": options.along}
        _save(plots.plot_results(results, labels, names or ["space"], **view), options, "-space")
    else:
        from bbgky_mpi.plots.overview import plot_together

        _take_only(options, ("label", "time"), f"-q {','.join(names)}")
        figure = plot_together(results, labels, names or None, options.time)
        _save(figure, options, "" if options.time is None else _suffix(names[0]))


def _plot_sweep(options: Namespace, path: str) -> None:
    from bbgky_mpi.plots.sweeps import plot_sweep
    from bbgky_mpi.sweeps.storage import load_sweep

    if len(options.results) > 1:
        raise InputError(f"{path} is a sweep. Draw it alone.")
    _take_only(options, ("time",), f"The sweep {path}")
    found = load_sweep(path)
    names = _quantities(options, next(iter(found.results.values()), None))
    figure = plot_sweep(found, names or None, options.time)
    is_over_keys = options.time is not None or [name.lower() for name in names] == ["best"]
    _save(figure, options, _suffix(names[0] if names else "squeezing") * is_over_keys)


def _quantities(options: Namespace, result: "Result | None") -> list[str]:
    """Split at commas, unless those are part of an observable's name."""
    from bbgky_mpi.results.measured import find_series

    names = []
    for entry in options.quantity or ():
        is_whole = result is not None and find_series(result, entry)
        names += [entry] if is_whole else [name.strip() for name in entry.split(",")]
    return names


def _take_only(options: Namespace, taken: tuple[str, ...], picture: str) -> None:
    for name in _OPTIONS[2:]:
        if name not in taken and getattr(options, name) is not None:
            raise InputError(f"{picture} takes no --{name}. Leave it out, or draw that apart.")


def _suffix(quantity: str) -> str:
    """For the name of a file, whatever characters an observable's name has."""
    return "-" + "".join(c if c.isalnum() else "_" for c in quantity.lower())[:32]


def _output(options: Namespace, suffix: str, extension: str) -> str:
    first = Path(options.results[0])
    return str(options.output or first.with_name(f"{first.stem}{suffix}.{extension}"))


def _save(figure: "Figure", options: Namespace, suffix: str) -> None:
    from bbgky_mpi import plots

    output = _output(options, suffix, "png")
    plots.save(figure, output)
    log.info(f"Picture: {output}")
