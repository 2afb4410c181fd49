"""Evolve these phase points, give me their moments: all that the ensemble asks of a kernel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bbgky_mpi._backend.bs5 import Bs5
from bbgky_mpi._backend.dop853 import Dop853
from bbgky_mpi._backend.noisy_rk4 import NoisyRk4
from bbgky_mpi._backend.rk4 import Rk4
from bbgky_mpi._backend.system import System, measure
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Method
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.moments import MOMENTS
from bbgky_mpi.sampling.cluster_points import StringPoints, VectorPoints
from bbgky_mpi.trajectories.cluster_tables import ClusterTables, has_vectors
from bbgky_mpi.trajectories.convolution import Lattice
from bbgky_mpi.trajectories.couplings import (
    CollectiveRates,
    coupling_bytes,
    prepare_collective,
    prepare_couplings,
    sketch_coupling,
)
from bbgky_mpi.trajectories.drive_table import WHOLE_FIELDS
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.noise import root_bytes
from bbgky_mpi.trajectories.path import Outline, Path, choose_path, find_path
from bbgky_mpi.trajectories.readout import Readout
from bbgky_mpi.trajectories.recorder import Recorder, cumulant_sums, needs_bodies, recorder_bytes
from bbgky_mpi.trajectories.timeline import Timeline

_INTEGRATORS: dict[str, Any] = {"rk4": Rk4, "bs5": Bs5, "dop853": Dop853}
#: Beyond this, the bytes of a higher order could overflow the kernels' count, and are scaled up.
_MEASURABLE_SITES = 2**16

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
        site_squares: the weighted sum of (a_i^m)^2, if there are `site_sums`.
        readings: the weighted sums of a Readout over each group, (G, T, its size).
    """

    moments: Floats
    alive: Floats
    site_sums: Floats | None
    pair_sums: Floats | None
    site_squares: Floats | None = None
    readings: Floats | None = None


def system_bytes(
    method: Method,
    sites: int,
    spin: float,
    channels: int,
    pairs: bool,
    *,
    kind: str = "dense",
    cells: Sequence[int] = (),
    periodic: Sequence[bool] = (),
    basis: int = 1,
    nonzeros: int | None = None,
    drives: int = 0,
    decoherence: bool = False,
    collective: Outline | bool = False,
    readout: Readout | None = None,
) -> int:
    """The memory of an Evolver beside its model's own, if no two channels share an operator.

    Args:
        pairs: whether pair correlations are recorded.
        kind: of the operators: "dense", "sparse" or "convolution".
        cells, periodic, basis: the lattice of a convolution.
        nonzeros: of one operator, at most; by default every pair is coupled.
        collective: the matrix of collective decay, or True for one rate.
    """
    if method.order > 1 and sites > _MEASURABLE_SITES:
        part = system_bytes(method, _MEASURABLE_SITES, spin, channels, pairs)
        return part * sites**method.order // _MEASURABLE_SITES**method.order
    lattice = Lattice(tuple(cells), tuple(periodic), basis) if kind == "convolution" else None
    outline = Outline(sites * (sites - 1) if nonzeros is None else nonzeros, lattice)
    if method.product == "fft" and lattice is None:
        method = replace(method, product="blas")
    gamma = collective if isinstance(collective, Outline) else None
    path = choose_path(method, sites, spin, [outline] * channels, decoherence, gamma)
    couplings = [sketch_coupling(outline, product, path) for product in path.products]
    tallies = []
    if readout is not None:
        tallies = [tally for carried in cumulant_sums(readout, path) for tally in carried]
        pairs |= needs_bodies(readout, spin)
    has_body = _INTEGRATORS[method.integrator].registers(pairs)
    # Any two channels may be off-diagonal ones.
    arrays = sum(coupling_bytes(c, outline, sites, path, channels < 2) for c in couplings)
    arrays += 8 * 3 * sites * (1 + drives)
    arrays += recorder_bytes(readout, sites, path) if readout else 0
    if clusters := ClusterTables.sketch(method, sites, path):
        arrays += clusters.most_bytes(path, channels)
    rates = CollectiveRates() if collective else None
    if gamma and path.collective:
        sketch = sketch_coupling(gamma, path.collective, path)
        rates = CollectiveRates(coupling=sketch)
        arrays += coupling_bytes(sketch, gamma, sites, path, True) + method.noise * root_bytes(
            sites
        )
    is_dense, is_damped = kind == "dense", method.damping > 0
    return arrays + measure(
        sites,
        drives,
        path,
        couplings,
        is_dense,
        has_body,
        is_damped,
        clusters,
        rates,
        tallies,
        method.noise,
    )


def _start_of(
    model: Model, equations: Equations, method: Method, path: Path
) -> Callable[[Floats], Floats]:
    """What turns the sites' phase points into the engine's."""
    if equations.clusters is None:
        return lambda points: points
    if has_vectors(path):
        return VectorPoints(model, equations.clusters)
    return StringPoints(model, equations.clusters, as_pairs=method.order == 2)


class Evolver:
    """For a model without disorder. `path` overrides the choice of how to run it. With
    `equations` in place of its own, the model gives only the steps, drives and pulses, and the
    state from which clusters start."""

    def __init__(
        self,
        model: Model,
        method: Method,
        times: Floats,
        pair_indices: Ints,
        path: Path | None = None,
        *,
        equations: Equations | None = None,
        readout: Readout | None = None,
    ) -> None:
        equations = (equations or Equations.of(model)).under(method)
        self.path = path or find_path(equations, method)
        self._shape = len(times), len(pair_indices), equations.sites
        integrator = _INTEGRATORS[method.integrator]
        self._recorder = recorder = readout and Recorder(readout, equations, self.path)
        has_body = integrator.registers(
            len(pair_indices) > 0 or bool(recorder and recorder.needs_bodies)
        )
        couplings = prepare_couplings(equations, self.path)
        clusters = ClusterTables.of(equations, self.path)
        timeline = Timeline.of(model, method, times, pair_indices, equations.noise)
        held, local = equations, timeline.drives.local_entries
        if len(equations.fields) > 1 + WHOLE_FIELDS:
            held = replace(equations, fields=equations.fields[[0, *(1 + timeline.drives.whole)]])
        collective = prepare_collective(equations, self.path)
        tallies = recorder.tallies if recorder else []
        system = System(held, self.path, couplings, has_body, clusters, local, collective, tallies)
        self._system = system
        self._start = _start_of(model, equations, method, self.path)
        #: The numbers that a trajectory starts from.
        self.point_size = (
            clusters.point_size if clusters else self.path.components * equations.sites
        )
        self.lanes, self.mapped_bytes = system.lanes, system.size
        tolerances = {} if integrator is Rk4 else {"rtol": method.rtol, "atol": method.atol}
        bound = 2 * equations.spin * method.bound
        if equations.noise is not None:
            if integrator is not Rk4:
                raise ValueError("noise needs the fixed steps of RK4")
            integrator = NoisyRk4
        self._stepper = integrator(system, timeline, bound, **tolerances)

    @property
    def evaluations(self) -> int:
        """Right-hand sides evaluated so far, over all trajectories."""
        return self._stepper.evaluations

    def covered(self) -> float:
        """How far the batch under way has come, in trajectories. For `poll` to ask."""
        return self._stepper.covered()

    def running(self) -> list[int]:
        """The indices of the trajectories under way, as the kernel has them. For `poll` to ask."""
        return self._stepper.running()

    def evolve(
        self,
        points: Floats,
        weights: Floats,
        poll: Poll = lambda: None,
        *,
        by_site: bool = True,
        indices: ArrayLike | None = None,
        groups: Ints | None = None,
    ) -> Trajectories:
        """`poll` is called every few milliseconds, and may raise to give the batch up. `indices`
        are the trajectories' own in the whole run, by default 0, 1, ... The readout is summed
        over the trajectories of each of the `groups` (n), which count from 0, if they are given."""
        times, pair_times, sites = self._shape
        numbers = np.arange(len(points)) if indices is None else np.array(indices, np.int64)
        if numbers.shape != (len(points),):
            raise ValueError(f"{len(points)} phase points need as many indices")
        moments = np.zeros((len(points), times, MOMENTS))
        reached = np.zeros(len(points), np.int64)
        site_sums = np.zeros((times, sites, 3)) if by_site else None
        site_squares = np.zeros((times, sites, 3)) if by_site else None
        pair_sums = np.zeros((pair_times, sites, sites, 3, 3)) if pair_times else None
        start, recording = self._start(points), None
        if self._recorder and groups is not None:
            recording = self._recorder.begin(self._system, times, groups, weights)
        self._stepper.evolve(
            start,
            numbers,
            weights,
            moments,
            reached,
            site_sums,
            pair_sums,
            poll,
            site_squares,
            recording,
        )
        alive = (np.arange(times) < reached[:, None]).astype(float)
        readings = recording.finish() if recording else None
        return Trajectories(moments, alive, site_sums, pair_sums, site_squares, readings)
