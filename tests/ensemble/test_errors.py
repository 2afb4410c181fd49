"""Stated errors against the scatter over seeds, and the estimators against enumeration."""

from dataclasses import replace

import numpy as np
import pytest
from support import OBSERVABLES, chain_settings, model_settings, random_model

import bbgky_mpi
from bbgky_mpi.config import load_config
from bbgky_mpi.ensemble.accumulator import Accumulator
from bbgky_mpi.ensemble.averages import average
from bbgky_mpi.models.build import build_model
from bbgky_mpi.results.checkpoint import Checkpoint
from bbgky_mpi.results.ledger import Share
from bbgky_mpi.simulation.setup import settle

SEEDS = 60
FAST = {"integrator": "rk4", "step": 0.025}
CASES = {
    "symmetric": chain_settings(5, 0.3, 7, sampling="1-1", **FAST),
    "generic": model_settings(random_model(4), 0.6, 7, sampling="1-1", **FAST),
    # A bound this low retires a tenth of the trajectories.
    "retiring": chain_settings(5, 0.3, 7, sampling="1-1", bound=1.6, **FAST),
}
CASES["order 1"] = chain_settings(6, 0.3, 7, order=1, sampling="1-1", **FAST)
CASES["Neel, mixed"] = chain_settings(3, 0.3, 4, sampling="all", **FAST) | {
    "initial": {"bloch": [[0, 0, 0.9], [0, 0, -0.6], [0, 0, 1]]}
}
CASES["spin 1"] = chain_settings(3, 0.15, 4, sampling="1-1", **FAST)
CASES["spin 1"]["lattice"]["spin"] = 1
CASES["pairs"] = chain_settings(6, 0.3, 4, sampling=[0.4, 0.7], cluster=2, **FAST)
CASES["order 1, clusters"] = chain_settings(6, 0.3, 4, order=1, sampling="1-1", cluster=2, **FAST)

QUICK = [("symmetric", "plain"), ("symmetric", "control"), ("retiring", "stratified")]
QUICK += [("order 1", "stratified")]
EVERY = [(case, "stratified") for case in CASES]
EVERY += [(case, name) for case in list(CASES)[:3] for name in ("plain", "control")]


def table(results, suffix=""):
    return np.array(
        [np.hstack([getattr(r, n + suffix)[1:].ravel() for n in OBSERVABLES]) for r in results]
    )


def over_seeds(settings, estimator, count=1500):
    """Without the checks before a run, which would take half of the time."""
    config = load_config(settings, {"method.trajectories": count, "method.estimator": estimator})
    whole, results = build_model(config), []
    config = settle(config, whole)
    for seed in range(SEEDS):
        seeded, share = (
            replace(config, method=replace(config.method, seed=seed)),
            Share(seed, count),
        )
        model = whole.with_term(replace(whole.disorder, seed=seed)) if whole.disorder else whole
        accumulator = Accumulator(model, seeded, share)
        for work in accumulator.split_by_realisation(share.missing()):
            accumulator.add(work, lambda: None)
        done = Checkpoint(accumulator.sums, (share.including(accumulator.done),), estimator)
        results.append(average(done, model, seeded, {}))
    return table(results), table(results, "_err")


@pytest.mark.parametrize(
    ("case", "estimator"),
    [pytest.param(*each, marks=[] if each in QUICK else pytest.mark.long) for each in EVERY],
)
def test_means_are_unbiased_and_errors_match_the_scatter(case, estimator):
    truth = bbgky_mpi.run(CASES[case], overrides={"method.trajectories": "enumerate"})
    assert (truth.alive[-1] < 0.97 * truth.trajectories) == (case == "retiring")
    (expected,) = table([truth])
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


@pytest.mark.long
@pytest.mark.parametrize("order", [1, 2])
def test_strata_stay_inside_a_realisation_of_the_disorder(order):
    settings = chain_settings(5, 0.3, 4, order=order, sampling="1-1", **FAST)
    settings["disorder"] = {"field": [0, 0, 0.02], "vacancies": 0.2, "realisations": 30}
    settings["couplings"]["alpha"] = 0.01  # The sampling, too, is then a large part of the error.
    values, errors = over_seeds(settings, "stratified")
    ratios = values.std(axis=0, ddof=1) / np.sqrt((errors**2).mean(axis=0))
    assert np.abs(ratios - 1).max() < 4 / np.sqrt(2 * SEEDS)


@pytest.mark.parametrize(("order", "other", "count"), [(1, "plain", 4000), (2, "control", 254)])
def test_strata_lower_the_error_of_a_collective_model(order, other, count):
    settings = chain_settings(24, 0.1, 5, order=order, trajectories=count, **FAST)
    ratio = {"method.control_ratio": 6} if order > 1 else {}
    before, after = (
        bbgky_mpi.run(settings, overrides={"method.estimator": name} | ratio)
        for name in (other, "stratified")
    )
    assert (after.squeezing_db_err[1:3] < 0.7 * before.squeezing_db_err[1:3]).all()
    np.testing.assert_allclose(after.site_spin.sum(axis=1), after.spin, atol=1e-9)


@pytest.mark.parametrize("count", [40, 150, pytest.param(2000, marks=pytest.mark.long)])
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
