"""The stated errors of observables and site spins, against their scatter over seeds."""

import numpy as np
import pytest
from support import chain_settings

import bbgky_mpi
from bbgky_mpi.ensemble import observable_sums

OBSERVABLES = [
    {"name": "neel", "axes": "x", "weights": [1, 0.2, 0, -0.5, 1, 0.3]},
    {"name": "bonds", "axes": "zz", "weights": "bonds"},
    {"kind": "energy"},
    {"kind": "correlations", "axes": "xx", "connected": True},
    {"kind": "structure_factor", "axes": "zz"},
]
CHAIN = chain_settings(6, 0.3, 4, sampling="1-1", integrator="rk4", step=0.05)
CHAIN["method"]["check_integrator"] = False
CHAIN["observable"] = OBSERVABLES
CASES = {
    "order 2": {},
    "order 1": {"method.order": 1},
    "tilted": {"initial.bloch": [0.8, 0.36, 0.48]},
    "retiring": {"method.bound": 1.6},
    "disorder": {"disorder": {"realisations": 24, "field": [0, 0, 1.5], "vacancies": 0.2}},
}


def numbers(result):
    """Values and errors by name, without t = 0."""
    found = {name: (s.value, s.error) for name, s in result.observables.items()}
    found["site_spin"] = result.site_spin, result.site_spin_err
    return {name: np.array(pair)[:, 1:].reshape(2, -1) for name, pair in found.items()}


def check_over_seeds(case, estimator, seeds, trajectories):
    changes = CASES[case] | {"method.estimator": estimator, "method.trajectories": trajectories}
    runs = [
        numbers(bbgky_mpi.run(CHAIN, overrides=changes | {"method.seed": s})) for s in range(seeds)
    ]
    truth = None
    if case != "disorder":
        whole = CASES[case] | {"method.trajectories": "enumerate"}
        truth = numbers(bbgky_mpi.run(CHAIN, overrides=whole))
    for name in runs[0]:
        values, errors = np.moveaxis([run[name] for run in runs], 1, 0)
        stated = np.sqrt(np.square(errors).mean(axis=0))
        noisy = stated > 1e-6
        assert noisy.any() and values.std(axis=0)[~noisy].max(initial=0) < 1e-5, name
        # The scatter of S seeds is itself known to 1 / sqrt(2 S).
        ratios = values.std(axis=0, ddof=1)[noisy] / stated[noisy]
        if (name, case, estimator) == ("site_spin", "order 1", "stratified"):
            ratios = np.maximum(ratios, 1)  # It leaves out what the strata gain.
        assert np.abs(ratios - 1).max() < 4 / np.sqrt(2 * seeds), name
        assert abs(ratios.mean() - 1) < 3 / np.sqrt(2 * seeds), name
        if truth is not None:
            offsets = (values.mean(axis=0) - truth[name][0])[noisy] / stated[noisy]
            assert np.abs(offsets).max() < 4 / np.sqrt(seeds), name


def test_errors_match_the_scatter():
    check_over_seeds("order 2", "control", 20, 300)


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "estimator", "few_groups"),
    [
        (case, estimator, few_groups)
        for case in CASES
        for estimator in ("plain", "control", "stratified")
        for few_groups in (False, True)
        if (case, estimator) != ("order 1", "control") and (case == "order 2" or not few_groups)
    ],
)
def test_errors_match_the_scatter_everywhere(case, estimator, few_groups, monkeypatch):
    if few_groups:  # As wide observables have.
        monkeypatch.setattr(observable_sums, "_GROUPS", ((32, np.inf),))
    check_over_seeds(case, estimator, 60, 640)


def test_the_control_estimator_lowers_the_errors():
    tables = chain_settings(24, 0.15, 4, trajectories=400, integrator="rk4", step=0.025)
    tables["observable"] = OBSERVABLES[1:]
    plain, control = (
        bbgky_mpi.run(tables, overrides={"method.estimator": name}).observables
        for name in ("plain", "control")
    )
    for name in plain:
        assert np.median(control[name].error[1:] / plain[name].error[1:]) < 0.6, name


def test_a_uniform_sum_has_the_error_of_the_total_spin():
    tables = CHAIN | {"observable": [{"name": "total", "axes": "y", "weights": "uniform"}]}
    result = bbgky_mpi.run(tables, overrides={"method.trajectories": 500})
    np.testing.assert_allclose(result.observables["total"].error, result.spin_err[:, 1])


@pytest.mark.long
def test_some_sites_tell_what_disorder_adds_to_the_errors_of_all():
    tables = chain_settings(150, 0.3, 2, order=1, trajectories=800, integrator="rk4", step=0.05)
    tables["disorder"] = {"realisations": 40, "field": [0, 0, 3]}
    first, second = (bbgky_mpi.run(tables, overrides={"method.seed": seed}) for seed in (1, 2))
    scores = (first.site_spin - second.site_spin) / np.hypot(
        first.site_spin_err, second.site_spin_err + 1e-99
    )
    assert np.abs(scores[1].std(axis=0) - 1).max() < 4 / np.sqrt(2 * 150)


def test_what_is_not_sampled_has_no_error_and_one_trajectory_an_unknown_one():
    for method in ({"method.trajectories": "enumerate"}, {"method.kind": "exact"}):
        for _, errors in numbers(bbgky_mpi.run(CHAIN, overrides=method)).values():
            assert not errors.any()
    for values, errors in numbers(
        bbgky_mpi.run(CHAIN, overrides={"method.trajectories": 1})
    ).values():
        assert np.isfinite(values).all() and np.isnan(errors).all()


def test_the_scatter_in_the_number_of_pairs_does_not_spoil_the_control_estimator():
    observables = [
        OBSERVABLES[3] | {"connected": False},
        {"name": "near", "axes": "xx", "distance": 1, "normalise": True},
    ]
    tables = CHAIN | {"observable": observables, "time": {"stop": 0.03, "points": 2}}
    tables["disorder"] = {"realisations": 16, "vacancies": 0.3}
    plain, control = (
        bbgky_mpi.run(
            tables, overrides={"method.estimator": name, "method.trajectories": 256}
        ).observables
        for name in ("plain", "control")
    )
    for name in plain:
        assert np.max(control[name].error[1] / plain[name].error[1]) < 1.2, name
