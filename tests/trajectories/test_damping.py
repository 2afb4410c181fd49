"""The damping of the cumulants: its rates, and what it spares."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support import TIGHT, assert_same_result, model_settings, random_model, runge_kutta
from trajectories.checks import (
    STEP,
    STEPS,
    TOLERANCES,
    equations_of,
    make_evolver,
    random_dense,
    random_equations,
    random_sparse,
)

import bbgky_mpi
from bbgky_mpi._backend import system
from bbgky_mpi.operators import Channel, Dense
from bbgky_mpi.results.moments import MOMENT_PAIRS
from bbgky_mpi.trajectories import reference
from bbgky_mpi.trajectories.damping import conserved_axes
from bbgky_mpi.trajectories.equations import Equations

X, Y, Z = np.eye(3)
OBLIQUE = np.array([2, -1, 2]) / 3


def uniaxial(sites, axis, across=0.6, along=-1.1, twist=0.0, field=0.7):
    """Couplings and fields that a turn about `axis` leaves as they are."""
    rng = np.random.default_rng(sites)
    j, k, d = (random_dense(sites, rng, symmetric).dense() for symmetric in (True, True, False))
    parallel, turn = np.outer(axis, axis), np.cross(np.eye(3), axis)
    k = j if along == across else k
    whole = np.multiply.outer(across * (np.eye(3) - parallel), j)
    whole += np.multiply.outer(along * parallel, k) + np.multiply.outer(twist * turn, d - d.T)
    channels = [Channel(m, n, Dense(whole[m, n])) for m, n in np.ndindex(3, 3) if whole[m, n].any()]
    return Equations(tuple(channels), field * np.outer(rng.normal(size=sites), axis)[None])


#: Equations on so many sites, and the axes along which they conserve the total spin.
MODELS = {
    "Ising in a field": (lambda n: random_equations(n, ("zz",)), []),
    "sparse": (lambda n: random_equations(n, ("xx", "zz"), random_sparse), []),
    "off-diagonal": (random_equations, []),
    "Ising": (lambda n: uniaxial(n, Z, across=0), [Z]),
    "XXZ": (lambda n: uniaxial(n, Z), [Z]),
    "XXZ along x": (lambda n: uniaxial(n, X), [X]),
    "twisted": (lambda n: uniaxial(n, Z, twist=0.5), [Z]),
    "oblique": (lambda n: uniaxial(n, OBLIQUE), [OBLIQUE]),
    "oblique Ising": (lambda n: uniaxial(n, OBLIQUE, across=0), [OBLIQUE]),
    "Heisenberg": (lambda n: uniaxial(n, Z, 1, 1, field=0), [X, Y, Z]),
    "Heisenberg in a field": (lambda n: uniaxial(n, Y, 1, 1), [Y]),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_conserved_axes_are_found(name):
    make, axes = MODELS[name]
    equations, axes = make(5), np.reshape(axes, (-1, 3))
    found = conserved_axes(equations.channels, equations.fields)
    np.testing.assert_allclose(found.T @ found, axes.T @ axes, atol=1e-12)


def test_a_drive_or_one_bond_breaks_the_symmetry():
    equations = uniaxial(5, Z)
    driven = np.concatenate([equations.fields, np.tile(1e-6 * X, (1, 5, 1))])
    assert not len(conserved_axes(equations.channels, driven))
    j = random_dense(5, np.random.default_rng(0), True)
    uneven = j.dense().copy()
    uneven[0, 1] = uneven[1, 0] = 1.0001 * uneven[0, 1]
    assert not len(conserved_axes(equations_of(xx=j, yy=Dense(uneven)).channels, 0 * driven))


def damped_slope(equations, axes, strength):
    """The reference's, with P from each pair's own list of what is spared."""
    j = equations.dense_couplings()
    squares = [np.outer(m, n) + np.outer(n, m) for m in axes for n in axes]
    kept = np.zeros((equations.sites, equations.sites, 9, 9))
    for i, k in np.ndindex(kept.shape[:2]):
        spared = np.reshape([j[:, :, i, k], *squares], (-1, 9))
        kept[i, k] = np.eye(9) - np.linalg.pinv(spared, 1e-12) @ spared
    couplings = np.sqrt((j**2).sum(axis=(0, 1, 3)))

    def slope(a, c):
        da, dc = reference.second_order(equations, a, c)
        rates = strength * couplings * (c**2).sum(axis=(0, 1, 3))
        part = np.einsum("ikpq,qik->pik", kept, c.reshape(9, *c.shape[2:])).reshape(c.shape)
        return da, dc - (rates[:, None] + rates) * part

    return slope


@pytest.mark.parametrize("name", MODELS)
def test_the_kernels_equal_the_formula(name, monkeypatch):
    sites, strength, (make, axes) = 19, 0.9, MODELS[name]
    equations, point = make(sites), np.random.default_rng(1).uniform(-1.5, 1.5, (sites, 3))
    start = point, np.zeros((3, 3, sites, sites))
    a, c = runge_kutta(damped_slope(equations, axes, strength), start, STEP, 2 * STEPS)
    _, undamped = runge_kutta(damped_slope(equations, axes, 0), start, STEP, 2 * STEPS)
    assert np.abs(c - undamped).max() > 1e-3
    pair = c.transpose(2, 3, 0, 1) + np.einsum("im,jn->ijmn", a, a)
    pair *= np.triu(np.ones((sites, sites)), 1)[:, :, None, None]
    method = {"integrator": "rk4", "step": STEP, "damping": strength}
    for instructions, precision, layout in product(
        system.instruction_sets(), TOLERANCES, ("lanes", "tiles")
    ):
        monkeypatch.setenv("BBGKY_KERNEL", instructions)
        settings = method | {"precision": precision, "layout": layout}
        evolver = make_evolver(equations, [2 * STEPS * STEP], np.array([0]), **settings)
        found = evolver.evolve(point[None], np.ones(1)).pair_sums[0]
        np.testing.assert_allclose(
            found, pair, rtol=0, atol=TOLERANCES[precision], err_msg=str(evolver.path)
        )


@pytest.mark.parametrize("layout", ["lanes", "tiles"])
@pytest.mark.parametrize("cluster", [1, 2])
@pytest.mark.parametrize("name", MODELS)
def test_what_the_hamiltonian_conserves_is_conserved(name, cluster, layout):
    sites, (make, axes) = 7, MODELS[name]
    equations, model = make(sites), random_model(sites, "")
    method = {"cluster": cluster, "layout": layout, "rtol": 1e-10, "atol": 1e-12}
    damped, free = (
        make_evolver(equations, [0, 0.8], np.arange(2), model=model, damping=eta, **method).evolve(
            1.3 * model.bloch[None], np.ones(1)
        )
        for eta in (0.2, 0)
    )
    assert np.abs(damped.pair_sums - free.pair_sums).max() > 0.01
    energy = np.einsum("tijmn,mnij->t", damped.pair_sums, equations.dense_couplings())
    energy += np.einsum("tim,im->t", damped.site_sums, equations.fields[0])
    assert energy[1] == pytest.approx(energy[0], abs=1e-8)
    second = np.zeros((2, 3, 3))
    for e, (m, n) in enumerate(MOMENT_PAIRS):
        second[:, m, n] = second[:, n, m] = damped.moments[0, :, 3 + e]
    axes = np.reshape(axes, (-1, 3))
    np.testing.assert_allclose(axes @ second[1] @ axes.T, axes @ second[0] @ axes.T, atol=1e-8)


@pytest.mark.parametrize("layout", ["lanes", "tiles"])
def test_pairs_are_damped_at_the_rate_of_the_formula(layout):
    """From a = 0 under a weak coupling, c between two clusters changes by its damping alone."""
    j, weak = np.zeros((4, 4)), 1e-8
    j[1, 2] = j[2, 1] = weak
    c = np.zeros((4, 4, 3, 3))
    c[0, 3, 0, 1] = c[3, 0, 1, 0] = 0.5
    c[0, 2, 2, 0] = c[2, 0, 0, 2] = 0.25
    equations = replace(equations_of(zz=Dense(j)), fields=np.zeros((1, 4, 3)), cumulants=c)
    method = {"clusters": ((0, 1), (2, 3)), "layout": layout, "damping": 0.5}
    evolver = make_evolver(equations, [1.0], np.array([0]), model=random_model(4, ""), **method)
    found = evolver.evolve(np.zeros((1, 4, 3)), np.ones(1)).pair_sums[0, 0, 3, 0, 1]
    rate = 0.5 * weak * (0.5**2 + 0.25**2)
    assert 1 - found / 0.5 == pytest.approx(2 * rate, rel=1e-5)


@pytest.mark.parametrize("layout", ["lanes", "tiles"])
@pytest.mark.parametrize("cluster", [1, 2])
def test_the_rate_follows_a_drive_on_the_couplings(cluster, layout):
    model = random_model(6, "xz")
    settings = model_settings(model, 0.8, 3, trajectories=4, damping=0.2, **TIGHT)
    settings["method"] |= {"cluster": cluster, "layout": layout}
    driven = bbgky_mpi.run(settings | {"drive": [{"couplings": True, "value": -2}]})
    scaled = {"matrices": {m: -2 * j for m, j in settings["couplings"]["matrices"].items()}}
    assert_same_result(driven, bbgky_mpi.run(settings | {"couplings": scaled}), 1e-7)


@pytest.mark.parametrize("cluster", [1, 2])
def test_the_layouts_agree_through_pulses_and_rejected_steps(cluster):
    settings = model_settings(random_model(6), 1.5, 7, trajectories=20, damping=0.05, rtol=1e-9)
    settings["pulse"] = [{"time": 0.6, "axis": [1, 2, 2], "angle": 1.1}]
    lanes, tiles = (
        bbgky_mpi.run(settings, overrides={"method.layout": layout, "method.cluster": cluster})
        for layout in ("lanes", "tiles")
    )
    assert_same_result(lanes, tiles, 1e-6)


@pytest.mark.parametrize("integrator", ["rk4", "dop853"])
@pytest.mark.parametrize("layout", ["lanes", "tiles"])
@pytest.mark.parametrize(
    ("method", "is_retired"),
    [({}, False), ({"damping": 1e-9}, True), ({"clusters": ((0, 1), (2, 3))}, True)],
)
def test_large_cumulants_retire_a_trajectory(method, is_retired, layout, integrator):
    c = np.zeros((4, 4, 3, 3))
    c[0, 3, 2, 2] = c[3, 0, 2, 2] = 200
    equations = replace(uniaxial(4, Z, across=0), cumulants=c)
    method = method | {"layout": layout, "integrator": integrator}
    evolver = make_evolver(equations, [0, 10], model=random_model(4, ""), **method)
    alive = evolver.evolve(np.tile(Z, (1, 4, 1)), np.ones(1)).alive[0]
    assert alive.tolist() == [1, not is_retired]
