import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.cases import assert_same, power_law, random_model, random_rates, uniform_model
from references.oracle import evolve_with_qutip
from support import changed, make_model

from bbgky_mpi.errors import InputError
from bbgky_mpi.models.protocol import Drive, Pulse, Waveform
from bbgky_mpi.models.terms.disorder import Disorder
from bbgky_mpi.references import exact


def waveform(starts, *pieces):
    return Waveform(np.array(starts, float), np.array(pieces, float))


def with_features(model, names):
    rng, sites = np.random.default_rng(1), model.sites
    ramp = waveform([0, 0.25, 0.45], [0, 4, 0, 0, 0], [0.5, 0, 0, 0, 0], [0.1, 0, 1, 9, 0.3])
    blip = waveform([0, 0.3, 0.3001], [0] * 5, [5000, 0, 0, 0, 0], [0] * 5)
    sweep = waveform([0, 0.2], [1, -2, 0, 0, 0], [-0.7, 0, 0, 0, 0])
    cumulants = 0.1 * rng.normal(size=(sites, sites, 3, 3))
    cumulants *= np.triu(np.ones((sites, sites)), 1)[..., None, None]
    features = {
        "rates": random_rates(sites),
        "drives": (
            Drive(ramp, rng.normal(size=(sites, 3))),
            Drive(sweep),
            Drive(blip, np.tile([0, 1.0, 0], (sites, 1))),
            Drive(waveform([0], [1.5, 0, 0, 0, 0])),
        ),
        "pulses": (
            Pulse(0, (1, 2, 3), 0.7),
            Pulse(0.2, (0, 1, 0), np.pi),
            Pulse(0.2, (1, 0, 0), 0.4),
            Pulse(0.33, (0, 1, 1), -2),
            Pulse(0.6, (1, 0, 0), 1),
        ),
        "anisotropy": rng.normal(size=sites),
        "levels": model.spin - np.arange(sites) % (2 * model.spin + 1),
        "cumulants": cumulants + cumulants.transpose(1, 0, 3, 2),
    }
    return changed(model, **{name: features[name] for name in names.split()})


@pytest.mark.parametrize(
    ("sites", "axes", "mixed"),
    [(1, "xyz", 0), (6, "xyz", 0), (5, "xyz", 5), (5, "xyz", 1), (4, "y", 0), (3, "z", 2)],
)
def test_agrees_with_qutip(sites, axes, mixed):
    model = random_model(sites, axes=axes, mixed=mixed, seed=sites)
    times, kept = np.array([*np.linspace(0.1, 1, 10), 20.0]), [0, 8, 10]
    assert_same(exact.evolve(model, times, kept), evolve_with_qutip(model, times, kept), 1e-11)


@pytest.mark.parametrize(
    ("sites", "spin", "mixed", "names"),
    [
        (4, 0.5, 1, "drives"),
        (4, 0.5, 1, "pulses"),
        (1, 0.5, 0, "rates"),
        (4, 0.5, 2, "rates"),
        (4, 0.5, 4, "cumulants"),
        (3, 0.5, 1, "rates drives pulses cumulants"),
        (3, 1.0, 0, "anisotropy"),
        (2, 1.0, 0, "anisotropy levels drives pulses"),
        (2, 1.5, 0, "anisotropy levels drives pulses rates cumulants"),
        (1, 5.0, 0, "anisotropy pulses"),
    ],
)
def test_experiments_agree_with_qutip(sites, spin, mixed, names):
    model = with_features(changed(random_model(sites, mixed=mixed), spin=spin), names)
    times, kept = np.array([0, 0.1, 0.2, 0.4, 0.5, 0.6]), [0, 2, 5]
    assert_same(exact.evolve(model, times, kept), evolve_with_qutip(model, times, kept), 1e-10)


def with_singlets(model, dimers, strength=1.0):
    bloch, cumulants = model.bloch.copy(), np.zeros((model.sites, model.sites, 3, 3))
    for i, j in dimers:
        bloch[[i, j]] = 0
        cumulants[i, j] = cumulants[j, i] = -strength * np.eye(3)
    return changed(model, bloch=bloch, cumulants=cumulants)


@pytest.mark.parametrize("strength", [1, 0.5, 1.2], ids=["pure", "mixed", "not positive"])
def test_crossing_dimers_agree_with_qutip(strength):
    model = with_singlets(random_model(5, mixed=2), [(0, 3), (2, 4)], strength)
    times = np.array([0, 0.3])
    assert_same(exact.evolve(model, times, [0, 1]), evolve_with_qutip(model, times, [0, 1]), 1e-10)


def test_pure_dimers_cost_no_more_than_a_pure_product():
    model = with_singlets(random_model(26), np.arange(26).reshape(-1, 2))
    exact.check(model)
    assert exact.memory_bytes(model) == exact.memory_bytes(random_model(26))


def test_higher_spin_twisting_beyond_one_chunk():
    """A spectator of spin 1 along x gives cos^2 where one of spin 1/2 gives cos."""
    model = changed(uniform_model((None, None, power_law(10, 0))), spin=1.0)
    found = exact.evolve(model, np.array([0.1]), [0])
    assert_allclose(found.site_spin[0, :, 0], 2 * np.cos(0.2) ** 18, atol=1e-12)
    spin = found.site_spin[0].sum(axis=0)
    second = found.covariance[0] + np.outer(spin, spin)
    assert_allclose(found.pair[0].sum(axis=(0, 1)), second, atol=1e-10)


def test_one_axis_twisting_beyond_one_chunk():
    sites, times = 15, np.array([0.0, 0.1, 0.3])
    found = exact.evolve(uniform_model((None, power_law(sites, 0), None)), times, [2])
    assert_allclose(found.site_spin[:, 3, 0], np.cos(2 * times) ** (sites - 1), atol=1e-12)
    assert_allclose(found.pair[0, 0, 9, 0, 0], (1 + np.cos(1.2) ** (sites - 2)) / 2, atol=1e-12)


def test_nothing_moves_without_a_hamiltonian():
    bloch = np.array([[0, 0, -1.0], [0, 0, 0], [0.6, 0, 0.8]])
    found = exact.evolve(make_model((None,) * 3, np.zeros((3, 3)), bloch), np.array([0.0, 5.0]), [])
    assert_allclose(found.site_spin, [bloch, bloch], atol=1e-14)
    assert found.pair is None


def test_progress_counts_output_times():
    done = []
    exact.evolve(random_model(3), np.linspace(0, 1, 10), [], done.append)
    assert done == list(range(1, 11))


@pytest.mark.parametrize(
    "model",
    [
        random_model(12, mixed=4),
        changed(random_model(9), spin=1.0),
        with_features(random_model(14), "drives pulses"),
        with_features(random_model(7), "rates"),
    ],
)
def test_memory_estimate_bounds_the_peak(model):
    tracemalloc.start()
    exact.evolve(model, np.linspace(0, 0.01, 20), [])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < exact.memory_bytes(model) < 1.5 * peak


def test_refusals():
    exact.check(random_model(13, mixed=13))
    with pytest.raises(InputError, match="26 sites at most"):
        exact.check(random_model(27))
    with pytest.raises(InputError, match="14 start mixed"):
        exact.check(random_model(14, mixed=14))
    with pytest.raises(InputError, match=r"time\.stop"):
        exact.evolve(random_model(3), np.array([1e9]), [])
    with pytest.raises(InputError, match=r"time\.stop"):
        exact.evolve(changed(random_model(2), rates=np.full((2, 3), 1e9)), np.array([1.0]), [])
    with pytest.raises(InputError, match=r"12 sites at most with \[decoherence\]"):
        exact.check(with_features(random_model(13), "rates"))
    with pytest.raises(InputError, match=r"12 sites at most with an \[initial\]"):
        exact.check(with_features(random_model(13), "cumulants"))
    with pytest.raises(InputError, match=r"16 sites at most at lattice\.spin = 1,"):
        exact.check(changed(random_model(17), spin=1.0))
    with pytest.raises(InputError, match="cannot treat disorder"):
        exact.check(changed(random_model(3), disorder=Disorder(2)))
