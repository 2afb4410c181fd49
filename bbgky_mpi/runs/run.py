"""`run`: one call that every rank makes."""

import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from bbgky_mpi.arguments import as_comm, as_path, as_seconds, as_shard
from bbgky_mpi.calibration import procedure
from bbgky_mpi.calibration.choice import Choice, choose
from bbgky_mpi.calibration.trials import Parts, Runner, Trial, conduct
from bbgky_mpi.config import Config, Overrides, Source
from bbgky_mpi.errors import InputError, RunStopped, log
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import stream_fingerprint
from bbgky_mpi.parallel import Team, join
from bbgky_mpi.plurals import counted
from bbgky_mpi.references.solvers import solve_reference
from bbgky_mpi.results.checkpoint import Sums
from bbgky_mpi.results.forecast import Forecast
from bbgky_mpi.results.request import REASONS, REQUEST
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.result_file import ResultFile
from bbgky_mpi.results.summary import report, wrapped
from bbgky_mpi.results.truncation import without_truncation_error
from bbgky_mpi.runs.resume import Earlier, choice_without_trials
from bbgky_mpi.simulation import setup
from bbgky_mpi.simulation.memory import Pools, available_memory
from bbgky_mpi.simulation.sampled import Job, run_sampled
from bbgky_mpi.stopping import StopRequest

_SAMPLED = ("bbgky", "auto")


def run(
    source: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Overrides = (),
    resume: bool = False,
    force: bool = False,
    shard: tuple[int, int] = (1, 1),
    walltime: float | None = None,
    comm: Any = None,
) -> Result:
    """Do what `bbgky-mpi run` does. Every rank calls it, and every rank gets the result.

    Args:
        source: a preset's name, the path of a run file or of a result to repeat, the run
            file's tables as a mapping, which may hold NumPy arrays, or a Pulser sequence or the
            path of its JSON. Only rank 0's is read.
        output: the result file, which is also the checkpoint. With None nothing is written.
        overrides: {"table.key": value}, or "table.key=VALUE" strings.
        resume: continue or extend the run in `output`, if there is one.
        force: replace `output` if it exists.
        shard: (K, M) runs the K-th of M disjoint shares, counting from 1.
        walltime: stop with a checkpoint after this many seconds.
        comm: an mpi4py communicator; all ranks by default.

    Raises:
        InputError: on every rank, for bad input.
        RunStopped: on every rank, after a signal or `walltime`; `output` has the partial result.
        RunError: on every rank, if the result cannot be written.
    """
    path = None if output is None else as_path(output, "output")
    seconds = as_seconds(walltime, "walltime")
    request = Request(source, path, overrides, resume, force, as_shard(shard), seconds)
    with join(as_comm(comm)) as team:
        result = team.broadcast(execute(team, request))
    assert result is not None
    return result


@dataclass(frozen=True)
class Request:
    """The arguments of `run`. A `brief` run is one of many, and gives no summary."""

    source: Source
    output: str | os.PathLike[str] | None = None
    overrides: Overrides = ()
    resume: bool = False
    force: bool = False
    shard: tuple[int, int] = (1, 1)
    walltime: float | None = None
    brief: bool = False


def execute(team: Team, request: Request) -> Result | None:
    """The result on rank 0, and None elsewhere."""
    stop, root = StopRequest(request.walltime), _Root(request)
    with threadpool_limits(1, "blas"):
        pools = team.gather(available_memory())
        if team.on_root(lambda: root.prepare(pools)):
            with stop.catching_signals():
                if team.on_root(lambda: root.config.method.kind == "auto"):
                    conduct(team, partial(root.choose_method, stop))
                if trial := team.on_root(root.plan_calibration):
                    calibration = procedure.carry_out(team, trial)
                    team.on_root(lambda: root.choose_sampling(calibration))
                job = team.on_root(root.plan)
                if job is not None:
                    save = root.output.save if root.output else None
                    root.result = run_sampled(team, job, stop, root.sums, save)
        else:
            team.on_root(root.solve_alone)
        team.on_root(lambda: root.close(stop.reason()))
    return root.result


class _Root:
    """Rank 0's part of a run, step by step, and what it keeps to itself in between."""

    config: Config
    model: Model
    pools: list[Pools]

    def __init__(self, request: Request) -> None:
        self.request = request
        self.output: ResultFile | None = None
        self.earlier: Earlier | None = None
        self.sums: Sums | None = None
        self.result: Result | None = None
        self.forecast: Forecast | None = None
        self.details: dict[str, str | int | float] = {}

    def prepare(self, pools: list[Pools]) -> bool:
        """All that can refuse the run, the quickest first. Is it a sampled one?"""
        request, self.pools = self.request, pools
        self.config, stored_model = setup.read_source(request.source, request.overrides)
        self._check_request()
        if self.config.method.kind == "auto":
            self.details[REQUEST] = self.config.to_toml("method")
        if request.output is not None:
            self.output = ResultFile(
                Path(request.output),
                replace=request.force or request.resume,
                remedy="Add --resume to continue it, or --force to replace it.",
            )
        self.model = setup.build_within(self.config, stored_model, pools)
        if request.resume and self.output and self.output.exists:
            self.earlier = Earlier.load(self.output.path)
            self.config = self.earlier.with_preset_as_it_was(
                self.config, request.source, request.overrides
            )
            self.config = self.earlier.adopt(self.config, self.model)
            self.model, self.forecast = self.earlier.result.model, self.earlier.forecast
        elif request.resume and not request.brief:
            log.info(f"There is no {request.output} to resume: starting afresh.")
        if self.config.method.kind == "auto":
            if choice := choice_without_trials(request.source, self.config, self.model):
                self._take(choice)
        elif REQUEST in self.details:
            self._check_choice()
        return self.config.method.kind in _SAMPLED

    def choose_method(self, stop: StopRequest, run: Runner) -> None:
        """Ctrl-C gives up at the next trial. Any other stop waits, so that the choice is saved."""

        def run_unless_interrupted(
            model: Model, configs: list[Config], parts: Parts
        ) -> list[Trial]:
            if stop.reason() == "SIGINT":
                raise RunStopped("Stopped by SIGINT before a method was chosen. Nothing is kept.")
            return run(model, configs, parts)

        self._take(choose(self.model, self.config, run_unless_interrupted))

    def _take(self, choice: Choice) -> None:
        log.info(wrapped(choice.reasons))
        self.config, self.forecast = choice.config, choice.forecast
        self.details[REASONS] = choice.reasons
        self._check_choice()

    def _check_choice(self) -> None:
        self._check_request()
        setup.build_within(self.config, self.model, self.pools)

    def _check_request(self) -> None:
        request, (_, shards) = self.request, as_shard(self.request.shard)
        if request.resume and request.output is None:
            raise InputError("resume=True needs the output file to resume. Give output.")
        if (kind := self.config.method.kind) in _SAMPLED:
            return
        if shards > 1:
            chosen = ", which auto chose," * (REQUEST in self.details)
            raise InputError(
                f"--shard: method {kind}{chosen} has no trajectories to share. Run it as one job."
            )
        if request.walltime is not None:
            log.warning(f"--walltime has no effect: method {kind} cannot resume.")

    def plan_calibration(self) -> procedure.Plan | None:
        """None if the scheme is given, or is that of the earlier job."""
        is_open = self.config.method.sampling == "auto"
        return procedure.plan(self.model, self.config) if is_open else None

    def choose_sampling(self, calibration: procedure.Calibration) -> None:
        log.info(calibration.verdict)
        method = replace(self.config.method, sampling=calibration.sampling)
        self.config = replace(self.config, method=method)
        self.details["sampling_chosen"] = f"automatically. {calibration.verdict}"

    def plan(self) -> Job | None:
        """None if the earlier job has done it all."""
        config = setup.settle(self.config, self.model)
        share = setup.plan_share(config, self.model, self.request.shard)
        config = setup.plan_reruns(config, self.model, share, self.pools)
        if self.model.disorder is not None:
            self.details["streams"] = stream_fingerprint()
        job = Job(self.model, config, share, self.details, self.forecast)
        setup.check_second_method(job, self.pools)
        if self.earlier is None:
            return job
        checkpoint = self.earlier.continued(share)
        (share,), self.sums = checkpoint.shares, checkpoint.sums
        if self.earlier.suffices(config, share):
            self._keep(self.earlier)
            return None
        log.info(f"Resuming {self.earlier.path}: {counted(share.count, 'trajectory')} done.")
        details = {**self.earlier.result.details, **self.details}
        return replace(job, share=share, details=details)

    def solve_alone(self) -> None:
        if self.earlier is not None:
            self._keep(self.earlier)
            return
        log.info(f"{self.config.name}: {self.model.sites} spins, {self.config.method.kind}")
        with threadpool_limits(self.config.method.threads, "blas"):
            self.result = solve_reference(self.model, self.config)
        if REQUEST in self.details:
            details = {**self.result.details, **self.details}
            self.result = replace(without_truncation_error(self.result), details=details)
        if self.output:
            self.output.save(self.result, None)

    def _keep(self, earlier: Earlier) -> None:
        if not self.request.brief:
            log.info(f"{earlier.path} is complete: nothing to do.")
        self.result = earlier.result

    def close(self, stop_reason: str | None) -> None:
        assert self.result is not None
        if not self.request.brief:
            report(self.result)
            if self.output:
                log.info(f"Result: {self.output.path}")
        if not self.result.complete:
            kept = "The same command with --resume continues" if self.output else "Nothing is kept"
            raise RunStopped(f"Stopped by {stop_reason}. {kept}.")
