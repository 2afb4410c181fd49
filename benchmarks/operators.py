"""The products of lattices and graphs, up to a million sites, against SciPy's own."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft, sparse

from bbgky_mpi._backend.system import has_threads
from bbgky_mpi.config import Method, load_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.operators import Channel, Convolution, Operator, Sparse
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.evolver import Evolver
from bbgky_mpi.trajectories.path import find_path
from benchmarks.cases import lattice, stepping
from benchmarks.timing import Task, duration, report, seconds_each

#: The factors of J^x, J^y and J^z.
MODELS = {"Ising": (0, 0, 1), "XX": (1, 1, 0), "XYZ": (1, 0.5, -0.7)}
_STEP = 0.1


def power_law(*cells: int, periodic: bool = True, reach: float = math.inf) -> Convolution:
    """1/r^3 up to a distance, with a row sum of 1."""
    offsets = [np.arange(n) if periodic else np.arange(1 - n, n) for n in cells]
    if periodic:
        offsets = [np.minimum(d, len(d) - d) for d in offsets]
    squares = sum(d**2.0 for d in np.ix_(*offsets))
    stencil = np.where((squares > 0) & (squares <= reach**2), squares, np.inf) ** -1.5
    return Convolution(stencil[None, None] / stencil.sum(), cells, (periodic,) * len(cells))


def random_graph(sites: int, degree: int) -> Sparse:
    """Bonds between random sites, `degree` of them a site on average."""
    rng = np.random.default_rng(0)
    ends = rng.integers(sites, size=(2, sites * degree // 2))
    values = rng.uniform(size=len(ends[0])) * (ends[0] != ends[1]) / degree
    bonds = sparse.csr_array((values, tuple(ends)), (sites, sites))
    return Sparse(bonds + bonds.T)


class Evolution:
    """Batches of phase points in a transverse field: stepping, moments and the sums by site.

    There are `steps` of RK4's step, and an output at the start and at the end.
    """

    def __init__(
        self,
        operator: Operator,
        factors: Sequence[float] = MODELS["Ising"],
        steps: int = 5,
        engine: str | None = None,
        **settings: Any,
    ) -> None:
        scaled = {factor: operator.scaled(factor) for factor in factors if factor}
        channels = tuple(Channel(m, m, scaled[f]) for m, f in enumerate(factors) if f)
        equations = Equations(channels, np.tile([0.5, 0, 0], (1, operator.sites, 1)))
        method = Method(**stepping("rk4", _STEP) | settings)
        path = find_path(equations, method)
        if engine:
            groups = 2 if path.product == "fft" else 1
            path = replace(path, engine=engine, groups=groups)
        # Two sites of the same strength set the first step.
        model = build_model(load_config(lattice(2)))
        times, no_pairs = np.array([0, steps * _STEP]), np.empty(0, np.int64)
        self.evolver = Evolver(model, method, times, no_pairs, path, equations=equations)
        self.path, self.channels = path, channels
        self._points = np.ones((self.evolver.lanes, operator.sites, 3))
        self._points[..., 1:] = np.random.default_rng(0).choice(
            [-1, 1], self._points[..., 1:].shape
        )

    def evaluations(self) -> float:
        before = self.evolver.evaluations
        self.evolver.evolve(self._points, np.ones(len(self._points)))
        return self.evolver.evaluations - before


def scipy_convolution(operator: Convolution, count: int) -> Task:
    """`count` convolutions of one real array, as one unit."""
    x = np.random.default_rng(0).normal(size=operator.cells)
    spectrum = np.ascontiguousarray(fft.rfftn(operator.stencil[0, 0]).real)

    def task() -> float:
        for _ in range(count):
            waves = fft.rfftn(x)
            waves *= spectrum
            fft.irfftn(waves, x.shape, overwrite_x=True)
        return 1

    return task


def scipy_sparse(operator: Sparse, count: int, batch: int) -> Task:
    """`count` products over a batch, with a trajectory's share as the unit."""
    x = np.random.default_rng(0).normal(size=(operator.sites, batch))

    def task() -> float:
        for _ in range(count):
            operator.matrix @ x
        return batch

    return task


def million() -> None:
    """order 1 on a periodic lattice with 1/r^3, against SciPy's FFTs of the same arrays"""
    for cells in ((1000, 1000), (100, 100, 100)):
        operator = power_law(*cells)
        for name, factors in MODELS.items():
            works = [
                Evolution(operator, factors, order=1, integrator=integrator)
                for integrator in ("rk4", "dop853")
            ]
            floor = scipy_convolution(operator, len(works[0].channels))
            *ours, bare = seconds_each(*(work.evaluations for work in works), floor, rounds=3)
            for integrator, work, seconds in zip(("rk4", "dop853"), works, ours, strict=True):
                size = f"{work.evolver.mapped_bytes / operator.sites:.0f} bytes a site"
                case = f"{' x '.join(map(str, cells))}, {name}, {integrator}"
                report(case, seconds, bare, "SciPy", f"target 2x; {size}")
        if has_threads():
            one, two = (Evolution(operator, MODELS["XX"], order=1, threads=n) for n in (1, 2))
            alone, shared = seconds_each(one.evaluations, two.evaluations, rounds=3)
            report("    XX, rk4, on two threads", shared, alone, "one")


def graphs() -> None:
    """order 1 on a random graph of 10^5 sites, against SciPy's sparse product over a batch"""
    for degree in (3, 6, 20):
        operator = random_graph(10**5, degree)
        for name in ("Ising", "XX"):
            works = [
                Evolution(operator, MODELS[name], 20, order=1, integrator=integrator)
                for integrator in ("rk4", "dop853")
            ]
            floor = scipy_sparse(operator, len(works[0].channels), works[0].path.vector_lanes)
            *ours, bare = seconds_each(*(work.evaluations for work in works), floor, rounds=5)
            for integrator, seconds in zip(("rk4", "dop853"), ours, strict=True):
                case = f"{degree} neighbours, {name}, {integrator}"
                report(case, seconds, bare, "SciPy", "target 2x")


def neighbours() -> None:
    """order 2 on a 20 x 20 nearest-neighbour lattice, against the faster dense product"""
    operator = power_law(20, 20, periodic=False, reach=1)
    for name, factors in MODELS.items():
        for integrator in ("rk4", "dop853"):
            works = [
                Evolution(operator, factors, integrator=integrator, product=product)
                for product in ("auto", "packed", "blas")
            ]
            ours, *dense = seconds_each(*(work.evaluations for work in works), rounds=5)
            case = f"{name}, {integrator}, {works[0].path.product} product"
            report(case, ours, min(dense), "dense", "target 2x faster")


def crossovers() -> None:
    """an evaluation by each product of short-range couplings, and in each layout of order 1"""

    def compare(case: str, works: dict[str, Evolution]) -> None:
        seconds = seconds_each(*(work.evaluations for work in works.values()), rounds=3, least=0.05)
        cells = [f"{name} {duration(s)}" for name, s in zip(works, seconds, strict=True)]
        print(f"{case:<40}" + "".join(f"{cell:>20}" for cell in cells), flush=True)

    for order, side in ((2, 8), (2, 14), (2, 24), (1, 8), (1, 14), (1, 24), (1, 300)):
        for reach in (1, 2, 3, 4):
            operator = power_law(side, side, periodic=False, reach=reach)
            products = ("sparse", "fft", "packed")[: 3 if side < 100 else 2]
            compare(
                f"order {order}, {side} x {side}, {operator.nonzeros / side**2:.0f} neighbours",
                {p: Evolution(operator, order=order, product=p) for p in products},
            )
    for sites in (256, 576, 1024, 4096, 16_384, 65_536):
        side = math.isqrt(sites)
        operators = {
            "chain": power_law(sites, periodic=False),
            "square": power_law(side, side, periodic=False),
            "graph": random_graph(sites, 6),
        }
        for name, each in operators.items():
            product = "sparse" if name == "graph" else "fft"
            compare(
                f"order 1, {name} of {sites}",
                {
                    layout: Evolution(each, engine=f"order1_{layout}", order=1, product=product)
                    for layout in ("batch", "sites")
                },
            )
