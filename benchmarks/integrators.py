"""The time loop: its adaptive integrators at equal error, and what many drives cost it."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Method, load_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.protocol import Drive
from bbgky_mpi.models.terms.drives import Drives
from bbgky_mpi.models.waveforms import tabulated, window
from bbgky_mpi.sampling import RandomPoints
from bbgky_mpi.trajectories.evolver import Evolver
from benchmarks.cases import PLAIN, lattice
from benchmarks.timing import Task, Workload, report, seconds_each

#: The source, its overrides, and the trajectories over which the error is taken.
CASES: dict[str, tuple[Any, dict[str, Any], int]] = {
    "Penning, N = 217": ("penning217", {}, 2),
    "XX, N = 100": ("xx100", {}, 4),
    "Ising, N = 100": ("ising100", {}, 4),
    "Ising, N = 11": ("tfim11", {"time__stop": 0.45}, 256),
    "order 1, 16 x 16": (lattice(16, 16, alpha=3, stop=5, points=21), {"order": 1}, 64),
}
TOLERANCES = (1e-3, 1e-4, 1e-5)


@functools.cache
def _workload(case: str) -> Workload:
    source, overrides, _ = CASES[case]
    return Workload(source, **PLAIN, **overrides)


class _Sample:
    """The same few trajectories of a case, under one integrator and tolerance."""

    def __init__(self, case: str, integrator: str, rtol: float) -> None:
        work, count = _workload(case), CASES[case][2]
        config, length = work.config, work.model.full_length
        method = replace(config.method, integrator=integrator, rtol=rtol, atol=rtol / 100)
        self._evolver = Evolver(work.model, method, config.times, config.pair_indices)
        self._points = RandomPoints(work.model, "all", 0).draw(range(count))
        batch = self._evolver.evolve(*self._points)
        self.moments = batch.moments / np.repeat([length, length**2], [3, 6])
        self.evaluations = self._evolver.evaluations / count

    def error(self, truth: "_Sample") -> float:
        """In S^m/L and S^m S^n/L^2: the root mean square over trajectories, at its worst time."""
        return float(
            np.sqrt(np.square(self.moments - truth.moments).sum(axis=2).mean(axis=0).max())
        )

    def __call__(self) -> float:
        return len(self._evolver.evolve(*self._points).moments)


def compare(case: str, rounds: int = 3) -> None:
    """BS5 gets a tolerance at which its error is no greater than DOP853's."""
    truth = _Sample(case, "dop853", 1e-8)
    for rtol in TOLERANCES:
        theirs, matched = _Sample(case, "dop853", rtol), rtol
        ours, allowed = _Sample(case, "bs5", matched), theirs.error(truth)
        while (excess := ours.error(truth) / allowed) > 1:
            matched /= 1.1 * excess
            ours = _Sample(case, "bs5", matched)
        detail = (
            f"error {ours.error(truth):.1e} at rtol {matched:.1e}, against {allowed:.1e}; "
            f"evaluations {ours.evaluations:.0f}, against {theirs.evaluations:.0f}"
        )
        seconds, baseline = seconds_each(ours, theirs, rounds=rounds)
        report(f"{case}, DOP853's rtol {rtol:.0e}", seconds, baseline, "DOP853", detail)


def equal_error() -> None:
    """a trajectory under BS5, against DOP853 at the same error or more"""
    for case in CASES:
        compare(case)


def drives() -> None:
    """a local channel that visits each of 10 x 10 sites, against one that stays on the first"""
    config = load_config(lattice(10, 10, alpha=3), {})
    model = build_model(config)
    edges = np.linspace(0, config.times[-1], model.sites + 1)
    fields = np.eye(3 * model.sites).reshape(model.sites, 3, model.sites, 3)
    visiting = tuple(
        Drive(window(start, stop, 0, 1), field)
        for start, stop, axes in zip(edges, edges[1:], fields, strict=False)
        for field in axes
    )
    staying = tuple(Drive(tabulated(edges, edges**0, hold=True), field) for field in fields[0])
    everywhere = tuple(Drive(staying[0].waveform, axes[2]) for axes in fields)
    for order, count in ((1, 64), (2, 1)):
        method = Method(order=order, integrator="rk4", step=0.01)
        points = RandomPoints(model, "all", 0).draw(range(count))
        evolvers = [
            Evolver(model.with_term(Drives(some)), method, config.times, config.pair_indices)
            for some in (visiting, everywhere, staying)
        ]
        *others, baseline = seconds_each(*(_evaluations(e, points) for e in evolvers), rounds=5)
        for name, seconds in zip(("300 drives in turn", "100 at once"), others, strict=True):
            report(f"order {order}, {name}", seconds, baseline, "3 drives")


def _evaluations(evolver: Evolver, points: tuple[Floats, Floats]) -> Task:
    def task() -> float:
        before = evolver.evaluations
        evolver.evolve(*points)
        return evolver.evaluations - before

    return task
