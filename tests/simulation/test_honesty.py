"""Cases in which a number must not be presented as better than it is."""

import numpy as np
import pytest
from support import assert_same_result, chain_settings

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi._backend import system
from bbgky_mpi.models import realisations
from bbgky_mpi.models.realisations import realise
from bbgky_mpi.results.summary import describe
from bbgky_mpi.runs.compatibility import RELEASE_1_STREAMS


def test_the_control_estimator_shifts_all_connected_correlations_alike(tmp_path):
    settings = chain_settings(8, 0.2, pairs=True, trajectories=300) | {"field": {"h": [1, 0, 1]}}
    plain, control = bbgky_mpi.run(settings), {"method.estimator": "control"}
    bbgky_mpi.run(settings, tmp_path / "run.h5", overrides=control | {"method.trajectories": 200})
    corrected = bbgky_mpi.run(settings, tmp_path / "run.h5", overrides=control, resume=True)
    assert np.abs(corrected.site_spin - plain.site_spin).max() > 1e-3
    shift = corrected.correlations("xx")[1] - plain.correlations("xx")[1]
    assert np.ptp(shift, axis=1).max() < 1e-12
    assert_same_result(corrected, bbgky_mpi.run(settings, overrides=control))


def disordered(realisations, **method):
    settings = chain_settings(3, 0.5, 2, sampling="1-1", **method)
    return settings | {"disorder": {"realisations": realisations, "field": [0, 0, 2]}}


def test_merged_seeds_have_the_error_of_all_their_realisations(tmp_path):
    parts = [
        bbgky_mpi.run(disordered(2, trajectories="enumerate", seed=seed), tmp_path / f"{seed}.h5")
        for seed in range(8)
    ]
    # Two realisations lie one standard error to either side of their mean.
    values = [part.spin[1, 0] + sign * part.spin_err[1, 0] for part in parts for sign in (1, -1)]
    merged = bbgky_mpi.merge(tmp_path.glob("*.h5"))
    assert merged.spin_err[1, 0] == pytest.approx(np.std(values, ddof=1) / 4, rel=1e-2)


def test_the_control_estimator_leaves_empty_sites_empty_and_its_pairs_add_up():
    settings = chain_settings(6, pairs=True, trajectories=400, estimator="control")
    result = bbgky_mpi.run(settings | {"disorder": {"realisations": 1, "vacancies": 1 / 3}})
    empty = np.setdiff1d(np.arange(6), realise(result.model, 0)[1])
    assert len(empty) == 2
    assert not result.site_spin[:, empty].any() and not result.pair[:, empty].any()
    np.testing.assert_allclose(result.site_spin.sum(axis=1), result.spin, atol=1e-12)
    second = result.covariance + result.spin[:, :, None] * result.spin[:, None]
    np.testing.assert_allclose(result.pair.sum(axis=(1, 2)), second, atol=1e-12)


def test_a_disordered_reference_is_not_resumed_with_another_seed(tmp_path):
    settings = disordered(3) | {"method": {"kind": "exact"}}
    bbgky_mpi.run(settings, tmp_path / "run.h5")
    with pytest.raises(InputError, match=r"method\.seed \(0 against 1\)"):
        bbgky_mpi.run(settings, tmp_path / "run.h5", overrides={"method.seed": 1}, resume=True)


def test_a_shard_counts_the_realisations_that_it_holds(tmp_path, caplog):
    for shard in (1, 2):
        bbgky_mpi.run(disordered(32, trajectories=64), tmp_path / f"{shard}.h5", shard=(shard, 16))
    assert "only 2 realisations" in caplog.text
    shown = describe(bbgky_mpi.load(tmp_path / "1.h5"))
    assert "2 of 32 realisations" in shown and "only 2 realisations" in shown
    assert "4 of 32 realisations" in describe(bbgky_mpi.merge(tmp_path.glob("*.h5")))


def test_numpy_still_draws_the_realisations_of_release_1():
    assert realisations.stream_fingerprint() == RELEASE_1_STREAMS


def test_other_random_streams_are_neither_resumed_nor_merged(tmp_path, monkeypatch):
    first, second = tmp_path / "1.h5", tmp_path / "2.h5"
    bbgky_mpi.run(disordered(4, trajectories=8), first)
    monkeypatch.setattr(np.random, "default_rng", lambda s: np.random.Generator(np.random.SFC64(s)))
    with pytest.raises(InputError, match="another version of NumPy"):
        bbgky_mpi.run(disordered(4, trajectories=16), first, resume=True)
    bbgky_mpi.run(disordered(4, trajectories=8, seed=1), second)
    with pytest.raises(InputError, match="another version of NumPy"):
        bbgky_mpi.merge([first, second])


def test_shards_whose_steps_differ_by_rounding_merge(tmp_path):
    def run(shard, step):
        settings = chain_settings(3, trajectories=8, integrator="rk4", step=step)
        bbgky_mpi.run(settings, tmp_path / f"{shard}.h5", shard=(shard, 2), force=True)

    run(1, 0.013)
    run(2, np.nextafter(0.013, 1))
    assert bbgky_mpi.merge(tmp_path.glob("*.h5")).complete
    run(2, 0.01301)
    with pytest.raises(InputError, match=r"method\.step"):
        bbgky_mpi.merge(tmp_path.glob("*.h5"))


def test_single_realisations_of_different_seeds_are_not_merged(tmp_path):
    for seed in (0, 1):
        bbgky_mpi.run(disordered(1, trajectories=10, seed=seed), tmp_path / f"{seed}.h5")
    with pytest.raises(InputError, match="--shard K/M"):
        bbgky_mpi.merge(tmp_path.glob("*.h5"))


def test_two_realisations_never_meet_a_target(caplog):
    result = bbgky_mpi.run(disordered(2, trajectories=400, target_error=50))
    assert result.trajectories == 400
    assert "only 2 realisations" in caplog.text and "run more disorder.realisations" in caplog.text


def test_a_mean_spin_of_pure_noise_has_no_best_squeezing():
    settings = chain_settings(6, order=1, precision="single", trajectories=500)
    settings |= {
        "initial": {"bloch": "neel"},
        "couplings": {"alpha": 1, "j": [1, 1, 0]},
        "field": {},
    }
    assert bbgky_mpi.run(settings).best_index() is None


def test_a_part_of_an_enumeration_is_not_trusted():
    result = bbgky_mpi.run(chain_settings(3, trajectories="enumerate"), shard=(1, 4))
    assert result.trusted_until < 0 and result.best_index() is None


def test_jitter_that_would_never_end_is_refused():
    settings = chain_settings(10, trajectories=7) | {"couplings": {"alpha": 6}}
    with pytest.raises(InputError, match="realisation 6"):
        bbgky_mpi.run(settings | {"disorder": {"realisations": 7, "jitter": 0.25}})


@pytest.mark.parametrize(
    "arguments",
    [
        {"shard": "1/2"},
        {"shard": (1.0, 2)},
        {"walltime": "10"},
        {"comm": "x"},
        {"output": 3},
        {"source": None},
    ],
)
def test_an_argument_of_the_wrong_type_is_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        bbgky_mpi.run(**{"source": chain_settings()} | arguments)


@pytest.mark.skipif(not system.has_threads(), reason="built without OpenMP")
@pytest.mark.parametrize("engine", [{"layout": "tiles"}, {"layout": "lanes"}, {"order": 3}])
def test_threads_that_a_kernel_cannot_use_get_a_notice(engine, caplog):
    bbgky_mpi.run(chain_settings(trajectories=2, threads=2, **engine))
    assert ("method.threads has no effect" in caplog.text) == (engine != {"layout": "tiles"})
