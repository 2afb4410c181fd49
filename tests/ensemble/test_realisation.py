"""The RK4 step of a realisation whose sites have moved."""

import numpy as np
import pytest

import bbgky_mpi
from bbgky_mpi.config import load_config
from bbgky_mpi.ensemble.realisation import Realisation
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.realisations import realise

RK4 = {"kind": "bbgky", "order": 1, "integrator": "rk4", "step": 0.01, "check_integrator": False}
SETTINGS = {"couplings": {"kind": "dipolar", "j": [1, 1, -2]}, "time": {"stop": 1, "points": 2}}
CLOUD = SETTINGS | {
    "lattice": {"shape": [6], "density": 0.2, "min_distance": 0.5},
    "disorder": {"realisations": 8},
    "method": RK4 | {"trajectories": 16},
}


def steps_and_rates(settings):
    """The steps that each realisation takes, and its rate over that of the stored model."""
    config = load_config(settings)
    model, steps, rates = build_model(config), [], []
    for index in range(8):
        realisation = Realisation(model, config, index)
        realisation.run(range(1), lambda: None)
        steps.append(realisation.evolver.evaluations / 4)
        rates.append(realise(model, index)[0].fastest_rate() / model.fastest_rate())
    assert min(rates) < 0.95 and max(rates) > 1.05
    return np.array(steps), np.array(rates)


def test_each_cloud_takes_the_step_that_its_rate_asks_for():
    steps, rates = steps_and_rates(CLOUD)
    np.testing.assert_allclose(steps, np.ceil(100 * rates - 1e-9), atol=0.5)


def test_jitter_never_lengthens_the_step():
    jitter = {"lattice": {"shape": [2]}, "disorder": {"realisations": 8, "jitter": 0.1}}
    steps, rates = steps_and_rates(SETTINGS | jitter | {"method": RK4, "couplings": {"alpha": 3}})
    np.testing.assert_allclose(steps, np.ceil(100 * np.maximum(rates, 1)), atol=0.5)


def test_a_cloud_repeats_from_its_result_and_merges_with_another_seed(tmp_path):
    paths = tmp_path / "a.h5", tmp_path / "b.h5"
    first = bbgky_mpi.run(CLOUD, paths[0])
    assert np.array_equal(bbgky_mpi.run(paths[0]).site_spin, first.site_spin)
    second = bbgky_mpi.run(CLOUD, paths[1], overrides=["method.seed=1"])
    mean = (first.spin + second.spin) / 2
    np.testing.assert_allclose(bbgky_mpi.merge(paths).spin, mean, atol=1e-12)


@pytest.mark.parametrize("sites", [36, 40])
def test_the_stored_cloud_is_a_typical_one(sites):
    """Among 40 spins, the first cloud of seed 0 is 20 times faster than most."""
    overrides = {"couplings.core": None, "lattice.shape": [sites], "method.seed": 1}
    model = build_model(load_config("dipolar-cloud", overrides))
    median = np.median([realise(model, index)[0].fastest_rate() for index in range(41)])
    assert 1 / 3 < model.fastest_rate() / median < 3
