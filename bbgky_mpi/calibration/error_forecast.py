"""From the chosen method's true error on the copy to the least that the real model will have."""

from dataclasses import replace

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration import costs
from bbgky_mpi.calibration.candidates import Candidate
from bbgky_mpi.calibration.course import Course
from bbgky_mpi.calibration.race import PART, distance_from
from bbgky_mpi.calibration.trials import Runner, Trial, across_realisations
from bbgky_mpi.config.schema import OutputKeys
from bbgky_mpi.models.realisations import count_realisations
from bbgky_mpi.results.distance import numbers_of
from bbgky_mpi.results.forecast import Forecast
from bbgky_mpi.results.truncation import Gap, Means, envelope

#: The sample is a fresh one, since the race's favours its winner. These are its size and seconds.
_SEED, _MOST_TRAJECTORIES, _SECONDS, _PARTS = 1, 4096, 8.0, 8
#: The real model's error may be this many times the copy's.
_MARGIN = 1.2
#: The error is taken to be at least and at most so many times the gap between the two methods.
_GAP_FACTORS = (0.2, 1.5)
#: The distance that stands for no trajectory being left.
_FARTHEST = 2.0


def forecast_error(
    course: Course, run: Runner, chosen: Candidate, second: Candidate | None, second_table: str
) -> Forecast:
    """`second_table` is the [method] with which `second` will run in the real model."""
    trial, *others = _final_trials(course, run, [chosen, *filter(None, [second])])
    own, model = Means.of_sums(trial.sums), course.model
    # The noise stays in these: an error that it hides is not known to be absent.
    error = Gap.between(Means.of_result(trial.result), Means.of_result(course.exact), model)
    distance = envelope(distance_from(trial, numbers_of(course.exact))[0])
    factor = np.ones_like(distance)
    for other in others:
        gap = Gap.between(own, Means.of_sums(other.sums), model).distance
        factor = np.clip(error.distance / np.maximum(gap, 1e-9), *_GAP_FACTORS)
    return Forecast(
        course.config.method.tolerance,
        second_table,
        distance=_at_real_size(course, np.minimum(distance, _FARTHEST)),
        spin=_at_real_size(course, error.spin),
        covariance=_at_real_size(course, error.covariance),
        squeezing_db=_at_real_size(course, error.squeezing_db),
        gap_factor=_resampled(course, factor, course.config.times / course.stretch),
    )


def _final_trials(course: Course, run: Runner, methods: list[Candidate]) -> list[Trial]:
    model, times = course.model, course.exact.time
    configs = [course.trial(method, times, _SEED) for method in methods]
    configs[1:] = [replace(config, output=OutputKeys()) for config in configs[1:]]
    each = sum(
        costs.trajectory_seconds(model, c.method, times[-1], len(c.pair_indices)) for c in configs
    )
    unit = _PARTS * PART // 2
    total = unit * max(1, int(min(_MOST_TRAJECTORIES, _SECONDS / each) / unit))
    return run(model, configs, across_realisations(total, count_realisations(model), _PARTS))


def _at_real_size(course: Course, errors: Floats) -> Floats:
    """With z times as many neighbours, an error comes sqrt(z) times later; or, if something else
    sets its time, it is z times smaller. The initial state is exact."""
    times, stretch = course.config.times, course.stretch
    errors = np.concatenate([0 * errors[:1], errors[1:]])
    later = _resampled(course, errors, times / stretch)
    expected = _MARGIN * np.maximum(later, _resampled(course, errors, times) / max(1, stretch) ** 2)
    expected[times > course.exact.time[-1] * max(1, stretch) * (1 + 1e-9)] = np.nan
    return expected


def _resampled(course: Course, values: Floats, times: Floats) -> Floats:
    columns = values.reshape(len(values), -1).T
    found = np.stack([np.interp(times, course.exact.time, column) for column in columns], axis=1)
    return found.reshape(len(times), *values.shape[1:])
