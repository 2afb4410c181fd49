"""What reading observables and collective decay add to the kernels' time."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bbgky_mpi.config import load_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.operators import Dense
from bbgky_mpi.simulation.setup import settle
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.evolver import Evolver
from bbgky_mpi.trajectories.noise import Collective
from bbgky_mpi.trajectories.readout import Column, OffsetSum, Readout, SiteSum
from benchmarks.timing import Task, report, seconds_each

SQUARE = Path(__file__).with_name("square32.toml")
NO_PAIRS = np.empty(0, np.int64)


def _batch(
    source: Any,
    settings: dict[str, Any],
    count: int,
    readout: Readout | None = None,
    collective: Collective | None = None,
) -> Task:
    """`count` trajectories in one group, with the method's `settings`."""
    config = load_config(source, {f"method.{key}": value for key, value in settings.items()})
    model = build_model(config)
    method, times = settle(config, model).method, np.linspace(0, 0.24, 50)
    equations = replace(Equations.of(model), collective=collective)
    evolver = Evolver(model, method, times, NO_PAIRS, equations=equations, readout=readout)
    points = np.random.default_rng(0).choice([-1.0, 1.0], (count, model.sites, 3))
    points[:, :, 0] = 1

    def task() -> float:
        evolver.evolve(points, np.ones(count), by_site=False, groups=np.zeros(count, np.int64))
        return count

    return task


def offsets() -> None:
    """the sums by offset behind C(r) and S(k), at 50 times in 12 steps on 32 x 32, against none"""
    for order, count, rounds in ((2, 1, 3), (1, 256, 5)):
        settings = {"order": order, "estimator": "plain"}
        tasks = []
        for axes in ([2], [0, 1, 2]):
            columns: list[Column] = [OffsetSum(m, m, (32, 32), (False, False)) for m in axes]
            columns += [SiteSum(m, None, 1024) for m in axes]
            tasks.append(_batch(SQUARE, settings, count, Readout(tuple(columns))))
        one, three, bare = seconds_each(*tasks, _batch(SQUARE, settings, count), rounds=rounds)
        report(f"order {order}, zz", one, bare, "none")
        report(f"order {order}, xx, yy and zz", three, bare, "none")


def collective() -> None:
    """order 2 with collective decay, against the same XY model without it"""
    for side in (4, 12):
        sites = side**2
        source = {
            "lattice": {"kind": "square", "shape": [side, side]},
            "couplings": {"kind": "power_law", "alpha": 3, "j": [0.5, 0.5, 0]},
            "time": {"stop": 0.24},
        }
        settings, count = {"integrator": "rk4", "step": 0.02}, 16 if side == 4 else 1
        rate, diagonal = 1 / sites, np.full(sites, 1 / sites)
        kinds = [
            Collective(rate, None, diagonal),
            Collective(0.0, Dense(rate * (1 - np.eye(sites))), diagonal),
            None,
        ]
        one, matrix, closed = seconds_each(
            *(_batch(source, settings, count, None, k) for k in kinds)
        )
        report(f"N = {sites}, one rate", one, closed, "closed")
        report(f"N = {sites}, a matrix", matrix, closed, "closed")
