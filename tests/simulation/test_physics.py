"""Whole runs against exact evolution, closed forms and published values."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import (
    TIGHT,
    assert_exact,
    chain_settings,
    changed,
    make_model,
    model_settings,
    random_model,
)

import bbgky_mpi


def test_order_one_is_exact_for_one_spin():
    settings = model_settings(
        random_model(1), 2, pairs=True, order=1, trajectories="enumerate", **TIGHT
    )
    assert_exact(bbgky_mpi.run(settings))


@pytest.mark.parametrize("sampling", ["1-1", "0-1", "all", "wootters", "none"])
@pytest.mark.parametrize("purity", [1, 0.6])
def test_order_two_is_exact_for_two_spins(sampling, purity):
    model = random_model(2)
    model = changed(model, bloch=model.bloch * [[1], [purity]])
    method = {"sampling": sampling, **({} if sampling == "none" else {"trajectories": "enumerate"})}
    assert_exact(bbgky_mpi.run(model_settings(model, 2, pairs=True, **method, **TIGHT)))


@pytest.mark.parametrize("layout", ["lanes", "tiles"])
def test_ising_in_a_longitudinal_field_is_exact_when_summed(layout):
    model = random_model(5, "z")
    model = make_model(model.couplings, model.field * [0, 0, 1], np.tile([1.0, 0, 0], (5, 1)))
    method = {"sampling": "1-1", "trajectories": "enumerate", "layout": layout}
    result = bbgky_mpi.run(model_settings(model, 2, pairs=True, **method, **TIGHT))
    assert result.trajectories == 4**5
    assert_exact(result)


def test_the_two_estimators_of_order_one_differ_by_their_own_site_terms():
    """With no coupling, sum_i (a_i^y)^2 averages to N/2 under 0-1 sampling, and not to N."""
    settings = chain_settings(3, order=1, sampling="0-1", trajectories="enumerate")
    sampled = bbgky_mpi.run(settings)
    exact = bbgky_mpi.run(settings, overrides={"method.diagonal": "exact"})
    np.testing.assert_allclose(sampled.covariance[0], np.diag([0, 1.5, 1.5]), atol=1e-12)
    np.testing.assert_allclose(exact.covariance[0], np.diag([0, 3, 3]), atol=1e-12)


def rotated(model, turn, axes=(0, 1, 2)):
    couplings = tuple(model.couplings[axis] for axis in axes)
    return make_model(couplings, model.field @ turn.T, model.bloch @ turn.T)


def rotation_cases():
    xyz = random_model(3)
    x, _, z = xyz.couplings
    along_x = changed(xyz, bloch=np.tile([1.0, 0, 0], (3, 1)))
    xxz, heisenberg = changed(xyz, couplings=(x, x, z)), changed(xyz, couplings=(x, x, x))
    cycle, quarter = np.roll(np.eye(3), 1, axis=0), np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
    return [
        (xyz, cycle, (2, 0, 1)),
        (along_x, cycle, (2, 0, 1)),
        (along_x, quarter, (1, 0, 2)),
        (xxz, Rotation.from_rotvec([0, 0, 0.7]).as_matrix(), (0, 1, 2)),
        (heisenberg, Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix(), (0, 1, 2)),
    ]


@pytest.mark.parametrize("sampling", ["1-1", "0-1"])
@pytest.mark.parametrize(("model", "turn", "axes"), rotation_cases())
def test_rotating_the_model_and_the_state_rotates_the_answer(model, turn, axes, sampling):
    before, after = (
        bbgky_mpi.run(model_settings(m, sampling=sampling, trajectories="enumerate", **TIGHT))
        for m in (model, rotated(model, turn, axes))
    )
    np.testing.assert_allclose(after.site_spin, before.site_spin @ turn.T, atol=1e-9)
    np.testing.assert_allclose(after.covariance, turn @ before.covariance @ turn.T, atol=1e-9)
    np.testing.assert_allclose(after.squeezing_db, before.squeezing_db, atol=1e-8)


def test_the_ising_chain_loses_the_known_share_of_its_trajectories():
    count = 4000
    result = bbgky_mpi.run(chain_settings(11, 1.5, 31, trajectories=count))
    lost = 1 - result.alive[[9, 12, 15, 18, 24, 30]] / count
    known = np.array([0, 0.002, 0.02, 0.08, 0.19, 0.31])
    # Three standard errors, and half a unit of the last digit that the known figures have.
    slack = 3 * np.sqrt(known * (1 - known) / count) + [5e-4, 5e-4, 5e-3, 5e-3, 5e-3, 5e-3]
    assert (np.abs(lost - known) <= slack).all()
    for name in ("spin", "spin_err", "covariance", "covariance_err", "site_spin"):
        assert np.isfinite(getattr(result, name)).all()
    assert 0.6 <= result.trusted_until <= 0.7
    assert (
        abs(result.covariance[12, 1, 1] - 0.311 * 121) < 3 * result.covariance_err[12, 1, 1] + 0.06
    )


def test_single_precision_errs_far_less_than_the_sampling():
    settings = chain_settings(40, 0.15, trajectories=64, integrator="rk4", step=0.005)
    double = bbgky_mpi.run(settings)
    single = bbgky_mpi.run(settings, overrides={"method.precision": "single"})
    assert "single" in single.details["kernel"]
    gap = np.abs(single.squeezing_db - double.squeezing_db)[1:]
    assert 0 < gap.max() < 1e-3 * double.squeezing_db_err[1:].min()
