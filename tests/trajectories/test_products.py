"""The compiled product of each kind of operator, its choice, and its memory."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from support import runge_kutta
from trajectories.checks import (
    STEP,
    STEPS,
    TOLERANCES,
    assert_equals_reference,
    channels_of,
    equations_of,
    make_evolver,
    random_convolution,
    random_dense,
    random_sparse,
)

from bbgky_mpi._backend import system
from bbgky_mpi.config import Method
from bbgky_mpi.operators import Convolution, Dense, Sparse
from bbgky_mpi.trajectories import reference
from bbgky_mpi.trajectories.equations import Equations, algebra
from bbgky_mpi.trajectories.evolver import system_bytes
from bbgky_mpi.trajectories.path import find_path

OPEN, RING = False, True
LATTICES = [
    {"cells": (1,), "periodic": (OPEN,), "basis": 3},
    {"cells": (2,), "periodic": (RING,)},
    {"cells": (25,), "periodic": (RING,)},
    {"cells": (23,), "periodic": (RING,), "vacancies": 3},
    {"cells": (29,), "periodic": (OPEN,), "reach": 2},
    {"cells": (5, 7), "periodic": (RING, OPEN)},
    {"cells": (2, 17), "periodic": (OPEN, RING)},
    {"cells": (3, 1, 4), "periodic": (OPEN, RING, RING), "basis": 2, "vacancies": 5},
    {"cells": (3, 2, 5), "periodic": (RING, OPEN, RING)},
]
ENGINES = {
    "order1_batch": {"order": 1},
    "order1_sites": {"order": 1},
    "order1_spins": {"order": 1},
    "order2_tiles": {"layout": "tiles"},
}
THREADS = 3 if system.has_threads() else 1


def lattice_equations(lattice):
    rng = np.random.default_rng(0)
    j, k = (random_convolution(rng, symmetric, **lattice) for symmetric in (True, False))
    return equations_of(xx=j, zz=j.scaled(0.3), xy=k)


def power_law(cells, periodic=True):
    """1/r^3 between nearest images."""
    offsets = [np.arange(n) if periodic else np.arange(1 - n, n) for n in cells]
    if periodic:
        offsets = [np.minimum(d, len(d) - d) for d in offsets]
    squares = sum(d**2.0 for d in np.ix_(*offsets))
    stencil = np.where(squares > 0, squares, np.inf) ** -1.5
    return Convolution(stencil[None, None], cells, (periodic,) * len(cells))


def nearest(cells):
    operator = power_law(cells, periodic=False)
    return replace(operator, stencil=(operator.stencil == 1).astype(float))


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("engine", ENGINES)
def test_the_transform_on_every_kind_of_lattice(instructions, engine, precision):
    settings = ENGINES[engine] | {"engine": engine, "precision": precision, "product": "fft"}
    for number, lattice in enumerate(LATTICES):
        threads = THREADS if number % 2 and engine != "order1_spins" else 1
        equations = lattice_equations(lattice)
        assert_equals_reference(equations, instructions, 1, threads=threads, **settings)


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("product", ["packed", "blas", "sparse"])
@pytest.mark.parametrize("order", [1, 2])
def test_a_convolution_goes_through_any_product(instructions, order, product, precision):
    settings = {"order": order, "layout": "tiles", "product": product, "precision": precision}
    assert_equals_reference(lattice_equations(LATTICES[7]), instructions, 1, **settings)


@pytest.mark.parametrize("engine", ENGINES)
def test_each_channel_has_a_product_of_its_own(instructions, engine, monkeypatch):
    monkeypatch.setattr("bbgky_mpi.trajectories.path._PACKED_SITES", 0)
    monkeypatch.setattr("bbgky_mpi.trajectories.path._FFT_COST", {1: 1, 2: 1})
    rng = np.random.default_rng(0)
    operators = {
        "xz": random_convolution(rng, False, (9, 10), (RING, RING)),
        "zz": random_sparse(90, rng, True, degree=1),
    }
    expected = ("fft", "fft", "sparse")
    if engine != "order1_sites":
        operators["xx"], expected = random_dense(90, rng, True), (*expected, "blas")
    settings = ENGINES[engine] | {"engine": engine}
    path = assert_equals_reference(equations_of(**operators), instructions, 1, **settings)
    assert path.products == expected


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize(
    "lattice",
    [
        {"cells": (100, 125), "periodic": (RING, RING)},
        {"cells": (41, 50), "periodic": (OPEN, RING), "basis": 3, "vacancies": 100},
        {"cells": (20, 21, 22), "periodic": (RING, OPEN, RING)},
        {"cells": (10_007,), "periodic": (RING,)},
        {"cells": (1000, 2, 3), "periodic": (RING, OPEN, RING)},
        None,
    ],
)
def test_many_sites_go_in_the_lanes(instructions, lattice, precision):
    rng = np.random.default_rng(1)
    if lattice:
        equations = lattice_equations(lattice)
    else:
        equations = equations_of(zz=random_sparse(20_011, rng, True))
    point = rng.uniform(-1, 1, (equations.sites, 3))
    (a,) = runge_kutta(lambda a: [reference.first_order(equations, a)], [point], STEP, STEPS)
    settings = {"order": 1, "integrator": "rk4", "step": STEP, "precision": precision}
    found = []
    for threads in (1, THREADS):
        evolver = make_evolver(equations, [STEP * STEPS], threads=threads, **settings)
        assert (evolver.path.engine, evolver.lanes) == ("order1_sites", 1)
        found.append(evolver.evolve(point[None], np.ones(1)))
    np.testing.assert_allclose(found[0].site_sums[0], a, rtol=0, atol=TOLERANCES[precision])
    np.testing.assert_allclose(
        found[0].moments[0, 0, :3], a.sum(axis=0), rtol=0, atol=20 * TOLERANCES[precision]
    )
    np.testing.assert_array_equal(found[0].moments, found[1].moments)


def test_sites_in_the_lanes_take_the_same_adaptive_steps():
    equations = equations_of(xx=power_law((70, 80)), yz=power_law((70, 80)))
    points = np.random.default_rng(2).uniform(-1, 1, (2, equations.sites, 3))
    evolvers = [
        make_evolver(equations, [0, 0.07, 0.3], order=1, engine=engine)
        for engine in ("order1_sites", "order1_batch")
    ]
    sites, batch = (evolver.evolve(points, np.ones(2)) for evolver in evolvers)
    assert evolvers[0].evaluations > 60
    np.testing.assert_allclose(sites.site_sums, batch.site_sums, rtol=0, atol=1e-11)
    np.testing.assert_allclose(sites.moments, batch.moments, rtol=1e-9)


def test_an_overflow_leaves_nothing_behind_among_many_sites():
    equations = equations_of(zz=power_law((67, 71), periodic=False), xx=nearest((67, 71)))
    evolver = make_evolver(equations, [0.1], order=1, integrator="rk4", step=0.05)
    points = np.ones((3, equations.sites, 3)) * np.array([1, 1e200, 1])[:, None, None]
    batch = evolver.evolve(points, np.ones(3))
    assert evolver.path.engine == "order1_sites" and batch.alive[:, 0].tolist() == [1, 0, 1]
    np.testing.assert_array_equal(batch.moments[2], batch.moments[0])


@pytest.mark.parametrize(("cells", "precision"), [((1000, 1000), "single"), ((100,) * 3, "double")])
def test_a_million_ising_spins_precess_in_their_own_mean_fields(cells, precision):
    operator, time = power_law(cells), 0.004
    equations = Equations(channels_of(zz=operator), np.zeros((1, 10**6, 3)))
    point = np.ones((10**6, 3))
    point[:, 1:] = np.random.default_rng(3).choice([-1.0, 1.0], (10**6, 2))
    settings = {"order": 1, "integrator": "rk4", "step": time / 2, "precision": precision}
    found = make_evolver(equations, [time], **settings).evolve(point[None], np.ones(1))
    plus = (point[:, 0] + 1j * point[:, 1]) * np.exp(-2j * time * operator.apply(point[:, 2]))
    expected = np.column_stack([plus.real, plus.imag, point[:, 2]])
    # RK4 errs by (2 B step)^5 / 120 in a step, and B stays below 20.
    assert np.abs(found.site_sums[0] - expected).max() < 5e-7
    np.testing.assert_allclose(found.moments[0, 0, :3], expected.sum(axis=0), rtol=1e-7, atol=1e-3)


@pytest.mark.parametrize(
    ("operator", "order", "expected"),
    [
        (power_law((4, 4)), 1, "order1 batch, packed"),
        (power_law((4, 4)), 2, "order2 lanes, packed"),
        (power_law((20, 20)), 1, "order1 batch, fft"),
        (power_law((30, 30)), 2, "order2 tiles, fft"),
        (power_law((300, 300)), 1, "order1 sites, fft"),
        (nearest((20, 20)), 2, "order2 tiles, sparse"),
        (Dense(nearest((20, 20)).dense()), 2, "order2 tiles, sparse"),
        (nearest((300, 300)), 1, "order1 sites, sparse"),
        (Sparse(power_law((10, 10)).sparse()), 2, "order2 tiles, packed or blas"),
    ],
)
def test_the_product_follows_the_operator(operator, order, expected):
    engine, products = expected.split(", ")
    path = find_path(equations_of(zz=operator), Method(order=order))
    assert path.engine == engine.replace(" ", "_") and path.product in products


@pytest.mark.parametrize("operator", [power_law((40, 50)), nearest((40, 50))])
def test_higher_spin_needs_no_dense_matrix_at_order_one(operator):
    equations = replace(equations_of(zz=operator), algebra=algebra(1))
    evolver = make_evolver(equations, [STEP], order=1, integrator="rk4", step=STEP)
    assert evolver.path.engine == "order1_spins" and evolver.path.product in ("fft", "sparse")
    point = np.random.default_rng(4).uniform(-1, 1, (2000, 8))
    # Without anisotropy, the spin itself precesses as it does at spin 1/2.
    (a,) = runge_kutta(lambda a: [reference.first_order(equations, a)], [point[:, :3]], STEP, 1)
    found = evolver.evolve(point[None], np.ones(1))
    np.testing.assert_allclose(found.site_sums[0], a, rtol=0, atol=1e-12)


def test_order_two_packs_a_convolution_without_a_dense_copy():
    equations = equations_of(zz=power_law((40, 40)))
    tracemalloc.start()
    try:
        make_evolver(equations, [1.0], integrator="rk4", step=0.1, precision="single")
        assert tracemalloc.get_traced_memory()[1] < 8 * 1600**2 / 2
    finally:
        tracemalloc.stop()


def test_an_error_while_packing_is_raised(monkeypatch):
    def rows(self, indices):
        raise MemoryError

    equations = equations_of(zz=power_law((4, 4)))
    monkeypatch.setattr(Convolution, "rows", rows)
    with pytest.raises(MemoryError):
        make_evolver(equations, [1.0])


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("cells", [(10**6,), (1000, 1000), (100, 100, 100), (101, 101, 101)])
def test_a_million_sites_take_under_a_kilobyte_each(cells, periodic):
    lattice = {"kind": "convolution", "cells": cells, "periodic": [periodic] * len(cells)}
    sites = int(np.prod(cells))
    # DOP853 has 14 registers of three doubles a site.
    assert 336 < system_bytes(Method(order=1), sites, 0.5, 3, False, **lattice) / sites < 1000


@pytest.mark.parametrize("order", [1, 2, 3])
def test_what_cannot_fit_is_counted_without_overflow(order):
    need = system_bytes(Method(order=order, precision="single"), 10**7, 0.5, 3, False)
    assert need > 4 * 10 ** (7 * max(2, order))


@pytest.mark.parametrize("spin", [0.5, 1])
@pytest.mark.parametrize("kind", ["convolution", "sparse"])
def test_the_estimate_of_memory_is_what_an_evolver_takes(kind, spin):
    rng, lattice = np.random.default_rng(0), {"cells": (150, 140), "periodic": (RING, OPEN)}
    j = (
        random_sparse(21_000, rng, True)
        if kind == "sparse"
        else random_convolution(rng, True, **lattice)
    )
    equations = replace(equations_of(zz=j), algebra=algebra(spin))
    outline = {"kind": kind, "nonzeros": j.nonzeros, **lattice}
    estimate = system_bytes(Method(order=1), 21_000, spin, 1, False, **outline)
    tracemalloc.start()
    try:
        evolver = make_evolver(equations, [1.0], order=1)
        taken = evolver.mapped_bytes + tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert taken <= estimate < 1.4 * taken
