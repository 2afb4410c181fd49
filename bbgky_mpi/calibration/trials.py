"""Running the small model: exactly, and with each scheme on all ranks.

The sample is cut into fixed parts, and each part is run whole by one rank. So the outcome is the
same to the last bit on any number of ranks, and nothing in it comes from the run's own seed.
"""

from dataclasses import dataclass, replace

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config, Method, schema
from bbgky_mpi.ensemble.accumulator import Accumulator
from bbgky_mpi.ensemble.averages import average
from bbgky_mpi.ensemble.ledger import Share
from bbgky_mpi.ensemble.sums import Checkpoint, Sums
from bbgky_mpi.models.model import Model
from bbgky_mpi.parallel import Team
from bbgky_mpi.progress import Progress
from bbgky_mpi.results.result import Result

PARTS = 16


@dataclass(frozen=True, eq=False)
class Trial:
    """One method's result, and the results with each part of its sample left out in turn."""

    method: Method
    result: Result
    replicas: list[Result]


def with_method(config: Config, method: Method, times: Floats) -> Config:
    time = schema.Time(values=tuple(times.tolist()))
    return replace(config, method=method, time=time, output=schema.Output())


def run_trials(team: Team, model: Model, configs: list[Config]) -> list[Trial]:
    """The trials on rank 0, and an empty list elsewhere."""
    jobs = [(trial, part) for trial in range(len(configs)) for part in range(PARTS)]
    done = {}
    with Progress(len(jobs), 0, "parts") as progress:
        for trial, part in jobs[team.rank :: team.size]:
            done[trial, part] = _run_part(model, configs[trial], part)
            progress.update(min(len(done) * team.size, len(jobs)))
    pooled = {job: sums for found in team.gather(done) for job, sums in found.items()}
    if team.rank:
        return []
    return [
        _pool(model, config, [pooled[trial, part] for part in range(PARTS)])
        for trial, config in enumerate(configs)
    ]


def _share(config: Config) -> Share:
    return Share(config.method.seed, int(config.method.trajectories))


def _run_part(model: Model, config: Config, part: int) -> Sums:
    share = _share(config)
    accumulator, size = Accumulator(model, config, share), share.total // PARTS
    end = (part + 1) * size
    for start in range(part * size, end, accumulator.batch):
        accumulator.add(range(start, min(start + accumulator.batch, end)), lambda: None)
    return accumulator.sums


def _pool(model: Model, config: Config, parts: list[Sums]) -> Trial:
    share = _share(config)

    def averaged(chosen: list[Sums]) -> Result:
        sums = {name: np.sum([part[name] for part in chosen], axis=0) for name in chosen[0]}
        done = share.including([(0, share.total // PARTS * len(chosen))])
        return average(Checkpoint(sums, (done,)), model, config, {})

    replicas = [averaged(parts[:left] + parts[left + 1 :]) for left in range(PARTS)]
    return Trial(config.method, averaged(parts), replicas)
