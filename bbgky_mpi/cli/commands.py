"""What each command does. Each imports what it needs, so that the others start quickly."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TextIO, cast

from bbgky_mpi.cli import pictures, sweeps
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.parallel import Team

DEFAULT_PRESET = "penning217"

Command = Callable[[Namespace], None] | Callable[[Namespace, Team], None]


def _source(options: Namespace) -> str:
    if options.source is None:
        log.info(f"No run file given: using the preset {DEFAULT_PRESET}. See --help for more.")
    return DEFAULT_PRESET if options.source is None else options.source


def _refuse_overwrite(path: str, options: Namespace) -> None:
    if os.path.isfile(path) and not options.force:
        raise InputError(f"{path} exists already. Give another name, or add --force to replace it.")


def run(options: Namespace, team: Team) -> None:
    from bbgky_mpi.cli.jobs import job_request
    from bbgky_mpi.runs.run import execute

    source = _source(options)
    request = job_request(options, source, Path(source).stem)
    with pictures.drawn_afterwards(team, str(request.output), options.plot):
        execute(team, request)


def presets(options: Namespace) -> None:
    from bbgky_mpi.config import preset_names, preset_summary, preset_text

    if options.name is not None:
        print(preset_text(options.name), end="")
        return
    width = max(map(len, preset_names()))
    for name in preset_names():
        print(f"{name:<{width}}  {preset_summary(name)}")


def show(options: Namespace) -> None:
    from bbgky_mpi.results.storage import load
    from bbgky_mpi.results.summary import describe
    from bbgky_mpi.sweeps.storage import is_sweep

    for number, path in enumerate(options.results):
        if is_sweep(path):
            text = sweeps.run_file(path) if options.run_file else sweeps.describe(path)
        else:
            text = load(path).run_file if options.run_file else describe(load(path))
        if len(options.results) > 1:
            print("\n" * (number > 0) + f"# {path}")
        print(text)


def export(options: Namespace) -> None:
    from bbgky_mpi.results.export import write_csv, write_observable_csv, write_site_csv
    from bbgky_mpi.results.storage import load
    from bbgky_mpi.sweeps.export import write_sweep_csv
    from bbgky_mpi.sweeps.storage import is_sweep, load_sweep

    write_run: Callable[..., None] = write_site_csv if options.sites else write_csv
    if options.quantity is not None:
        if options.sites:
            raise InputError("--sites and --quantity make different tables. Export each apart.")
        write_run = partial(write_observable_csv, name=options.quantity)
    if is_sweep(options.result):
        write = partial(write_sweep_csv, load_sweep(options.result), write=write_run)
    else:
        write = partial(write_run, load(options.result))
    if options.output in (None, "-"):
        write(sys.stdout)
        return
    _refuse_overwrite(options.output, options)
    if os.path.exists(options.output) and os.path.samefile(options.output, options.result):
        raise InputError(f"{options.output} is the result itself. Give -o another name.")
    try:
        with ExitStack() as files:
            write(cast(TextIO, _LateFile(options.output, files)))
    except OSError as error:
        raise InputError(
            f"{options.output}: cannot write there: {error.strerror}. Give -o another path."
        ) from None


class _LateFile:
    """Opened by the first write, so that a table that is refused leaves the old file as it was."""

    def __init__(self, path: str, files: ExitStack) -> None:
        self._path, self._files = Path(path), files
        self._stream: TextIO | None = None

    def write(self, text: str) -> int:
        if self._stream is None:
            self._stream = self._files.enter_context(self._path.open("w", -1, "utf-8", newline=""))
        return self._stream.write(text)


def merge(options: Namespace) -> None:
    from bbgky_mpi.runs.merge import merge as merge_files
    from bbgky_mpi.sweeps.merge import merge_sweeps
    from bbgky_mpi.sweeps.storage import is_sweep

    if is_sweep(options.results[0]):
        merge_sweeps(options.results, options.output, force=options.force)
        log.warning(sweeps.describe(options.output))
    else:
        merge_files(options.results, options.output, force=options.force)
    log.info(f"Result: {options.output}")


def estimate(options: Namespace) -> None:
    from bbgky_mpi.runs import estimate

    print(estimate.estimate(options.source, options.overrides, options.cores, options.memory))


def calibrate(options: Namespace, team: Team) -> None:
    from bbgky_mpi.calibration.procedure import Options, calibrate_source

    sizes = Options(
        options.trajectories, not options.no_check, options.check_sites, options.check_trajectories
    )
    found = calibrate_source(team, options.source, options.overrides, sizes)
    team.on_root(lambda: print(found))


def paper(options: Namespace, team: Team) -> None:
    from bbgky_mpi.paper.reproduction import reproduce

    table = reproduce(team, Path(options.output), options.figure, full=options.full)
    team.on_root(lambda: print(table, end="\n" * bool(table)))


def crystal(options: Namespace) -> None:
    from bbgky_mpi import plots
    from bbgky_mpi.models.build import build_crystal, build_model
    from bbgky_mpi.results.continuation import read_moments
    from bbgky_mpi.results.export import write_matrix
    from bbgky_mpi.simulation.setup import read_source

    if options.export:
        _refuse_overwrite(options.export, options)
    config, _ = read_source(_source(options), options.overrides)
    ions, drive = build_crystal(config)
    model = build_model(config, read_moments)
    coupled = model.coupled
    if not coupled:
        raise InputError(
            f"{config.name}: couplings.j is zero: there is no J to draw. Set one axis."
        )
    couplings = coupled[max(coupled)]
    print(
        f"{len(couplings)} ions; axial modes from {ions.mode_hz[0] / 1e3:.2f} to "
        f"{ions.mode_hz[-1] / 1e3:.2f} kHz\n"
        f"Detuning {drive.detuning_hz / 1e3:.4g} kHz; J falls off with exponent "
        f"{drive.exponent:.3f}, and has a mean row sum of {couplings.sum(axis=1).mean():.6g}"
    )
    plots.save(plots.plot_crystal(ions, drive, couplings, model.time_unit), options.output)
    log.info(f"Picture: {options.output}")
    if options.export:
        write_matrix(couplings, options.export)
        log.info(f"Couplings: {options.export}")


#: The commands that take a team. MPI is started for no other.
ON_ALL_RANKS = (run, sweeps.sweep, calibrate, paper)
