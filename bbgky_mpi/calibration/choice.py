"""`method.kind = "auto"`: an exact answer if that is affordable, and otherwise the best candidate.

    copy (`course`) -> `race` -> a pilot at the real size -> `error_forecast`
    -> `integration` and `estimation`

Nothing in it depends on the ranks, the seed, the shard or the number of trajectories.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any

from bbgky_mpi.calibration import costs, reasons
from bbgky_mpi.calibration.candidates import FIRST_ORDER, Candidate, first_field
from bbgky_mpi.calibration.course import Course, solve_course
from bbgky_mpi.calibration.error_forecast import forecast_error
from bbgky_mpi.calibration.estimation import choose_estimator
from bbgky_mpi.calibration.integration import choose_integration, given_integration, settings
from bbgky_mpi.calibration.placement import missed_by
from bbgky_mpi.calibration.race import Race, Standing, loses_too_many, pilot_size
from bbgky_mpi.calibration.small_model import MOST_REALISATIONS, with_few_realisations
from bbgky_mpi.calibration.trials import Runner, across_realisations, trial_config
from bbgky_mpi.config import Config, Method, with_method
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import MAX_SITES
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import count_realisations
from bbgky_mpi.references.solvers import check_reference, solver_bytes
from bbgky_mpi.results.distance import horizon
from bbgky_mpi.results.forecast import Forecast
from bbgky_mpi.simulation.setup import check_sampled
from bbgky_mpi.trajectories.timeline import count_steps

#: What an exact answer may take, in seconds and bytes. Both double with each of `exact_sites`
#: beyond its default.
_EXACT_SECONDS, _EXACT_BYTES = 600.0, 2e9
#: What one trajectory of the real model may take, unless the user's keys leave no other way.
_TRAJECTORY_SECONDS, _TRAJECTORY_BYTES = 20.0, 2e9
#: Unless they are given: as many trajectories as these seconds pay for, within this range.
_RUN_SECONDS, _FEWEST_TRAJECTORIES = 300.0, 200
#: The most pilots at the real size, and the parts of each.
_PILOTS, _PILOT_PARTS = 3, 8
#: A run of more steps than this is more often a mistake than not.
_MANY_STEPS = 10**5
_SECOND_ORDER = Candidate(2)


@dataclass(frozen=True, eq=False)
class Choice:
    """What `auto` chose.

    Attributes:
        config: the run, with the chosen [method].
        reasons: in plain words.
        standings: how the candidates did on the copy, the best first.
    """

    config: Config
    reasons: str
    forecast: Forecast | None = None
    standings: tuple[Standing, ...] = ()


def exact_answer(model: Model, config: Config) -> Choice | None:
    method, times = config.method, config.times
    allowance = 2 ** max(0, method.exact_sites - Method.exact_sites)
    for kind in ("analytic", "exact"):
        if kind == "analytic":
            seconds = costs.analytic_seconds(model, len(times))
        elif model.occupied_sites <= method.exact_sites:
            seconds = costs.exact_seconds(model, times[-1], len(times), len(config.pair_indices))
        else:
            break
        if seconds > allowance * _EXACT_SECONDS or model.sites > MAX_SITES:
            continue
        solved = with_method(config, {"kind": kind, "threads": method.threads, "seed": method.seed})
        try:
            check_reference(model, solved)
        except InputError:
            continue
        if solver_bytes(solved.method, model.sites, model) <= allowance * _EXACT_BYTES:
            return Choice(solved, reasons.exact(kind, model, config))
    return None


def choose(model: Model, config: Config, run: Runner) -> Choice:
    """Among the sampled methods."""
    field = _Field(model, config)
    starters = field.starters()
    if (steps := count_steps(model, config.times[-1])) > _MANY_STEPS:
        log.warning(f"{config.name}: {reasons.stiff(model, steps)}")
    course = solve_course(with_few_realisations(model, config, MOST_REALISATIONS), config)
    log.info(f"{config.name}: choosing a method on a copy of {course.model.occupied_sites} spins")
    if missed := missed_by(course.model, model):
        log.warning(
            f"{config.name}: the {' and the '.join(missed)} vary in the model but not on the copy, "
            "so the estimated error may miss their effect"
        )
    race = Race(course, run, field.seconds)
    standings = race.rank(starters, field.admit, field.can_run(FIRST_ORDER))
    winner, pilots = _confirm(field, standings, run)
    second = _second_method(field, winner.candidate, standings, course)
    forecast = forecast_error(course, run, winner, second)

    reach = horizon(config.times, forecast.distance, forecast.tolerance)
    few = with_few_realisations(model, config, 1)
    keys = field.keys(winner.candidate)
    integration = choose_integration(few, course.model, config, keys, forecast)
    estimator, gain = choose_estimator(course, winner.candidate, reach)
    keys |= integration.keys | {"estimator": estimator}
    keys |= {"trajectories": _count_trajectories(field, winner.candidate)}
    chosen = with_method(config, keys | field.given)
    if second is not None:
        table = second.keys_in(config) | integration.keys | {"bound": config.method.bound}
        if table.get("noise") and chosen.method.integrator != "rk4":
            table = second.keys_in(config) | course.fixed_steps(model, config.times[-1])
        forecast = replace(forecast, second_method=with_method(config, table).to_toml("method"))
    words = reasons.sampled(course, chosen, winner, standings, pilots, integration, gain, second)
    if field.admit(_SECOND_ORDER) and all(starter.order == 1 for starter in starters):
        words += f" {reasons.too_costly(field.seconds(_SECOND_ORDER))}"
    if race.misses_squeezing(winner.candidate):
        words += f" {reasons.FOR_SQUEEZING}"
    return Choice(chosen, words, forecast, tuple(standings))


class _Field:
    """The candidates that the real model, its cost and the user's keys allow."""

    def __init__(self, model: Model, config: Config) -> None:
        self.model, self.config = model, config
        own = ("kind", *Method.auto_keys)
        self.given = {key: value for key, value in config.given_keys.items() if key not in own}
        self.seconds = functools.cache(self._seconds)
        self.refusal = functools.cache(self._refusal)

    def keys(self, candidate: Candidate) -> dict[str, Any]:
        clusters = self.given.get("clusters")
        return candidate.keys_in(self.config) | ({"clusters": clusters} if clusters else {})

    def starters(self) -> list[Candidate]:
        every = first_field(self.model.spin, self.given.get("order"))
        honoured = (candidate.honouring(self.given) for candidate in every)
        allowed = list(dict.fromkeys(filter(None, honoured))) or [Candidate(self.given["order"])]
        if not (possible := list(filter(self.admit, allowed))):
            raise self.refusal(allowed[0], True) or InputError()
        least = min(map(self.seconds, possible))
        return [c for c in possible if self._is_affordable(c) or self.seconds(c) == least]

    def admit(self, candidate: Candidate) -> Candidate | None:
        honoured = candidate.honouring(self.given)
        return honoured if honoured and self.can_run(honoured, as_given=True) else None

    def can_run(self, candidate: Candidate, as_given: bool = False) -> bool:
        """A second method need not go with the given keys, but the chosen one must."""
        kind = replace(candidate, sampling="1-1", damping=candidate.damping and 0.01)
        return self.refusal(kind, as_given) is None

    def _refusal(self, candidate: Candidate, as_given: bool) -> InputError | None:
        keys = self.keys(candidate)
        if as_given:
            keys |= self.given | given_integration(self.config)
        try:
            check_sampled(with_method(self.config, keys), self.model)
        except InputError as error:
            return error
        return None

    def _is_affordable(self, candidate: Candidate) -> bool:
        """Clusters are solved exactly, so they count against `exact_sites`."""
        largest = min(self.config.method.exact_sites, max(1, self.model.sites // 2))
        return (
            (candidate.cluster <= largest or bool(self.given.keys() & {"cluster", "clusters"}))
            and self.seconds(candidate) <= _TRAJECTORY_SECONDS
            and costs.trajectory_bytes(self.model, Method(**candidate.keys)) <= _TRAJECTORY_BYTES
        )

    def _seconds(self, candidate: Candidate) -> float:
        method = Method(**candidate.keys)
        return costs.trajectory_seconds(self.model, method, self.config.times[-1])


def _confirm(
    field: _Field, standings: list[Standing], run: Runner
) -> tuple[Standing, list[Standing]]:
    """The best that keeps its trajectories in the real model too, and the pilots that were run.
    Order 1 loses none."""
    pilots: list[Standing] = []
    for standing in standings:
        if standing.candidate.order == 1:
            return standing, pilots
        if standing.is_sound and len(pilots) < _PILOTS:
            pilot = _pilot(field, standing, run)
            pilots += [pilot] * bool(pilot.trajectories)
            if pilot.is_sound:
                return standing, pilots
    if not pilots:
        return standings[0], pilots
    steadiest = min(pilots, key=lambda pilot: pilot.lost / pilot.trajectories).candidate
    return next(standing for standing in standings if standing.candidate == steadiest), pilots


def _pilot(field: _Field, standing: Standing, run: Runner) -> Standing:
    """With the counts of the real model. They are zero if it is too costly to try."""
    config, candidate = field.config, standing.candidate
    model = with_few_realisations(field.model, config, _PILOT_PARTS)
    unit = _PILOT_PARTS * count_realisations(model)
    total = unit * int(pilot_size(field.seconds(candidate)) / unit)
    if not total or not config.times[-1]:
        return replace(standing, lost=0, trajectories=0)
    keys = (
        field.keys(candidate) | next(settings(model, config), {}) | {"bound": config.method.bound}
    )
    method = with_method(config, keys | {"trajectories": 10**9}).method
    parts = across_realisations(total, count_realisations(model), _PILOT_PARTS)
    (trial,) = run(model, [trial_config(config, method, config.times[-1:])], parts)
    lost = total - round(trial.by_part("alive").sum())
    return replace(
        standing, lost=lost, trajectories=total, is_sound=not loses_too_many(lost, total)
    )


def _second_method(
    field: _Field, chosen: Candidate, standings: list[Standing], course: Course
) -> Candidate | None:
    """The best that costs no more, and differs in its order or its clusters."""
    if field.config.method.is_exhaustive:
        return None

    def kind(candidate: Candidate) -> tuple[int, int]:
        return candidate.order, course.stand_in(candidate).cluster

    def is_cheap(candidate: Candidate) -> bool:
        methods = Method(**candidate.keys), Method(**chosen.keys)
        return costs.idle_factor(field.model, *methods) * field.seconds(candidate) <= field.seconds(
            chosen
        )

    ranked = [s.candidate for s in standings if s.is_sound] + [FIRST_ORDER]
    cheap = [candidate for candidate in ranked if is_cheap(candidate) and field.can_run(candidate)]
    return next((candidate for candidate in cheap if kind(candidate) != kind(chosen)), None)


def _count_trajectories(field: _Field, candidate: Candidate) -> int:
    """With `target_error` it is only an upper limit."""
    most = int(Method.trajectories)
    affordable = max(_RUN_SECONDS / field.seconds(candidate), _FEWEST_TRAJECTORIES)
    count = most if field.config.method.target_error else min(most, int(float(f"{affordable:.2g}")))
    return max(count, count_realisations(field.model))
