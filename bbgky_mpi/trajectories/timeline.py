"""The course of a trajectory for the compiled time loop: its segments, steps and outputs."""

from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Method
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.basis import rotation_matrix
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.protocol import Schedule

#: Steps times the rate that they resolve: RK4's default for the model, the most that RK4 may take
#: under a drive, and DOP853's first try.
_RK4_STEP, _DRIVEN_STEP, _FIRST_STEP = 0.05, 0.1, 0.3
#: A run that needs more steps than this is a slip in the units, and would never end.
_MOST_STEPS = 1e8
#: The most that a step of a rerun may turn a spin, and the most phase that its steps may lose.
_RERUN_ANGLE, _RERUN_LAG = 0.8, 0.1
#: RK4 is stable up to an angle of 2.8 in a step. A rerun keeps every unknown below this.
_STABLE_ANGLE = 2.5
#: Single precision holds the squares of rates up to this, and down to its inverse.
_SINGLE_RANGE = 1e15


@dataclass(frozen=True, eq=False)
class Timeline:
    """T outputs in K segments. `times`, `edges` and `pieces` are those of a Schedule.

    Attributes:
        pair_slot: (T), each time's place among the pair times, or -1.
        steps: (K), RK4's step or DOP853's first try.
        outputs_until: (K), the first output that belongs to a later segment.
        factor_slot: for each drive, its place among the fields from 1, or 0 for the couplings.
        turn_slot: (K), the place in `turns` of the rotation at a segment's start, or -1.
    """

    times: Floats
    pair_slot: Ints
    edges: Floats
    steps: Floats
    outputs_until: Ints
    pieces: Floats
    factor_slot: Ints
    turns: Floats
    turn_slot: Ints

    @classmethod
    def of(cls, model: Model, method: Method, times: Floats, pair_indices: Ints) -> "Timeline":
        schedule = Schedule.of(model.drives, model.pulses, times)
        turned = np.linalg.norm(schedule.turns, axis=1) > 0
        turns = [rotation_matrix(model.spin, vector) for vector in schedule.turns[turned]]
        on_field = np.array([drive.field is not None for drive in model.drives], bool)
        return cls(
            times=schedule.times,
            pair_slot=_slots(np.isin(np.arange(len(times)), pair_indices)),
            edges=schedule.edges,
            steps=_steps(model, method, schedule),
            outputs_until=np.append(
                np.searchsorted(schedule.times, schedule.edges[1:-1]), len(times)
            ),
            pieces=schedule.pieces,
            factor_slot=_slots(on_field) + 1,
            turns=np.ascontiguousarray(turns) if turns else np.empty((0, 3, 3)),
            turn_slot=_slots(turned),
        )


def default_step(model: Model, stop: float) -> float:
    """An RK4 step that resolves the fastest precession the model allows."""
    return _RK4_STEP / (model.fastest_rate() or 1 / (stop or 1))


def count_steps(model: Model, stop: float) -> int:
    """Those of an integrator that resolves the fastest rate, and stops at every edge."""
    timeline = Timeline.of(model, Method(), np.array([stop]), np.empty(0, np.int64))
    return int(np.ceil(np.diff(timeline.edges) / timeline.steps).sum())


def check_duration(model: Model, method: Method, times: Floats) -> None:
    schedule, stop = Schedule.of(model.drives, model.pulses, times), times[-1]
    if method.integrator == "rk4" and method.step and stop > _MOST_STEPS * method.step:
        raise InputError(
            f"method.step = {method.step:g} takes {stop / method.step:.1e} steps to reach "
            f"t = {stop:g}. Raise it, or lower time.stop."
        )
    rate = model.fastest_rate()
    if method.precision == "single" and rate and not 1 / _SINGLE_RANGE < rate < _SINGLE_RANGE:
        raise InputError(
            f'rates of {rate:.1e} are out of range for method.precision = "single". Change the '
            'unit of time, or use "double".'
        )
    turning = np.diff(schedule.edges) @ (rate + _drive_rates(model, schedule))
    if turning > _MOST_STEPS * _RK4_STEP:
        raise InputError(
            f"time.stop = {stop:g} is {turning:.1e} times the model's time scale, "
            f"{stop / turning:.2g}. Check that times, couplings and fields are in the same units."
        )


def _slots(chosen: np.ndarray) -> Ints:
    return np.where(chosen, np.cumsum(chosen) - 1, -1).astype(np.int64)


def _drive_rates(model: Model, schedule: Schedule) -> Floats:
    """What the drives add to the model's fastest rate, in each segment."""
    peaks = schedule.peaks()
    rates, strength = np.zeros(len(peaks)), np.ones(len(peaks))
    for drive, peak in zip(model.drives, peaks.T, strict=True):
        if drive.field is None:
            strength *= peak
        else:
            rates += peak * np.linalg.norm(drive.field, axis=1).max()
    if (strength > 1).any():
        rates += np.maximum(strength - 1, 0) * model.coupling_rates().max()
    _, _, amplitude, omega, _ = np.moveaxis(schedule.pieces, 2, 0)
    return rates + np.abs(omega * (amplitude != 0)).max(axis=1, initial=0) / 2


def _steps(model: Model, method: Method, schedule: Schedule) -> Floats:
    driven, stop = _drive_rates(model, schedule), schedule.edges[-1]
    if method.integrator != "rk4":
        return _FIRST_STEP / (_RK4_STEP / default_step(model, stop) + driven)
    longest = 1 / np.maximum(1 / (method.step or default_step(model, stop)), driven / _DRIVEN_STEP)
    lengths = np.diff(schedule.edges)
    counts = np.maximum(1, np.ceil(lengths / longest * (1 - 1e-12)))
    if method.is_rerun:
        # Half of a step that is far too long may damp a precession away just as it does. RK4 lags
        # by angle^5 / 120 in a step.
        angles = 2 * lengths * (model.fastest_rate() + driven)
        angle = min(_RERUN_ANGLE, (120 * _RERUN_LAG / (angles.sum() or 1)) ** 0.25)
        # A product of n spin operators turns up to n times as fast as a spin.
        angle = min(angle, _STABLE_ANGLE / (method.order * method.cluster_size * 2 * model.spin))
        counts = np.maximum(2 * counts, np.ceil(angles / angle))
    return lengths / counts
