"""Runs on clusters, and with damping, against the exact solver."""

import numpy as np
import pytest
from support import TIGHT, assert_same_result, chain_settings, model_settings, random_model

import bbgky_mpi
from bbgky_mpi import InputError

RATES = {"gamma_el": [0.3, 0.5, 0, 0.1], "gamma_ud": 0.2, "gamma_du": [0.05, 0.4, 0.1, 0]}
EXPERIMENT = {
    "drive": [
        {"kind": "sine", "h": [0.5, 0, 1], "amplitude": 1.5, "omega": 4, "phase": 0.3},
        {"kind": "ramp", "couplings": True, "from": 0.2, "to": 1.7, "start": 0.1, "stop": 0.5},
    ],
    "pulse": [
        {"time": 0.2, "axis": [1, 2, 2], "angle": 1.1},
        {"time": 0.45, "axis": [0, 1, 1], "angle": np.pi},
    ],
}
EVERY_POINT = {"sampling": "1-1", "trajectories": "enumerate"}
FEW_POINTS = EVERY_POINT | {"sampling": "wootters"}
EXACT_METHODS = {
    "two pairs": {"cluster": 2, "layout": "lanes"} | FEW_POINTS,
    "two pairs in tiles": {"clusters": [[0, 2], [1, 3]], "layout": "tiles", "sampling": "none"},
    "one cluster": {"order": 1, "cluster": 4, "trajectories": 2},
}


def assert_equals_exact(settings, tolerance=1e-7, times=slice(None)):
    result = bbgky_mpi.run(settings)
    exact = bbgky_mpi.run(settings | {"method": {"kind": "exact"}})
    for name in ("spin", "covariance", "site_spin", "pair"):
        found, truth = getattr(result, name)[times], getattr(exact, name)[times]
        np.testing.assert_allclose(found, truth, rtol=0, atol=tolerance, err_msg=name)


def general_settings(sites, **method):
    settings = model_settings(random_model(sites), 0.6, 4, pairs=True, **TIGHT | method)
    skew = np.random.default_rng(0).normal(size=(3, sites, sites)) * (1 - np.eye(sites)) / 3
    settings["couplings"]["matrices"] |= dict(zip(("xy", "xz", "yz"), skew, strict=True))
    return settings


@pytest.mark.parametrize("extra", [{}, EXPERIMENT, EXPERIMENT | {"decoherence": RATES}])
@pytest.mark.parametrize("name", EXACT_METHODS)
def test_these_are_exact(name, extra):
    assert_equals_exact(general_settings(4, **EXACT_METHODS[name]) | extra)


@pytest.mark.parametrize("method", [{"cluster": 2}, {"order": 1, "cluster": 3}])
def test_three_mixed_sites_are_exact_under_rk4(method):
    stepping = {"integrator": "rk4", "step": 0.004, "rtol": 1e-6, "atol": 1e-8}
    settings = general_settings(3, **method, **EVERY_POINT, **stepping)
    settings["initial"]["bloch"] = settings["initial"]["bloch"] * [[0.6], [1], [0]]
    assert_equals_exact(settings, 1e-6)


def test_one_cluster_of_eight_is_exact_in_each_trajectory():
    assert_equals_exact(general_settings(8, order=1, cluster=8, trajectories=1))


@pytest.mark.parametrize("extra", [{}, {"decoherence": RATES}])
@pytest.mark.parametrize("name", EXACT_METHODS)
def test_dimers_are_exact_too(name, extra):
    dimers = {"bloch": "triplet_dimers", "dimers": [[3, 0], [1, 2]], "axis": [0.6, 0, 0.8]}
    method = EXACT_METHODS[name] | {"sampling": "none", "trajectories": 1}
    assert_equals_exact(general_settings(4, **method) | {"initial": dimers} | extra)


@pytest.mark.parametrize("method", [{"cluster": 2}, {"order": 1, "cluster": 2}])
def test_sampled_dimers_start_from_their_state(method):
    settings = general_settings(3, **method, **EVERY_POINT)
    settings["initial"] = {"bloch": "singlet_dimers", "dimers": [[0, 2]]}
    assert_equals_exact(settings, times=slice(1 if "order" in method else None))


def test_any_correlations_start_two_pairs_exactly():
    earlier = bbgky_mpi.run(general_settings(4) | {"method": {"kind": "exact"}})
    settings = general_settings(4, **EXACT_METHODS["two pairs"])
    settings["initial"] = {"bloch": earlier.site_spin[1], "pairs": earlier.pair[1]}
    assert_equals_exact(settings)


@pytest.mark.parametrize("form", [{}, {"decoherence": {"gamma_el": 1e-12}}])
def test_order_1_has_the_first_slope_of_the_correlations(form):
    """They grow between clusters through the noise alone."""
    settings = general_settings(4, order=1, cluster=2, **EVERY_POINT) | form
    assert_equals_exact(settings | {"time": {"values": [0, 1e-4]}}, 2e-6)


@pytest.mark.parametrize(
    "method",
    [{"order": 1, "cluster": 4}, {"order": 1, "clusters": [[0, 1, 2, 3, 4]]}, {"cluster": 2}],
)
def test_each_realisation_has_its_own_clusters(method):
    settings = chain_settings(5, pairs=True, **method, sampling="none", **TIGHT)
    disorder = {"realisations": 4, "vacancies": 0.2, "jitter": 0.1, "field": [0.3, 0, 0.5]}
    assert_equals_exact(settings | {"disorder": disorder})


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("method", [{"cluster": 1, "damping": 0}, {"clusters": [[0], [3]]}])
def test_clusters_of_one_change_nothing(order, method):
    plain = chain_settings(order=order, trajectories=50, pairs=True)
    named = plain | {"method": plain["method"] | method}
    assert_same_result(bbgky_mpi.run(named), bbgky_mpi.run(plain), 0)


def test_the_control_estimator_keeps_the_mean_of_damped_pairs():
    method = {"cluster": 2, "damping": 0.003, "sampling": "1-1"}
    truth = bbgky_mpi.run(chain_settings(5, **method, trajectories="enumerate"))
    plain, control = (
        bbgky_mpi.run(chain_settings(5, **method, trajectories=400, **estimator))
        for estimator in ({}, {"estimator": "control", "control_ratio": 50})
    )
    assert (
        np.abs(control.covariance - truth.covariance) <= 4 * control.covariance_err + 1e-6
    ).all()
    assert control.covariance_err[1, 1, 1] < plain.covariance_err[1, 1, 1] / 3


@pytest.mark.parametrize(
    ("method", "other"),
    [
        ({"damping": 0.01}, "method.damping=0.02"),
        ({"cluster": 2}, "method.cluster=1"),
        ({"order": 1, "clusters": [[0, 1, 4]]}, "method.clusters=[[0,1,3]]"),
    ],
)
def test_a_run_resumes_with_its_own_method_alone(method, other, tmp_path):
    settings, path = chain_settings(trajectories=60, pairs=True, **method), tmp_path / "run.h5"
    bbgky_mpi.run(settings, path, overrides={"method.trajectories": 25})
    with pytest.raises(InputError, match=other.partition("=")[0]):
        bbgky_mpi.run(settings, path, overrides=other, resume=True)
    resumed = bbgky_mpi.run(settings, path, resume=True)
    assert_same_result(resumed, bbgky_mpi.run(settings))
    assert np.abs(resumed.spin_int).max() < 1e-4


@pytest.mark.parametrize("method", [{"cluster": 2}, {"order": 1, "cluster": 4}])
def test_too_long_a_step_loses_trajectories(method):
    settings = chain_settings(6, 200, trajectories=4, integrator="rk4", step=2, **method)
    assert bbgky_mpi.run(settings).alive[-1] == 0


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("method.clusters=[[0,6]]", "names site 6, but the sites are 0 to 5"),
        (
            "method.order=1 method.clusters=[[1,2]] initial.bloch=singlet_dimers",
            "as between sites 0 and 1",
        ),
        (
            "method.order=1 method.cluster=2 method.sampling=none initial.bloch=[0.5,0,0]",
            "cannot hold a mixed site",
        ),
        ("method.order=1 method.cluster=12 lattice.shape=4000000", "smaller clusters"),
    ],
)
def test_refusals(overrides, expected):
    with pytest.raises(InputError, match=expected):
        bbgky_mpi.run(chain_settings(6), overrides=overrides.split())
