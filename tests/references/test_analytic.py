import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.cases import (
    assert_same,
    power_law,
    random_couplings,
    random_model,
    random_rates,
    uniform_model,
)
from scipy.linalg import expm
from support import changed, make_model

from bbgky_mpi.errors import InputError
from bbgky_mpi.models.protocol import Drive, Pulse, Waveform
from bbgky_mpi.references import analytic, exact
from bbgky_mpi.references.cosine_products import pair_products
from bbgky_mpi.references.flips import FlippingSpectators


@pytest.mark.parametrize(("sites", "mixed"), [(1, 0), (2, 1), (4, 0), (7, 7), (10, 2)])
def test_agrees_with_exact(sites, mixed):
    model = random_model(sites, axes="z", mixed=mixed, seed=sites)
    times, kept = np.array([0.05, 0.3, 1.1]), [0, 2]
    assert_same(analytic.evolve(model, times, kept), exact.evolve(model, times, kept), 1e-12)


@pytest.mark.parametrize("alpha", [0, 1])
def test_zeros_of_the_cosines(alpha):
    model = uniform_model((None, None, power_law(9, alpha)))
    times, kept = np.pi / 8 * np.arange(5), range(5)
    assert_same(analytic.evolve(model, times, kept), exact.evolve(model, times, kept), 1e-12)


ECHOES = (
    Pulse(0, (1, 2, 3), 0.7),
    Pulse(0.3, (1, 2, 0), np.pi),
    Pulse(0.4, (0, 0, 1), 0.5),
    Pulse(0.5, (0, 1, 0), -np.pi),
    Pulse(0.8, (1, 0, 0), np.pi),
)


@pytest.mark.parametrize("pulses", [(), ECHOES], ids=["free", "echoes"])
@pytest.mark.parametrize("kinds", [(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 1)])
def test_decoherence_and_echoes_agree_with_exact(kinds, pulses):
    rates = random_rates(5) * kinds
    rates[2] = 0
    model = changed(random_model(5, axes="z", mixed=2), rates=rates, pulses=pulses)
    times, kept = np.array([0, 0.05, 0.3, 0.45, 0.8]), range(5)
    assert_same(analytic.evolve(model, times, kept), exact.evolve(model, times, kept), 1e-10)


def test_eight_sites_with_all_rates_agree_with_exact():
    model, times = changed(random_model(8, axes="z"), rates=random_rates(8)), np.array([0.1])
    assert_same(analytic.evolve(model, times, [0]), exact.evolve(model, times, [0]), 1e-10)


def test_critical_damping():
    """With gamma_ud = gamma_du = 2 J the two eigenvalues of a spectator's matrix coincide."""
    model = changed(uniform_model((None, None, power_law(3, 0))), rates=np.full((3, 3), 2.0))
    times = np.array([0.4])
    assert_same(analytic.evolve(model, times, [0]), exact.evolve(model, times, [0]), 1e-10)


def test_long_decay_reaches_the_steady_state():
    model = changed(random_model(3, axes="z"), rates=np.tile([1.0, 3, 1], (3, 1)))
    found = analytic.evolve(model, np.array([1e4]), [])
    assert_allclose(found.site_spin[0], [[0, 0, -0.5]] * 3, atol=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_interpolated_products_agree_with_the_rate_equations(sign):
    sites, rng = 60, np.random.default_rng(0)
    w, z, rates = 0.3 * random_couplings(rng, sites), rng.uniform(-1, 1, sites), random_rates(sites)
    found = FlippingSpectators(w, z, rates[:, 1:], np.array([1.5])).pair_products(sign)
    for i, j in [(0, 1), (40, 7)]:
        expected = 1
        for k in set(range(sites)) - {i, j}:
            (down, up), phase = rates[k, 1:], 1j * (w[i, k] + sign * w[j, k])
            matrix = np.array([[-phase - down, up], [down, phase - up]])
            expected *= (expm(1.5 * matrix) @ [1 + z[k], 1 - z[k]]).sum() / 2
        assert_allclose(found[i, j], expected, rtol=1e-11)


def test_field_alone():
    model = make_model((None,) * 3, np.array([[0, 0, 1.0], [0, 0, -2.0]]), np.eye(3)[:2])
    times = np.array([0.4])
    assert_same(analytic.evolve(model, times, [0]), exact.evolve(model, times, [0]), 1e-13)


def test_revivals_of_the_all_to_all_chain():
    model = uniform_model((None, None, power_law(100, 0)))
    done = []
    found = analytic.evolve(model, np.pi / 8 * np.array([1, 2, 4]), [], done.append)
    assert_allclose(found.covariance[:, 0, 0] / 100**2, [0.505, 1, 0], atol=1e-12)
    assert found.pair is None
    assert done == [1, 2, 3]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("tilt", [0, 1])
def test_products_across_tiles(sign, tilt):
    sites, rng = 401, np.random.default_rng(0)
    angles, z = 0.05 * random_couplings(rng, sites), tilt * rng.uniform(-1, 1, sites)
    found = pair_products(np.cos(angles), np.sin(angles), z, sign)
    for i in (0, 191, 192, 300, 400):
        total = angles[i] + sign * angles
        factors = np.cos(total) - 1j * z * np.sin(total)
        factors[:, i] = 1
        np.fill_diagonal(factors, 1)
        assert_allclose(np.delete(found[i], i), np.delete(factors.prod(axis=1), i), rtol=1e-12)


def test_memory_estimate_bounds_the_peak():
    model = random_model(400, axes="z")
    tracemalloc.start()
    analytic.evolve(model, np.array([0.01, 0.02]), [])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < analytic.memory_bytes(400) < 2 * peak


def test_refusals():
    j = power_law(3, 1)
    analytic.check(uniform_model((0 * j, None, j)))
    with pytest.raises(InputError, match=r"couplings along y.*couplings\.j"):
        analytic.check(uniform_model((None, j, j)))
    with pytest.raises(InputError, match=r"transverse field along x.*field\.h"):
        analytic.check(uniform_model((None, None, j), field=(1, 0, 0)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spin": 1.0}, r"lattice\.spin"),
        ({"drives": (Drive(Waveform(np.zeros(1), np.ones((1, 5)))),)}, r"\[\[drive"),
        ({"pulses": (Pulse(0.1, (0, 1, 0), 3.14159),)}, r"angle = 3\.141592653589793"),
        ({"cumulants": np.zeros((3, 3, 3, 3))}, r"initial\.bloch"),
    ],
)
def test_refused_features(changes, message):
    with pytest.raises(InputError, match=message):
        analytic.check(changed(random_model(3, axes="z"), **changes))
