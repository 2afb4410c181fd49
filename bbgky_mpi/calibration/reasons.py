"""What `auto` chose and why, in plain words."""

import numpy as np

from bbgky_mpi.calibration.candidates import FIRST_ORDER, Candidate
from bbgky_mpi.calibration.course import Course
from bbgky_mpi.calibration.integration import Integration
from bbgky_mpi.calibration.race import Standing
from bbgky_mpi.config import Config, Method
from bbgky_mpi.models.model import Model
from bbgky_mpi.plurals import counted
from bbgky_mpi.progress import format_duration
from bbgky_mpi.simulation.sampled import method_label

FOR_SQUEEZING = (
    "For the squeezing alone, plain order 1 did better on the copy; to have it, give "
    "method.order = 1 and method.cluster = 1."
)


def label(candidate: Candidate) -> str:
    return method_label(Method(**candidate.keys))


def exact(kind: str, model: Model, config: Config) -> str:
    if kind == "analytic":
        text = "The closed forms (analytic), since this is an Ising model that they solve exactly."
    else:
        text = f"The exact solver, since it can afford {counted(model.occupied_sites, 'spin')}."
    if idle := [key for key in _given(config) if key != "threads"]:
        text += f' Given, but of use only with kind = "bbgky": {", ".join(idle)}.'
    return text


def sampled(
    course: Course,
    chosen: Config,
    winner: Standing,
    standings: list[Standing],
    pilots: list[Standing],
    integration: Integration,
    gain: float | None,
    second: Candidate | None,
) -> str:
    basis = f", and on the gap from {label(second)}" if second else " alone"
    sentences = [
        _race(course, winner, standings),
        *map(_pilot, pilots),
        _integration(chosen.method, integration),
        *([] if gain is None else [_estimator(chosen.method, gain)]),
        f"The error estimate rests on the copy{basis}.",
    ]
    if given := _given(course.config):
        sentences.append(f"Given, and not chosen: {', '.join(given)}.")
    return " ".join(sentences)


def _given(config: Config) -> list[str]:
    return sorted(config.given - {"kind", "seed", *Method.auto_keys})


def too_costly(seconds: float) -> str:
    return (
        f"Order 2 was not tried, at roughly {format_duration(seconds)} a trajectory; to have it, "
        "give method.order = 2."
    )


def stiff(model: Model, steps: int) -> str:
    text = f"the fastest rate of this model needs about {steps:.0e} steps, so every method is slow."
    if model.channels:
        site = int(np.sum([j.absolute_row_sums() for _, _, j in model.channels], axis=0).argmax())
        text += f" Site {site}, counting from 0, is the most strongly coupled."
    return f"{text} Check the distances, and that times, couplings and fields are in the same units"


def _race(course: Course, winner: Standing, standings: list[Standing]) -> str:
    def reach(standing: Standing) -> str:
        is_whole = standing.horizon >= course.exact.time[-1]
        return "throughout" if is_whole else f"to t = {standing.horizon:.3g}"

    if len(standings) == 1 and winner.is_sound:
        return (
            f"Only {label(winner.candidate)} could be taken. It was tried on a copy of "
            f"{course.model.occupied_sites} spins."
        )
    text = (
        f"Of {counted(len(standings), 'method')} tried on a copy of "
        f"{course.model.occupied_sites} spins, {label(winner.candidate)} was taken. There it stays "
        f"within {course.config.method.tolerance:g} of exact {reach(winner)}"
    )
    for standing in standings:
        if standing.candidate == FIRST_ORDER != winner.candidate:
            text += f", and plain order 1 {reach(standing)}"
    if not winner.is_sound:
        return f"{text}. None both kept its trajectories and did as well as order 1."
    if winner.candidate == FIRST_ORDER:
        return f"{text}. No other that is affordable did better without breaking down."
    return f"{text}."


def _pilot(pilot: Standing) -> str:
    counts = f"{pilot.lost:,} of {pilot.trajectories:,} trajectories"
    if pilot.is_sound:
        return f"At the real size it lost {counts}."
    return f"At the real size, {label(pilot.candidate)} lost {counts}, which is too many."


def _integration(method: Method, integration: Integration) -> str:
    is_fixed = method.integrator == "rk4"
    size = f"a step of {method.step:g}" if is_fixed and method.step else f"rtol = {method.rtol:g}"
    text = f"It runs under {method.integrator} with {size}, in {method.precision} precision"
    if integration.shift is None:
        return f"{text}."
    shift = f"{integration.shift:.1g}"
    return f"{text}, which on {integration.sites:,} spins is within {shift} of a tight run."


def _estimator(method: Method, gain: float) -> str:
    verdict = "which does not repay its cost" if method.estimator == "plain" else "and is used"
    return f"On the copy the stratified estimator lowers the variance {gain:.2g} times, {verdict}."
