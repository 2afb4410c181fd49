"""Sampling with any two transverse variances."""

import numpy as np
import pytest
from support import (
    TIGHT,
    assert_exact,
    assert_same_result,
    chain_settings,
    model_settings,
    random_model,
)

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi.sampling import make_sampler


def test_the_points_have_those_variances_in_y_and_z():
    model = bbgky_mpi.run(chain_settings(2, kind="exact")).model
    points, weights = make_sampler(model, (0.25, 0.75), "enumerate", 0).draw(range(16))
    np.testing.assert_allclose(np.tensordot(weights, points, 1), model.bloch, atol=1e-15)
    np.testing.assert_allclose(np.tensordot(weights, points**2, 1), [[1, 0.25, 0.75]] * 2)


@pytest.mark.parametrize("variances", [[0.1, 0.85], [0, 2]])
def test_two_spins_stay_exact(variances):
    method = TIGHT | {"sampling": variances, "trajectories": "enumerate"}
    assert_exact(bbgky_mpi.run(model_settings(random_model(2), pairs=True, **method)))


@pytest.mark.parametrize("order", [1, 2])
def test_they_start_from_the_exact_state(order):
    result = bbgky_mpi.run(
        chain_settings(3, order=order, sampling=[0.3, 0.6], trajectories="enumerate")
    )
    np.testing.assert_allclose(result.covariance[0], np.diag([0, 3, 3]), atol=1e-12)


def test_variances_of_one_are_the_corners(tmp_path):
    settings = chain_settings(trajectories=100, estimator="control", sampling=[1, 1])
    bbgky_mpi.run(settings, tmp_path / "run.h5", overrides={"method.trajectories": 40})
    resumed = bbgky_mpi.run(settings, tmp_path / "run.h5", resume=True)
    assert_same_result(resumed, bbgky_mpi.run(settings, overrides={"method.sampling": "1-1"}))
    with pytest.raises(InputError, match=r"method\.sampling"):
        bbgky_mpi.run(settings, tmp_path / "run.h5", overrides="method.sampling=1,0.5", resume=True)


@pytest.mark.parametrize("value", [[0.5], [-1, 1], [1, 5], 0.5])
def test_bad_variances_are_refused(value):
    with pytest.raises(InputError, match=r"method\.sampling"):
        bbgky_mpi.run(chain_settings(sampling=value))
