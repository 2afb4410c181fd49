"""Evolve these phase points, give me their moments: all that the ensemble asks of a kernel."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bbgky_mpi._backend.dop853 import Dop853
from bbgky_mpi._backend.rk4 import Rk4
from bbgky_mpi._backend.system import System, measure
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Method
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import Model
from bbgky_mpi.trajectories.convolution import plan_convolution
from bbgky_mpi.trajectories.path import Path, choose_path

#: The collective moments: S^x, S^y, S^z, then {S^m, S^n}/2 for these (m, n).
MOMENT_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
MOMENTS = 3 + len(MOMENT_PAIRS)

#: Steps as a fraction of 1 / (the model's fastest rate): RK4's default, and DOP853's first try.
_RK4_STEP, _FIRST_STEP = 0.05, 0.3
#: A run that needs more steps than this is a slip in the units, and would never end.
_MOST_STEPS = 1e8

_INTEGRATORS: dict[str, type[Rk4 | Dop853]] = {"rk4": Rk4, "dop853": Dop853}

Poll = Callable[[], None]


@dataclass(frozen=True, eq=False)
class Trajectories:
    """What n trajectories leave behind.

    Attributes:
        moments: (n, T, MOMENTS); zero from the time at which a trajectory was retired.
        alive: (n, T).
        site_sums: the weighted sum of a_i^m over those alive, (T, N, 3).
        pair_sums: the same of <s_i^m s_j^n>, filled for i < j, (T', N, N, 3, 3).
    """

    moments: Floats
    alive: Floats
    site_sums: Floats | None
    pair_sums: Floats | None


def default_step(model: Model, stop: float) -> float:
    """An RK4 step that resolves the fastest precession the model allows."""
    return _RK4_STEP / (model.fastest_rate() or 1 / (stop or 1))


def find_path(model: Model, method: Method) -> Path:
    convolution = plan_convolution(model) if method.product in ("auto", "fft") else None
    if method.product == "fft" and convolution is None:
        raise InputError(
            'method.product = "fft" needs couplings that depend only on the offset between the '
            'sites of a lattice, and these do not. Use product = "auto".'
        )
    return choose_path(method, model.sites, convolution)


def check_duration(model: Model, method: Method, stop: float) -> None:
    rate = model.fastest_rate()
    if method.integrator == "rk4" and method.step and stop > _MOST_STEPS * method.step:
        raise InputError(
            f"method.step = {method.step:g} takes {stop / method.step:.1e} steps to reach "
            f"t = {stop:g}. Raise it, or lower time.stop."
        )
    if stop * rate > _MOST_STEPS * _RK4_STEP:
        raise InputError(
            f"time.stop = {stop:g} is {stop * rate:.1e} times the model's time scale, "
            f"{1 / rate:.2g}. Check that times, couplings and fields are in the same units."
        )


def system_bytes(method: Method, sites: int, axes: int, pairs: bool) -> int:
    """The memory of an Evolver, without a model. A forced FFT is counted as BLAS."""
    has_body = _INTEGRATORS[method.integrator].registers(pairs)
    return measure(sites, axes, choose_path(method, sites, None), has_body)


class Evolver:
    def __init__(self, model: Model, method: Method, times: Floats, pair_indices: Ints) -> None:
        self.path = find_path(model, method)
        self._shape = len(times), len(pair_indices), model.sites
        integrator = _INTEGRATORS[method.integrator]
        system = System(model, self.path, integrator.registers(len(pair_indices) > 0))
        self.lanes = system.lanes

        slots = np.full(len(times), -1, np.int64)
        slots[pair_indices] = np.arange(len(pair_indices))
        stop = float(times[-1])
        if method.integrator == "rk4":
            step = method.step or default_step(model, stop)
            even_step = stop / math.ceil(stop / step * (1 - 1e-12)) if stop else step
            self._stepper: Rk4 | Dop853 = Rk4(system, times, slots, even_step, method.bound)
        else:
            first = default_step(model, stop) * _FIRST_STEP / _RK4_STEP
            self._stepper = Dop853(
                system, times, slots, first, method.bound, rtol=method.rtol, atol=method.atol
            )

    @property
    def evaluations(self) -> int:
        """Right-hand sides evaluated so far, over all trajectories."""
        return self._stepper.evaluations

    def covered(self) -> float:
        """How far the batch under way has come, in trajectories. For `poll` to ask."""
        return self._stepper.covered()

    def evolve(
        self, points: Floats, weights: Floats, poll: Poll = lambda: None, *, by_site: bool = True
    ) -> Trajectories:
        """`poll` is called every few milliseconds, and may raise to give the batch up."""
        times, pair_times, sites = self._shape
        moments = np.zeros((len(points), times, MOMENTS))
        reached = np.zeros(len(points), np.int64)
        site_sums = np.zeros((times, sites, 3)) if by_site else None
        pair_sums = np.zeros((pair_times, sites, sites, 3, 3)) if pair_times else None
        self._stepper.evolve(points, weights, moments, reached, site_sums, pair_sums, poll)
        alive = (np.arange(times) < reached[:, None]).astype(float)
        return Trajectories(moments, alive, site_sums, pair_sums)
