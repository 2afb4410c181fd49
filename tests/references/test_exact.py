import tracemalloc
from itertools import combinations

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from references.cases import assert_same, power_law, random_model, uniform_model

from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import Model
from bbgky_mpi.references import exact
from bbgky_mpi.references.expectations import Expectations


def evolve_with_qutip(model, times, pair_indices):
    sites = model.sites
    pauli = [qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
    s = [[qutip.expand_operator(p, [2] * sites, i) for p in pauli] for i in range(sites)]
    hamiltonian = -sum(model.field[i, m] * s[i][m] for i in range(sites) for m in range(3))
    for m, couplings in model.coupled.items():
        for i, j in combinations(range(sites), 2):
            hamiltonian -= couplings[i, j] * s[i][m] * s[j][m]
    start = qutip.tensor(
        [(1 + x * pauli[0] + y * pauli[1] + z * pauli[2]) / 2 for x, y, z in model.bloch]
    )
    states = [start.transform((-1j * t * hamiltonian).to("dense").expm()) for t in times]

    def expect(operator):
        return np.real(qutip.expect(operator, states))

    site_spin = np.moveaxis([[expect(a) for a in site] for site in s], -1, 0)
    pair = np.moveaxis(
        [[[[expect(a * b) for b in right] for a in left] for right in s] for left in s], -1, 0
    )
    spin = site_spin.sum(axis=1)
    covariance = pair.sum(axis=(1, 2)) - spin[:, :, None] * spin[:, None, :]
    return Expectations(site_spin, covariance, pair[pair_indices])


@pytest.mark.parametrize(
    ("sites", "axes", "mixed"),
    [(1, "xyz", 0), (6, "xyz", 0), (5, "xyz", 5), (5, "xyz", 1), (4, "y", 0), (3, "z", 2)],
)
def test_agrees_with_qutip(sites, axes, mixed):
    model = random_model(sites, axes=axes, mixed=mixed, seed=sites)
    times, kept = np.array([*np.linspace(0.1, 1, 10), 20.0]), [0, 8, 10]
    assert_same(exact.evolve(model, times, kept), evolve_with_qutip(model, times, kept), 1e-11)


def test_one_axis_twisting_beyond_one_chunk():
    sites, times = 15, np.array([0.0, 0.1, 0.3])
    found = exact.evolve(uniform_model((None, power_law(sites, 0), None)), times, [2])
    assert_allclose(found.site_spin[:, 3, 0], np.cos(2 * times) ** (sites - 1), atol=1e-12)
    assert_allclose(found.pair[0, 0, 9, 0, 0], (1 + np.cos(1.2) ** (sites - 2)) / 2, atol=1e-12)


def test_nothing_moves_without_a_hamiltonian():
    bloch = np.array([[0, 0, -1.0], [0, 0, 0], [0.6, 0, 0.8]])
    found = exact.evolve(Model((None,) * 3, np.zeros((3, 3)), bloch), np.array([0.0, 5.0]), [])
    assert_allclose(found.site_spin, [bloch, bloch], atol=1e-14)
    assert found.pair is None


def test_progress_counts_output_times():
    done = []
    exact.evolve(random_model(3), np.linspace(0, 1, 10), [], done.append)
    assert done == list(range(1, 11))


def test_memory_estimate_bounds_the_peak():
    model = random_model(12, mixed=4)
    tracemalloc.start()
    exact.evolve(model, np.linspace(0, 0.01, 20), [])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < exact.memory_bytes(12, 4) < 1.5 * peak


def test_refusals():
    exact.check(random_model(13, mixed=13))
    with pytest.raises(InputError, match="26 sites at most"):
        exact.check(random_model(27))
    with pytest.raises(InputError, match="14 start mixed"):
        exact.check(random_model(14, mixed=14))
    with pytest.raises(InputError, match=r"time\.stop"):
        exact.evolve(random_model(3), np.array([1e9]), [])
