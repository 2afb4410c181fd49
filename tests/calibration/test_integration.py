"""Which integrator `auto` takes."""

import numpy as np
from support import chain_settings

from bbgky_mpi.calibration.integration import choose_integration
from bbgky_mpi.config import load_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.results.cautions import ACCEPTED_SHIFT
from bbgky_mpi.results.forecast import Forecast


def choose(tables, **method):
    """With no truncation error to hide behind."""
    config = load_config(chain_settings(kind="auto") | tables)
    model, zeros = build_model(config), np.zeros(len(config.times))
    forecast = Forecast(0.05, "", zeros, zeros, zeros, zeros, zeros)
    found = choose_integration(model, model, config, {"order": 1} | method, forecast)
    assert found.shift <= ACCEPTED_SHIFT
    return found.keys


#: The mean field could reach 64 times what one neighbour gives, but stays near 8 times that.
ALL_TO_ALL = {
    "lattice": {"shape": [65]},
    "couplings": {"alpha": 0},
    "field": {},
    "time": {"stop": 0.2, "points": 3},
}


def test_bs5_wins_where_the_spins_turn_far_slower_than_they_could():
    assert choose(ALL_TO_ALL)["integrator"] == "bs5"


def test_rk4_wins_where_one_step_between_pulses_is_enough():
    pulses = [{"time": k / 100, "axis": "x", "angle": 1} for k in range(1, 40)]
    assert choose({"pulse": pulses})["integrator"] == "rk4"


def test_noise_keeps_to_rk4():
    assert choose(ALL_TO_ALL | {"decoherence": {"gamma_el": 1}}, noise=True)["integrator"] == "rk4"
