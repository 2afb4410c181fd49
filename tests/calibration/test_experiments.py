"""`calibrate` beyond a closed, static spin 1/2. Two spins are exact at order 2, so any error that
is more than noise there is a fault in the comparison."""

import numpy as np
import pytest
from support import chain_settings

import bbgky_mpi
from bbgky_mpi.calibration import deviation

PULSE = {"time": 9.0, "axis": "y", "angle": 1.0}
FEATURES = {
    "decoherence": {"decoherence": {"gamma_el": 0.5, "gamma_ud": 0.3, "gamma_du": 0.1}},
    "protocol": {
        "drive": [{"kind": "step", "couplings": True, "value": 0, "stop": 8.0}],
        "pulse": [PULSE],
        "time": {"stop": 10.0},
    },
    "disorder": {"disorder": {"field": [0, 1, 2], "jitter": 0.1, "realisations": 2}},
    "spin 1": {"lattice": {"shape": [2], "spin": 1}},
    "dimers": {"initial": {"bloch": "triplet_dimers"}},
}


def calibrate(settings, trajectories=1024, **options):
    return bbgky_mpi.calibrate(settings, trajectories=trajectories, **options)


@pytest.mark.long
@pytest.mark.parametrize("feature", FEATURES)
def test_two_spins_have_the_exact_curves_of_the_real_run_and_only_noise(feature):
    settings = chain_settings(2, 1.0) | FEATURES[feature]
    found = calibrate(settings, check_trajectories=256)
    schemes = found.schemes
    assert schemes.until == settings["time"]["stop"]
    times = {"time": {"values": schemes.exact.time.tolist()}, "method": {"kind": "exact"}}
    np.testing.assert_allclose(schemes.exact.spin, bbgky_mpi.run(settings | times).spin, atol=1e-9)
    for score in schemes.scores:
        if score.order == 2:
            for name in ("spin", "covariance"):
                gap = getattr(score.result, name) - getattr(schemes.exact, name)
                noise = getattr(score.result, f"{name}_err")
                assert np.linalg.norm(gap) < 3 * np.linalg.norm(noise) + 1e-3
    assert feature == "spin 1" or found.convergence.distance.max() < 5e-3
    assert "Recommended" in str(found)


def test_order_1_takes_the_exact_diagonal_under_decoherence():
    free = {"couplings": {"alpha": 1, "j": [0, 0, 0]}, "decoherence": {"gamma_el": 4}, "field": {}}
    first = calibrate(chain_settings(2, 1.0) | free, check=False).schemes.scores[-1]
    # The sampled i = j terms would be damped away, which is an error of 1/2 in C^yy/N^2.
    assert first.order == 1 and first.error.value < 0.05


def test_higher_spin_takes_1_1_has_no_check_and_is_scaled_by_its_full_length():
    found = calibrate(chain_settings(3) | {"lattice": {"shape": [3], "spin": 1.5}}, 256)
    assert [score.sampling for score in found.schemes.scores] == ["1-1", "1-1"]
    assert "right variances" in found.verdict and "no convergence check" in str(found)
    up, down = (
        bbgky_mpi.run(
            chain_settings(3, kind="exact")
            | {"lattice": {"shape": [3], "spin": 1.5}, "initial": {"bloch": bloch}}
        )
        for bloch in ("+x", "-x")
    )
    assert deviation.distance(up, down)[0] == pytest.approx(2)


def test_dimers_have_no_order_1_and_get_a_notice(caplog):
    settings = chain_settings(4, 0.4, 49, sampling="none") | {
        "initial": {"bloch": "singlet_dimers"}
    }
    settings["couplings"] = {"alpha": 3, "j": [1, 0, 0.5]}
    found = calibrate(settings, 256, check_trajectories=256)
    assert {score.order for score in found.schemes.scores} == {2}
    assert np.isnan(found.convergence.squeezing_parts.value)
    assert "method.order = 3" in caplog.text
    caplog.clear()
    third = bbgky_mpi.run(settings, overrides={"method.order": 3})
    assert not caplog.messages
    apart = deviation.distance(bbgky_mpi.run(settings), third)
    assert apart.max() > 0.01
    np.testing.assert_allclose(found.convergence.distance, apart, atol=2e-4)


def test_order_3_compares_the_schemes_at_order_3():
    found = calibrate(chain_settings(3, 1.0, order=3), check=False).schemes
    assert [score.order for score in found.scores] == [3, 3, 3, 3, 1]
    assert found.best == ("all", "1-1", "0-1")
    assert max(score.error.value for score in found.scores[:3]) < found.scores[-1].error.value / 3
