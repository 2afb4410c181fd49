"""`auto` with noise at order 1, and with collective decay."""

import tomllib

import numpy as np
import pytest
from support import chain_settings

import bbgky_mpi
from bbgky_mpi.calibration.small_model import shrink
from bbgky_mpi.config import load_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.terms.collective_decay import CollectiveDecay
from bbgky_mpi.results.distance import numbers_of

pytestmark = pytest.mark.usefixtures("brief_trials")

AUTO = {"kind": "auto", "exact_sites": 4, "trajectories": 512}


def inverted(shape, stop, **decay):
    return {
        "lattice": {"shape": shape},
        "couplings": {"alpha": 0, "j": [0, 0, 0]},
        "decoherence": decay,
        "initial": {"bloch": "+z"},
        "time": {"stop": stop, "points": 11},
        "output": {"pairs": True},
    }


@pytest.mark.parametrize(
    ("given", "noise"),
    [
        ({"order": 1, "cluster": 1}, True),
        ({"noise": True}, True),
        ({"order": 1, "cluster": 1, "noise": False}, False),
        ({"order": 1, "cluster": 1, "integrator": "dop853"}, False),
    ],
)
def test_order_1_has_noise_unless_the_given_keys_rule_it_out(given, noise):
    settings = chain_settings(6, **AUTO, **given) | {"decoherence": {"gamma_ud": 0.5}}
    method = tomllib.loads(bbgky_mpi.run(settings).run_file)["method"]
    assert (method["order"], method.get("noise", False)) == (1, noise)


def test_the_copy_of_a_cavity_radiates_as_fast():
    config = load_config(inverted([100], 0.1, collective=1.0))
    assert shrink(build_model(config), config, 5).find(CollectiveDecay).rate_for_all == 20


def distance(result, exact):
    return np.linalg.norm(numbers_of(result) - numbers_of(exact), axis=1)


@pytest.mark.parametrize(
    ("shape", "exact_sites"), [([3, 2], 4), pytest.param([3, 3], 6, marks=pytest.mark.long)]
)
@pytest.mark.parametrize("wavelength", [pytest.param(2.5, marks=pytest.mark.long), 8])
def test_it_takes_the_better_order_for_an_array(shape, exact_sites, wavelength):
    settings = inverted(shape, 1.5, wavelength=wavelength, linewidth=1.0)
    exact = bbgky_mpi.run(settings | {"method": {"kind": "exact"}})
    auto = bbgky_mpi.run(settings | {"method": AUTO | {"exact_sites": exact_sites}})
    orders = [
        bbgky_mpi.run(settings | {"method": {"order": n, "trajectories": 512}}) for n in (1, 2)
    ]
    first, second = (np.nan_to_num(distance(each, exact), nan=1).mean() for each in orders)
    assert tomllib.loads(auto.run_file)["method"]["order"] == (1 if first < second else 2)
    assert (distance(auto, exact)[auto.time <= auto.accurate_until] < 0.05).all()


def test_calibrate_compares_the_orders_under_collective_decay():
    found = bbgky_mpi.calibrate(inverted([3], 1.0, collective=1.0), trajectories=256, check=False)
    assert {score.order for score in found.schemes.scores} == {1, 2}
    assert min(score.error.value for score in found.schemes.scores) < 0.05


@pytest.mark.parametrize("given", [{"integrator": "dop853"}, {"rtol": 1e-5}, {"sampling": "none"}])
def test_keys_that_rule_out_noise_leave_a_cavity_to_order_2(given):
    settings = inverted([8], 0.1, collective=1.0)
    assert "order 2" in bbgky_mpi.run(settings | {"method": AUTO | given}).details["method"]
    with pytest.raises(bbgky_mpi.InputError, match="noise"):
        bbgky_mpi.run(settings | {"method": AUTO | given | {"order": 1}})
