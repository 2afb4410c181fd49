import numpy as np
import pytest
from support import assert_same_result, chain_settings

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi.config import Method
from bbgky_mpi.runs.compatibility import _DECISIVE_KEYS

SETTINGS = chain_settings(trajectories=200)


@pytest.fixture
def make(tmp_path):
    def make(name, settings=SETTINGS, shard=(1, 1), **method):
        overrides = {f"method.{key}": value for key, value in method.items()}
        bbgky_mpi.run(settings, tmp_path / name, shard=shard, overrides=overrides, resume=True)
        return tmp_path / name

    return make


def shards(make, count, settings=SETTINGS, **method):
    return [make(f"{k}.h5", settings, (k, count), **method) for k in range(1, count + 1)]


@pytest.mark.parametrize(
    "settings",
    [
        chain_settings(trajectories=301, pairs=True),
        chain_settings(trajectories=301, pairs=True, estimator="control"),
        chain_settings(11, stop=1.5, pairs=True, trajectories=60),
        chain_settings(3, trajectories="enumerate"),
        chain_settings(trajectories=2, pairs=True),
    ],
    ids=["plain", "control", "retired", "enumerated", "an empty shard"],
)
def test_shards_merged_equal_the_single_run(make, tmp_path, settings):
    merged = bbgky_mpi.merge(shards(make, 3, settings)[::-1], tmp_path / "all.h5")
    assert merged.complete
    assert_same_result(bbgky_mpi.load(tmp_path / "all.h5"), bbgky_mpi.run(settings))
    assert_same_result(bbgky_mpi.run(tmp_path / "all.h5"), merged)


def test_both_the_shards_and_their_merge_can_be_extended(make, tmp_path):
    whole = bbgky_mpi.run(SETTINGS)
    bbgky_mpi.merge(shards(make, 2, trajectories=51), tmp_path / "all.h5")
    assert_same_result(bbgky_mpi.load(make("all.h5")), whole)
    assert_same_result(bbgky_mpi.merge(shards(make, 2)), whole)


@pytest.mark.parametrize("estimator", ["plain", "control"])
def test_four_seeds_halve_the_error(make, tmp_path, estimator):
    paths = [make(f"{k}.h5", seed=k, trajectories=500, estimator=estimator) for k in range(4)]
    merged, parts = bbgky_mpi.merge(paths, tmp_path / "all.h5"), [*map(bbgky_mpi.load, paths)]
    assert merged.complete and merged.trajectories == 2000
    errors = np.mean([part.covariance_err[1:, 1, 1] for part in parts], axis=0)
    np.testing.assert_allclose(merged.covariance_err[1:, 1, 1], errors / 2, rtol=0.25)
    if estimator == "plain":
        np.testing.assert_allclose(merged.spin, np.mean([p.spin for p in parts], 0), atol=1e-12)
    with pytest.raises(InputError, match="cannot resume a merge of several seeds"):
        make("all.h5", estimator=estimator)


def test_shards_with_a_target_meet_it_together(make):
    merged = bbgky_mpi.merge(shards(make, 3, trajectories=10**6, target_error=0.06))
    assert merged.complete
    assert merged.squeezing_db_err[merged.best_index()] == pytest.approx(0.06, rel=0.25)


def test_missing_shards_are_named_and_can_follow(make, tmp_path, caplog):
    first, second, third, fourth = shards(make, 4)
    assert not bbgky_mpi.merge([first, third], tmp_path / "half.h5").complete
    assert "Missing shards of seed 0: 2/4, 4/4" in caplog.text
    merged = bbgky_mpi.merge([second, tmp_path / "half.h5", fourth])
    assert merged.complete
    assert_same_result(merged, bbgky_mpi.run(SETTINGS))


def test_an_unfinished_shard_is_named(make, tmp_path, caplog):
    with pytest.raises(bbgky_mpi.RunStopped):
        bbgky_mpi.run(SETTINGS, tmp_path / "late.h5", shard=(2, 2), walltime=0)
    merged = bbgky_mpi.merge([make("1.h5", shard=(1, 2)), tmp_path / "late.h5"])
    assert not merged.complete and "late.h5 is unfinished: 0 of 100" in caplog.text


@pytest.mark.parametrize(
    ("second", "reason"),
    [
        ({"shard": (1, 2)}, "both hold trajectory 0 of seed 0"),
        ({"shard": (2, 3)}, "both hold trajectory 4 of seed 0"),
        ({}, "both hold trajectory 0"),
        ({"settings": chain_settings(6, trajectories=9), "seed": 1}, "number of sites"),
        ({"settings": chain_settings(stop=0.3, trajectories=9), "seed": 1}, r"\[time\]"),
        ({"estimator": "control", "seed": 1}, "method.estimator"),
        ({"settings": chain_settings(kind="exact")}, "no trajectories to pool"),
    ],
)
def test_refusals_name_the_file_and_write_nothing(make, tmp_path, second, reason):
    with pytest.raises(InputError, match=rf"b\.h5.*{reason}"):
        bbgky_mpi.merge([make("a.h5", shard=(1, 2)), make("b.h5", **second)], tmp_path / "all.h5")
    assert not (tmp_path / "all.h5").exists()


def test_another_seed_does_not_make_an_enumeration_new(make):
    settings = chain_settings(2, trajectories="enumerate")
    with pytest.raises(InputError, match="both hold"):
        bbgky_mpi.merge([make("a.h5", settings), make("b.h5", settings, seed=1)])


def test_bad_arguments(make, tmp_path):
    paths = shards(make, 2)
    for inputs in ([], paths[0]):
        with pytest.raises(InputError, match="list of result files"):
            bbgky_mpi.merge(inputs)
    with pytest.raises(InputError, match=r"absent\.h5: cannot read"):
        bbgky_mpi.merge([*paths, tmp_path / "absent.h5"])
    with pytest.raises(InputError, match="--force"):
        bbgky_mpi.merge(paths, paths[0])
    assert bbgky_mpi.merge(paths, paths[0], force=True).trajectories == 200
    for shard in ((0, 2), (3, 2)):
        with pytest.raises(InputError, match="1 <= K <= M"):
            make("bad.h5", shard=shard)


def test_runs_with_and_without_noise_are_not_pooled(make):
    settings = chain_settings(order=1, integrator="rk4", trajectories=9)
    settings |= {"decoherence": {"gamma_ud": 0.5}}
    with pytest.raises(InputError, match=r"method\.noise"):
        bbgky_mpi.merge([make("a.h5", settings), make("b.h5", settings, noise=True, seed=1)])


def test_every_key_of_the_method_is_compared_or_is_known_not_to_matter():
    sample = {"trajectories", "seed", "target_error"}
    speed = {"layout", "product", "threads", "check_integrator"}
    assert set(Method.readers()) == {*_DECISIVE_KEYS, *Method.auto_keys, *sample, *speed}
