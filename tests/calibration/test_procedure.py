import math
from functools import partial

import numpy as np
import pytest
from support import assert_same_result, chain_settings

import bbgky_mpi
from bbgky_mpi.calibration import deviation, procedure
from bbgky_mpi.config import parse_config

calibrate = partial(bbgky_mpi.calibrate, check=False)


def xx_chain(sites, **method):
    couplings = {"alpha": 3, "j": [0.5, 0.5, 0]}
    return chain_settings(sites, stop=1.0, **method) | {"couplings": couplings, "field": {}}


def test_the_xx_chain_takes_0_1_as_in_the_paper():
    found = calibrate("xx100", trajectories=2048)
    assert found.sampling == "0-1"
    assert found.schemes.best_for_squeezing == ("0-1",)
    assert max(found.schemes.scores, key=lambda score: score.tau.value).sampling == "0-1"
    assert "100 spins shrunk to 12" in str(found)


def test_an_ising_model_takes_the_scheme_that_is_exact_for_it():
    settings = chain_settings(4, stop=1.0) | {"field": {"h": [0, 0, 0.5]}}
    assert calibrate(settings, trajectories=2048).schemes.best == ("1-1",)


def test_errors_agree_with_the_sum_over_all_phase_points():
    found = calibrate(xx_chain(4), trajectories=4096).schemes
    times = {"time": {"values": found.exact.time.tolist()}}
    for score in found.scores[:3]:
        whole = bbgky_mpi.run(
            xx_chain(4, sampling=score.sampling, trajectories="enumerate") | times
        )
        true = deviation.moment_error(whole, found.exact, found.until)
        assert abs(score.error.value - true) < 3 * score.error.error < true


@pytest.mark.parametrize("j", [[0, 0, 0], [0.3, 0.5, 1]])
def test_schemes_that_are_all_exact_cannot_be_told_apart(j):
    settings = chain_settings(2) | {"couplings": {"alpha": 1, "j": j}}
    found = calibrate(settings, trajectories=1024)
    assert found.schemes.best == ("all", "1-1", "0-1")
    assert "cannot be told apart" in str(found)


def test_the_comparison_ends_before_trajectories_diverge():
    found = calibrate(chain_settings(6, stop=1e4), trajectories=512).schemes
    for score in found.scores[:3]:
        assert score.result.alive[score.result.time <= found.until].min() >= 0.995 * 512
    assert min(score.result.alive[-1] for score in found.scores[:3]) < 0.995 * 512


def test_a_state_without_a_mean_spin_is_judged_by_its_moments():
    found = calibrate(xx_chain(4) | {"initial": {"bloch": "neel"}}, trajectories=512)
    assert all(math.isnan(score.tau.value) for score in found.schemes.scores)
    assert all(score.error.value > 0 for score in found.schemes.scores)
    assert "tau are undefined" in str(found)


def test_auto_runs_are_recorded_merged_and_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr(procedure, "_TRAJECTORIES", 512)
    settings = xx_chain(4, sampling="auto", trajectories=64)
    paths = [tmp_path / f"{shard}.h5" for shard in (1, 2)]
    for shard, path in enumerate(paths, 1):
        bbgky_mpi.run(settings, path, shard=(shard, 2))
    merged = bbgky_mpi.merge(paths, tmp_path / "merged.h5")
    chosen = parse_config(merged.run_file, "merged").method.sampling
    assert chosen == calibrate(settings).sampling
    assert_same_result(merged, bbgky_mpi.run(settings, overrides={"method.sampling": chosen}))

    monkeypatch.delattr(procedure, "carry_out")
    more = {"method.trajectories": 96}
    resumed = bbgky_mpi.run(settings, tmp_path / "merged.h5", overrides=more, resume=True)
    assert resumed.trajectories == 96
    assert resumed.details["sampling_chosen"].startswith("automatically")


@pytest.mark.parametrize("count", [0, 100, 1e3, np.nan])
def test_a_useless_sample_is_refused(count):
    with pytest.raises(bbgky_mpi.InputError, match="trajectories"):
        calibrate("tfim11", trajectories=count)
