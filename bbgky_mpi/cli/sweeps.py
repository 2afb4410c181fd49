"""The command `sweep`, and what the other commands do with its file."""

from argparse import Namespace
from pathlib import Path

from bbgky_mpi.errors import InputError, log
from bbgky_mpi.parallel import Team


def sweep(options: Namespace, team: Team) -> None:
    from bbgky_mpi.cli.jobs import job_request
    from bbgky_mpi.sweeps.sweep import execute_sweep

    request = job_request(options, options.source, f"{Path(options.source).stem}-sweep")
    output = str(request.output)
    execute_sweep(team, request, options.over)
    team.on_root(lambda: log.warning(f"{describe(output)}\nResult: {output}"))


def describe(path: str) -> str:
    from bbgky_mpi.sweeps.scan import describe_sweep
    from bbgky_mpi.sweeps.storage import load_sweep

    return describe_sweep(load_sweep(path))


def plot(options: Namespace, quantities: list[str]) -> None:
    from bbgky_mpi import plots
    from bbgky_mpi.plots.sweeps import plot_family, plot_over_keys
    from bbgky_mpi.sweeps.storage import load_sweep

    path, *others = map(Path, options.results)
    if others or options.label or options.pairs or options.site is not None:
        raise InputError(f"{path} is a sweep. Draw it alone, without --label, --pairs or --site.")
    found = load_sweep(path)
    if "best" in quantities or options.time is not None:
        if len(quantities) > 1:
            raise InputError("A picture over the keys of a sweep takes one --quantity.")
        quantity = quantities[0] if quantities else "squeezing"
        figure, suffix = plot_over_keys(found, quantity, options.time), f"-{quantity}"
    else:
        figure, suffix = plot_family(found, quantities or plots.DEFAULT_QUANTITIES), ""
    output = options.output or path.with_name(f"{path.stem}{suffix}.png")
    plots.save(figure, output)
    log.info(f"Picture: {output}")
