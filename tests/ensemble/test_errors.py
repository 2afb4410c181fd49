"""Stated errors against the scatter over seeds, and the control estimator against enumeration."""

import numpy as np
import pytest
from support import OBSERVABLES, chain_settings, model_settings, random_model

import bbgky_mpi

SEEDS = 60
FAST = {"integrator": "rk4", "step": 0.025}
CASES = {
    "symmetric": chain_settings(5, 0.3, 7, sampling="1-1", **FAST),
    "generic": model_settings(random_model(4), 0.6, 7, sampling="1-1", **FAST),
    # A bound this low retires a tenth of the trajectories.
    "retiring": chain_settings(5, 0.3, 7, sampling="1-1", bound=1.6, **FAST),
}


def over_seeds(settings, estimator):
    results = [
        bbgky_mpi.run(
            settings,
            overrides={
                "method.seed": seed,
                "method.trajectories": 1500,
                "method.estimator": estimator,
            },
        )
        for seed in range(SEEDS)
    ]

    def table(suffix):
        return np.array(
            [
                np.hstack([getattr(r, name + suffix)[1:].ravel() for name in OBSERVABLES])
                for r in results
            ]
        )

    return table(""), table("_err")


@pytest.mark.parametrize("estimator", ["plain", "control"])
@pytest.mark.parametrize("case", CASES)
def test_means_are_unbiased_and_errors_match_the_scatter(case, estimator):
    truth = bbgky_mpi.run(CASES[case], overrides={"method.trajectories": "enumerate"})
    assert (truth.alive[-1] < 0.97 * truth.trajectories) == (case == "retiring")
    expected = np.hstack([getattr(truth, name)[1:].ravel() for name in OBSERVABLES])
    values, errors = over_seeds(CASES[case], estimator)
    stated = np.sqrt((errors**2).mean(axis=0))
    noisy = stated > 1e-9
    np.testing.assert_allclose(values.mean(axis=0)[~noisy], expected[~noisy], atol=1e-9)

    offsets = (values.mean(axis=0) - expected)[noisy] / (stated[noisy] / np.sqrt(SEEDS))
    assert np.abs(offsets).max() < 4
    # The scatter of S seeds is itself known to 1 / sqrt(2 S).
    ratios = values.std(axis=0, ddof=1)[noisy] / stated[noisy]
    assert np.abs(ratios - 1).max() < 4 / np.sqrt(2 * SEEDS)
    assert abs(ratios.mean() - 1) < 1.5 / np.sqrt(2 * SEEDS)


@pytest.mark.parametrize("count", [40, 150, 2000])
def test_the_control_estimator_helps_early_and_never_harms(count):
    settings = chain_settings(30, 0.3, 31, trajectories=count, integrator="rk4", step=0.01)
    plain = bbgky_mpi.run(settings)
    control = bbgky_mpi.run(settings, overrides={"method.estimator": "control"})
    ratios = control.covariance_err[1:, 1, 1] / plain.covariance_err[1:, 1, 1]
    assert ratios.max() < 1.15
    assert ratios[:5].max() < (0.5 if count > 100 else 1.01)
    np.testing.assert_allclose(control.site_spin.sum(axis=1), control.spin, atol=1e-9)


def test_symmetry_is_used_only_where_it_holds():
    settings = chain_settings(trajectories=200, estimator="control", pairs=True)
    symmetric = bbgky_mpi.run(settings)
    assert not symmetric.spin[:, 1:].any() and not symmetric.pair[..., 0, 1:].any()
    for change in ({"field.h": [1, 0, 0.1]}, {"initial.bloch": [0.8, 0.6, 0]}):
        assert bbgky_mpi.run(settings, overrides=change).spin[1:, 1:].all()


def test_one_trajectory_has_no_error_estimate():
    result = bbgky_mpi.run(chain_settings(trajectories=1))
    assert np.isfinite(result.spin).all() and np.isnan(result.spin_err).all()
