"""`estimate`: the memory and time of a run from a short trial, and what to ask the queue for."""

import math
import os
import socket
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

from threadpoolctl import threadpool_limits

from bbgky_mpi.calibration.choice import Choice, choose
from bbgky_mpi.calibration.trials import conduct
from bbgky_mpi.config import Config, Overrides, Source
from bbgky_mpi.ensemble.second_method import second_config
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import Model
from bbgky_mpi.parallel import Team, usable_cores
from bbgky_mpi.plurals import counted
from bbgky_mpi.progress import format_duration
from bbgky_mpi.results.summary import wrapped
from bbgky_mpi.runs.resume import choice_without_trials
from bbgky_mpi.simulation import setup
from bbgky_mpi.simulation.memory import Footprint, Size, available_memory, footprint, format_bytes
from bbgky_mpi.simulation.sampled import Job, method_label

_TRIAL_SECONDS = 3.0
#: Python, its libraries and MPI, in each rank.
_INTERPRETER_BYTES = 150e6
#: The time limit allows for slower nodes, and for trajectories that cost more as they go on.
_MARGIN, _START_SECONDS = 1.5, 120
#: jobs/run.sbatch stops a run so long before the time limit, unless the variable says otherwise.
_STOP_VARIABLE, _STOP_SECONDS = "BBGKY_MARGIN_SECONDS", 300
_MEMORY_MARGIN = 1.1


class _TrialOver(Exception):
    pass


def estimate(source: Source, overrides: Overrides, cores: int | None, memory: float | None) -> str:
    """A report for a node with `cores` and `memory` bytes; by default, this one."""
    pools, overhead = available_memory(), _START_SECONDS + _stop_seconds()
    config, stored_model = setup.read_source(source, overrides)
    model = setup.build_within(config, stored_model, [pools])
    forecast, chosen = None, ""
    if config.method.kind == "auto":
        started = time.perf_counter()
        choice = _choose(source, config, model)
        config, forecast = choice.config, choice.forecast
        overhead += (choosing := math.ceil(time.perf_counter() - started))
        chosen = f"{wrapped(choice.reasons)}\nChoosing took {format_duration(choosing)} here.\n\n"
    need = footprint(config, Size.of(model))
    beside = int(_INTERPRETER_BYTES)
    if forecast and forecast.second_method:
        second = second_config(config, model, forecast.second_method)
        beside += footprint(second, Size.of(model)).each_rank
    need = replace(need, each_rank=need.each_rank + beside)
    if config.method.kind != "bbgky":
        return (
            f"{chosen}Run:      {model.sites:,} spins, {config.method.kind}\n"
            f"Memory:   {format_bytes(need.each_rank + need.root_extra)}\n"
            "Suggest:  1 rank. This method has no trajectories to share out or to time."
        )
    if config.method.sampling == "auto":  # The schemes cost the same.
        config = replace(config, method=replace(config.method, sampling="all"))
    config = setup.settle(config, model)
    share = setup.plan_share(config, model, (1, 1))
    kernel, seconds = _time_trajectory(Job(model, config, share, forecast=forecast))
    seconds *= config.method.threads
    cores = cores or usable_cores()
    ranks, threads = _divide_node(need, share.total, cores, memory or min(pools.values()))
    wall = math.ceil(share.total / ranks) * seconds / threads
    minutes = math.ceil((_MARGIN * wall + overhead) / 60)
    megabytes = math.ceil(_MEMORY_MARGIN * (ranks * need.each_rank + need.root_extra) / 2**20)
    at_most = "at most " * (config.method.target_error is not None)
    return chosen + "\n".join(
        [
            f"Run:      {model.sites:,} spins, {method_label(config.method)}, "
            f"{at_most}{counted(share.total, 'trajectory')}",
            f"Kernel:   {kernel}, tried on {socket.gethostname()}",
            f"Memory:   {format_bytes(need.each_rank)} a rank, "
            f"and {format_bytes(need.root_extra)} more on rank 0",
            f"Time:     {seconds:.3g} core-seconds a trajectory, "
            f"{share.total * seconds / 3600:.3g} core-hours in all",
            f"Suggest:  {counted(ranks, 'rank')} with method.threads = {threads} "
            f"on a node of {counted(cores, 'core')}: "
            f"about {format_duration(wall)}, and 1/n of that on n nodes",
            f"          sbatch --ntasks-per-node={ranks} --cpus-per-task={threads} "
            f"--mem={megabytes}M --time={minutes // 60}:{minutes % 60:02}:00",
        ]
    )


def _choose(source: Source, config: Config, model: Model) -> Choice:
    with threadpool_limits(1, "blas"):
        known = choice_without_trials(source, config, model)
        return known or conduct(Team(), partial(choose, model, config))


def _stop_seconds() -> int:
    text = os.environ.get(_STOP_VARIABLE) or str(_STOP_SECONDS)
    if not text.isdecimal():
        raise InputError(f"{_STOP_VARIABLE} is {text!r}. Make it a whole number, or unset it.")
    return int(text)


def _divide_node(need: Footprint, trajectories: int, cores: int, memory: float) -> tuple[int, int]:
    """Ranks scale best, so threads only take the cores that ranks cannot."""
    fitting = int((memory / _MEMORY_MARGIN - need.root_extra) // need.each_rank)
    if fitting < 1:
        least = _MEMORY_MARGIN * (need.each_rank + need.root_extra)
        raise InputError(
            f"one rank needs {format_bytes(least)} of memory, and the "
            f"node has {format_bytes(memory)}. Choose a larger node (--memory), or a smaller run."
        )
    threads = math.ceil(cores / min(cores, fitting, trajectories))
    return cores // threads, threads


def _time_trajectory(job: Job) -> tuple[str, float]:
    """Whole batches where they are quick, and otherwise the first steps of one trajectory."""
    accumulator = job.accumulator()
    waiting = accumulator.split_by_realisation(job.share.missing())[0]
    evolver, size = accumulator.evolver, len(accumulator.fitting(waiting, accumulator.batch))
    started, done, elapsed = time.perf_counter(), 0.0, 0.0

    def poll() -> None:
        nonlocal done, elapsed
        now = time.perf_counter() - started
        if now > 2 * _TRIAL_SECONDS and not done and 0 < evolver.covered() < size:
            done, elapsed = evolver.covered(), now
            raise _TrialOver

    with threadpool_limits(1, "blas"), suppress(_TrialOver):
        while elapsed < _TRIAL_SECONDS and done + size <= len(waiting):
            accumulator.add(waiting[int(done) : int(done) + size], poll)
            done, elapsed = done + size, time.perf_counter() - started
    return str(evolver.path), elapsed / done
