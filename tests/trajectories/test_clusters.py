"""The kernels for clusters, on every instruction set, against the whole Hamiltonian as a matrix."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from support import changed, random_model, runge_kutta
from trajectories.checks import (
    EVERY_COUPLING,
    STEP,
    STEPS,
    TOLERANCES,
    equations_of,
    make_evolver,
    random_convolution,
    random_equations,
    random_sparse,
)
from trajectories.dense_clusters import Hierarchy, means_of, operator_of, product_of

from bbgky_mpi._backend import system
from bbgky_mpi.results.moments import MOMENT_PAIRS

PRECISIONS = pytest.mark.parametrize("precision", ["double", "single"])
COUPLINGS = [("zz",), ("xx", "yy"), ("xz",), EVERY_COUPLING]
PAIRS = ((0, 4), (1, 2), (3,), (5,))
LARGER = ((0, 2, 5), (1, 4), (3,))


def points_about(model, count):
    """Each has the component 1 along its spin."""
    noise = np.random.default_rng(1).normal(size=(count, model.sites, 3))
    return model.bloch + np.cross(model.bloch, noise) / 2


def rank_two_point(bloch, point):
    """|0><0| + |phi><0| + h.c., where each flip beyond the first has a further 1.2."""
    pure = operator_of(product_of(bloch))
    tilted = operator_of(product_of(bloch + 1.2 * (point - bloch)))
    noise = (tilted @ pure - pure) / 1.2
    return means_of(pure + noise + noise.conj().T)


@functools.cache
def expected(names, clusters, order, form):
    model = random_model(6, "")
    hierarchy = Hierarchy(random_equations(6, names), clusters, order)
    (point,) = points_about(model, 1)
    means = [
        rank_two_point(model.bloch[[*c]], point[[*c]])
        if form == "vectors"
        else product_of(point[[*c]])
        for c in clusters
    ]
    if form == "strings":
        return hierarchy.observe(runge_kutta(hierarchy.slope, hierarchy.start(means), STEP, STEPS))
    return hierarchy.observe(hierarchy.solve(hierarchy.start(means), STEPS * STEP))


def evolve(equations, model, count=1, **settings):
    settings = {"integrator": "rk4", "step": STEP} | settings
    evolver = make_evolver(equations, [STEPS * STEP], np.array([0]), model=model, **settings)
    return evolver.evolve(points_about(model, count), np.ones(count)), evolver.path


def assert_matches(batch, a, pair, tolerance):
    total = pair.sum(axis=(0, 1))
    second = total + total.T + len(a) * np.eye(3)
    moments = np.array([*a.sum(axis=0), *(second[m, n] for m, n in MOMENT_PAIRS)])
    np.testing.assert_allclose(batch.site_sums[0], a, rtol=0, atol=tolerance)
    np.testing.assert_allclose(batch.pair_sums[0], pair, rtol=0, atol=tolerance)
    np.testing.assert_allclose(batch.moments[0, 0], moments, rtol=0, atol=len(a) * tolerance)


@PRECISIONS
@pytest.mark.parametrize("layout", ["lanes", "tiles"])
def test_order_2_on_pairs(instructions, precision, layout):
    for names in COUPLINGS:
        settings = {"clusters": PAIRS, "precision": precision, "layout": layout}
        batch, path = evolve(random_equations(6, names), random_model(6, ""), **settings)
        assert (path.instructions, path.engine) == (instructions, f"order2_cluster_{layout}")
        assert_matches(batch, *expected(names, PAIRS, 2, "strings"), TOLERANCES[precision])


@PRECISIONS
@pytest.mark.parametrize("form", ["vectors", "strings"])
def test_order_1_on_clusters(instructions, precision, form):
    """Runge-Kutta steps on vectors differ from those on an operator, so both must converge."""
    for names in COUPLINGS:
        equations = random_equations(6, names)
        settings = {"order": 1, "clusters": LARGER, "precision": precision}
        if form == "strings":
            equations = replace(equations, decoherence=np.zeros((2, 6, 3)))
        else:
            settings["step"] = STEP / {"double": 500, "single": 10}[precision]
        batch, path = evolve(equations, random_model(6, ""), **settings)
        assert (path.instructions, path.engine) == (instructions, f"order1_cluster_{form}")
        assert_matches(batch, *expected(names, LARGER, 1, form), TOLERANCES[precision])


def assert_same(first, second, tolerance):
    for name in ("site_sums", "pair_sums"):
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), 0, tolerance)
    np.testing.assert_allclose(first.moments, second.moments, 0, 40 * tolerance)


@functools.cache
def lattice_equations():
    rng = np.random.default_rng(2)
    shape = {"cells": (5, 7), "periodic": (True, False), "reach": 1}
    return equations_of(
        zz=random_convolution(rng, True, **shape), xz=random_convolution(rng, False, **shape)
    )


@PRECISIONS
@pytest.mark.parametrize("product", ["packed", "blas", "fft", "sparse"])
@pytest.mark.parametrize("method", [{"cluster": 2, "damping": 0.3}, {"order": 1, "cluster": 3}])
def test_every_product_and_layout_agrees(instructions, precision, product, method):
    equations, model = lattice_equations(), random_model(35, "")
    plain, _ = evolve(equations, model, 2, layout="lanes", product="packed", **method)
    settings = method | {"layout": "tiles", "product": product, "precision": precision}
    batch, path = evolve(equations, model, 2, **settings)
    assert path.product == product
    assert_same(batch, plain, TOLERANCES[precision])


def test_tiles_equal_lanes_with_uncoupled_tiles_and_initial_cumulants():
    sites, rng = 41, np.random.default_rng(3)
    c = rng.normal(size=(sites, sites, 3, 3)) * np.triu(np.ones((sites, sites)), 1)[..., None, None]
    c = (c + c.transpose(1, 0, 3, 2)) / 20
    equations = replace(
        random_equations(sites, ("xx", "yy"), functools.partial(random_sparse, degree=1)),
        cumulants=c,
        decoherence=rng.uniform(size=(2, sites, 3)),
    )
    model = changed(random_model(sites, ""), cumulants=c)
    method = {"cluster": 2, "damping": 0.1, "integrator": "dop853", "rtol": 1e-8}
    lanes, tiles = (evolve(equations, model, layout=x, **method)[0] for x in ("lanes", "tiles"))
    assert_same(lanes, tiles, 1e-10)


@pytest.mark.skipif(not system.has_threads(), reason="built without OpenMP")
@pytest.mark.parametrize("cluster", [1, 2])
def test_threads_change_nothing(cluster):
    method = {"cluster": cluster, "damping": 0.1, "layout": "tiles", "product": "packed"}
    one, two = (
        evolve(random_equations(70, ("zz",)), random_model(70, ""), threads=n, **method)[0]
        for n in (1, 2)
    )
    assert_same(one, two, 0)


@pytest.mark.parametrize(
    "method", [{"damping": 0.05}, {"cluster": 2, "damping": 0.05}, {"order": 1, "cluster": 3}]
)
def test_a_trajectory_does_not_depend_on_its_neighbours(method):
    model = random_model(6, "")
    evolver = make_evolver(random_equations(6), [0.3, 0.7, 1.5], model=model, rtol=1e-4, **method)
    points = points_about(model, 20)
    together = evolver.evolve(points, np.ones(20)).moments
    for k in (3, 19):
        alone = evolver.evolve(points[k : k + 1], np.ones(1)).moments
        np.testing.assert_array_equal(alone[0], together[k])
