"""The copy must not flatter the method that runs at the real size."""

import numpy as np
import pytest

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi.calibration import choice, costs
from bbgky_mpi.calibration.candidates import Candidate
from bbgky_mpi.calibration.course import plan_course, solve_course
from bbgky_mpi.calibration.placement import missed_by
from bbgky_mpi.calibration.small_model import likeness
from bbgky_mpi.calibration.trials import across_realisations, run_trials
from bbgky_mpi.config import load_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.realisations import realise
from bbgky_mpi.parallel import Team
from bbgky_mpi.results.distance import horizon, numbers_of
from bbgky_mpi.results.summary import describe
from bbgky_mpi.trajectories.timeline import count_steps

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


ATOMS = {"lattice": {"shape": [12], "spacing": 6.5}, "rydberg": {"c6_mhz": 8.6e5}}
ATOMS |= {"time": {"stop": 0.3, "points": 16}}
EDGE = [0, 1, 2]


def test_a_drive_on_the_edge_is_on_the_copy_and_in_the_estimate():
    """The other atoms stay in the ground state, so those three alone give the exact answer."""
    drive = {"drive": [{"kind": "step", "rabi_mhz": 1, "sites": EDGE}]}
    result = auto(ATOMS | drive, order=1, cluster=1, exact_sites=6)
    exact = auto(ATOMS | drive | {"lattice": {"shape": [3], "spacing": 6.5}})
    error = np.abs(result.population - exact.population)
    assert error.max() > 0.3 and result.accurate_until < 0.2
    assert (error <= result.spin_sys[:, 2] / 2 + 4 * result.population_err + 1e-9).all()


@pytest.mark.parametrize(
    "lattice", [{"shape": [6, 6]}, {"positions": np.random.default_rng(0).uniform(0, 6, (36, 2))}]
)
@pytest.mark.parametrize(
    "tables",
    [
        {"pulse": [{"time": 0.1, "axis": "y", "angle": 1, "sites": [35]}]},
        {"initial": {"bloch": [[0, 0, -1]] + [[0, 0, 1]] * 35}},
        {"field": {"h": [[1, 0, 0]] + [[0, 0, 0]] * 35}},
        {"decoherence": {"gamma_ud": [0] * 35 + [1]}},
    ],
    ids=lambda tables: next(iter(tables)),
)
def test_the_copy_goes_to_where_the_sites_differ(lattice, tables):
    config = load_config(
        XX | tables | {"lattice": lattice, "method": {"kind": "auto", "exact_sites": 6}}
    )
    model = build_model(config)
    assert missed_by(model.restrict(np.arange(14, 20)), model)
    assert not missed_by(plan_course(model, config)[0], model)


def test_it_says_what_the_copy_lacks(caplog):
    pulse = {"pulse": [{"time": 0.1, "axis": "y", "angle": 1, "sites": [0]}]}
    field = {"field": {"h": [[0, 0, 0]] * 11 + [[1, 0, 0]]}}
    auto(XX | pulse | field | {"lattice": {"shape": [12]}}, order=1, cluster=1)
    assert "the fields vary in the model but not on the copy" in caplog.text


@pytest.mark.parametrize("most", [8, 12, 16])
def test_a_closed_copy_keeps_the_sign_of_normalised_couplings(most):
    """The dipolar couplings of 2 x 2 x 2 sum to zero, and those of larger copies to either sign."""
    couplings = {"kind": "dipolar", "j": [1, 1, 0], "mean_row_sum": 1}
    config = load_config(
        XX | {"lattice": {"shape": [4, 4, 8], "periodic": True}, "couplings": couplings}
    )
    model = build_model(config)
    assert likeness(model, config, most).couplings[0][0, 1] * model.couplings[0][0, 1] > 0


def test_a_stiff_model_gets_a_notice_before_the_race(caplog, monkeypatch):
    config = load_config(
        ATOMS
        | {"lattice": {"positions": [[0, 0], [9, 0], [10, 0], [19, 0]]}, "method": {"kind": "auto"}}
    )
    monkeypatch.setattr(choice, "solve_course", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        choice.choose(build_model(config), config, None)
    assert "every method is slow. Site 1," in caplog.text


def test_the_cost_of_a_cloud_is_that_of_its_realisations_and_not_of_the_stored_one():
    cloud = {"kind": "cloud", "shape": [10], "density": 1, "min_distance": 0.05}
    config = load_config(
        XX | {"lattice": cloud, "couplings": {"alpha": 6}, "disorder": {"realisations": 8}}
    )
    model = build_model(config)
    true = np.mean([count_steps(realise(model, k)[0], 1) for k in range(8)])
    assert true > 2 * count_steps(model, 1)
    assert costs.mean_steps(model, 1) == pytest.approx(true, rel=0.02)


def test_each_realisation_of_a_cloud_weighs_its_own_bonds():
    """Order 2 is exact on the two spins of each, whichever sites they are on."""
    cloud = {"kind": "cloud", "shape": [4], "density": 1, "min_distance": 0.7}
    disorder = {"realisations": 4, "vacancies": 0.5}
    config = load_config(XX | {"lattice": cloud, "disorder": disorder, "method": {"kind": "auto"}})
    course = solve_course(build_model(config), config)
    trial = course.trial(Candidate(2, sampling=(0, 0)), course.exact.time)
    (found,) = run_trials(Team(), course.model, [trial], across_realisations(8, 4, 2))
    np.testing.assert_allclose(found.by_part("numbers").sum(axis=0) / 8, course.numbers, atol=1e-3)
    assert course.numbers[0, 6] == pytest.approx(1)


def test_singlets_whose_nine_numbers_cannot_move_are_judged_by_their_pairs():
    """The total spin and the energy fix the nine, so their distance is zero under any method."""
    tables = {
        "lattice": {"shape": [8], "periodic": True},
        "couplings": {"kind": "nearest", "j": [-0.25] * 3},
        "initial": {"bloch": "singlet_dimers"},
        "observable": [{"name": "dimer", "axes": "zz", "weights": np.diag([1] + [0] * 6, 1)}],
        "time": {"stop": 3, "points": 13},
    }
    result = auto(tables, order=1, cluster=2, exact_sites=6)
    exact = auto(tables, exact_sites=8)
    found, true = (r.observables["dimer"] for r in (result, exact))
    error = np.abs(found.value - true.value)
    assert error.max() > 0.1 > error[result.time <= result.accurate_until].max()
    assert (error <= found.sys + 3 * found.error)[1:].all()
