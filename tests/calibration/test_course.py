"""The copy must not flatter the method that runs at the real size."""

import numpy as np
import pytest

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi.calibration.course import plan_course
from bbgky_mpi.config import load_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.results.distance import horizon, numbers_of
from bbgky_mpi.results.summary import describe

pytestmark = pytest.mark.usefixtures("brief_trials")

XX = {"couplings": {"alpha": 1, "j": [1, 1, 0]}, "time": {"stop": 1, "points": 11}}
BONDS = np.diag([1, 0.05] * 3 + [1], 1)
DIMERISED = XX | {"couplings": {"matrix": BONDS + BONDS.T, "j": [1, 0, 0]}}
DIMERISED |= {"field": {"h": [0, 0, 0.7]}, "initial": {"bloch": "+z"}}


def dilute(shape, vacancies):
    return XX | {
        "lattice": {"shape": shape},
        "disorder": {"realisations": 2, "vacancies": vacancies},
    }


def auto(settings, **method):
    method = {"kind": "auto", "exact_sites": 4, "trajectories": 512} | method
    return bbgky_mpi.run(settings | {"method": method, "output": {"pairs": True}})


@pytest.mark.parametrize(
    ("settings", "method"),
    [
        (dilute([12], 0.5), {"order": 2, "cluster": 1, "damping": 0, "sampling": "none"}),
        (DIMERISED, {"order": 1, "clusters": [[0, 1]]}),
    ],
    ids=["vacancies", "given clusters"],
)
def test_the_accurate_range_ends_about_where_the_true_one_does(settings, method):
    result = auto(settings, **method)
    exact = bbgky_mpi.run(settings | {"method": {"kind": "exact"}, "output": {"pairs": True}})
    distance = np.linalg.norm(numbers_of(result) - numbers_of(exact), axis=1)
    assert result.accurate_until <= 1.5 * horizon(result.time, distance, 0.05) < 1


def test_the_copy_of_a_dilute_lattice_counts_spins():
    config = load_config(dilute([30, 30], 0.8) | {"method": {"kind": "auto"}})
    assert plan_course(build_model(config), config)[0].occupied_sites >= 6


def test_a_copy_on_which_the_method_is_exact_gives_no_estimate(caplog):
    result = auto(dilute([20, 20], 0.97), order=2, cluster=1, damping=0, sampling="none")
    assert result.accurate_until == 0 and np.isnan(result.distance_sys[1:]).all()
    assert "too small to show" in caplog.text


def test_a_run_with_no_accurate_time_can_be_shown():
    result = auto(DIMERISED | {"time": {"values": [2, 3]}}, order=1, cluster=1)
    assert result.accurate_until < 0 and "Not accurate" in describe(result)


def test_a_cluster_beyond_the_model_is_refused_with_the_run_files_name():
    with pytest.raises(InputError, match=r"run settings: .*method\.clusters"):
        auto(DIMERISED, clusters=[[0, 9]])
