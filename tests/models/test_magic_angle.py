"""Dipolar couplings that vanish or cancel, of which rounding must not be scaled up."""

from itertools import product

import numpy as np
import pytest
from models.builders import build, refusal
from scipy.spatial.transform import Rotation

import bbgky_mpi

DIAGONAL = np.outer(np.arange(5), [0.1, 0.1, 0.1])
TURN = Rotation.from_rotvec([0.3, 0.5, 0.7])
CUBE = TURN.apply(list(product(range(3), repeat=3)))


@pytest.mark.parametrize(
    ("lattice", "axis"), [({"shape": [6]}, [1, 1, 1]), ({"positions": DIAGONAL}, [0, 0, 1])]
)
def test_a_chain_at_the_magic_angle_has_no_couplings(lattice, axis):
    assert not build(lattice=lattice, couplings={"axis": axis}).channels


@pytest.mark.parametrize("key", ["kac", "mean_row_sum"])
@pytest.mark.parametrize(
    ("lattice", "axis"),
    [
        ({"shape": [6]}, [1, 1, 1]),
        ({"shape": [6], "spacing": 1e-3}, [1, 1.41421356, 0]),
        ({"positions": TURN.apply(DIAGONAL).round(9)}, TURN.apply([0, 0, 1])),
    ],
)
def test_the_magic_angle_cannot_be_normalised(lattice, axis, key):
    message = refusal(lattice=lattice, couplings={"axis": axis, key: True if key == "kac" else 1})
    assert f"couplings.{key}: all pairs lie at the magic angle" in message


@pytest.mark.parametrize(("spacing", "core"), [(1, None), (1e4, None), (1e-3, 1)])
def test_a_chain_beside_the_magic_angle_is_normalised(spacing, core):
    couplings = {"axis": [1, 1.414, 0], "kac": True, "core": core}
    model = build(lattice={"shape": [6], "spacing": spacing}, couplings=couplings)
    assert model.couplings[2].sum() == pytest.approx(-6)


@pytest.mark.parametrize(
    "lattice",
    [{"shape": [3, 3, 3]}, {"shape": [4, 4, 4], "periodic": True}, {"positions": CUBE.round(8)}],
)
def test_a_cube_has_no_row_sum_to_scale(lattice):
    couplings = {"axis": [1, 2, 3], "mean_row_sum": 1}
    assert "mean_row_sum: the couplings sum to zero" in refusal(
        lattice=lattice, couplings=couplings
    )


def test_auto_sees_the_exchange_that_only_jitter_brings():
    settings = {
        "lattice": {"shape": [3]},
        "couplings": {"axis": [1, 1, 1], "j": [1, 1, 0]},
        "disorder": {"realisations": 2, "jitter": [0.05] * 3},
        "method": {"kind": "auto"},
        "time": {"stop": 1, "points": 2},
    }
    result = bbgky_mpi.run(settings)
    assert result.details["method"] == "exact" and result.spin[-1, 0] < 2.99
