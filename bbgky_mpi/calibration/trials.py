"""Running several methods on one model, from the same random numbers, on all ranks.

The sample is cut into fixed pieces, and each piece is run whole by one rank. So the outcome is the
same to the last bit on any number of ranks, and nothing in it comes from the run's own seed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration.costs import LANES
from bbgky_mpi.config import Config, Method, schema
from bbgky_mpi.ensemble.accumulator import Accumulator
from bbgky_mpi.ensemble.averages import average
from bbgky_mpi.errors import InputError, RunError
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import count_realisations, realise
from bbgky_mpi.parallel import Team
from bbgky_mpi.progress import Progress
from bbgky_mpi.results.checkpoint import Checkpoint, Sums
from bbgky_mpi.results.distance import has_own_bonds, nine_numbers
from bbgky_mpi.results.ledger import Share
from bbgky_mpi.results.result import Result

T = TypeVar("T")

PARTS = 16
#: The least sample whose parts each fill the widest vectors.
FEWEST = LANES * PARTS
_MOST_PIECES = 8
#: The trajectories in a part of a race's sample.
PART = 64
#: The sums of s_i^m s_j^m for i < j, which a trial keeps for up to so many sites.
LIKE_PAIRS, _MOST_PAIRED = "like_pairs", 32
_BY_BLOCK = ("weight", "alive", "moments")
#: Errors from these are about 1e-4 in the moments, and far below those of the sample.
QUICK = Method(precision="single", rtol=1e-4, atol=1e-6)

#: For each of the equal parts of a sample, its pieces: trajectories of one realisation.
Parts = list[list[range]]


@dataclass(frozen=True, eq=False)
class Trial:
    """One method's sums, for each of the equal parts of its sample."""

    model: Model
    config: Config
    parts: list[Sums]

    @property
    def method(self) -> Method:
        return self.config.method

    @cached_property
    def result(self) -> Result:
        return self._averaged(self.parts)

    @cached_property
    def replicas(self) -> list[Result]:
        """The results with each part left out in turn."""
        parts = self.parts
        return [self._averaged(parts[:left] + parts[left + 1 :]) for left in range(len(parts))]

    def measure(self, quantity: Callable[[Result], Any]) -> Floats:
        """Its value for the whole sample, followed by those for the replicas."""
        return np.array([quantity(result) for result in (self.result, *self.replicas)])

    @property
    def sums(self) -> Sums:
        return _in_blocks(self.parts)

    def by_part(self, name: str) -> Floats:
        return np.array([part[name] for part in self.parts])

    def mean_and_variance(self, name: str) -> tuple[Floats, Floats]:
        """Of a sum by time, over the survivors. The variance is the mean's, from the parts."""
        sums, alive = self.by_part(name), self.by_part("alive")
        alive = alive.reshape(*alive.shape, *[1] * (sums.ndim - 2))
        total = np.maximum(alive.sum(axis=0), 1)
        mean = sums.sum(axis=0, dtype=float) / total
        scatter = np.square((sums - alive * mean) / total).sum(axis=0)
        return mean, scatter * len(sums) / (len(sums) - 1)

    def _averaged(self, parts: list[Sums]) -> Result:
        count = round(sum(float(part["weight"]) for part in parts))
        done = _share(self.config).including([(0, count)])
        config = replace(self.config, output=replace(self.config.output, pairs=False))
        return average(Checkpoint(_in_blocks(parts), (done,)), self.model, config, {})


def standard_error(values: Floats) -> Floats:
    """Of what `Trial.measure` gives."""
    return np.sqrt((PARTS - 1) * values[1:].var(axis=0))


def trial_config(config: Config, method: Method, times: Floats, pairs: bool = False) -> Config:
    """With `pairs`, a trial's sums have the nine "numbers" of the distance."""
    time = schema.TimeKeys(values=tuple(times.tolist()))
    output = schema.OutputKeys(pairs=pairs)
    return replace(config, method=method, time=time, output=output, observable=())


def round_up(trajectories: float) -> int:
    return FEWEST * max(1, int(np.ceil(trajectories / FEWEST)))


def part_size(model: Model) -> int:
    """With a whole vector for each realisation, since fewer trajectories would cost as much."""
    return max(PART, LANES * count_realisations(model))


def across_realisations(total: int, realisations: int, parts: int = PARTS) -> Parts:
    """Every part has every realisation, so the errors leave out the scatter between those."""
    size = total // parts
    return [
        [range(start + k, start + size, realisations) for k in range(realisations)]
        for start in range(0, total, size)
    ]


def within_realisations(total: int) -> Parts:
    """Every part has one realisation, and is cut further so that many ranks have work."""
    pieces = min(total // FEWEST, _MOST_PIECES)
    return [
        [range(part + PARTS * k, total, PARTS * pieces) for k in range(pieces)]
        for part in range(PARTS)
    ]


def run_trials(
    team: Team, model: Model, configs: list[Config], parts: Parts, workers: Sequence[int] = ()
) -> list[Trial]:
    """The trials on rank 0, and an empty list elsewhere. By default all ranks are `workers`."""
    workers = workers or range(team.size)
    jobs = [(trial, piece) for trial in range(len(configs)) for part in parts for piece in part]
    mine = jobs[workers.index(team.rank) :: len(workers)] if team.rank in workers else []
    done, period = {}, count_realisations(model)
    with Progress(len(jobs), 0, "parts") as progress:
        for trial, group in groupby(mine, key=lambda job: job[0]):
            accumulator = Accumulator(model, configs[trial], _share(configs[trial]))
            # By realisation, so that each is built once.
            for piece in sorted((piece for _, piece in group), key=lambda p: p.start % period):
                done[trial, piece] = _run_piece(model, accumulator, piece)
                progress.update(min(len(done) * len(workers), len(jobs)))
            del accumulator  # Its memory goes before the next takes as much.
    pooled = {job: sums for found in team.gather(done) for job, sums in found.items()}
    if team.rank:
        return []
    return [
        Trial(model, config, [_total([pooled[trial, piece] for piece in part]) for part in parts])
        for trial, config in enumerate(configs)
    ]


Runner = Callable[[Model, list[Config], Parts], list[Trial]]


def conduct(team: Team, task: Callable[[Runner], T]) -> T:
    """Rank 0 does `task`, and all ranks run the trials that it asks for. All get its outcome."""
    if team.rank:
        while request := team.broadcast(None):
            run_trials(team, *request)
        return team.on_root(lambda: task(partial(run_trials, team)))
    are_listening = True

    def run(model: Model, configs: list[Config], parts: Parts) -> list[Trial]:
        nonlocal are_listening
        team.broadcast((model, configs, parts))
        are_listening = False
        trials = run_trials(team, model, configs, parts)
        are_listening = True
        return trials

    def lead() -> T:
        try:
            outcome = task(run)
        except (InputError, RunError) as error:
            if team.size > 1 and not are_listening:
                raise RuntimeError("a trial failed on rank 0") from error
            team.broadcast(None)
            raise
        team.broadcast(None)
        return outcome

    return team.on_root(lead)


def _share(config: Config) -> Share:
    return Share(config.method.seed, int(config.method.trajectories))


def _run_piece(model: Model, accumulator: Accumulator, piece: range) -> Sums:
    accumulator.sums = {name: np.zeros_like(array) for name, array in accumulator.sums.items()}
    accumulator.done = ()
    for start in range(0, len(piece), accumulator.batch):
        accumulator.add(piece[start : start + accumulator.batch], lambda: None)
    sums = dict(accumulator.sums)
    if "pairs" in sums:
        sites, pairs = sums["sites"], sums.pop("pairs")
        if 1 < model.sites <= _MOST_PAIRED:
            like = np.einsum("tijmm->tijm", pairs)
            sums[LIKE_PAIRS] = like[:, *np.triu_indices(model.sites, 1)].astype(np.float32)
        if has_own_bonds(model):
            model, occupied = realise(model, piece.start % count_realisations(model))
            sites, pairs = sites[:, occupied], pairs[:, occupied][:, :, occupied]
        sums["numbers"] = nine_numbers(model, sites, pairs)
    return sums | {name: sums[name].sum(axis=0) for name in _BY_BLOCK}


def _total(terms: list[Sums]) -> Sums:
    return {name: np.sum([term[name] for term in terms], axis=0) for name in terms[0]}


def _in_blocks(parts: list[Sums]) -> Sums:
    """The parts are the blocks of the result's own errors too."""
    return _total(parts) | {name: np.array([part[name] for part in parts]) for name in _BY_BLOCK}
