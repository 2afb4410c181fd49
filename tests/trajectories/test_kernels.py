"""Every compiled path that this CPU runs, against the NumPy reference."""

from dataclasses import replace

import numpy as np
import pytest
from support import random_model, runge_kutta

from bbgky_mpi._backend import system
from bbgky_mpi.config import Method, load_config
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.build import build_model
from bbgky_mpi.trajectories import reference
from bbgky_mpi.trajectories.evolver import MOMENT_PAIRS, Evolver, find_path

STEP, STEPS = 0.04, 2
TOLERANCES = {"double": 1e-12, "single": 2e-5}
PATHS = {
    "order1 packed": {"order": 1, "product": "packed"},
    "order1 blas": {"order": 1, "product": "blas"},
    "lanes": {"layout": "lanes"},
    "tiles packed": {"layout": "tiles", "product": "packed"},
    "tiles blas": {"layout": "tiles", "product": "blas"},
}


def numpy_steps(model, a, order):
    """a and <s_i^m s_j^n> after the same Runge-Kutta steps on the reference."""

    def slope(a, c):
        return (
            reference.second_order(model, a, c)
            if order == 2
            else (reference.first_order(model, a), c)
        )

    a, c = runge_kutta(slope, (a, np.zeros((3, 3, model.sites, model.sites))), STEP, STEPS)
    return a, c.transpose(2, 3, 0, 1) + np.einsum("im,jn->ijmn", a, a)


def assert_equals_reference(model, instructions, count=2, **settings):
    method = Method(integrator="rk4", step=STEP, bound=1e3, **settings)
    evolver = Evolver(model, method, np.array([STEPS * STEP]), np.array([0]))
    assert evolver.path.instructions == instructions
    assert evolver.path.product == settings.get("product", "packed")
    rng = np.random.default_rng(5)
    points, weights = rng.uniform(-1, 1, (count, model.sites, 3)), rng.uniform(size=count) / count
    batch = evolver.evolve(points, weights)

    a, pair = map(
        np.array, zip(*(numpy_steps(model, p, method.order) for p in points), strict=True)
    )
    pair *= np.triu(np.ones((model.sites, model.sites)), 1)[:, :, None, None]
    total = pair.sum(axis=(1, 2))
    second = total + total.swapaxes(1, 2) + model.sites * np.eye(3)
    moments = np.column_stack([a.sum(axis=1), *(second[:, m, n] for m, n in MOMENT_PAIRS)])
    close = {"rtol": 0, "atol": TOLERANCES[method.precision]}
    np.testing.assert_allclose(batch.site_sums[0], np.tensordot(weights, a, 1), **close)
    np.testing.assert_allclose(batch.pair_sums[0], np.tensordot(weights, pair, 1), **close)
    np.testing.assert_allclose(batch.moments[:, 0] / model.sites, moments / model.sites, **close)


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("path", PATHS)
def test_every_size(instructions, path, precision):
    for sites in (1, 2, 3, 7, 8, 13, 16, 21, 37):
        model = random_model(sites, seed=sites)
        assert_equals_reference(model, instructions, precision=precision, **PATHS[path])


@pytest.mark.parametrize("path", PATHS)
def test_every_set_of_axes(instructions, path):
    for axes in ("", "x", "y", "z", "xy", "xz", "yz"):
        assert_equals_reference(random_model(19, axes), instructions, **PATHS[path])


@pytest.mark.parametrize("path", ["order1 packed", "order1 blas", "lanes"])
def test_more_trajectories_than_lanes(instructions, path):
    count = 200 if path == "order1 blas" else 35
    assert_equals_reference(random_model(3), instructions, count, **PATHS[path])


@pytest.mark.parametrize("threads", [1, 3] if system.has_threads() else [1])
@pytest.mark.parametrize("path", [name for name in PATHS if name != "lanes"])
def test_several_bands_and_threads(instructions, path, threads):
    model = random_model(131)
    model = replace(model, couplings=(model.couplings[0], model.couplings[0], model.couplings[2]))
    assert_equals_reference(model, instructions, 1, threads=threads, **PATHS[path])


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


def lattice_model(lattice, couplings):
    tables = {"lattice": lattice, "couplings": {"j": [0.1, -0.2, 0.3], **couplings}}
    return build_model(load_config(tables | {"field": {"h": [1, 2, 3]}, "time": {"stop": 1}}))


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("order", [1, 2])
def test_convolution_on_every_lattice(instructions, order, precision):
    for threads, case in enumerate(LATTICES):
        assert_equals_reference(
            lattice_model(*case),
            instructions,
            order=order,
            precision=precision,
            product="fft",
            threads=1 + threads % 2 * system.has_threads(),
        )


def test_one_odd_coupling_rules_out_the_convolution():
    model = lattice_model({"kind": "square", "shape": [24, 24]}, {"alpha": 1})
    assert find_path(model, Method()).product == "fft"
    j = model.couplings[2].copy()
    j[100, 333] = j[333, 100] = j[100, 333] * (1 + 1e-9)
    model = replace(model, couplings=(*model.couplings[:2], j))
    assert find_path(model, Method()).product != "fft"
    with pytest.raises(InputError, match=r"method\.product"):
        find_path(model, Method(product="fft"))


def test_the_best_kernel_is_the_default_and_others_are_refused(monkeypatch):
    monkeypatch.delenv("BBGKY_KERNEL", raising=False)
    path = find_path(random_model(11), Method())
    assert (path.instructions, path.engine) == (
        next(iter(system.instruction_sets())),
        "order2_lanes",
    )
    assert find_path(random_model(100), Method()).engine == "order2_tiles"
    monkeypatch.setenv("BBGKY_KERNEL", "mmx")
    with pytest.raises(InputError, match="baseline"):
        find_path(random_model(3), Method())
