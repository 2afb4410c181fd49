"""Cases in which a number must not be presented as better than it is."""

import numpy as np
import pytest
from support import assert_same_result, chain_settings

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi._backend import system


def test_the_control_estimator_leaves_connected_correlations_as_they_are(tmp_path):
    settings = chain_settings(8, 0.2, pairs=True, trajectories=300) | {"field": {"h": [1, 0, 1]}}
    plain, control = bbgky_mpi.run(settings), {"method.estimator": "control"}
    bbgky_mpi.run(settings, tmp_path / "run.h5", overrides=control | {"method.trajectories": 200})
    corrected = bbgky_mpi.run(settings, tmp_path / "run.h5", overrides=control, resume=True)
    assert np.abs(corrected.site_spin - plain.site_spin).max() > 1e-3
    np.testing.assert_allclose(
        corrected.correlations("xx")[1], plain.correlations("xx")[1], atol=1e-12
    )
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


def test_a_step_that_the_model_has_outgrown_gets_a_notice(caplog):
    settings = chain_settings(trajectories=8, integrator="rk4", step=0.01)
    bbgky_mpi.run(settings)
    assert "half the step" not in caplog.text
    bbgky_mpi.run(settings, overrides={"field.h": [40, 0, 0]})
    assert "half the step" in caplog.text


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
