"""Bogacki and Shampine's pair: its order conditions, and its use on every engine."""

import functools
import math

import numpy as np
import pytest
from support import TIGHT, chain_settings, changed, random_model
from trajectories.every_engine import ENGINES, evolve_on

import bbgky_mpi
from bbgky_mpi._backend.bs5 import Bs5, tableau
from bbgky_mpi.config import Method
from bbgky_mpi.models.protocol import Drive, Pulse
from bbgky_mpi.models.waveforms import window
from bbgky_mpi.sampling import RandomPoints
from bbgky_mpi.trajectories.evolver import Evolver

ROWS, ESTIMATOR, INTERPOLANT = tableau()
TIMES = np.array([0, 0.013, 0.21, 0.22, 0.3, 0.41])


@functools.cache
def trees(order):
    """The rooted trees, each as the sorted tuple of its branches."""
    grafts = (
        tuple(sorted((*trunk, branch)))
        for size in range(1, order)
        for branch in trees(size)
        for trunk in trees(order - size)
    )
    return sorted(set(grafts)) or [()]


def size(tree):
    return 1 + sum(map(size, tree))


def density(tree):
    return size(tree) * math.prod(map(density, tree))


def stage_weights(tree):
    return math.prod((ROWS[:7] @ stage_weights(branch) for branch in tree), start=np.ones(7))


def defects(weights, order, x=1.0):
    return np.abs([weights @ stage_weights(t) - x**order / density(t) for t in trees(order)])


def test_the_result_is_of_order_5_and_its_companion_of_order_4():
    assert [len(trees(order)) for order in range(1, 7)] == [1, 1, 2, 4, 9, 20]
    for weights, order in ((ROWS[7], 5), (ROWS[7] + ESTIMATOR, 4)):
        assert max(defects(weights, n).max() for n in range(1, order + 1)) < 1e-15
        assert defects(weights, order + 1).max() > 1e-6


@pytest.mark.parametrize("x", [0.1, 0.37, 0.5, 0.9])
def test_the_dense_output_is_of_order_4_and_ends_at_the_result(x):
    weights = x ** np.arange(1, 6) @ INTERPOLANT
    assert max(defects(weights, order, x).max() for order in range(1, 5)) < 1e-14
    np.testing.assert_allclose(INTERPOLANT.sum(axis=0), ROWS[7], rtol=0, atol=1e-12)


def test_six_registers_have_a_body():
    assert sum(Bs5.registers(False)) == 6


@pytest.mark.parametrize("engine", ENGINES)
def test_every_engine_agrees_with_dop853_through_drives_and_pulses(engine):
    """The sudden strong field makes steps fall, in each lane at its own time."""
    model = random_model(5)
    drives = (Drive(window(0.1, 0.25, 0, 4, (3, 9, 1)), model.field[::-1]),)
    model = changed(model, drives=drives, pulses=(Pulse(0.3, (1, 2, 0), 0.7),))
    _, tight = evolve_on(engine, model, TIMES, pairs=True, **TIGHT)
    for precision, rtol, allowed in (("double", 1e-9, 1e-7), ("single", 1e-5, 1e-3)):
        keys = {"integrator": "bs5", "precision": precision, "rtol": rtol, "atol": rtol / 100}
        _, found = evolve_on(engine, model, TIMES, pairs=True, **keys)
        np.testing.assert_allclose(found.site_sums, tight.site_sums, rtol=0, atol=allowed)
        np.testing.assert_allclose(found.pair_sums, tight.pair_sums, rtol=0, atol=3 * allowed)
        _, heads = evolve_on(engine, model, TIMES, **keys)
        np.testing.assert_array_equal(heads.moments, found.moments)


def test_a_step_that_falls_leaves_nothing_behind():
    """Lanes put their state back; a lone trajectory just tries again."""
    model = random_model(5)
    model = changed(model, drives=(Drive(window(0.5, None, 0, 2), model.field[::-1]),))
    points, weights = RandomPoints(model, "all", 0).draw(range(20))
    counts, found = [], []
    for layout in ("lanes", "tiles"):
        method = Method(integrator="bs5", layout=layout, rtol=1e-4, atol=1e-6)
        evolver = Evolver(model, method, np.linspace(0, 1, 5), np.empty(0, np.int64))
        found.append(evolver.evolve(points, weights).moments)
        counts.append(evolver.evaluations)
    # Alone, a trajectory saves the last stage of each step that falls.
    assert counts[1] < counts[0]
    np.testing.assert_allclose(*found, rtol=1e-8, atol=1e-8)


def test_the_reruns_measure_its_error():
    settings = chain_settings(8, trajectories=8, integrator="bs5", rtol=1e-2, estimator="plain")
    loose = bbgky_mpi.run(settings, overrides={"method.check_integrator": True})
    tight = bbgky_mpi.run(chain_settings(8, trajectories=8, **TIGHT))
    error = loose.spin - tight.spin
    assert np.abs(error).max() > 1e-5
    np.testing.assert_allclose(loose.spin_int, error, rtol=0, atol=0.05 * np.abs(error).max())
