import functools
import itertools

import numpy as np
import pytest
from support import (
    TIGHT,
    assert_exact,
    chain_settings,
    changed,
    hamiltonian,
    model_settings,
    pauli_operators,
    product_operator,
    random_cumulants,
    random_model,
    runge_kutta,
)

import bbgky_mpi
from bbgky_mpi.config import Method
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.evolver import Evolver
from bbgky_mpi.trajectories.reference_order3 import third_order


def test_the_slope_is_von_neumanns_without_four_spin_cumulants():
    sites, rng = 5, np.random.default_rng(3)
    model, s = random_model(sites), pauli_operators(sites)
    a, c = rng.normal(size=(sites, 3)), random_cumulants(sites, rng)
    t, clusters = np.zeros((3, 3, 3, sites, sites, sites)), {}
    for i, j in itertools.combinations(range(sites), 2):
        clusters[i, j] = np.einsum("mn,mab,nbc->ac", c[:, :, i, j], s[i], s[j], optimize=True)
    for triple in itertools.combinations(range(sites), 3):
        values = rng.normal(size=(3, 3, 3))
        clusters[triple] = np.einsum("mnp,mab,nbc,pcd->ad", values, *s[list(triple)], optimize=True)
        for order in itertools.permutations(range(3)):
            t[(..., *(triple[k] for k in order))] = values.transpose(order)

    operator = product_operator(a)
    for chosen in itertools.chain(*(itertools.combinations(clusters, n) for n in (1, 2))):
        used = sum(chosen, ())
        if len(used) == len(set(used)):
            others = product_operator([0 * a[k] if k in used else a[k] for k in range(sites)])
            operator = operator + np.linalg.multi_dot([others, *(clusters[k] for k in chosen)])
    h = hamiltonian(model)
    change = -1j * (h @ operator - operator @ h)

    def moments(a, c, t, i, j, k):
        pairs = np.einsum("m,np->mnp", a[i], c[..., j, k]) + np.einsum(
            "n,mp->mnp", a[j], c[..., i, k]
        )
        pair = c[..., i, j] + np.outer(a[i], a[j])
        return a[i], pair, t[..., i, j, k] + pairs + np.multiply.outer(pair, a[k])

    # A complex step differentiates the moments along the slope, exactly.
    stepped = [
        y + 1e-30j * dy
        for y, dy in zip((a, c, t), third_order(Equations.of(model), a, c, t), strict=True)
    ]
    for i, j, k in itertools.permutations(range(sites), 3):
        strings = s[i], s[i][:, None] @ s[j], s[i][:, None, None] @ s[j][:, None] @ s[k]
        for found, string in zip(moments(*stepped, i, j, k), strings, strict=True):
            expected = np.einsum("...ab,ba->...", string, change).real
            np.testing.assert_allclose(found.imag * 1e30, expected, atol=1e-10)


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-12), ("single", 2e-5)])
def test_the_kernel_equals_the_reference(instructions, precision, tolerance):
    for sites, axes in [(1, "z"), (2, "xyz"), (3, "x"), (6, "y"), (7, "xz"), (9, "xyz"), (4, "")]:
        model = random_model(sites, axes)
        method = Method(order=3, integrator="rk4", step=0.1, precision=precision)
        evolver = Evolver(model, method, np.array([0.3]), np.array([0]))
        assert (evolver.path.instructions, evolver.path.engine) == (instructions, "order3_lanes")
        batch = evolver.evolve(model.bloch[None], np.ones(1))
        start = model.bloch, np.zeros((3, 3, sites, sites)), np.zeros((3, 3, 3, *[sites] * 3))
        a, c, _ = runge_kutta(functools.partial(third_order, Equations.of(model)), start, 0.1, 3)
        pair = c.transpose(2, 3, 0, 1) + np.einsum("im,jn->ijmn", a, a)
        upper = np.triu_indices(sites, 1)
        np.testing.assert_allclose(batch.site_sums[0], a, rtol=0, atol=tolerance)
        np.testing.assert_allclose(batch.pair_sums[0][upper], pair[upper], rtol=0, atol=tolerance)


def test_three_spins_are_exact():
    model = random_model(3)
    model = changed(model, bloch=model.bloch * [[1], [0.5], [1]])
    method = {"order": 3, "sampling": "0-1", "trajectories": "enumerate"}
    assert_exact(bbgky_mpi.run(model_settings(model, 2, pairs=True, **method, **TIGHT)))


def test_three_spins_are_exact_with_decoherence_drives_and_pulses():
    settings = model_settings(random_model(3), 1, pairs=True, order=3, sampling="none", **TIGHT) | {
        "decoherence": {"gamma_el": [0.1, 0.5, 0.9], "gamma_ud": [0.3, 0, 0.2], "gamma_du": 0.1},
        "drive": [
            {"kind": "sine", "h": [1, 0, 1], "omega": 5},
            {"kind": "sine", "couplings": True, "omega": 2},
        ],
        "pulse": [{"time": 0.55, "axis": [1, 2, 3], "angle": 2}],
    }
    result, exact = (bbgky_mpi.run(settings, overrides=o) for o in ({}, {"method.kind": "exact"}))
    np.testing.assert_allclose(result.pair, exact.pair, atol=1e-8)
    np.testing.assert_allclose(result.covariance, exact.covariance, atol=1e-8)


def test_energy_is_conserved_along_a_trajectory():
    model = random_model(8)
    result = bbgky_mpi.run(model_settings(model, 0.6, pairs=True, order=3, trajectories=1, **TIGHT))
    energy = -np.einsum("mij,tijmm->t", model.dense_couplings(), result.pair) / 2
    energy -= np.einsum("im,tim->t", model.field, result.site_spin)
    assert np.ptp(result.site_spin, axis=0).max() > 1
    assert np.ptp(energy) < 1e-9


@pytest.mark.parametrize(
    ("change", "known"),
    [
        ({}, ["0.094", "0.019", "0.0005"]),
        ({"couplings": {"alpha": 3, "j": [1, 1, 0]}, "field": {}}, ["0.081", "0.0085", "0.0005"]),
    ],
)
def test_each_order_has_its_known_error_for_five_spins(change, known):
    settings = chain_settings(5, 0.3, 2, trajectories="enumerate", diagonal="exact") | change
    exact = bbgky_mpi.run(settings, overrides={"method.kind": "exact"})
    for order, figure in enumerate(known, start=1):
        method = {"method.order": order, "method.sampling": "0-1" if order > 1 else "1-1"}
        error = np.abs(
            bbgky_mpi.run(settings, overrides=method).covariance - exact.covariance
        ).max()
        assert f"{error / 25:.{len(figure) - 2}f}" == figure


def test_diverging_trajectories_are_retired():
    result = bbgky_mpi.run(chain_settings(6, 1.5, 7, order=3, trajectories=64))
    assert 0 < result.alive[-1] < 64 and result.trusted_until < 1.5
    assert np.isfinite(result.covariance).all()
