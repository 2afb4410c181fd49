"""The models on which `auto` is measured against `exact`.

Its rules were set on `TUNING`. `HELD_OUT` was fixed before that, and had no part in it.
`LARGE` tests the band.
"""

from pathlib import Path
from typing import Any

import numpy as np

Tables = dict[str, Any]

_XX, _ISING = [0.5, 0.5, 0], [0, 0, 1]
_SQUARE = {"shape": [4, 4]}
_CRITICAL = {
    "lattice": _SQUARE | {"periodic": True},
    "couplings": {"kind": "nearest", "j": _ISING},
    "field": {"h": [3.044, 0, 0]},
}


def _until(stop: float, **tables: Any) -> Tables:
    return tables | {"time": {"stop": stop, "points": 61}}


def _cloud() -> Tables:
    """K = 0.4 (1 - 3 z^2 / r^2) / r^3 among 14 random positions."""
    positions = np.loadtxt(Path(__file__).parent / "data/cloud14.csv", delimiter=",", skiprows=1)
    steps = positions[:, None] - positions
    r = np.linalg.norm(steps, axis=2) + np.diag(np.full(len(steps), np.inf))
    matrix = 0.4 * (1 - 3 * (steps[..., 2] / r) ** 2) / r**3
    return {
        "lattice": {"positions": positions},
        "couplings": {"matrix": matrix, "j": [-0.5, -0.5, 1]},
    }


def _frustrated() -> Tables:
    """The J1-J2 Heisenberg antiferromagnet on 4 x 4, with J2 = J1 / 2."""
    places = np.indices((4, 4)).reshape(2, -1).T
    squares = np.square(places[:, None] - places).sum(axis=2)
    matrix = (squares == 1) + 0.5 * (squares == 2)
    return {"lattice": _SQUARE, "couplings": {"matrix": matrix, "j": [-0.25, -0.25, -0.25]}}


TUNING: dict[str, Tables] = {
    "ising": _until(
        2, lattice={"shape": [12]}, couplings={"alpha": 0.5, "j": _ISING}, field={"h": [1, 0, 0]}
    ),
    "xx": _until(5, lattice={"shape": [12]}, couplings={"alpha": 3, "j": _XX}),
    "critical": _until(1.5, **_CRITICAL),
    "ordered": _until(1.5, **_CRITICAL, initial={"bloch": "+z"}),
    "xy": _until(3, lattice=_SQUARE, couplings={"alpha": 3, "j": _XX}),
    "neel": _until(
        3, lattice=_SQUARE, couplings={"alpha": 3, "j": [0.5, 0.5, 0.25]}, initial={"bloch": "neel"}
    ),
    "cloud": _until(3, **_cloud()),
    "ions": _until(
        6,
        lattice=_SQUARE,
        couplings={"alpha": 1, "j": [0, 0, 1 / 6]},
        field={"h": [0.5, 0, 0]},
        initial={"bloch": "+z"},
    ),
}

HELD_OUT: dict[str, Tables] = {
    "triangular": _until(
        3,
        lattice=_SQUARE | {"kind": "triangular"},
        couplings={"kind": "nearest", "j": [-0.5, -0.5, -0.2]},
    ),
    "frustrated": _until(4, **_frustrated(), initial={"bloch": "neel"}),
    "cubic": _until(
        2,
        lattice={"shape": [4, 2, 2]},
        couplings={"kind": "nearest", "j": _ISING},
        field={"h": [2, 0, 0]},
        initial={"bloch": "+z"},
    ),
    "wall": _until(
        5,
        lattice={"shape": [16]},
        couplings={"kind": "nearest", "j": [0.5, 0.5, 0.35]},
        initial={"bloch": "domain_wall"},
    ),
    "disordered": _until(
        4,
        lattice={"shape": [12]},
        couplings={"alpha": 1.5, "j": _XX},
        initial={"bloch": "neel"},
        disorder={"field": [0, 0, 1], "realisations": 24, "seed": 1},
    ),
    "driven": _until(
        3,
        lattice={"shape": [7, 2]},
        couplings={"alpha": 2, "j": [0, 0, 0.5]},
        initial={"bloch": "+z"},
        drive=[{"h": [1.5, 0, 0], "omega": 3.0, "offset": 0.5}],
    ),
    "rydberg": _until(
        3,
        lattice=_SQUARE,
        couplings={"alpha": 6, "j": [0, 0, -0.5]},
        field={"h": [1, 0, -0.6]},
        initial={"bloch": "-z"},
    ),
    "xyz": _until(
        3,
        lattice=_SQUARE | {"periodic": True},
        couplings={"alpha": 2, "j": [0.3, 0.1, -0.2]},
        initial={"bloch": [0.6, 0, 0.8]},
    ),
}

#: 6 x 6 at the critical field, from +x. The exact <S^x>/N at t = 0.1, 0.2, ... 1.5 is from
#: A. Sinibaldi and co-authors, doi:10.1103/kqvx-dl54 (repository cqsl/tnqg, Apache-2.0).
SIX_BY_SIX: Tables = _CRITICAL | {
    "lattice": {"shape": [6, 6], "periodic": True},
    "time": {"stop": 1.5, "points": 16},
}
SIX_BY_SIX_SPIN = np.array([
    1, 0.93155, 0.82585, 0.79972, 0.81445, 0.81068, 0.80929, 0.81384,
    0.79645, 0.77568, 0.78150, 0.79429, 0.78934, 0.77606, 0.77159, 0.78067,
])  # fmt: skip

#: Models of 100 sites, each with the [method] of its reference.
LARGE: dict[str, tuple[Tables, Tables]] = {
    "ising-10x10": (
        {
            "lattice": {"shape": [10, 10]},
            "couplings": {"alpha": 3, "j": _ISING},
            "initial": {"bloch": [0.8, 0, 0.6]},
            "decoherence": {"gamma_ud": 0.5},
            "time": {"stop": 0.6, "points": 13},
        },
        {"kind": "analytic"},
    ),
    "ising-long": (
        {
            "lattice": {"shape": [100]},
            "couplings": {"alpha": 0.5, "j": _ISING, "kac": True},
            "initial": {"bloch": [0.8, 0, 0.6]},
            "time": {"stop": 6, "points": 25},
        },
        {"kind": "analytic"},
    ),
    "xx-100": (
        {
            "lattice": {"shape": [100]},
            "couplings": {"alpha": 3, "j": _XX},
            "time": {"stop": 1.2, "points": 7},
        },
        {"kind": "mps", "bond_dimension": 12},
    ),
}
