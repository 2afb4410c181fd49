"""Scoring the schemes on the small model, and choosing one."""

import math
from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration import deviation
from bbgky_mpi.calibration.deviation import Estimate
from bbgky_mpi.calibration.trials import Trial
from bbgky_mpi.results.result import Result

#: The paper's schemes. Where nothing tells them apart the first is taken: `all` is the default,
#: and the mixture of the other two.
CANDIDATES = ("all", "1-1", "0-1")
#: Two errors differ if they are this many standard errors of their difference apart.
SIGNIFICANCE = 3
#: Errors below this are those of the integrator, and not of a scheme.
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Score:
    """How one method does on the small model.

    Attributes:
        error: the root mean square distance from exact in (<S^m>/N, C^mn/N^2).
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


def compare(trials: list[Trial], exact: Result, order: int, stop: float) -> Comparison:
    """The candidates at `order` compete until `stop`, or until one of them is not trusted."""
    rivals = {
        trial.method.sampling: trial
        for trial in trials
        if trial.method.order == order and trial.method.sampling in CANDIDATES
    }
    trusted = min(trial.result.trusted_until for trial in rivals.values())
    until = max(min(stop, trusted), float(exact.time[1]))
    squeezing_until = min(until, deviation.before_spikes(exact))
    moments, squeezing = (
        {
            trial: np.array([measure(r, exact, end) for r in (trial.result, *trial.replicas)])
            for trial in trials
        }
        for measure, end in (
            (deviation.moment_error, until),
            (deviation.squeezing_error, squeezing_until),
        )
    )
    scores = tuple(
        Score(
            trial.method.order,
            trial.method.sampling,
            _jackknife(moments[trial]),
            _jackknife(squeezing[trial]),
            deviation.tau(trial.result, exact),
            trial.result,
        )
        for trial in trials
    )
    best, best_for_squeezing = (
        _least({name: errors[rivals[name]] for name in CANDIDATES})
        for errors in (moments, squeezing)
    )
    best = tuple(sorted(best, key=lambda name: name not in best_for_squeezing))
    return Comparison(exact, scores, until, squeezing_until, best, best_for_squeezing)


def _jackknife(values: Floats) -> Estimate:
    """From the whole sample's value, followed by those of its replicas."""
    whole, replicas = values[0], values[1:]
    return Estimate(float(whole), math.sqrt((len(replicas) - 1) * replicas.var()))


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
    return bool(excess[0] - noise > SIGNIFICANCE * _jackknife(excess).error + _ROUNDING**2)
