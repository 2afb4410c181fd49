"""Noise in the engines of order 1, against the same steps in NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from support import changed, random_model, runge_kutta
from trajectories.checks import (
    channels_of,
    make_evolver,
    random_convolution,
    random_dense,
    random_sparse,
)

from bbgky_mpi.config import Method
from bbgky_mpi.ensemble.reruns import tighter
from bbgky_mpi.models.protocol import Pulse
from bbgky_mpi.operators import spectrum
from bbgky_mpi.trajectories import noise, reference
from bbgky_mpi.trajectories.equations import Equations, decoherence
from bbgky_mpi.trajectories.evolver import Evolver
from bbgky_mpi.trajectories.noise import Collective, Noise

SEED, STEP, STEPS = 2**40 + 7, 0.01, 3
NOISY = {"order": 1, "noise": True, "integrator": "rk4", "step": STEP, "seed": SEED}
ROTATIONS = [(10, 26), (11, 21), (13, 27), (23, 5), (6, 20), (17, 11), (25, 10), (18, 20)]


def threefry(counter, key):
    key = np.array([*key, np.bitwise_xor.reduce([0x1BD11BDA, *key])], np.uint32)
    x = np.array(np.broadcast_arrays(*map(np.atleast_1d, counter)), np.uint32) + key[:4, None]
    for turn in range(20):
        for to, source, bits in zip(
            (0, 2), (3, 1) if turn % 2 else (1, 3), ROTATIONS[turn % 8], strict=True
        ):
            x[to] += x[source]
            x[source] = (x[source] << bits | x[source] >> 32 - bits) ^ x[to]
        if turn % 4 == 3:
            x += np.roll(key, -(turn + 1) // 4)[:4, None]
            x[3] += (turn + 1) // 4
    return x.astype(np.int64)


def test_the_generator_is_threefry():
    """A known answer of the Random123 library."""
    counter = [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344]
    words = threefry(counter, [0xA4093822, 0x299F31D0, 0x082EFA98, 0xEC4E6C89])
    assert words.ravel().tolist() == [0x59CD1DBB, 0xB8879579, 0x86B5D00C, 0xAC8B6D84]


def words_of(sites, number, index, purpose):
    counter = [np.arange(sites), number, index % 2**32, index // 2**32]
    return threefry(counter, [SEED % 2**32, SEED // 2**32, purpose, 0])


def kicked(a, rates, time, words):
    elastic, down, up = rates.T
    sign = [1 - 2 * (words[3] >> bit & 1) for bit in range(3)]
    plus = (a[:, 0] + 1j * a[:, 1]) * np.exp(1j * sign[0] * np.arccos(np.exp(-elastic * time / 2)))
    chance = words[0] / 2**32
    plus = np.where(chance < -np.expm1(-(down + up) * time / 2), sign[1] + 1j * sign[2], plus)
    target = np.where(words[2] / 2**32 * (down + up) < up, 1, -1)
    z = np.where(chance < -np.expm1(-(down + up) * time), target, a[:, 2])
    return np.column_stack([plus.real, plus.imag, z])


def numpy_trajectory(equations, a, index):
    """a after STEPS steps."""
    sites, settled = equations.sites, equations.under(Method(**NOISY))
    rates, collective = settled.noise.rates, settled.collective
    gamma = np.zeros((sites, sites)) if collective is None else collective.apply(np.eye(sites))
    if collective is not None and collective.operator is None:
        root = np.sqrt(collective.rate) * np.eye(sites)[[0] * sites]
    else:
        values, modes = np.linalg.eigh(gamma)
        root = modes * np.sqrt(np.where(values > 1e-9, values, 0)) @ modes.T

    def slope(a):
        f = gamma @ a[:, :2] / 2 + xi
        decay = np.column_stack([a[:, 2:] * f, -(a[:, :2] * f).sum(axis=1)])
        return [reference.first_order(equations, a) + decay]

    for step in range(STEPS):
        if rates is not None:
            a = kicked(a, rates, STEP if step else STEP / 2, words_of(sites, step, index, 0))
        uniform = words_of(sites, step, index, 1)[:2].T / 2**32
        xi = root @ (1.0 * (uniform > 5 / 6) - (uniform < 1 / 6)) * np.sqrt(3 / STEP)
        (a,) = runge_kutta(slope, [a], STEP, 1)
    if rates is None:
        return a
    decay, drift = decoherence(rates)
    rest = np.divide(drift, decay, out=np.zeros_like(a), where=decay > 0)
    return rest + (a - rest) * np.exp(-decay * STEP / 2)


def positive(operator):
    least = np.linalg.eigvalsh(operator.dense())[0]
    return Collective(0.0, operator.scaled(-1 / least), np.linspace(1, 1.5, operator.sites))


def example(kind):
    rng, sites = np.random.default_rng(1), 35
    couplings = random_sparse(sites, rng, True)
    equations = Equations(channels_of(xx=couplings, zz=couplings), rng.normal(size=(1, sites, 3)))
    rates = rng.uniform(0, 6, (sites, 3))
    if "local" in kind:
        return replace(
            equations, decoherence=decoherence(rates if kind == "local" else rates[[0] * sites])
        )
    if kind == "one rate":
        return replace(equations, collective=Collective(0.3, None, np.full(sites, 0.3)))
    operator = {
        "dense": lambda: random_dense(sites, rng, True),
        "sparse": lambda: random_sparse(sites, rng, True),
        "fft": lambda: random_convolution(rng, True, (5, 7), (False, False)),
    }[kind]()
    if kind == "fft":
        equations = replace(equations, channels=channels_of(zz=operator))
    return replace(equations, collective=positive(operator), decoherence=decoherence(rates))


def evolver_of(kind, engine, **settings):
    product = {"dense": "auto", "fft": "fft"}.get(kind, "sparse")
    return make_evolver(
        example(kind), [STEPS * STEP], engine=engine, product=product, **NOISY | settings
    )


POINTS = np.random.default_rng(2).uniform(-1, 1, (19, 35, 3))
INDICES = 2**33 + 5 * np.arange(19)
KINDS = ["local", "local, alike", "one rate", "dense", "sparse", "fft"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_path_takes_the_steps_of_numpy(instructions, kind, subtests):
    weights = np.linspace(0, 2, 19) * (np.arange(19) % 6 == 0) / 4
    equations = example(kind)
    expected = sum(
        weight * numpy_trajectory(equations, point, index)
        for weight, point, index in zip(weights, POINTS, INDICES, strict=True)
        if weight
    )
    for engine in ("order1_batch", "order1_sites")[: 2 - (kind == "dense")]:
        for precision, tolerance in {
            "double": 1e-9,
            "single": 2e-5,
        }.items():
            with subtests.test(engine=engine, precision=precision):
                evolver = evolver_of(kind, engine, precision=precision)
                found = evolver.evolve(POINTS, weights, indices=INDICES).site_sums[0]
                np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("engine", ["order1_batch", "order1_sites"])
@pytest.mark.parametrize("kind", ["sparse", "fft"])
def test_the_series_for_large_matrices_is_their_square_root(monkeypatch, engine, kind):
    def spins():
        return evolver_of(kind, engine).evolve(POINTS, np.ones(19) / 19).site_sums[0]

    expected = spins()
    monkeypatch.setattr(noise, "_SERIES_ERROR", 1e-6)
    monkeypatch.setattr(Noise, "root", None)
    assert example(kind).under(Method(**NOISY)).noise.series is not None
    np.testing.assert_allclose(spins(), expected, rtol=0, atol=1e-4)


def test_a_large_matrix_is_split_into_parts_that_are_positive(monkeypatch):
    operator = random_convolution(np.random.default_rng(0), True, (12, 12), (False, False))
    collective = positive(operator)
    collective = replace(collective, diagonal=collective.diagonal + 0.5)
    whole = collective.apply(np.eye(144))
    for module in (noise, spectrum):
        monkeypatch.setattr(module, "DIAGONALISED_SITES", 10)
    split = Noise.of(0, None, collective)
    rest = split.collective.apply(np.eye(144))
    np.testing.assert_allclose(rest + np.diag(split.rates[:, 1]), whole, atol=1e-14)
    values = np.linalg.eigvalsh(rest)
    assert 0 <= values[0] < 0.1 and values[-1] <= split.largest < 1.03 * values[-1]
    squares = np.polynomial.chebyshev.chebval(2 * values / split.largest - 1, split.series) ** 2
    np.testing.assert_allclose(squares, values, rtol=0, atol=5e-3 * rest.diagonal().mean())


@pytest.mark.parametrize("kind", ["local", "dense"])
def test_a_trajectory_is_the_same_in_any_lane_and_in_its_rerun(kind):
    """Pulses come first, between and last. Outputs lie inside steps and at their ends."""
    times, equations = np.linspace(0, 0.3, 61), example(kind)
    pulses = tuple(Pulse(time, (0.6, 0, 0.8), 1.0) for time in (0, 0.03, 0.3))
    model, method = changed(random_model(1, ""), pulses=pulses), Method(**NOISY)

    def moments(method, order):
        evolver = Evolver(model, method, times, np.empty(0, np.int64), equations=equations)
        return evolver.evolve(POINTS[order], np.ones(19), indices=INDICES[order]).moments

    plain, order = moments(method, np.arange(19)), np.random.default_rng(0).permutation(19)
    np.testing.assert_allclose(moments(method, order), plain[order], rtol=0, atol=1e-11)
    assert np.abs(moments(replace(method, seed=1), order) - plain[order]).max() > 1
    difference = np.abs(moments(tighter(method), order) - plain[order])[:, :, :3]
    assert 0 < difference.max() < 2e-3
