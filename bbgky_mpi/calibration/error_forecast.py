"""From the chosen method's true error on the copy to the least that the real model will have."""

from dataclasses import replace
from functools import partial

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration import costs
from bbgky_mpi.calibration.candidates import Candidate
from bbgky_mpi.calibration.course import Course
from bbgky_mpi.calibration.local_errors import is_blind, local_errors
from bbgky_mpi.calibration.race import Standing, distance_from
from bbgky_mpi.calibration.trials import PART, Runner, across_realisations
from bbgky_mpi.config import Config, Method
from bbgky_mpi.config.schema import OutputKeys
from bbgky_mpi.errors import log
from bbgky_mpi.models.realisations import count_realisations
from bbgky_mpi.results.forecast import Forecast
from bbgky_mpi.results.truncation import Gap, Means, envelope

#: The sample is a fresh one, since the race's favours its winner. It takes these seconds, or this
#: many trajectories at the default tolerance.
_SEED, _SECONDS, _MOST_TRAJECTORIES, _PARTS = 1, 8.0, 4096, 8
#: A copy with fewer sites than this is noisier, and takes more in proportion.
_USUAL_SITES = 12
#: A smaller sample than this is too noisy for the early times, which then get one of their own.
_FEW = 1024
#: The real model's error may be this many times the copy's, which may hide this share of its noise.
_MARGIN, _HIDDEN = 1.2, 0.5
#: The error is taken to be at least and at most so many times the gap between the two methods.
_GAP_FACTORS = (0.2, 1.5)
#: Distances below this tell nothing of that factor.
_UNRESOLVED = 0.005
#: The distance that stands for no trajectory being left.
_FARTHEST = 2.0


def forecast_error(
    course: Course, run: Runner, chosen: Standing, second: Candidate | None
) -> Forecast:
    """Its `second_method` is left for the caller to fill in."""
    methods, times = [chosen.candidate, *filter(None, [second])], course.exact.time
    early = int(np.searchsorted(times, 2 * chosen.horizon)) + 2
    if early < len(times) and _sample_size(course, methods, times, _SECONDS) < _FEW:
        first, whole = (_errors(course, run, methods, n, _SECONDS / 2) for n in (early, len(times)))
        found = {name: np.concatenate([first[name], whole[name][early:]]) for name in first}
    else:
        found = _errors(course, run, methods, len(times), _SECONDS)
    factor = _resampled(course, found.pop("gap_factor"), course.config.times / course.stretch)
    least = {name: _at_real_size(course, envelope(values)) for name, values in found.items()}
    if not course.can_judge(chosen.candidate):
        log.warning(
            f"{course.config.name}: a copy of {course.model.occupied_sites} spins is too small to "
            "show this method's error, so there is no estimate of it. Raise method.exact_sites; or "
            "for a very dilute lattice, give the occupied sites as lattice.positions"
        )
        for values in least.values():
            values[course.config.times > 0] = np.nan
    return Forecast(course.config.method.tolerance, "", **least, gap_factor=factor)


def _errors(
    course: Course, run: Runner, methods: list[Candidate], count: int, seconds: float
) -> dict[str, Floats]:
    """The arrays of a Forecast for the copy itself, at its first `count` times."""
    model, times = course.model, course.exact.time[:count]
    total = _sample_size(course, methods, times, seconds)
    parts = across_realisations(total, count_realisations(model), _PARTS)
    trial, *others = run(model, _configs(course, methods, times), parts)
    own, exact = Means.of_sums(trial.sums), Means.of_result(course.exact, count)
    gap = partial(Gap.between, model=model, times=times)
    # The noise stays in these: an error that it hides is not known to be absent.
    error = gap(Means.of_result(trial.result, count), exact)
    distance, noise = distance_from(trial, course.numbers[:count])
    factor = np.ones(count)
    for other in others:
        true, seen = (gap(own, means).distance for means in (exact, Means.of_sums(other.sums)))
        factor = np.clip((true + _UNRESOLVED) / (seen + _UNRESOLVED), *_GAP_FACTORS)
    local = local_errors(trial, course.exact)
    if is_blind(course.numbers, course.exact):
        distance = np.maximum(distance, local.max(axis=(1, 2)))
    return vars(error) | {
        "distance": np.minimum(distance + _HIDDEN * noise, _FARTHEST) * (times > 0),
        "local": np.minimum(local, _FARTHEST) * (times > 0)[:, None, None],
        "gap_factor": factor,
    }


def _configs(course: Course, methods: list[Candidate], times: Floats) -> list[Config]:
    """Only the first records its pairs."""
    first, *others = (course.trial(method, times, _SEED) for method in methods)
    return [first, *(replace(config, output=OutputKeys()) for config in others)]


def _sample_size(course: Course, methods: list[Candidate], times: Floats, seconds: float) -> int:
    each = sum(
        costs.trajectory_seconds(course.model, c.method, times[-1], len(c.pair_indices))
        for c in _configs(course, methods, times)
    )
    finer = max(1, Method.tolerance / course.config.method.tolerance)
    most = _MOST_TRAJECTORIES * finer**2 * max(1, _USUAL_SITES / course.model.sites)
    unit = _PARTS * PART // 2
    return unit * max(1, int(min(most, seconds / each) / unit))


def _at_real_size(course: Course, errors: Floats) -> Floats:
    """With z times as many neighbours, an error comes sqrt(z) times later; or, if something else
    sets its time, it is z times smaller."""
    times, stretch = course.config.times, course.stretch
    later = _resampled(course, errors, times / stretch)
    expected = _MARGIN * np.maximum(later, _resampled(course, errors, times) / max(1, stretch) ** 2)
    expected[times > course.exact.time[-1] * max(1, stretch) * (1 + 1e-9)] = np.nan
    return expected


def _resampled(course: Course, values: Floats, times: Floats) -> Floats:
    columns = values.reshape(len(values), -1).T
    found = np.stack([np.interp(times, course.exact.time, column) for column in columns], axis=1)
    return found.reshape(len(times), *values.shape[1:])
