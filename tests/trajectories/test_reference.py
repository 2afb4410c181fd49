import itertools

import numpy as np
from support import (
    expectations,
    hamiltonian,
    pauli_operators,
    product_operator,
    random_cumulants,
    random_model,
)

from bbgky_mpi.trajectories import reference


def test_slope_is_von_neumanns_without_three_spin_cumulants():
    sites, rng = 4, np.random.default_rng(1)
    model, a, c = random_model(sites), rng.normal(size=(sites, 3)), random_cumulants(sites, rng)
    s, operator = pauli_operators(sites), product_operator(a)
    for i, j in itertools.combinations(range(sites), 2):
        others = product_operator([0 * a[k] if k in (i, j) else a[k] for k in range(sites)])
        operator = operator + others @ np.einsum("mn,mab,nbc->ac", c[:, :, i, j], s[i], s[j])
    h = hamiltonian(model)
    da, dpair = expectations(-1j * (h @ operator - operator @ h))
    dc = dpair - np.einsum("im,jn->ijmn", da, a) - np.einsum("im,jn->ijmn", a, da)

    found_da, found_dc = reference.second_order(model, a, c)
    np.testing.assert_allclose(found_da, da, atol=1e-12)
    np.testing.assert_allclose(found_dc, dc.transpose(2, 3, 0, 1) * (1 - np.eye(sites)), atol=1e-12)


def test_first_order_is_von_neumanns_for_a_product():
    model, a = random_model(4), np.random.default_rng(2).normal(size=(4, 3))
    h, operator = hamiltonian(model), product_operator(a)
    da, _ = expectations(-1j * (h @ operator - operator @ h))
    np.testing.assert_allclose(reference.first_order(model, a), da, atol=1e-12)
