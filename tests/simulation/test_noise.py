"""Whole runs of order 1 with noise, against solutions that share nothing with it."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from support import assert_same_result, run_python

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi.results.radiation_limits import radiation_limits
from bbgky_mpi.results.summary import summarize

LOCAL = {"gamma_el": 0.8, "gamma_ud": [0.9, 0, 0.3], "gamma_du": [0.2, 0, 1.0]}
LIGHT = {"wavelength": 3.2, "linewidth": 1.0, "circular": True}


def atoms(shape, decoherence, stop=1.0, points=5, **method):
    return {
        "lattice": {"shape": shape},
        "initial": {"bloch": "+z"},
        "decoherence": decoherence,
        "method": {"order": 1, "trajectories": 64} | method,
        "time": {"stop": stop, "points": points},
    }


def solved(settings, kind="exact"):
    return bbgky_mpi.run(settings | {"method": {"kind": kind}})


def assert_within_errors(value, error, expected, slack=0.0):
    assert (np.abs(value - expected) <= 4 * error + slack + 1e-12).all()


def test_free_spins_are_exact_under_drives_and_pulses_and_inside_steps():
    """Four outputs fall in each step, and the noise of half a step is 8 error bars."""
    settings = atoms([3], LOCAL, points=41, noise=True, step=0.1, trajectories=16_000) | {
        "couplings": {"alpha": 0, "j": [0, 0, 0]},
        "field": {"h": [0.3, 0, 0.4]},
        "initial": {"bloch": [0.6, 0, 0.8]},
        "drive": [{"h": [0, 0.3, 0], "omega": 1}],
        "pulse": [{"time": 0.5, "axis": "x", "angle": 2}],
    }
    result, exact = bbgky_mpi.run(settings), solved(settings)
    assert_within_errors(result.site_spin, result.site_spin_err, exact.site_spin)
    assert_within_errors(result.covariance, result.covariance_err, exact.covariance)
    assert np.abs(result.spin_int).max() < 1e-3


def test_flips_dephase_the_other_spins_of_an_ising_model():
    settings = atoms([12], {"gamma_ud": 1.0, "gamma_du": 0.3}, noise=True, trajectories=8000) | {
        "couplings": {"alpha": 0, "j": [0, 0, 0.2]},
        "initial": {"bloch": "+x"},
    }
    result, expected = bbgky_mpi.run(settings), solved(settings, "analytic").spin
    assert_within_errors(result.spin, result.spin_err, expected)
    damped = bbgky_mpi.run(settings, overrides={"method.noise": False})
    assert np.abs(damped.spin - expected).max() > 5 * damped.spin_err.max()


def test_a_hundred_atoms_follow_the_dicke_ladder():
    sites = 100
    result = bbgky_mpi.run(
        atoms([sites], {"collective": 1.0}, 0.12, 13, trajectories=8000, step=0.004)
    )
    excited = np.arange(sites, -1.0, -1)
    rates = excited * (sites - excited + 1)
    ladder = np.diag(rates[:-1], -1) - np.diag(rates)
    chances = np.array([scipy.linalg.expm(ladder * time)[:, 0] for time in result.time])
    assert result.spin_err[:, 2].max() / sites < 0.0055
    np.testing.assert_allclose(result.spin[:, 2] / sites, chances @ excited / 50 - 1, atol=0.02)
    emission = result.observables["emission_rate"]
    assert_within_errors(
        emission.value, emission.error, chances @ rates, 0.01 * (chances @ rates).max()
    )


def test_atoms_far_apart_decay_as_they_would_alone():
    """Collective noise alone would leave <s^z> at -0.84."""
    result = bbgky_mpi.run(atoms([6], {"collective": np.eye(6)}, 6.0, trajectories=2000))
    assert_within_errors(result.spin[:, 2], result.spin_err[:, 2], 12 * np.exp(-result.time) - 6)


@pytest.mark.parametrize("order", [1, 2])
def test_an_array_starts_to_radiate_as_exact_does(order):
    """With jitter and a vacancy, whose realisations both solvers share."""
    settings = atoms([2, 3], LIGHT, 0.15, 4, order=order, trajectories=6000 // order**3) | {
        "disorder": {"realisations": 2, "jitter": 0.1, "vacancies": 0.17}
    }
    result, exact = bbgky_mpi.run(settings), solved(settings)
    np.testing.assert_allclose(result.spin[:, 2] / 5, exact.spin[:, 2] / 5, atol=0.02)
    found, expected = (r.observables["emission_rate"].value for r in (result, exact))
    assert expected[0] == pytest.approx(5)
    np.testing.assert_allclose(found, expected, rtol=0.03)


def test_one_rate_for_all_needs_no_matrix(tmp_path):
    sites = 200_000
    settings = atoms([sites], {"collective": 1 / sites}, 0.2, 2, trajectories=2)
    result = bbgky_mpi.run(settings | {"output": {"sites": False}}, tmp_path / "cavity.h5")
    assert "sites" in result.details["kernel"] and result.model.terms[0].nbytes == 8 * sites
    assert (tmp_path / "cavity.h5").stat().st_size < 20 * sites + 1e6
    assert 0.999 < result.spin[-1, 2] / sites < 1


@pytest.mark.long
def test_a_large_array_keeps_its_fft_and_starts_at_the_rate_of_its_atoms():
    result = bbgky_mpi.run(atoms([64, 64], LIGHT, 0.01, 2, trajectories=16, step=0.01))
    assert "sites, fft" in result.details["kernel"]
    assert_within_errors(result.spin[1, 2], result.spin_err[1, 2], 4096 * (2 * np.exp(-0.01) - 1))
    assert result.spin_err[1, 2] < 0.002 * 4096


CASES = {
    "local": atoms([3], LOCAL, noise=True, step=0.1) | {"couplings": {"alpha": 1}},
    "free space": atoms([2, 2], LIGHT | {"gamma_el": 0.5}, 0.3),
}


@pytest.mark.parametrize("case", CASES)
def test_shards_and_resuming_agree(case, tmp_path):
    settings, paths = CASES[case], [tmp_path / f"{shard}.h5" for shard in (1, 2)]
    bbgky_mpi.run(settings, paths[0], shard=(1, 2), overrides={"method.trajectories": 21})
    for shard, path in enumerate(paths, 1):
        bbgky_mpi.run(settings, path, shard=(shard, 2), resume=True)
    assert_same_result(bbgky_mpi.merge(paths), bbgky_mpi.run(settings))


@pytest.mark.long
def test_ranks_agree(tmp_path):
    cases = [s | {"method": s["method"] | {"trajectories": 3000}} for s in CASES.values()]
    (tmp_path / "cases").write_bytes(pickle.dumps(cases))
    script = (
        "import pickle, bbgky_mpi\n"
        "for k, case in enumerate(pickle.load(open('cases', 'rb'))): bbgky_mpi.run(case, f'{k}.h5')"
    )
    done = run_python("-c", script, ranks=3, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for k, case in enumerate(cases):
        assert_same_result(bbgky_mpi.load(tmp_path / f"{k}.h5"), bbgky_mpi.run(case))


@pytest.mark.parametrize(
    ("case", "changes", "words"),
    [
        ("local", {"method.integrator": "dop853"}, "noise needs fixed steps"),
        ("local", {"method.trajectories": "enumerate"}, "noise is random"),
        ("local", {"method.sampling": "none", "method.trajectories": None}, "cannot average"),
        ("local", {"method.cluster": 2}, "noise acts on single sites"),
        ("local", {"method.diagonal": "sampled"}, "diagonal"),
        ("free space", {"method.noise": False}, "Remove method.noise = false"),
        ("free space", {"method.order": 3}, "order = 3 cannot treat collective decay"),
        ("free space", {"method.order": 2, "method.cluster": 2}, "cannot treat collective decay"),
        ("free space", {"method.kind": "analytic"}, "cannot treat collective decay"),
        ("free space", {"method.kind": "mps"}, "cannot treat collective decay"),
        ("free space", {"lattice.periodic": True}, "does not wrap"),
        ("free space", {"drive": [{"couplings": True, "omega": 1}]}, "drive"),
    ],
)
def test_what_cannot_be_right_is_refused(case, changes, words):
    with pytest.raises(InputError, match=words):
        bbgky_mpi.run(CASES[case], overrides=changes)


@pytest.mark.parametrize(
    ("decay", "bloch", "order", "words"),
    [
        (LIGHT, "-z", 1, "order 1 cannot follow an array"),
        (LIGHT, "-z", 2, None),
        (LIGHT, "+z", 1, None),
        (LIGHT, "+z", 2, None),
        ({"collective": 1.0}, "+z", 2, "Order 2 is poor for a burst"),
        ({"collective": np.ones((12, 12))}, "+z", 2, "Order 2 is poor for a burst"),
        ({"collective": 1.0}, "-z", 2, None),
        ({"collective": 1.0}, "+z", 1, None),
    ],
)
def test_each_order_says_where_it_is_known_to_fail(decay, bloch, order, words):
    result = bbgky_mpi.run(atoms([3, 4], decay, 0.1, order=order) | {"initial": {"bloch": bloch}})
    assert [words in caution for caution in radiation_limits(result)] == [True] * bool(words)


def test_the_floor_of_order_1_is_no_higher_than_its_caution_says():
    result = bbgky_mpi.run(
        atoms([2, 2], LIGHT, 4, trajectories=2000) | {"initial": {"bloch": "-z"}}
    )
    assert 0.03 < result.population[-1] / 4 < 0.08
    assert "up to 8% of the atoms" in summarize(result)


def test_free_space_alone_may_ask_for_the_fft():
    settings = atoms([4, 4], LIGHT, 0.1)
    assert_same_result(
        bbgky_mpi.run(settings, overrides={"method.product": "fft"}), bbgky_mpi.run(settings)
    )


def test_jitter_that_moves_nothing_is_refused():
    settings = atoms([2], {"collective": np.eye(2)}) | {
        "disorder": {"realisations": 2, "jitter": 0.1}
    }
    for tables in (settings, settings | {"lattice": {}}):
        with pytest.raises(InputError, match="jitter would change nothing"):
            bbgky_mpi.run(tables)
