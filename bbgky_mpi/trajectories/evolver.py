"""Evolve these phase points, give me their moments: all that the ensemble asks of a kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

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
from bbgky_mpi.trajectories.terms import Terms
from bbgky_mpi.trajectories.timeline import Timeline

#: The collective moments: S^x, S^y, S^z, then {S^m, S^n}/2 for these (m, n).
MOMENT_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
MOMENTS = 3 + len(MOMENT_PAIRS)

_INTEGRATORS: dict[str, Any] = {"rk4": Rk4, "dop853": Dop853}

Poll = Callable[[], None]


@dataclass(frozen=True, eq=False)
class Trajectories:
    """What n trajectories leave behind.

    Attributes:
        moments: (n, T, MOMENTS); zero from the time at which a trajectory was retired.
        alive: (n, T).
        site_sums: the weighted sum of a_i^m over those alive, (T, N, 3).
        pair_sums: the same of <s_i^m s_j^n>, filled for i < j, (T', N, N, 3, 3). At i = j it
            has what {s^m, s^n}/2 has beyond delta_mn.
    """

    moments: Floats
    alive: Floats
    site_sums: Floats | None
    pair_sums: Floats | None


def find_path(model: Model, method: Method) -> Path:
    convolution = plan_convolution(model) if method.product in ("auto", "fft") else None
    if method.product == "fft" and convolution is None:
        raise InputError(
            'method.product = "fft" needs couplings that depend only on the offset between the '
            'sites of a lattice, and these do not. Use product = "auto".'
        )
    return choose_path(method, model.sites, model.spin, convolution)


def system_bytes(method: Method, sites: int, spin: float, axes: int, pairs: bool) -> int:
    """The memory of an Evolver, without a model. A forced FFT is counted as BLAS."""
    has_body = _INTEGRATORS[method.integrator].registers(pairs)
    return measure(sites, axes, choose_path(method, sites, spin, None), has_body)


class Evolver:
    """For a model without disorder. `path` overrides the choice of how to run it."""

    def __init__(
        self,
        model: Model,
        method: Method,
        times: Floats,
        pair_indices: Ints,
        path: Path | None = None,
    ) -> None:
        self.path = path or find_path(model, method)
        self._shape = len(times), len(pair_indices), model.sites
        integrator = _INTEGRATORS[method.integrator]
        system = System(Terms.of(model), self.path, integrator.registers(len(pair_indices) > 0))
        self.lanes = system.lanes
        timeline = Timeline.of(model, method, times, pair_indices)
        tolerances = {"rtol": method.rtol, "atol": method.atol} if integrator is Dop853 else {}
        self._stepper = integrator(system, timeline, 2 * model.spin * method.bound, **tolerances)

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
