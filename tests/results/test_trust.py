"""Impossible moments end the trust, and error bars that would mislead are withheld."""

from dataclasses import replace

import numpy as np
import pytest
from support import chain_settings, model_settings, random_model

import bbgky_mpi
from bbgky_mpi.results.summary import summarize
from bbgky_mpi.results.trust import is_unphysical


def test_the_cumulant_expansion_is_not_trusted_to_its_pole(caplog):
    result = bbgky_mpi.run("tfim11", overrides={"method.sampling": "none"})
    assert np.nanmin(result.squeezing_db) < -20
    assert result.squeezing_db[result.best_index()] > 10 * np.log10(2 / 13)  # Heisenberg
    assert result.trusted_until < 0.2 and "no quantum state has these moments" in caplog.text
    assert "the whole run" not in summarize(result)


def test_a_negative_variance_is_not_trusted():
    settings = chain_settings(8, 4, 101, sampling="none") | {"couplings": {"alpha": 1}}
    result = bbgky_mpi.run(settings)
    negative = result.time[np.linalg.eigvalsh(np.nan_to_num(result.covariance))[:, 0] < -1e-9]
    assert 0.1 < result.trusted_until < negative[0] <= 0.6


def test_a_run_without_breakdown_does_not_claim_accuracy():
    text = summarize(bbgky_mpi.run(chain_settings(trajectories=200)))
    assert "No breakdown up to t = 0.4, the whole run. That is no test of accuracy" in text


@pytest.mark.parametrize("sites", [1, 2, 3, 4, 5])
def test_exact_states_are_physical(sites):
    result = bbgky_mpi.run(model_settings(random_model(sites, seed=sites), 5, 60, kind="exact"))
    assert not is_unphysical(result, 0).any()


@pytest.mark.parametrize(
    ("spin", "variances"),
    [
        ([4, 0, 0], [0, 2, 4]),  # below the uncertainty relation
        ([0, 0, 0], [-0.1, 4, 4]),
        ([0, 0, 0], [17, 2, 2]),  # wider than the spectrum
        ([0, 0, 0], [9, 9, 9]),  # longer than the largest total spin
        ([4.2, 0, 0], [0, 4.2, 4.2]),
    ],
)
def test_each_limit_is_tested_beyond_the_errors(spin, variances):
    result = bbgky_mpi.run(chain_settings(4, kind="exact"))
    moments = {"spin": np.tile(spin, (5, 1)), "covariance": np.tile(np.diag(variances), (5, 1, 1))}
    result = replace(result, **{name: 1.0 * values for name, values in moments.items()})
    assert is_unphysical(result, 5).all()
    assert not is_unphysical(
        replace(result, error_covariance=np.tile(np.eye(9), (5, 1, 1))), 5
    ).any()


@pytest.mark.parametrize("method", [{"order": 1}, {}, {"estimator": "control"}])
@pytest.mark.parametrize("trajectories", [3, 20, 300])
def test_noise_alone_does_not_end_the_trust(method, trajectories):
    for seed in range(5):
        settings = chain_settings(5, 0.15, 16, trajectories=trajectories, seed=seed, **method)
        assert bbgky_mpi.run(settings).trusted_until == 0.15


def test_a_variance_that_is_only_rounding_is_not_the_best_squeezing():
    """Two trajectories span one direction, and leave no variance across it."""
    for seed in range(12):
        result = bbgky_mpi.run(chain_settings(400, 0.002, 21, order=1, trajectories=2, seed=seed))
        assert result.best_index() is None
    assert "only 2 trajectories" in summarize(result)


def test_an_accurate_run_of_three_spins_does_not_break_down():
    settings = chain_settings(3, 0.5, 21, trajectories="enumerate") | {"couplings": {"alpha": 1}}
    assert bbgky_mpi.run(settings).trusted_until == 0.5


def test_the_squeezing_states_an_error_only_where_it_holds(caplog):
    changes = {"lattice.shape": [6], "method.sampling": "1-1", "method.trajectories": 500}
    runs = [
        bbgky_mpi.run("tfim11", overrides=changes | {"method.seed": seed, "time.points": 7})
        for seed in range(30)
    ]
    values, errors = np.array([(run.squeezing_db, run.squeezing_db_err) for run in runs]).swapaxes(
        0, 1
    )
    # The mean spin passes through zero near t = 0.6.
    assert np.isnan(errors[:, -1]).all() and "the mean spin or the least variance" in caplog.text
    ratios = values[:, :5].std(axis=0, ddof=1) / errors[:, :5].mean(axis=0)
    np.testing.assert_allclose(ratios, 1, atol=3 / np.sqrt(2 * 29))
