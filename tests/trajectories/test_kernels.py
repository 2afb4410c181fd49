"""Every compiled path that this CPU runs, against the NumPy reference."""

from dataclasses import replace

import pytest
from support import random_model
from trajectories.checks import TOLERANCES, assert_equals_reference

from bbgky_mpi._backend import system
from bbgky_mpi.config import Method, load_config
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.build import build_model
from bbgky_mpi.operators import Channel, Dense
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.path import find_path

PATHS = {
    "order1 packed": {"order": 1, "product": "packed"},
    "order1 blas": {"order": 1, "product": "blas"},
    "order1 sparse": {"order": 1, "product": "sparse"},
    "order1 sites": {"order": 1, "product": "sparse", "engine": "order1_sites"},
    "lanes": {"layout": "lanes"},
    "tiles packed": {"layout": "tiles", "product": "packed"},
    "tiles blas": {"layout": "tiles", "product": "blas"},
    "tiles sparse": {"layout": "tiles", "product": "sparse"},
}


def diagonal_equations(sites, axes="xyz", seed=0):
    return Equations.of(random_model(sites, axes, seed))


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("path", PATHS)
def test_every_size(instructions, path, precision):
    for sites in (1, 2, 3, 7, 8, 13, 16, 21, 37):
        equations = diagonal_equations(sites, seed=sites)
        assert_equals_reference(equations, instructions, precision=precision, **PATHS[path])


@pytest.mark.parametrize("path", PATHS)
def test_every_set_of_axes(instructions, path):
    for axes in ("", "x", "y", "z", "xy", "xz", "yz"):
        assert_equals_reference(diagonal_equations(19, axes), instructions, **PATHS[path])


@pytest.mark.parametrize("path", ["order1 packed", "order1 blas", "order1 sparse", "lanes"])
def test_more_trajectories_than_lanes(instructions, path):
    count = 200 if path == "order1 blas" else 35
    assert_equals_reference(diagonal_equations(3), instructions, count, **PATHS[path])


@pytest.mark.parametrize("threads", [1, 3] if system.has_threads() else [1])
@pytest.mark.parametrize("path", [name for name in PATHS if name != "lanes"])
def test_several_bands_and_threads(instructions, path, threads):
    equations = diagonal_equations(131)
    x, _, z = equations.channels
    equations = replace(equations, channels=(x, Channel(1, 1, x.operator), z))
    assert_equals_reference(equations, instructions, 1, threads=threads, **PATHS[path])


LATTICES = [
    ({"kind": "chain", "shape": [2]}, {"alpha": 1}),
    ({"kind": "chain", "shape": [23]}, {"alpha": 0.5}),
    ({"kind": "chain", "shape": [18], "periodic": True}, {"alpha": 0}),
    ({"kind": "chain", "shape": [17], "periodic": True}, {"kind": "nearest"}),
    ({"kind": "square", "shape": [5, 7]}, {"alpha": 3}),
    ({"kind": "square", "shape": [1, 9]}, {"kind": "nearest"}),
    ({"kind": "triangular", "shape": [6, 5], "periodic": True}, {"alpha": 1}),
    ({"kind": "triangular", "shape": [4, 5]}, {"kind": "nearest"}),
    ({"kind": "cubic", "shape": [3, 2, 5]}, {"alpha": 2}),
]


def lattice_equations(lattice, couplings):
    tables = {"lattice": lattice, "couplings": {"j": [0.1, -0.2, 0.3], **couplings}}
    config = load_config(tables | {"field": {"h": [1, 2, 3]}, "time": {"stop": 1}})
    return Equations.of(build_model(config))


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("order", [1, 2])
def test_convolution_on_every_lattice(instructions, order, precision):
    for threads, case in enumerate(LATTICES):
        assert_equals_reference(
            lattice_equations(*case),
            instructions,
            order=order,
            precision=precision,
            product="fft",
            threads=1 + threads % 2 * system.has_threads(),
        )


def test_one_odd_coupling_rules_out_the_convolution():
    equations = lattice_equations({"kind": "square", "shape": [24, 24]}, {"alpha": 1})
    j = equations.channels[2].operator.dense()
    equations = replace(equations, channels=(Channel(2, 2, Dense(j)),), cells=(24, 24))
    assert find_path(equations, Method()).product == "fft"
    j = j.copy()
    j[100, 333] = j[333, 100] = j[100, 333] * (1 + 1e-9)
    equations = replace(equations, channels=(Channel(2, 2, Dense(j)),))
    assert find_path(equations, Method()).product != "fft"
    with pytest.raises(InputError, match=r"method\.product"):
        find_path(equations, Method(product="fft"))


def test_the_best_kernel_is_the_default_and_others_are_refused(monkeypatch):
    monkeypatch.delenv("BBGKY_KERNEL", raising=False)
    path = find_path(diagonal_equations(11), Method())
    assert (path.instructions, path.engine) == (
        next(iter(system.instruction_sets())),
        "order2_lanes",
    )
    assert find_path(diagonal_equations(100), Method()).engine == "order2_tiles"
    monkeypatch.setenv("BBGKY_KERNEL", "mmx")
    with pytest.raises(InputError, match="baseline"):
        find_path(diagonal_equations(3), Method())
