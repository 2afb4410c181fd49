"""The compiled paths against their floors."""

import math
import os
from typing import Any

import numpy as np

import bbgky_mpi
from bbgky_mpi.sampling import RandomPoints
from bbgky_mpi.trajectories import reference
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.evolver import Evolver
from benchmarks.cases import PLAIN, lattice, stepping
from benchmarks.timing import Workload, bare_product, duration, report, seconds_each

#: The source, RK4's step, and the rounds to time. Only the crystal has no faster path than dense.
DENSE_CASES: dict[str, tuple[Any, float, int]] = {
    "Penning, N = 217": ("penning217", 0.02, 11),
    "Ising, N = 1000": (lattice(1000, stop=0.6), 0.1, 5),
    "XX, N = 100": ("xx100", 0.05, 11),
}


def against_product(case: str, integrator: str, precision: str) -> tuple[float, float]:
    source, step, rounds = DENSE_CASES[case]
    settings = PLAIN | stepping(integrator, step) | {"precision": precision}
    work = Workload(source, **settings)
    if work.path.product == "fft":
        # Uneven positions leave the same work, and the choice among the dense products.
        uneven = np.arange(work.model.sites) ** 1.001
        work = Workload(source | {"lattice": {"positions": uneven[:, None]}}, **settings)
    sites, axes = work.model.sites, len(work.model.coupled)
    floor = bare_product(sites, sites, 3 * sites, precision, axes)
    ours, bare = seconds_each(work.evaluations, floor, rounds=rounds)
    return ours, bare


def _dense(precision: str) -> None:
    for case in DENSE_CASES:
        for integrator in ("rk4", "bs5", "dop853"):
            ours, bare = against_product(case, integrator, precision)
            target = "target 1.3x" if integrator == "bs5" and "217" in case else "target 1.5x"
            report(f"{case}, {integrator}", ours, bare, "BLAS", target)


def dense() -> None:
    """a whole run for each evaluation, against the bare product in double"""
    _dense("double")


def single() -> None:
    """the same in single precision, and what that costs in accuracy"""
    _dense("single")
    overrides = {f"method.{k}": v for k, v in (PLAIN | stepping("rk4", 0.02)).items()}
    double, rounded = (
        bbgky_mpi.run(
            "penning217",
            overrides=overrides | {"method.precision": precision, "method.trajectories": 16},
        )
        for precision in ("double", "single")
    )
    moments = np.abs(rounded.covariance - double.covariance).max() / 217**2
    decibels = np.abs(rounded.squeezing_db - double.squeezing_db)[double.time <= 0.25].max()
    print(f"Penning, single - double: {moments:.1e} in C/N^2, {decibels:.1e} dB up to t = 0.25")


def small() -> None:
    """a trajectory of the N = 11 chain, against the NumPy reference under SciPy's DOP853"""
    rtol, atol = 1e-6, 1e-8
    span: dict[str, Any] = {"time__stop": 0.45, "time__points": 10}
    work = Workload("tfim11", **PLAIN, **span, integrator="dop853", rtol=rtol, atol=atol)
    model, times = work.model, work.config.times
    equations = Equations.of(model)
    points, weights = RandomPoints(model, "all", 0).draw(range(8))

    def by_scipy(rtol: float = rtol, atol: float = atol) -> np.ndarray:
        runs = [reference.integrate(equations, p, times, rtol=rtol, atol=atol)[0] for p in points]
        return np.sum(runs, axis=2)

    ours, theirs = seconds_each(work.trajectories, lambda: len(by_scipy()), rounds=5)
    report("Ising, N = 11, rtol 1e-6", ours, theirs, "SciPy", "target 100x faster")
    evolver = Evolver(model, work.config.method, times, work.config.pair_indices)
    truth = by_scipy(1e-12, 1e-14)
    errors = [
        np.abs(s - truth).max()
        for s in (evolver.evolve(points, weights).moments[..., :3], by_scipy())
    ]
    print("Largest error in S: {:.1e} here, {:.1e} under SciPy".format(*errors))


def first_order() -> None:
    """order 1 for each evaluation of a trajectory, against its share of one BLAS product"""
    batch = 192
    cases: list[tuple[str, Any, dict[str, Any]]] = [
        ("Penning, N = 217", "penning217", stepping("rk4", 0.02) | {"time__points": 36})
    ]
    for sites in (500, 1000, 10_000):
        source = lattice(sites, stop=0.1 if sites > 1000 else 1, points=2 if sites > 1000 else 11)
        cases.append((f"Ising, N = {sites}", source, stepping("rk4", 0.1) | {"product": "blas"}))
    for case, source, settings in cases:
        work = Workload(source, **PLAIN, order=1, **settings)
        sites = work.model.sites
        floor = bare_product(sites, sites, batch, "double")
        ours, bare = seconds_each(work.evaluations, floor, rounds=3 if sites > 1000 else 7)
        report(case, ours, bare / batch, "BLAS", "target 2x")
    work = Workload(lattice(10_000), order=1, **stepping("rk4", 0.1))
    (ours,) = seconds_each(work.evaluations, rounds=3)
    report(f"Ising chain, N = 10000, {work.path.product}", ours, bare / batch, "BLAS")


def lattices() -> None:
    """an evaluation on a lattice, where J is a convolution"""
    short = stepping("rk4", 0.1)
    sizes = (500, 1000, 2000)
    chains = [Workload(lattice(sites, stop=0.4), **short) for sites in sizes]
    seconds = seconds_each(*(chain.evaluations for chain in chains), rounds=5)
    print(", ".join(f"N = {n}: {duration(s)}" for n, s in zip(sizes, seconds, strict=True)))
    power = math.log(seconds[-1] / seconds[0]) / math.log(sizes[-1] / sizes[0])
    print(f"Chain, {chains[0].path.product} product: grows as N^{power:.2f}   target N^2.3")
    del chains
    square = lattice(48, 48, stop=0.1, points=2)
    works = Workload(square, **short), Workload(square, product="blas", **short)
    ours, by_blas = seconds_each(*(work.evaluations for work in works), rounds=3)
    report(f"48 x 48, {works[0].path.product} product", ours, by_blas, "dense", "target 2x faster")


def experiment() -> None:
    """the Penning run with decoherence or a drive, against the closed, static run"""
    settings = PLAIN | stepping("rk4", 0.02)
    extras: dict[str, dict[str, Any]] = {
        "decoherence": {f"decoherence__gamma_{name}": 0.1 for name in ("el", "ud", "du")},
        "a drive": {"drive__1__h": [0, 1, 0], "drive__1__omega": 2},
    }
    for order in (2, 1):
        works = [
            Workload("penning217", order=order, **settings, **extra)
            for extra in ({}, *extras.values())
        ]
        closed, *others = seconds_each(*(work.evaluations for work in works), rounds=11)
        for name, seconds in zip(extras, others, strict=True):
            report(
                f"order {order} with {name}",
                seconds,
                closed,
                "closed",
                "target 1.1x" * (name == "decoherence"),
            )


def third_order() -> None:
    """order 3 for each evaluation of a trajectory, against its own products in BLAS"""
    for sites, j, rounds in ((50, [0, 0, 1], 7), (50, [1, 1, 0], 5), (100, [0, 0, 1], 1)):
        source = lattice(sites, stop=0.4 if sites < 100 else 0.1, points=2)
        work = Workload(source, order=3, couplings__j=j, **stepping("rk4", 0.1))
        columns = 9 * sites * (sites - 1) // 2 + 3 * sites
        floor = bare_product(sites, sites, columns, "double", len(work.model.coupled))
        ours, bare = seconds_each(work.evaluations, floor, rounds=rounds)
        report(
            f"{'XX' if j[0] else 'Ising'}, N = {sites}",
            ours,
            bare,
            "BLAS",
            "target 3x" * (sites == 50),
        )


def crossovers() -> None:
    """an evaluation on each path by size, from which trajectories/path.py takes its choices"""
    print(f"(BBGKY_KERNEL={os.environ.get('BBGKY_KERNEL', '')})")
    tiles = [{"layout": "tiles", "product": product} for product in ("packed", "blas", "fft")]
    plans: list[tuple[int, tuple[int, ...], list[dict[str, Any]]]] = [
        (2, (12, 16, 24, 32, 48), [{"layout": "lanes"}, *tiles[:2]]),
        (2, (64, 128, 200, 300, 450, 700, 1000), tiles),
        (1, (64, 128, 200, 300, 450, 700), [{"product": path["product"]} for path in tiles]),
    ]
    for order, sizes, paths in plans:
        for sites in sizes:
            source = lattice(sites, stop=0.5, points=3)
            works = [Workload(source, order=order, **stepping("rk4", 0.1), **p) for p in paths]
            seconds = seconds_each(*(work.evaluations for work in works), rounds=3)
            cells = [
                f"{' '.join(p.values())} {duration(s)}" for p, s in zip(paths, seconds, strict=True)
            ]
            print(
                f"order {order}, N = {sites:<5}" + "".join(f"{cell:>26}" for cell in cells),
                flush=True,
            )
