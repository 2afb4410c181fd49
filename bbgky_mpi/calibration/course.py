"""The small copy on which `auto` tries its candidates, with its exact solution."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration import costs, time_grids
from bbgky_mpi.calibration.candidates import Candidate
from bbgky_mpi.calibration.small_model import fluctuation_rate, likeness, share_inside
from bbgky_mpi.calibration.trials import PART, part_size, trial_config
from bbgky_mpi.config import Config, Method, with_method
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.collective_decay import CollectiveDecay
from bbgky_mpi.references.expectations import Expectations
from bbgky_mpi.references.solvers import solve_reference
from bbgky_mpi.results.distance import has_own_bonds, nine_numbers, numbers_of
from bbgky_mpi.results.result import Result
from bbgky_mpi.trajectories.timeline import check_duration

#: What the exact solution may take, and a trajectory of order 2, in seconds.
_EXACT_SECONDS, _TRAJECTORY_SECONDS = 12.0, 2e-3
#: For the sake of a long run the copy shrinks to this size, and then it ends earlier.
_SMALL, _FEWEST_SITES = 8, 3
#: A copy with vacancies has more sites than spins, but no more than this: its pairs are kept.
_DILUTE_SITES = 64
#: How much more of the coupling a stand-in may hold than the given clusters do.
_SHARE = 0.05
_FEWEST_STEPS, _MOST_STEPS = 100, 5000
#: The times compared. Their spacing grows once they pass this time over the fluctuation rate.
_TIMES, _EARLY = 37, 0.5
#: The fewest clusters in a copy, by order. Fewer would be exact.
_FEWEST_CLUSTERS = {1: 2, 2: 3}
#: The RK4 step of the trials, times the fastest rate.
_ANGLE = 0.2


@dataclass(frozen=True, eq=False)
class Course:
    """A copy of the model.

    Attributes:
        whole, config: the real run's.
        exact: the copy's solution, with all pairs.
        numbers: its nine numbers of the distance, (T, 9).
        stretch: how many times sooner the copy's spins become entangled than the real model's,
            because each has fewer neighbours. It is near 1 for short-range couplings.
    """

    whole: Model
    config: Config
    exact: Result
    numbers: Floats
    stretch: float
    _sizes: dict[tuple[int, int], int] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.exact.model

    @property
    def judged_until(self) -> float:
        """The copy's time that stands for the end of the run. Drives and pulses keep their own."""
        stop = time_grids.run_stop(self.config)
        is_timed = self.model.drives or self.model.pulses
        return min(stop if is_timed else stop / self.stretch, float(self.exact.time[-1]))

    @cached_property
    def _precision(self) -> str:
        try:
            check_duration(self.model, Method(precision="single"), self.exact.time)
        except InputError:
            return "double"
        return "single"

    def stand_in(self, candidate: Candidate) -> Candidate:
        """What is tried in its place. A cluster is a larger part of the copy than of the real
        model, which would flatter it, so it takes the size that holds as much of the coupling."""
        key = order, size = candidate.order, candidate.cluster
        if size > 1 and key not in self._sizes:
            most = min(size, self.model.occupied_sites // _FEWEST_CLUSTERS[order])
            least = 2 if self.model.cumulants is not None and (order == 1 or most > 1) else 1
            sizes = list(range(least, max(least, most) + 1, least))
            wanted = share_inside(self.whole, size, given := self.config.method.clusters)
            if given:  # They may leave out the strongest bonds, which the copy's would hold.
                fair = [each for each in sizes if share_inside(self.model, each) <= wanted + _SHARE]
                sizes = fair or sizes[:1]
            self._sizes[key] = min(
                sizes,
                key=lambda each: round(abs(share_inside(self.model, each) - wanted), 6),
            )
        return replace(candidate, cluster=self._sizes.get(key, 1))

    def can_judge(self, candidate: Candidate) -> bool:
        """A copy with so few spins that the method is exact on it shows nothing of the error."""
        spins = self.model.occupied_sites
        held = max(2, candidate.order * self.stand_in(candidate).cluster)
        return spins > held or spins == self.whole.occupied_sites

    def fixed_steps(self, model: Model, stop: float) -> dict[str, Any]:
        """The keys of [method] by which the trials are integrated."""
        keys = {"integrator": "rk4", "step": time_grids.step_for(model, stop, _ANGLE)}
        return keys | {"precision": self._precision, "bound": self.config.method.bound}

    def trial(self, candidate: Candidate, times: Floats, seed: int = 0) -> Config:
        """Raises InputError if the run file rules the candidate out."""
        keys = self.stand_in(candidate).keys_in(self.config)
        keys |= self.fixed_steps(self.model, times[-1]) | {"seed": seed, "trajectories": 10**9}
        return trial_config(self.config, with_method(self.config, keys).method, times, pairs=True)


def plan_course(model: Model, config: Config) -> tuple[Model, Floats]:
    """The largest copy that is quick to solve and to try methods on, and its times."""
    most, spread = config.method.exact_sites, model.sites / model.occupied_sites
    while True:
        small = likeness(model, config, min(int(most * spread), max(most, _DILUTE_SITES)))
        stop = time_grids.affordable_stop(small, time_grids.run_stop(config), _MOST_STEPS)
        while small.occupied_sites <= _SMALL and _is_long(small, stop):
            stop *= 0.9
        seconds = costs.exact_seconds(small, stop, _TIMES, _TIMES)
        if most <= _FEWEST_SITES or (seconds <= _EXACT_SECONDS and not _is_long(small, stop)):
            return small, _times(small, stop)
        most = min(most, small.occupied_sites) - 1


def _is_long(small: Model, stop: float) -> bool:
    seconds = costs.trajectory_seconds(small, Method(), stop) * part_size(small) / PART
    return seconds > _TRAJECTORY_SECONDS and costs.mean_steps(small, stop) > _FEWEST_STEPS


def _times(small: Model, stop: float) -> Floats:
    """Closer together at first, where a poor method fails, unless drives or pulses set the pace."""
    spread = 2.0 if small.drives or small.pulses else stop * fluctuation_rate(small) / _EARLY
    spread = round(max(spread, 1), 1)
    times = np.geomspace(1, 1 + spread, _TIMES) - 1
    return stop * (times / times[-1])


def solve_course(model: Model, config: Config) -> Course:
    small, times = plan_course(model, config)
    each: list[Floats] = []

    def measure(sample: Model, found: Expectations) -> None:
        assert found.pair is not None
        each.append(nine_numbers(sample, found.site_spin, found.pair))

    solved = trial_config(config, Method(kind="exact"), times, pairs=True)
    exact = solve_reference(small, solved, measure if has_own_bonds(small) else None)
    numbers = np.mean(each, axis=0) if each else numbers_of(exact)
    rates = fluctuation_rate(small), fluctuation_rate(model)
    # More neighbours put off an error that comes from the couplings, but not one from the decay.
    is_stretched = all(rates) and not model.find(CollectiveDecay)
    stretch = round(rates[0] / rates[1], 3) if is_stretched else 1.0
    return Course(model, config, exact, numbers, stretch)
