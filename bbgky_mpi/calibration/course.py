"""The small copy on which `auto` tries its candidates, with its exact solution."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration import costs, time_grids
from bbgky_mpi.calibration.candidates import Candidate
from bbgky_mpi.calibration.small_model import fluctuation_rate, likeness
from bbgky_mpi.calibration.trials import trial_config
from bbgky_mpi.config import Config, Method, with_method
from bbgky_mpi.models.model import Model
from bbgky_mpi.references.solvers import solve_reference
from bbgky_mpi.results.result import Result

#: What the exact solution may take, and a trajectory of order 2, in seconds.
_EXACT_SECONDS, _TRAJECTORY_SECONDS = 12.0, 4e-3
#: The copy is not made smaller than this for the sake of a long run: it ends earlier.
_FEWEST_SITES, _MOST_STEPS = 4, 3000
#: The times compared are closer together at first, where a poor method fails.
_TIMES, _CROWDING = 37, 1.5
#: A copy with fewer clusters than this would flatter them: two pairs are exact.
_FEWEST_CLUSTERS = 3
#: The RK4 step of the trials, times the fastest rate.
_ANGLE = 0.2


@dataclass(frozen=True, eq=False)
class Course:
    """A copy of the model.

    Attributes:
        config: the real run's.
        exact: the copy's solution, with all pairs.
        stretch: how many times sooner the copy's spins become entangled than the real model's,
            because each has fewer neighbours. It is near 1 for short-range couplings.
    """

    config: Config
    exact: Result
    stretch: float

    @property
    def model(self) -> Model:
        return self.exact.model

    @property
    def judged_until(self) -> float:
        """The copy's time that stands for the end of the run. Drives and pulses keep their own."""
        stop = time_grids.run_stop(self.config)
        is_timed = self.model.drives or self.model.pulses
        return min(stop if is_timed else stop / self.stretch, float(self.exact.time[-1]))

    def stand_in(self, candidate: Candidate) -> Candidate:
        """What is tried in its place: the same, with clusters that are small beside the copy."""
        most = max(1, self.model.sites // _FEWEST_CLUSTERS)
        return replace(candidate, cluster=min(candidate.cluster, 2 ** int(np.log2(most))))

    def trial(self, candidate: Candidate, times: Floats, seed: int = 0) -> Config:
        """Raises InputError if the run file rules the candidate out."""
        keys: dict[str, Any] = self.stand_in(candidate).keys
        keys |= {"integrator": "rk4", "step": time_grids.step_for(self.model, times[-1], _ANGLE)}
        keys |= {"precision": "single", "bound": self.config.method.bound, "seed": seed}
        keys |= {"trajectories": 10**9}
        return trial_config(self.config, with_method(self.config, keys).method, times, pairs=True)


def plan_course(model: Model, config: Config) -> tuple[Model, Floats]:
    """The largest copy that is quick to solve and to try methods on, and its times."""
    most = min(config.method.exact_sites, model.sites)
    while True:
        small = likeness(model, config, most)
        stop = time_grids.affordable_stop(small, time_grids.run_stop(config), _MOST_STEPS)
        is_quick = (
            costs.exact_seconds(small, stop, _TIMES, _TIMES) <= _EXACT_SECONDS
            and costs.trajectory_seconds(small, Method(), stop) <= _TRAJECTORY_SECONDS
        )
        if is_quick or most <= (_FEWEST_SITES if model.spin < 2 else 3):
            return small, stop * np.linspace(0, 1, _TIMES) ** _CROWDING
        most = min(most, small.sites) - 1


def solve_course(model: Model, config: Config) -> Course:
    small, times = plan_course(model, config)
    exact = solve_reference(small, trial_config(config, Method(kind="exact"), times, pairs=True))
    rates = fluctuation_rate(small), fluctuation_rate(model)
    return Course(config, exact, round(rates[0] / rates[1], 3) if all(rates) else 1.0)
