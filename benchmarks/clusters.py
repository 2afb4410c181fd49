"""Damping and clusters against plain order 2 on sites."""

import time
from typing import Any

from bbgky_mpi.simulation.memory import Size, footprint, format_bytes
from benchmarks.cases import lattice, stepping
from benchmarks.timing import Workload, duration, report, seconds_each

_AXES = {"Ising": [0, 0, 1], "XXZ": [1, 1, 0.5]}


def _square(side: int, name: str, stop: float = 0.4) -> dict[str, Any]:
    """1/r^3 couplings. XXZ has no field, so that it conserves S^z."""
    source = lattice(side, side, alpha=3, stop=stop, points=3)
    source["couplings"]["j"] = _AXES[name]
    return source if name == "Ising" else source | {"field": {}}


def _against_sites(
    side: int, name: str, integrator: str, target: str, rounds: int, **method: Any
) -> None:
    settings = stepping(integrator, 0.1)
    works = (
        Workload(_square(side, name), **settings, **method),
        Workload(_square(side, name), **settings),
    )
    ours, sites = seconds_each(*(work.evaluations for work in works), rounds=rounds, least=0.1)
    report(f"{name}, N = {side**2}, {integrator}", ours, sites, "sites", target)


def damping() -> None:
    """an evaluation with damping, against one without"""
    for side in (4, 10, 20):
        for name in _AXES:
            _against_sites(side, name, "rk4", "target 1.15x", 9, damping=0.01)


def pairs() -> None:
    """an evaluation of damped order 2 on pairs, against plain order 2 on sites"""
    for side in (4, 10, 20):
        for name in _AXES:
            for integrator in ("rk4", "dop853"):
                target = "target 10x" * (side > 4)
                _against_sites(side, name, integrator, target, 3, cluster=2, damping=0.003)
    for integrator in ("rk4", "dop853"):
        settings = stepping(integrator, 0.1) | {"cluster": 2, "damping": 0.003}
        work = Workload(_square(32, "Ising"), **settings)
        started = time.perf_counter()
        count = work.evaluations()
        seconds = (time.perf_counter() - started) / count
        memory = format_bytes(footprint(work.config, Size.of(work.model)).each_rank)
        print(f"Ising, 32 x 32, {integrator}: {duration(seconds)} an evaluation, in {memory}")
        del work


def first_order() -> None:
    """an evaluation of order 1 on clusters, against plain order 2 on sites"""
    for side, sizes in ((4, (2, 4, 8)), (12, (2, 4, 8, 12))):
        source, settings = _square(side, "XXZ"), stepping("rk4", 0.05)
        methods: dict[str, dict[str, Any]] = {
            f"clusters of {k}": {"cluster": k} for k in (1, *sizes)
        }
        methods["clusters of 4, with decoherence"] = {"cluster": 4, "decoherence__gamma_el": 0.1}
        works = [Workload(source, order=1, **settings, **method) for method in methods.values()]
        works.append(Workload(source, **settings))
        *ours, sites = seconds_each(*(work.evaluations for work in works), rounds=3)
        for name, seconds in zip(methods, ours, strict=True):
            report(f"XXZ, N = {side**2}, {name}", seconds, sites, "order 2")


def crossovers() -> None:
    """an evaluation on pairs in each layout, from which trajectories/path.py takes its choice"""
    for precision in ("double", "single"):
        for sites in (12, 16, 24, 32, 48, 64):
            source = lattice(sites, stop=0.4, points=3)
            settings = stepping("rk4", 0.1) | {"cluster": 2, "precision": precision}
            works = [Workload(source, layout=layout, **settings) for layout in ("lanes", "tiles")]
            lanes, tiles = seconds_each(*(work.evaluations for work in works), rounds=3, least=0.05)
            report(f"{precision}, N = {sites}, lanes", lanes, tiles, "tiles")
