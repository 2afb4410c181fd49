"""Choosing the estimator: the one with the least variance for its cost, in a trial on the copy."""

from dataclasses import replace

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration.candidates import Candidate
from bbgky_mpi.calibration.course import Course
from bbgky_mpi.calibration.small_model import with_few_realisations
from bbgky_mpi.config import Config
from bbgky_mpi.config.schema import OutputKeys
from bbgky_mpi.ensemble.accumulator import Accumulator
from bbgky_mpi.ensemble.averages import average
from bbgky_mpi.ensemble.estimators import find_estimator
from bbgky_mpi.ensemble.sums import BLOCKS
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.checkpoint import Checkpoint
from bbgky_mpi.results.ledger import Share

_NAME = "stratified"
#: Its cost over the plain estimator's, above order 1.
_COST = 1.3
#: At order 1 only the drawing costs more, but a small copy flatters the collective modes.
_LEAST_GAIN_AT_ORDER_1 = 2.0
#: Its sums take 200 kB for each output time.
_MOST_TIMES = 1000
_TRAJECTORIES, _TIMES = 256, 7
#: Strata need several trajectories in each block.
_TRAJECTORIES_AT_ORDER_1 = 16 * BLOCKS


def choose_estimator(course: Course, candidate: Candidate, stop: float) -> tuple[str, float | None]:
    """Its name, and by what factor `stratified` lowers the variance up to the real model's time
    `stop`: the geometric mean over the moments and times, or None if it was not tried."""
    config, is_first = course.config, candidate.order == 1
    if "control_ratio" in config.given:
        return _NAME, None
    is_open = "estimator" not in config.given and not config.method.is_exhaustive
    # Strata do nothing for the scatter between realisations. Clusters come with a second method,
    # which must share their phase points.
    is_futile = is_first and (course.whole.disorder is not None or candidate.cluster > 1)
    if not is_open or is_futile or (len(config.times) > _MOST_TIMES and not is_first) or not stop:
        return "plain", None
    model = with_few_realisations(course.model, config, 1)
    trial = course.trial(candidate, np.linspace(0, stop / course.stretch, _TIMES))
    ratio = find_estimator(_NAME, candidate.order).default_ratio(model.sites)
    method = replace(trial.method, estimator=_NAME, control_ratio=ratio)
    plain = replace(trial, output=OutputKeys())
    stratified = replace(plain, method=method)
    if is_first:
        count = min(int(config.method.trajectories), _TRAJECTORIES_AT_ORDER_1)
        own, other = _sample(model, stratified, count), _sample(model, plain, count)
    else:
        own = _sample(model, stratified, _TRAJECTORIES)
        other = replace(own, estimator="plain")
    before, after = _errors(other, model, plain), _errors(own, model, stratified)
    counts = (before > 1e-6) & (after > 1e-6)
    gain = float(np.exp(2 * np.log(before[counts] / after[counts]).mean())) if counts.any() else 1.0
    repays = round(gain, 1) > (_LEAST_GAIN_AT_ORDER_1 if is_first else _COST)
    return _NAME if repays else "plain", gain


def _sample(model: Model, trial: Config, count: int) -> Checkpoint:
    share = Share(0, count)
    accumulator = Accumulator(model, trial, share)
    accumulator.add(range(count), lambda: None)
    done = (share.including(accumulator.done),)
    return Checkpoint(accumulator.sums, done, trial.method.estimator)


def _errors(sample: Checkpoint, model: Model, trial: Config) -> Floats:
    result = average(sample, model, trial, {})
    return np.hstack([result.spin_err, result.covariance_err.reshape(_TIMES, -1)])
