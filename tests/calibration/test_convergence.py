import json

import numpy as np
import pytest
from support import chain_settings, run_command, run_python, write_run_file

import bbgky_mpi
from bbgky_mpi.calibration import deviation, procedure
from bbgky_mpi.calibration.budget import plan_check
from bbgky_mpi.calibration.convergence import TOLERANCE, converge
from bbgky_mpi.config import load_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.parallel import Team

ROOMY = [{"node": 2**40}]


def plan(settings, pools=ROOMY, sites=None, trajectories=None):
    config = load_config(settings)
    return plan_check(build_model(config), config, pools, sites, trajectories)


def check(settings, sampling, trajectories):
    return converge(Team(), plan(settings, trajectories=trajectories), sampling)


def test_the_difference_and_its_paired_error_fit_the_sum_over_all_phase_points():
    found = check(chain_settings(5, 0.4), "0-1", 1024)
    second, third = (
        bbgky_mpi.run(chain_settings(5, 0.4, 49, order=n, sampling="0-1", trajectories="enumerate"))
        for n in (2, 3)
    )
    late = slice(16, None)
    for value, error, true in (
        (found.distance, found.distance_err, deviation.distance(second, third)),
        (found.squeezing_db, found.squeezing_db_err, second.squeezing_db - third.squeezing_db),
    ):
        assert (np.abs(value - true) < 3 * error)[late].all()
    assert (found.squeezing_db_err < found.second.squeezing_db_err / 3)[1:16].all()
    parting = np.interp(TOLERANCE, deviation.distance(second, third), second.time)
    assert abs(found.moments_part.value - parting) < 3 * found.moments_part.error < 0.1 * parting


def test_for_three_spins_it_finds_the_true_error_of_order_2():
    found = check(chain_settings(3, 0.6), "0-1", 2048)
    second = bbgky_mpi.run(chain_settings(3, 0.6, 49, sampling="0-1", trajectories="enumerate"))
    exact = bbgky_mpi.run(chain_settings(3, 0.6, 49, kind="exact"))
    true = deviation.distance(second, exact)[len(found.time) - 1]  # Order 2 breaks down there.
    assert abs(found.distance[-1] - true) < 3 * found.distance_err[-1] < true / 2


def test_each_order_is_its_own_run_and_the_check_ends_where_one_is_not_trusted():
    found = check(chain_settings(6, 1.5), "all", 512)
    quick = {"trajectories": 512, "precision": "single", "rtol": 1e-4}
    runs = [bbgky_mpi.run(chain_settings(6, 1.5, 49, order=order, **quick)) for order in (2, 3)]
    assert found.time[-1] == min(run.trusted_until for run in runs) < 1.5
    assert not np.array_equal(runs[0].alive, runs[1].alive)
    difference = runs[0].squeezing_db - runs[1].squeezing_db
    np.testing.assert_allclose(found.squeezing_db, difference[: len(found.time)], atol=1e-6)


def test_orders_that_are_both_exact_never_part():
    found = check(chain_settings(2, 1.0), "all", 256)
    assert found.moments_part.at_least and found.distance.max() < 1e-3


def test_the_size_follows_time_and_memory_but_not_the_ranks():
    assert plan(chain_settings(16)).model.sites == 16
    large = chain_settings(300, 0.05)
    alone = plan(large)
    assert 20 < alone.model.sites < 60
    crowded = plan(large, [{"a": 2**30}] * 20 + [{"b": 2**30}])
    assert (crowded.model.sites, crowded.trajectories) == (alone.model.sites, alone.trajectories)
    assert 2 < len(crowded.workers) < 21 and crowded.workers[-1] == 20
    assert plan(large, [{"node": 2**26}]).model.sites < alone.model.sites
    assert plan(large, sites=10**4).model.sites == 300
    with pytest.raises(bbgky_mpi.InputError, match=r"300 spins needs .* Lower --check-sites"):
        plan(large, [{"node": 2**30}], sites=300)


def test_the_report_names_a_shrunk_model(tmp_path):
    path = write_run_file(tmp_path / "run.toml", chain_settings(6, sampling="auto"))
    few = "--check-trajectories", 256
    done = run_command("calibrate", path, "--trajectories", 256, "--check-sites", 4, *few)
    assert done.returncode == 0, done.stderr
    recommended = done.stdout.partition("Recommended: ")[2].partition(",")[0]
    assert f"Convergence: 6 spins shrunk to 4; {recommended}" in done.stdout
    assert "--check-sites all" in done.stdout


@pytest.mark.long
def test_neither_ranks_nor_seed_change_a_bit():
    script = (
        "import json, sys, bbgky_mpi\n"
        "settings = json.loads(sys.argv[1])\n"
        "found = bbgky_mpi.calibrate(settings, trajectories=256, check_trajectories=512)\n"
        "errors = [score.error.value for score in found.schemes.scores]\n"
        "sys.stdout.write(json.dumps([*errors, *found.convergence.distance_err[::12]]) + '\\n')"
    )
    done = run_python("-c", script, json.dumps(chain_settings(4, seed=7)), ranks=3)
    assert done.returncode == 0, done.stderr
    found = bbgky_mpi.calibrate(chain_settings(4), trajectories=256, check_trajectories=512)
    alone = [*(s.error.value for s in found.schemes.scores), *found.convergence.distance_err[::12]]
    assert [json.loads(line) for line in done.stdout.splitlines()] == [alone] * 3


def test_auto_sampling_runs_no_check(monkeypatch):
    monkeypatch.setattr(procedure, "_TRAJECTORIES", 256)
    monkeypatch.delattr(procedure, "converge")
    assert bbgky_mpi.run(chain_settings(3, sampling="auto", trajectories=16)).trajectories == 16


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"check_sites": 2}, "--check-sites 2 is out of range"),
        ({"check_sites": "many"}, "--check-sites 'many' is out of range"),
        ({"check_trajectories": 10}, "--check-trajectories 10 is out of range"),
        ({"check": False, "check_sites": "all"}, "--no-check skips"),
    ],
)
def test_useless_options_are_refused(options, message):
    with pytest.raises(bbgky_mpi.InputError, match=message):
        bbgky_mpi.calibrate("tfim11", **options)
