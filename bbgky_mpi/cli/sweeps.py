"""The command `sweep`, and what `show` says of its file."""

from argparse import Namespace
from pathlib import Path

from bbgky_mpi.cli import pictures
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.parallel import Team


def sweep(options: Namespace, team: Team) -> None:
    from bbgky_mpi.cli.jobs import job_request
    from bbgky_mpi.sweeps.sweep import execute_sweep

    request = job_request(options, options.source, f"{Path(options.source).stem}-sweep")
    output = str(request.output)
    with pictures.drawn_afterwards(team, output, options.plot):
        execute_sweep(team, request, options.over)
        team.on_root(lambda: log.warning(f"{describe(output)}\nResult: {output}"))


def describe(path: str) -> str:
    from bbgky_mpi.sweeps.scan import describe_sweep
    from bbgky_mpi.sweeps.storage import load_sweep

    return describe_sweep(load_sweep(path))


def run_file(path: str) -> str:
    """That of the first point that has run."""
    from bbgky_mpi.sweeps.storage import load_sweep

    found = load_sweep(path)
    if not found.results:
        raise InputError(f"{path}: no point has run. Continue the sweep with --resume.")
    first = min(found.results)
    return f"# The point {found.grid.label(first)}\n{found.results[first].run_file}"
