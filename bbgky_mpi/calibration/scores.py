"""Scoring the schemes on the small model, and choosing one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration import deviation
from bbgky_mpi.calibration.deviation import Estimate
from bbgky_mpi.calibration.trials import Trial, standard_error
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.result import Result

#: Two errors differ if they are this many standard errors of their difference apart.
SIGNIFICANCE = 3
#: Errors below this are those of the integrator, and not of a scheme.
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Score:
    """How one method does on the small model.

    Attributes:
        error: the root mean square distance from exact in (<S^m>/L, C^mn/L^2).
        squeezing_error: the same of the squeezing, in dB.
        tau: the time for which the squeezing stays within 1 dB.
        result: its curves.
    """

    order: int
    sampling: str
    error: Estimate
    squeezing_error: Estimate
    tau: Estimate
    result: Result


@dataclass(frozen=True, eq=False)
class Comparison:
    """The schemes against the exact solution of the small model.

    Attributes:
        until: the end of the times over which `error` is taken.
        squeezing_until: the same for `squeezing_error`.
        best: the candidates with the least `error`: several if they cannot be told apart, and
            then first those that are also best for the squeezing.
        best_for_squeezing: the candidates with the least `squeezing_error`.
    """

    exact: Result
    scores: tuple[Score, ...]
    until: float
    squeezing_until: float
    best: tuple[str, ...]
    best_for_squeezing: tuple[str, ...]


def candidates(model: Model) -> tuple[str, ...]:
    """The paper's schemes. Where nothing tells them apart the first is taken: `all` is the default,
    and the mixture of the other two. Above spin 1/2, only one has the right variances."""
    return ("all", "1-1", "0-1") if model.spin == 0.5 else ("1-1",)


def compare(trials: list[Trial], exact: Result, order: int, stop: float) -> Comparison:
    """The candidates at `order` compete until `stop`, or until one of them is not trusted."""
    at_order = {
        trial.method.sampling_name: trial for trial in trials if trial.method.order == order
    }
    rivals = {name: at_order[name] for name in candidates(exact.model)}
    trusted = min(trial.result.trusted_until for trial in rivals.values())
    until = max(min(stop, trusted), float(exact.time[1]))
    squeezing_until = min(until, deviation.before_spikes(exact))
    best, best_for_squeezing = (
        _least({name: _errors(trial, measure, exact, end) for name, trial in rivals.items()})
        for measure, end in (
            (deviation.moment_error, until),
            (deviation.squeezing_error, squeezing_until),
        )
    )
    best = tuple(sorted(best, key=lambda name: name not in best_for_squeezing))
    scores = tuple(score(trial, exact, until, squeezing_until) for trial in trials)
    return Comparison(exact, scores, until, squeezing_until, best, best_for_squeezing)


def score(trial: Trial, exact: Result, until: float, squeezing_until: float) -> Score:
    return Score(
        trial.method.order,
        trial.method.sampling_name,
        _estimate(_errors(trial, deviation.moment_error, exact, until)),
        _estimate(_errors(trial, deviation.squeezing_error, exact, squeezing_until)),
        deviation.tau(trial.result, exact),
        trial.result,
    )


def _errors(
    trial: Trial, measure: Callable[[Result, Result, float], float], exact: Result, until: float
) -> Floats:
    return trial.measure(lambda result: measure(result, exact, until))


def _estimate(values: Floats) -> Estimate:
    return Estimate(float(values[0]), float(standard_error(values)))


def _least(errors: dict[str, Floats]) -> tuple[str, ...]:
    """Those not clearly above the least."""
    defined = {name: values for name, values in errors.items() if np.isfinite(values).all()}
    if not defined:
        return tuple(errors)
    least = min(defined.values(), key=lambda values: values[0])
    return tuple(name for name, values in defined.items() if not _exceeds(values, least))


def _exceeds(errors: Floats, least: Floats) -> bool:
    """Replica by replica, because the schemes share their random numbers; and in squares, from
    which the jackknife removes what the noise of the sample adds."""
    excess = errors**2 - least**2
    noise = (len(excess) - 2) * (excess[1:].mean() - excess[0])
    return bool(excess[0] - noise > SIGNIFICANCE * standard_error(excess) + _ROUNDING**2)
