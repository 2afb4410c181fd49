"""Choosing the estimator: the one with the least variance for its cost, in a trial on the copy."""

from dataclasses import replace

import numpy as np

from bbgky_mpi.calibration.candidates import Candidate
from bbgky_mpi.calibration.course import Course
from bbgky_mpi.calibration.small_model import with_few_realisations
from bbgky_mpi.config.schema import OutputKeys
from bbgky_mpi.ensemble.accumulator import Accumulator
from bbgky_mpi.ensemble.averages import average
from bbgky_mpi.ensemble.cheap_sample import default_ratio
from bbgky_mpi.results.checkpoint import Checkpoint
from bbgky_mpi.results.ledger import Share

#: The control estimator's cost over the plain one's.
_COST = 1.5
#: Its sums take 200 kB for each output time.
_MOST_TIMES = 1000
_TRAJECTORIES, _TIMES = 256, 7


def choose_estimator(course: Course, candidate: Candidate, stop: float) -> tuple[str, float | None]:
    """Its name, and by what factor `control` lowers the variance up to the real model's time
    `stop`: the geometric mean over the moments and times, or None if it was not tried."""
    config = course.config
    if "control_ratio" in config.given:
        return "control", None
    is_open = "estimator" not in config.given and not config.method.is_exhaustive
    if not is_open or candidate.order == 1 or len(config.times) > _MOST_TIMES or not stop:
        return "plain", None
    model = with_few_realisations(course.model, config, 1)
    trial = course.trial(candidate, np.linspace(0, stop / course.stretch, _TIMES))
    method = replace(trial.method, estimator="control", control_ratio=default_ratio(model.sites))
    trial, share = replace(trial, method=method, output=OutputKeys()), Share(0, _TRAJECTORIES)
    accumulator = Accumulator(model, trial, share)
    accumulator.add(range(_TRAJECTORIES), lambda: None)
    done = (share.including(accumulator.done),)
    plain, control = (
        np.hstack([result.spin_err, result.covariance_err.reshape(_TIMES, -1)])
        for name in ("plain", "control")
        for result in [average(Checkpoint(accumulator.sums, done, name), model, trial, {})]
    )
    counts = (plain > 1e-6) & (control > 1e-6)
    gain = (
        float(np.exp(2 * np.log(plain[counts] / control[counts]).mean())) if counts.any() else 1.0
    )
    return "control" if round(gain, 1) > _COST else "plain", gain
