from dataclasses import replace

import numpy as np
import pytest
from support import TIGHT, make_model, random_model

from bbgky_mpi._backend.bs5 import Bs5
from bbgky_mpi._backend.dop853 import Dop853
from bbgky_mpi._backend.system import System
from bbgky_mpi.config import Method
from bbgky_mpi.sampling import RandomPoints
from bbgky_mpi.trajectories import reference
from bbgky_mpi.trajectories.couplings import prepare_couplings
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.evolver import Evolver
from bbgky_mpi.trajectories.path import find_path
from bbgky_mpi.trajectories.timeline import Timeline

NO_PAIRS = np.empty(0, np.int64)
LAYOUTS = [{"order": 1}, {"layout": "lanes"}, {"layout": "tiles"}]
SINGLE = {"precision": "single", "rtol": 1e-5}
ADAPTIVE = [{}, SINGLE, {"integrator": "bs5"}, {"integrator": "bs5"} | SINGLE]
MODEL = random_model(5)
EQUATIONS = Equations.of(MODEL)
POINT = MODEL.bloch * 1.2
#: Unevenly spaced, so that they fall inside steps.
TIMES = np.array([0, 0.013, 0.21, 0.22, 0.5377, 0.8])


def truth(order):
    a, c = reference.integrate(EQUATIONS, POINT, TIMES, order, rtol=3e-14, atol=1e-15)
    return a, c.transpose(0, 3, 4, 1, 2) + np.einsum("tim,tjn->tijmn", a, a)


def evolve(**settings):
    evolver = Evolver(MODEL, Method(**settings), TIMES, np.arange(len(TIMES)))
    return evolver.evolve(POINT[None], np.ones(1)), evolver.evaluations


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "settings",
    [TIGHT, {"integrator": "bs5"} | TIGHT, {"integrator": "rk4", "step": 0.001}],
)
def test_agrees_with_scipy_between_steps(layout, settings):
    a, pair = truth(layout.get("order", 2))
    batch, _ = evolve(**layout, **settings)
    upper = np.triu(np.ones((5, 5)), 1)[:, :, None, None]
    np.testing.assert_allclose(batch.site_sums, a, rtol=0, atol=1e-9)
    np.testing.assert_allclose(batch.pair_sums, pair * upper, rtol=0, atol=1e-9)
    second = 5 + 2 * (pair * upper).sum(axis=(1, 2))[:, 1, 1]
    np.testing.assert_allclose(batch.moments[0, :, 4], second, rtol=0, atol=1e-8)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_rk4_is_of_fourth_order(layout):
    a, _ = truth(layout.get("order", 2))
    errors = [
        np.abs(evolve(integrator="rk4", step=step, **layout)[0].site_sums - a).max()
        for step in (0.02, 0.01, 0.005)
    ]
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 4, atol=0.25)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("integrator", "evaluations", "steps", "powers"),
    [(Dop853, 16, (0.06, 0.04), [(8, 8), (9, 9)]), (Bs5, 7, (0.024, 0.016), [(5, 5), (6, 7)])],
)
def test_the_order_of_one_adaptive_step(layout, integrator, evaluations, steps, powers):
    """The powers of its size by which it errs in its dense output, and at its end. BS5's term in
    h^6 is by design so small that h^7 may lead wherever the error is above rounding."""
    order, errors = layout.get("order", 2), []
    for step in steps:
        times = np.array([0.37 * step, step])
        method = Method(**layout)
        path = find_path(EQUATIONS, method)
        system = System(
            EQUATIONS, path, prepare_couplings(EQUATIONS, path), integrator.registers(False), None
        )
        timeline = replace(Timeline.of(MODEL, method, times, NO_PAIRS), steps=np.array([step]))
        stepper = integrator(system, timeline, 10, rtol=0.5, atol=0.5)
        sites, outputs = np.zeros((2, 5, 3)), (np.zeros((1, 2, 9)), np.zeros(1, np.int64))
        stepper.evolve(POINT[None], np.arange(1), np.ones(1), *outputs, sites, None, lambda: None)
        assert stepper.evaluations == evaluations
        a, _ = reference.integrate(
            EQUATIONS, POINT, times, order, rtol=3e-14, atol=1e-16, max_step=0.002
        )
        errors.append(np.abs(sites - a).max(axis=(1, 2)))
    found, (least, most) = np.log(errors[0] / errors[1]) / np.log(1.5), np.transpose(powers)
    assert (found > least - 0.4).all() and (found < most + 0.4).all()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("integrator", "growth"), [("dop853", 10), ("bs5", 20)])
def test_the_error_follows_the_tolerance(layout, integrator, growth):
    """The steps shorten as the tolerance to the power 1/8 or 1/5."""
    a, _ = truth(layout.get("order", 2))
    counts = []
    for rtol in (1e-4, 1e-7, 1e-10):
        batch, evaluations = evolve(integrator=integrator, rtol=rtol, atol=rtol / 100, **layout)
        assert np.abs(batch.site_sums - a).max() < 30 * rtol
        counts.append(evaluations)
    assert counts[0] < counts[1] < counts[2] < growth * counts[0]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "settings", [{}, {"integrator": "bs5"}, {"integrator": "rk4", "step": 0.03}]
)
def test_output_times_do_not_change_the_steps(layout, settings):
    method, found = Method(**layout, **settings), []
    for times in (np.array([0.4, 0.8]), np.arange(41) / 50):
        found.append(Evolver(MODEL, method, times, NO_PAIRS).evolve(POINT[None], np.ones(1)))
    np.testing.assert_allclose(found[0].moments, found[1].moments[:, [20, 40]], rtol=0, atol=1e-13)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_energy_is_conserved_along_a_trajectory(layout):
    batch, _ = evolve(rtol=1e-11, atol=1e-13, **layout)
    energy = -np.einsum("mij,tijmm->t", MODEL.dense_couplings(), batch.pair_sums)
    energy -= np.einsum("im,tim->t", MODEL.field, batch.site_sums)
    assert np.ptp(batch.site_sums, axis=0).max() > 1
    assert np.ptp(energy) < 1e-9


def diverging_model():
    distance = np.abs(np.subtract.outer(np.arange(11), np.arange(11))) + np.eye(11)
    along_x = np.tile([1.0, 0, 0], (11, 1))
    return make_model((None, None, distance**-0.5 - np.eye(11)), along_x, along_x)


@pytest.mark.parametrize("settings", [*ADAPTIVE, {"integrator": "rk4", "step": 0.01}])
def test_a_diverging_lane_leaves_the_others_as_they_would_be_alone(settings):
    model = diverging_model()
    points, weights = RandomPoints(model, "all", 0).draw(range(40))
    evolver = Evolver(model, Method(layout="lanes", **settings), np.linspace(0, 1.5, 16), NO_PAIRS)
    together = evolver.evolve(points, weights)
    assert 5 < together.alive[:, -1].sum() < 35
    for k in range(40):
        alone = evolver.evolve(points[k : k + 1], weights[:1])
        np.testing.assert_array_equal(alone.moments[0], together.moments[k])


@pytest.mark.parametrize("layout", ["lanes", "tiles"])
@pytest.mark.parametrize("settings", [*ADAPTIVE, {"integrator": "rk4", "step": 0.05}])
def test_a_pole_ends_a_trajectory_even_without_a_bound(layout, settings):
    model = diverging_model()
    method = Method(layout=layout, bound=1e100, **settings)
    evolver = Evolver(model, method, np.linspace(0, 2, 9), NO_PAIRS)
    batch = evolver.evolve(*RandomPoints(model, "all", 0).draw(range(24)))
    assert batch.alive[:, 0].all() and not batch.alive[:, -1].all()
    assert np.isfinite(batch.moments).all() and np.isfinite(batch.site_sums).all()


@pytest.mark.parametrize("product", ["packed", "blas", "fft", "sparse"])
def test_an_overflow_leaves_nothing_behind_for_the_next_trajectory(product):
    model = diverging_model()
    method = Method(layout="tiles", product=product, integrator="rk4", step=0.02)
    evolver = Evolver(model, method, np.array([0.1]), NO_PAIRS)
    points = np.array([model.bloch, 1e200 * np.ones((11, 3)), model.bloch])
    batch = evolver.evolve(points, np.ones(3))
    assert batch.alive[:, 0].tolist() == [1, 0, 1]
    np.testing.assert_array_equal(batch.moments[2], batch.moments[0])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("indices", [None, 10**12 + 7 * np.arange(19)])
def test_each_lane_knows_the_index_of_its_trajectory(layout, indices):
    evolver = Evolver(MODEL, Method(integrator="rk4", step=1e-3, **layout), TIMES, NO_PAIRS)
    expected = list(range(19) if indices is None else indices)
    seen = []
    points = np.tile(POINT, (19, 1, 1))
    evolver.evolve(points, np.ones(19), lambda: seen.append(evolver.running()), indices=indices)
    groups = [expected[first : first + evolver.lanes] for first in range(0, 19, evolver.lanes)]
    assert seen[0] == groups[0] and all(running in groups for running in seen)
    with pytest.raises(ValueError, match="indices"):
        evolver.evolve(POINT[None], np.ones(1), indices=[1, 2])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_squares_by_site_are_those_of_each_trajectory(layout):
    evolver = Evolver(MODEL, Method(**layout), TIMES, NO_PAIRS)
    points, weights = RandomPoints(MODEL, "all", 0).draw(range(3))[0], np.array([0.5, -2, 1])
    each = np.array([evolver.evolve(point[None], np.ones(1)).site_sums for point in points])
    batch = evolver.evolve(points, weights)
    np.testing.assert_allclose(batch.site_sums, np.tensordot(weights, each, 1), atol=1e-14)
    np.testing.assert_allclose(batch.site_squares, np.tensordot(weights, each**2, 1), atol=1e-13)
    assert evolver.evolve(points, weights, by_site=False).site_squares is None
