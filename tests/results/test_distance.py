import numpy as np
from support import chain_settings, evolve_densely

import bbgky_mpi
from bbgky_mpi.results.distance import horizon, numbers_of


def test_the_nine_numbers_follow_their_definition():
    tables = {"couplings": {"alpha": 1, "j": [0.5, -0.2, 1]}, "initial": {"bloch": "neel"}}
    result = bbgky_mpi.run(chain_settings(4, pairs=True, kind="exact") | tables)
    sites, pair = evolve_densely(result.model, result.time)
    bonds = {(i, j): abs(i - j) ** -2.0 for i in range(4) for j in range(4) if i != j}
    same = np.einsum("tijmm->ijtm", pair)
    expected = [
        sum((-1) ** i * sites[:, i] for i in range(4)) / 4,
        sum((-1) ** (i + j) * same[i, j] for i, j in bonds) / 16,
        sum(weight * same[ij] for ij, weight in bonds.items()) / sum(bonds.values()),
    ]
    np.testing.assert_allclose(numbers_of(result), np.hstack(expected), atol=1e-10)


def test_the_horizon_is_the_first_crossing():
    times = np.arange(4.0)
    assert horizon(times, np.array([0, 0.04, 0.08, 0]), 0.05) == 1.25
    assert horizon(times, np.array([0, 0.04, np.nan, 0]), 0.05) == 1
    assert horizon(times, np.zeros(4), 0.05) == 3
