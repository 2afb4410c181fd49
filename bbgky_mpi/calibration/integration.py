"""Choosing the integrator, its step and the precision: the cheapest that passes a check.

A few trajectories run under each setting in turn, and under a tight one in double precision. A
setting passes if it shifts their mean moments by far less than the truncation is expected to.
Which of RK4 and BS5 is the cheaper depends on the model, so their evaluations are counted.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration import costs
from bbgky_mpi.calibration.time_grids import step_for
from bbgky_mpi.calibration.trials import trial_config
from bbgky_mpi.config import Config, Method, with_method
from bbgky_mpi.config.messages import blame
from bbgky_mpi.ensemble.realisation import Realisation
from bbgky_mpi.ensemble.reruns import tighter
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.cautions import ACCEPTED_SHIFT
from bbgky_mpi.results.distance import horizon
from bbgky_mpi.results.forecast import Forecast
from bbgky_mpi.trajectories.evolver import Trajectories
from bbgky_mpi.trajectories.timeline import check_duration

Keys = dict[str, Any]

#: Each integrator's settings, the cheapest first. RK4's "angle" is its step times the model's
#: fastest rate.
_SETTINGS: tuple[Keys, ...] = (
    *({"integrator": "rk4", "angle": angle} for angle in (0.4, 0.28, 0.2, 0.14, 0.1)),
    *({"integrator": "bs5", "rtol": rtol} for rtol in (1e-3, 1e-4, 1e-5)),
    *({"integrator": "dop853", "rtol": rtol} for rtol in (1e-4, 1e-5)),
    {"integrator": "dop853", "rtol": 1e-6, "precision": "double"},
)
_TIGHT = {"integrator": "dop853", "rtol": 1e-6, "precision": "double"}
#: What an evaluation of BS5 counts for against one of RK4: it takes longer, and twice the memory.
_BS5_COST = 1.25
_KEYS = ("integrator", "step", "rtol", "atol", "precision")
#: The check's seconds, its cost in usual trajectories for each phase point, and its sample.
_SECONDS, _COST, _POINTS = 6.0, 10, range(2, 33)
#: The shift that passes, in (S^m/L, S^m S^n/L^2): `ACCEPTED_SHIFT`, and this share of the
#: truncation error.
_SHARE = 0.05
_TIMES = 9


@dataclass(frozen=True)
class Integration:
    """The keys of [method], and the largest shift on so many spins; None if it was not checked."""

    keys: Keys
    shift: float | None = None
    sites: int = 0


@dataclass(frozen=True)
class _Check:
    keys: Keys
    shift: float
    passes: bool
    cost: float


def settings(model: Model, config: Config) -> Iterator[Keys]:
    """Those that agree with the user's keys, in the order of `_SETTINGS`."""
    given, seen = given_integration(config), []
    for precision in ("single", "double"):
        for setting in _SETTINGS:
            keys: Keys = {"precision": precision, **setting, **given}
            if angle := keys.pop("angle", None):
                keys.setdefault("step", step_for(model, config.times[-1], angle))
            if keys["integrator"] == setting["integrator"] and keys not in seen:
                seen.append(keys)
                if _is_possible(model, config, keys):
                    yield keys


def given_integration(config: Config) -> Keys:
    """The user's keys, with the integrator that a step or a tolerance implies."""
    given = {key: value for key, value in config.given_keys.items() if key in _KEYS}
    if given.keys() & {"step", "rtol", "atol"}:
        given.setdefault("integrator", "rk4" if "step" in given else "dop853")
    return given


def _is_possible(model: Model, config: Config, keys: Keys) -> bool:
    try:
        check_duration(model, with_method(config, keys).method, config.times)
    except InputError:
        return False
    return True


def choose_integration(
    model: Model, copy: Model, config: Config, method: Keys, forecast: Forecast
) -> Integration:
    """For the `method`, over twice the time for which it is expected to be accurate. The check
    runs on the `copy` if the real model is too costly."""
    options = list(settings(model, config))
    if not options:  # Say why not.
        keys = given_integration(config)
        with blame(config.name):
            check_duration(model, with_method(config, keys).method, config.times)
        options = [keys]
    first = with_method(config, method | options[0]).method
    is_noisy = first.noise and first.order == 1
    if is_noisy:
        options = [keys for keys in options if keys.get("integrator") == "rk4"] or options
    stop = min(2 * horizon(config.times, forecast.distance, forecast.tolerance), config.times[-1])
    if "step" in config.given or "rtol" in config.given or not stop:
        return Integration(options[0])
    each = _COST * costs.trajectory_seconds(model, first, stop)
    points = min(int(_SECONDS / each), _POINTS[-1])
    if points not in _POINTS:
        model, points = copy, _POINTS[-1]
        method = {key: value for key, value in method.items() if key != "clusters"}
    times = np.linspace(0, stop, _TIMES)
    expected = np.nan_to_num(np.interp(times, config.times, forecast.distance))
    allowed = ACCEPTED_SHIFT + _SHARE * expected

    def evolve(setting: Method) -> tuple[Trajectories, int]:
        trial = trial_config(config, replace(setting, check_integrator=False), times)
        realisation = Realisation(
            model, replace(trial, output=replace(trial.output, sites=False)), 0
        )
        found = realisation.run(range(points), lambda: None).trajectories
        return found, realisation.evolver.evaluations

    tight = None if is_noisy else evolve(with_method(config, method | _TIGHT).method)[0]

    def check(keys: Keys) -> _Check:
        setting = with_method(config, method | keys).method
        run, evaluations = evolve(setting)
        # Noise is drawn step by step, so only a rerun of this very setting meets the same.
        shift = _shift(run, tight or evolve(tighter(setting))[0], model.full_length)
        cost = evaluations * (_BS5_COST if setting.integrator == "bs5" else 1)
        return _Check(keys, float(shift.max()), bool((shift <= allowed).all()), cost)

    chosen = _cheapest(options, check)
    return Integration(chosen.keys, chosen.shift, model.sites)


def _cheapest(options: list[Keys], check: Callable[[Keys], _Check]) -> _Check:
    """The first that passes, or else the last; but BS5 may then undercut RK4."""
    for keys in options:
        if (best := check(keys)).passes:
            break
    if best.passes and best.keys.get("integrator") == "rk4":
        for keys in options:
            if keys["integrator"] == "bs5" and keys["precision"] == best.keys["precision"]:
                if (rival := check(keys)).cost >= best.cost:
                    break
                if rival.passes:
                    return rival
    return best


def _shift(run: Trajectories, tight: Trajectories, length: float) -> Floats:
    """Of the mean moments at each time; infinite if only the tight run keeps a trajectory."""
    both = (run.alive * tight.alive)[:, :, None]
    shift = (both * (run.moments - tight.moments)).mean(axis=0) / np.repeat(
        [length, length**2], [3, 6]
    )
    return np.where((run.alive < tight.alive).any(axis=0), np.inf, np.linalg.norm(shift, axis=1))
