"""The course of a trajectory for the compiled time loop: its segments, steps and outputs."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Method
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.basis import rotation_matrix
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.protocol import Drive, Schedule, Waveform
from bbgky_mpi.trajectories.drive_table import DriveTable

#: Steps times the rate that they resolve: RK4's default for the model, the most that RK4 may take
#: under a drive, and an adaptive method's first try.
_RK4_STEP, _DRIVEN_STEP, _FIRST_STEP = 0.05, 0.1, 0.3
#: A run that needs more steps than this is a slip in the units, and would never end.
_MOST_STEPS = 1e8
#: The most that a step of a rerun may turn a spin, and the most phase that its steps may lose.
_RERUN_ANGLE, _RERUN_LAG = 0.8, 0.1
#: RK4 is stable up to an angle of 2.8 in a step. A rerun keeps every unknown below this.
_STABLE_ANGLE = 2.5
#: Single precision holds the squares of rates up to this, and down to its inverse.
_SINGLE_RANGE = 1e15


class NoiseLimits(Protocol):
    """What noise along a trajectory asks of the steps."""

    @property
    def longest_step(self) -> float: ...
    @property
    def ends_at_outputs(self) -> bool: ...


@dataclass(frozen=True, eq=False)
class Timeline:
    """T outputs in K segments. `times` and `edges` are those of a Schedule.

    Attributes:
        pair_slot: (T), each time's place among the pair times, or -1.
        steps: (K), RK4's step or an adaptive method's first try.
        noise_steps: (K), the steps over which noise is drawn. A rerun divides them further.
        outputs_until: (K), the first output that belongs to a later segment.
        turn_slot: (K), the first place in `turns` of the rotations at a segment's start, or -1.
        choice_slot: (K), the row of `choices` that says which of them each site takes, or -1 if
            all take the first.
    """

    times: Floats
    pair_slot: Ints
    edges: Floats
    steps: Floats
    noise_steps: Floats
    outputs_until: Ints
    drives: DriveTable
    turns: Floats
    turn_slot: Ints
    choices: NDArray[np.intc]
    choice_slot: Ints

    @classmethod
    def of(
        cls,
        model: Model,
        method: Method,
        times: Floats,
        pair_indices: Ints,
        noise: NoiseLimits | None = None,
    ) -> "Timeline":
        schedule = Schedule.of(model.drives, model.pulses, times)
        if noise and noise.ends_at_outputs:
            starts = np.union1d(0, schedule.times)
            cuts = Drive(Waveform(starts, np.zeros((len(starts), 5))))
            schedule = Schedule.of((*model.drives, cuts), model.pulses, schedule.times)
        drives = DriveTable.of(model.drives, schedule.edges)
        driven = _drive_rates(model, drives)
        steps, noise_steps = _steps(model, method, schedule.edges, driven, noise)
        return cls(
            schedule.times,
            _slots(np.isin(np.arange(len(times)), pair_indices)),
            schedule.edges,
            steps,
            noise_steps,
            np.append(np.searchsorted(schedule.times, schedule.edges[1:-1]), len(times)),
            drives,
            *_rotations(model, schedule),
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
    driven = _drive_rates(model, DriveTable.of(model.drives, schedule.edges))
    turning = np.diff(schedule.edges) @ (rate + driven)
    if turning > _MOST_STEPS * _RK4_STEP:
        raise InputError(
            f"time.stop = {stop:g} is {turning:.1e} times the model's time scale, "
            f"{stop / turning:.2g}. Check that times, couplings and fields are in the same units."
        )


def _slots(chosen: np.ndarray) -> Ints:
    return np.where(chosen, np.cumsum(chosen) - 1, -1).astype(np.int64)


def _rotations(model: Model, schedule: Schedule) -> tuple[Floats, Ints, NDArray[np.intc], Ints]:
    """A Timeline's `turns`, `turn_slot`, `choices` and `choice_slot`."""
    by_site = np.isin(np.arange(len(schedule.turns)), list(schedule.site_turns))
    turn_slot = np.full(len(by_site), -1, np.int64)
    turns: list[Floats] = []
    choices = np.zeros((by_site.sum(), model.sites), np.intc)
    choice_slot = _slots(by_site)
    for segment in np.flatnonzero(by_site | schedule.turns.any(axis=1)).tolist():
        vectors = schedule.turns[segment, None]
        if by_site[segment]:
            vectors, choice = np.unique(schedule.site_turns[segment], axis=0, return_inverse=True)
            choices[choice_slot[segment]] = choice.ravel()
        turn_slot[segment] = len(turns)
        turns += [rotation_matrix(model.spin, vector) for vector in vectors]
    matrices = np.ascontiguousarray(turns) if turns else np.empty((0, 3, 3))
    return matrices, turn_slot, choices, choice_slot


def _drive_rates(model: Model, drives: DriveTable) -> Floats:
    """What the drives add to the model's fastest rate, in each segment."""
    rates, strength, frequencies = drives.rates(model.drives)
    if (strength > 1).any():
        rates += np.maximum(strength - 1, 0) * model.coupling_rates().max()
    return rates + frequencies / 2


def _steps(
    model: Model, method: Method, edges: Floats, driven: Floats, noise: NoiseLimits | None
) -> tuple[Floats, Floats]:
    """A Timeline's `steps` and `noise_steps`."""
    stop, lengths = edges[-1], np.diff(edges)
    if method.integrator != "rk4":
        first = _FIRST_STEP / (_RK4_STEP / default_step(model, stop) + driven)
        return first, first
    longest = 1 / np.maximum(1 / (method.step or default_step(model, stop)), driven / _DRIVEN_STEP)
    if noise:
        longest = np.minimum(longest, noise.longest_step)
    counts = own = np.maximum(1, np.ceil(lengths / longest * (1 - 1e-12)))
    if method.is_rerun:
        # Half of a step that is far too long may damp a precession away just as it does. RK4 lags
        # by angle^5 / 120 in a step.
        angles = 2 * lengths * (model.fastest_rate() + driven)
        angle = min(_RERUN_ANGLE, (120 * _RERUN_LAG / (angles.sum() or 1)) ** 0.25)
        # A product of n spin operators turns up to n times as fast as a spin.
        angle = min(angle, _STABLE_ANGLE / (method.order * method.cluster_size * 2 * model.spin))
        counts = np.maximum(2 * counts, np.ceil(angles / angle))
        if noise:
            counts = own * np.ceil(counts / own)
    return lengths / counts, lengths / own
