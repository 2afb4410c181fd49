"""Racing the candidates on the copy, from the same random numbers.

All start with a small sample. The leaders go on with a larger one, and are joined by their
neighbours. A candidate is sound if it keeps its trajectories, and is no worse than order 1 over the
whole run. Among the sound ones, the longest horizon wins, less a little for a costly run.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration import costs
from bbgky_mpi.calibration.candidates import FIRST_ORDER, Candidate, neighbours
from bbgky_mpi.calibration.course import Course
from bbgky_mpi.calibration.trials import Runner, Trial, across_realisations, part_size
from bbgky_mpi.models.realisations import count_realisations
from bbgky_mpi.results.distance import horizon, root_mean_square

#: For each round: how many go on to it, its most trajectories for each, and its seconds for all.
_ROUNDS = ((math.inf, 512, 9.0), (4, 1536, 11.0), (3, 4096, 8.0))
#: The leaders whose neighbours join the second round. So do those of one that would lead, but for
#: losing up to this share of its trajectories.
_VARIED, _NEAR_MISS = 2, 0.1
#: The fewest parts of a sample, which tell its noise.
_FEWEST_PARTS = 2
#: The race records the pairs, which is slow, at every so many of the course's times.
_STRIDE = 3
#: A horizon is averaged over these multiples of the tolerance, so that no near miss decides.
_TOLERANCES = (0.65, 0.8, 1.0, 1.25)
#: A sound candidate may lose this share of its trajectories. A copy loses more than the real
#: model, so it may lose the second share where a pilot of at least so many will have the last word.
_LOSS, _PILOTED_LOSS, _TELLING_PILOT = 0.002, 0.008, 700
#: It may have this many times order 1's mean distance, and this share of the noise besides.
_BESIDE_FIRST_ORDER, _NOISE_SHARE = 1.1, 0.25
#: The distance over the whole run counts too: by this power, down to this share of the tolerance.
_RMS_POWER, _LEAST_RMS = 0.2, 0.2
#: Order 1 never diverges, so its horizon counts for this much more. A higher order that is accurate
#: throughout counts for more again, since its errors are then smaller than the sample can show.
_STEADINESS, _CONVERGENCE = 1.1, 1.25
#: A pilot at the real size takes these seconds, or this many trajectories.
_PILOT_SECONDS, _PILOT_TRAJECTORIES = 6.0, 2048
#: Beyond these seconds for a trajectory of the real model, cost counts: by this power.
_CHEAP, _COST_POWER = 0.02, 0.1
#: A copy that is squeezed by these decibels may be run for the sake of its squeezing.
_SQUEEZED_DB = 1.0
#: Merits are compared to this many decimals, and then the earlier candidate wins.
_DECIMALS = 2


@dataclass(frozen=True)
class Standing:
    """How a candidate did on the copy. `rms` is its root mean square distance from exact."""

    candidate: Candidate
    horizon: float
    rms: float
    lost: int
    trajectories: int
    merit: float
    is_sound: bool = True


def loses_too_many(lost: int, trajectories: int, share: float = _LOSS) -> bool:
    expected = share * trajectories
    return lost > expected + math.sqrt(expected)


def pilot_size(seconds: float) -> float:
    """For trajectories that take so long."""
    return min(_PILOT_TRAJECTORIES, _PILOT_SECONDS / seconds)


def distance_from(trial: Trial, exact: Floats) -> tuple[Floats, Floats]:
    """At each time, from the `exact` nine numbers; and the noise of the sample, which is taken out
    of it. The distance is infinite where no trajectory is left."""
    mean, variance = trial.mean_and_variance("numbers")
    noise = np.sqrt(variance.sum(axis=1))
    distance = np.sqrt(np.maximum(np.square(mean - exact).sum(axis=1) - noise**2, 0))
    return np.where(trial.by_part("alive").any(axis=0), distance, np.inf), noise


class Race:
    """`seconds` gives the cost of a candidate's trajectory in the real model."""

    def __init__(self, course: Course, run: Runner, seconds: Callable[[Candidate], float]) -> None:
        self._course, self._run, self._seconds = course, run, seconds
        self._times = course.exact.time[::_STRIDE]
        self._exact = course.numbers[::_STRIDE]
        # A horizon before the run's first output is of no more use than none.
        first = min(course.config.times[course.config.times > 0], default=0) / course.stretch
        self._shortest = max(self._times[1] / 10, min(first, course.judged_until))
        self._part = part_size(course.model)
        self._trials: dict[Candidate, Trial] = {}

    def rank(
        self, field: list[Candidate], admit: Callable[[Candidate], Candidate | None], baseline: bool
    ) -> list[Standing]:
        """The best first. `admit` gives a neighbour as it may run, if it may. With `baseline`,
        order 1 is the measure of soundness, whether or not it is in the field."""
        standings: list[Standing] = []
        for number, (places, most, seconds) in enumerate(_ROUNDS):
            if standings:
                field = [standing.candidate for standing in standings[: int(places)]]
            if number == 1:
                joining = map(admit, _joining(standings))
                field = list(dict.fromkeys([*field, *filter(None, joining)]))
            self.extend([*field, *[FIRST_ORDER] * baseline], most, seconds)
            latest = sorted((self.standing(each, baseline) for each in field), key=_place)
            standings = latest + [s for s in standings if s.candidate not in field]
            standings.sort(key=lambda standing: not standing.is_sound)
            if len(standings) == 1 and not _joining(standings):
                break
        return standings

    def extend(self, field: Iterable[Candidate], most: int, seconds: float) -> None:
        """Bring them all to one sample size, of what `seconds` pay for."""
        course = self._course
        configs = {course.stand_in(each): course.trial(each, self._times) for each in field}
        each = sum(
            costs.trajectory_seconds(course.model, c.method, self._times[-1], len(self._times))
            for c in configs.values()
        )
        count = max(_FEWEST_PARTS, int(min(most, seconds / each) / self._part))
        parts = across_realisations(count * self._part, count_realisations(course.model), count)
        done = {c: self._trials[c].parts if c in self._trials else [] for c in configs}
        for first in sorted({len(sums) for sums in done.values() if len(sums) < count}):
            behind = [c for c in configs if len(done[c]) == first]
            trials = self._run(course.model, [configs[c] for c in behind], parts[first:])
            for c, trial in zip(behind, trials, strict=True):
                self._trials[c] = replace(trial, parts=done[c] + trial.parts)

    def standing(self, candidate: Candidate, baseline: bool = False) -> Standing:
        course, times = self._course, self._times
        trial, tolerance = self._trials[course.stand_in(candidate)], course.config.method.tolerance
        distance, noise = distance_from(trial, self._exact)
        horizons = [
            min(horizon(times, distance, factor * tolerance), course.judged_until)
            for factor in _TOLERANCES
        ]
        judged = slice(np.searchsorted(times, course.judged_until * (1 - 1e-9)) + 1)
        rms = root_mean_square(times[judged], distance[judged])
        count = self._part * len(trial.parts)
        lost = count - round(trial.by_part("alive")[:, -1].sum())
        merit = float(np.log(np.maximum(horizons, self._shortest)).mean())
        merit -= _RMS_POWER * math.log(min(max(rms, _LEAST_RMS * tolerance), 1))
        seconds = self._seconds(candidate)
        merit -= _COST_POWER * math.log(max(1, seconds / _CHEAP))
        if candidate.order == 1:
            merit += math.log(_STEADINESS)
        elif min(horizons) >= course.judged_until:
            merit += math.log(_CONVERGENCE)
        share = _PILOTED_LOSS if pilot_size(seconds) >= _TELLING_PILOT else _LOSS
        is_sound = not loses_too_many(lost, count, share)
        if baseline and candidate != FIRST_ORDER:
            most = _BESIDE_FIRST_ORDER * self.standing(FIRST_ORDER).rms
            is_sound &= rms <= most + _NOISE_SHARE * noise.mean()
        reach = horizon(times, distance, tolerance)
        return Standing(candidate, reach, rms, lost, count, merit, bool(is_sound))

    def misses_squeezing(self, candidate: Candidate) -> bool:
        """Whether, up to its minimum, the copy's squeezing is clearly further off than under plain
        order 1. The distance hardly sees that."""
        exact = np.nan_to_num(self._course.exact.squeezing_db[::_STRIDE], nan=np.inf)
        if FIRST_ORDER not in self._trials or exact.min() > -_SQUEEZED_DB:
            return False
        early = slice(int(exact.argmin()) + 1)
        own, first = (self._trials[self._course.stand_in(c)] for c in (candidate, FIRST_ORDER))
        miss, beside = (np.abs(t.result.squeezing_db - exact)[early] for t in (own, first))
        return bool((miss - own.result.squeezing_db_err[early] > beside.max()).any())


def _joining(standings: list[Standing]) -> list[Candidate]:
    misses = [s for s in standings if 0 < s.lost <= _NEAR_MISS * s.trajectories and not s.is_sound]
    best = max([standings[0], *misses], key=lambda standing: round(standing.merit, _DECIMALS))
    return [
        near
        for leader in [*standings[:_VARIED], best]
        for near in neighbours(leader.candidate, loses_too_many(leader.lost, leader.trajectories))
    ]


def _place(standing: Standing) -> tuple[bool, float, float]:
    """Of those that are not sound, the one that loses least comes first."""
    loss = 0 if standing.is_sound else round(standing.lost / standing.trajectories, _DECIMALS)
    return not standing.is_sound, loss, -round(standing.merit, _DECIMALS)
