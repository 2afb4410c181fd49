"""Equations with any channels, and the comparison of a compiled path with the NumPy reference."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from support import random_model, runge_kutta

from bbgky_mpi.config import Method
from bbgky_mpi.operators import Channel, Convolution, Dense, Sparse
from bbgky_mpi.results.moments import MOMENT_PAIRS
from bbgky_mpi.trajectories import reference
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.evolver import Evolver
from bbgky_mpi.trajectories.path import find_path

STEP, STEPS = 0.04, 2
TOLERANCES = {"double": 1e-12, "single": 2e-5}
NO_PAIRS = np.empty(0, np.int64)
EVERY_COUPLING = ("xx", "yy", "zz", "xy", "xz", "yz")


def channels_of(**operators):
    """From such as zz=J and xy=K."""
    channels = []
    for name, operator in operators.items():
        row, column = map("xyz".index, name)
        channels.append(Channel(row, column, operator))
        if row != column:
            channels.append(Channel(column, row, operator.transposed()))
    return tuple(channels)


def equations_of(**operators):
    """With random fields."""
    sites = next(iter(operators.values())).sites
    return Equations(channels_of(**operators), np.random.default_rng(4).normal(size=(1, sites, 3)))


def random_dense(sites, rng, symmetric):
    j = rng.normal(size=(sites, sites)) * (1 - np.eye(sites)) / np.sqrt(2 * sites)
    return Dense(j + j.T if symmetric else j)


def random_sparse(sites, rng, symmetric, degree=3):
    rows, columns = rng.integers(sites, size=(2, degree * sites))
    values = rng.normal(size=len(rows)) * (rows != columns) / degree
    j = sparse.csr_array((values, (rows, columns)), (sites, sites))
    return Sparse(j + j.T if symmetric else j)


def random_convolution(rng, symmetric, cells, periodic, basis=1, reach=None, vacancies=0):
    lengths = [n if wraps else 2 * n - 1 for n, wraps in zip(cells, periodic, strict=True)]
    stencil = rng.normal(size=(basis, basis, *lengths)) / np.sqrt(basis * np.prod(lengths))
    origin = [0 if wraps else n - 1 for n, wraps in zip(cells, periodic, strict=True)]
    stencil[range(basis), range(basis), *origin] = 0
    for axis, (zero, length) in enumerate(zip(origin, lengths, strict=True)):
        if reach is not None and zero:
            np.moveaxis(stencil, 2 + axis, 0)[np.abs(np.arange(length) - zero) > reach] = 0
    operator = Convolution(stencil, cells, periodic, factor=-0.7)
    if symmetric:
        operator = replace(operator, stencil=stencil + operator.transposed().stencil)
    if vacancies:
        occupied = np.random.default_rng(0).permutation(operator.sites)[vacancies:]
        operator = replace(operator, occupied=occupied)
    return operator


def random_equations(sites, names=EVERY_COUPLING, make=random_dense):
    rng = np.random.default_rng(sites)
    return equations_of(**{name: make(sites, rng, name[0] == name[1]) for name in names})


def make_evolver(equations, times, pair_indices=NO_PAIRS, engine=None, model=None, **settings):
    """`engine` is forced. The model gives only the drives and pulses."""
    method = Method(**settings)
    path = find_path(equations, method)
    path = replace(path, engine=engine) if engine else path
    model = model or random_model(1, "")
    return Evolver(model, method, np.array(times), pair_indices, path, equations=equations)


def numpy_steps(equations, a, order):
    """a and <s_i^m s_j^n> after the same Runge-Kutta steps on the reference."""
    if order == 1:
        (a,) = runge_kutta(lambda a: [reference.first_order(equations, a)], [a], STEP, STEPS)
        return a, np.einsum("im,jn->ijmn", a, a)
    start = a, np.zeros((3, 3, equations.sites, equations.sites))
    a, c = runge_kutta(lambda a, c: reference.second_order(equations, a, c), start, STEP, STEPS)
    return a, c.transpose(2, 3, 0, 1) + np.einsum("im,jn->ijmn", a, a)


def assert_equals_reference(equations, instructions, count=2, **settings):
    """Returns the path that ran."""
    sites = equations.sites
    settings |= {"integrator": "rk4", "step": STEP, "bound": 1e3}
    evolver = make_evolver(equations, [STEPS * STEP], np.array([0]), **settings)
    assert evolver.path.instructions == instructions
    if equations.channels and "product" in settings:
        assert evolver.path.product == settings["product"]
    rng = np.random.default_rng(5)
    points, weights = rng.uniform(-1, 1, (count, sites, 3)), rng.uniform(size=count) / count
    batch = evolver.evolve(points, weights)

    stepped = (numpy_steps(equations, point, settings.get("order", 2)) for point in points)
    a, pair = map(np.array, zip(*stepped, strict=True))
    pair *= np.triu(np.ones((sites, sites)), 1)[:, :, None, None]
    total = pair.sum(axis=(1, 2))
    second = total + total.swapaxes(1, 2) + sites * np.eye(3)
    moments = np.column_stack([a.sum(axis=1), *(second[:, m, n] for m, n in MOMENT_PAIRS)])
    close = {"rtol": 0, "atol": TOLERANCES[evolver.path.precision]}
    np.testing.assert_allclose(batch.site_sums[0], np.tensordot(weights, a, 1), **close)
    np.testing.assert_allclose(batch.pair_sums[0], np.tensordot(weights, pair, 1), **close)
    np.testing.assert_allclose(batch.moments[:, 0] / sites, moments / sites, **close)
    return evolver.path
