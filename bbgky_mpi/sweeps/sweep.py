"""`sweep`: one call that every rank makes."""

import logging
import os
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from bbgky_mpi.arguments import as_comm, as_path, as_seconds, as_shard
from bbgky_mpi.config import Config, Overrides, Source
from bbgky_mpi.config.messages import blame
from bbgky_mpi.config.syntax import parse_override
from bbgky_mpi.errors import InputError, RunError, RunStopped, log
from bbgky_mpi.parallel import Team, join
from bbgky_mpi.runs.resume import Earlier
from bbgky_mpi.runs.run import Request, execute
from bbgky_mpi.simulation import setup
from bbgky_mpi.simulation.memory import Size, available_memory, footprint
from bbgky_mpi.stopping import StopRequest
from bbgky_mpi.sweeps.grid import Over, SweepGrid
from bbgky_mpi.sweeps.scan import Sweep
from bbgky_mpi.sweeps.storage import load_sweep
from bbgky_mpi.sweeps.workspace import Workspace

#: Points that only one rank can work on run side by side, if each takes less memory than this.
_SMALL_BYTES = 500e6
_REFERENCES = ("exact", "analytic", "mps")


def sweep(
    source: Source,
    over: Over,
    output: str | os.PathLike[str],
    *,
    overrides: Overrides = (),
    resume: bool = False,
    force: bool = False,
    shard: tuple[int, int] = (1, 1),
    walltime: float | None = None,
    comm: Any = None,
) -> Sweep:
    """Do what `bbgky-mpi sweep` does. Every rank calls it, and every rank gets the results.

    Args:
        over: {"table.key": values}, or "table.key=V1,V2" strings. Each is an axis of the grid,
            except that a key written "with table.key" changes along with the one before it.
        output: the sweep's file, which is also its checkpoint.
        shard: (K, M) runs every M-th point from the K-th, counting from 1.
        source, overrides, resume, force, walltime, comm: as for `run`.

    Raises:
        InputError, RunStopped, RunError: as `run` does.
    """
    path, seconds = as_path(output, "output"), as_seconds(walltime, "walltime")
    request = Request(source, path, overrides, resume, force, as_shard(shard), seconds)
    with join(as_comm(comm)) as team:
        execute_sweep(team, request, over)
        return team.on_root(lambda: load_sweep(path))


@dataclass(frozen=True)
class _Point:
    """`is_solo` marks one that keeps only one rank busy. A reference solver cannot stop midway."""

    number: int
    label: str
    overrides: dict[str, Any]
    run_file: str
    is_solo: bool
    can_stop: bool
    checkpoint_seconds: float


def execute_sweep(team: Team, request: Request, over: Over) -> None:
    stop, claimed = StopRequest(request.walltime), []

    def prepare() -> tuple[Source, list[_Point]]:
        assert request.output is not None
        grid, (shard, shards) = SweepGrid.of(over), as_shard(request.shard)
        # Every shard checks the whole grid, so that none starts on a sweep that cannot be merged.
        points = [_plan(request, grid, number, team.size) for number in range(grid.size)]
        path, settings = Path(request.output), "".join(point.run_file for point in points)
        grid = replace(grid, origin=f"{zlib.crc32(settings.encode()):08x}")
        check = partial(_check_stored, request.source, points)
        claimed.append(Workspace(path, grid, check, resume=request.resume, force=request.force))
        return request.source, points[shard - 1 :: shards]

    source, points = team.on_root(prepare)
    job = _Job(team, source, stop, claimed[0] if claimed else None)
    with stop.catching_signals():
        try:
            solo = [point for point in points if point.is_solo]
            for first in range(0, len(solo), team.size):
                job.run_side_by_side(solo[first : first + team.size])
            for point in points:
                if not point.is_solo:
                    job.run_together(point)
        except (InputError, RunError) as error:
            if not getattr(error, "shared", False):
                raise
            job.close()
            if isinstance(error, RunStopped):
                error.args = (
                    f"Stopped in {request.output}. The same command with --resume continues.",
                )
            raise
        job.close()


def _plan(request: Request, grid: SweepGrid, number: int, ranks: int) -> _Point:
    given = request.overrides or ()
    given = [given] if isinstance(given, str) else given
    overrides = dict(given if isinstance(given, Mapping) else map(parse_override, given))
    for key, value in map(parse_override, grid.settings(number)):
        overrides.pop(key, None)
        overrides[key] = value
    with blame(f"at {grid.label(number)}"), _only(logging.ERROR):
        config, model = setup.read_source(request.source, overrides)
        is_solo = ranks > 1 and _has_one_task(config)
        # To build every model could take long. One that is too large is usually at a corner.
        if is_solo or number in grid.corners():
            model = setup.build_within(config, model, [available_memory()])
        if is_solo and model is not None:
            need = footprint(config, Size.of(model))
            is_solo = need.each_rank + need.root_extra < _SMALL_BYTES
    # Shards may differ in their threads, and in how far they were run.
    method = replace(config.method, threads=1, trajectories=1, target_error=None)
    run_file = replace(
        config, method=method, output=replace(config.output, checkpoint_seconds=0)
    ).identity()
    seconds, can_stop = config.output.checkpoint_seconds, method.kind not in _REFERENCES
    return _Point(number, grid.label(number), overrides, run_file, is_solo, can_stop, seconds)


def _check_stored(source: Source, points: list[_Point], number: int, path: Path) -> None:
    with _only(logging.ERROR):
        config, model = setup.read_source(source, points[number].overrides)
        earlier = Earlier.load(path)
        config = earlier.adopt(config, setup.build_within(config, model, [available_memory()]))
        if earlier.checkpoint is not None:
            model = earlier.result.model
            earlier.continued(setup.plan_share(setup.settle(config, model), model, (1, 1)))


def _has_one_task(config: Config) -> bool:
    method = config.method
    is_unsampled = (
        method.kind == "bbgky" and method.sampling == "none" and not config.disorder.is_on
    )
    return is_unsampled or method.kind in _REFERENCES


@contextmanager
def _only(level: int) -> Iterator[None]:
    before = log.level
    log.setLevel(max(level, log.getEffectiveLevel()))
    try:
        yield
    finally:
        log.setLevel(before)


class _Job:
    """Every rank makes the same calls. Rank 0 alone has the workspace."""

    def __init__(
        self, team: Team, source: Source, stop: StopRequest, workspace: Workspace | None
    ) -> None:
        self._team, self._source, self._stop, self._workspace = team, source, stop, workspace
        self._saved, self._saving_seconds = time.monotonic(), 0.0

    def run_together(self, point: _Point) -> None:
        (request,) = self._begin([point])
        self._run(self._team, point, request)

    def run_side_by_side(self, points: list[_Point]) -> None:
        requests, failure = self._begin(points), None
        for point, request in list(zip(points, requests, strict=True))[self._team.rank :][:1]:
            try:
                self._run(Team(), point, replace(request, walltime=None))
            except (InputError, RunError) as error:
                failure = error
        failures = self._team.gather(failure)

        def share() -> None:
            for error in filter(None, failures):
                raise error

        self._team.on_root(share)

    def close(self) -> None:
        def finish() -> None:
            assert self._workspace is not None
            self._workspace.save()
            self._workspace.remove()

        self._team.on_root(finish)

    def _begin(self, points: list[_Point]) -> list[Request]:
        reasons = self._team.gather(self._stop.reason())

        def fetch() -> list[Request]:
            assert self._workspace is not None
            if any(reasons):
                raise RunStopped
            # However short the interval, at least half of the time goes to the points.
            began = time.monotonic()
            if began - self._saved >= max(points[0].checkpoint_seconds, self._saving_seconds):
                self._workspace.save()
                self._saved = time.monotonic()
                self._saving_seconds = self._saved - began
            requests = []
            for point in points:
                log.info(
                    f"Point {point.number + 1:,} of {self._workspace.grid.size:,}: {point.label}"
                )
                path = self._workspace.fetch(point.number)
                left = self._stop.seconds_left() if point.can_stop else None
                requests.append(Request({}, path, point.overrides, True, walltime=left, brief=True))
            return requests

        return self._team.on_root(fetch)

    def _run(self, team: Team, point: _Point, request: Request) -> None:
        try:
            execute(team, replace(request, source=self._source))
        except InputError as error:
            error.args = (f"at {point.label}: {error}",)
            raise
