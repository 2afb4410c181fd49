import itertools

import numpy as np
import pytest
from support import expectations, pauli_operators, product_operator, random_cumulants
from trajectories.checks import EVERY_COUPLING, random_equations

from bbgky_mpi.trajectories import reference

pytestmark = pytest.mark.parametrize("names", [("xx", "yy", "zz"), ("xy",), EVERY_COUPLING])


def hamiltonian(equations):
    """A diagonal coupling has each pair once, and J^xy adds - sum_{i != j} J_ij s_i^x s_j^y."""
    s = pauli_operators(equations.sites)
    h = -np.einsum("im,imab->ab", equations.fields[0], s)
    for m, n, operator in equations.channels:
        if m <= n:
            j = np.triu(operator.dense()) if m == n else operator.dense()
            h -= np.einsum("ij,iab,jbc->ac", j, s[:, m], s[:, n], optimize=True)
    return h


def test_slope_is_von_neumanns_without_three_spin_cumulants(names):
    sites, rng = 4, np.random.default_rng(1)
    equations = random_equations(sites, names)
    a, c = rng.normal(size=(sites, 3)), random_cumulants(sites, rng)
    s, operator = pauli_operators(sites), product_operator(a)
    for i, j in itertools.combinations(range(sites), 2):
        others = product_operator([0 * a[k] if k in (i, j) else a[k] for k in range(sites)])
        operator = operator + others @ np.einsum("mn,mab,nbc->ac", c[:, :, i, j], s[i], s[j])
    h = hamiltonian(equations)
    da, dpair = expectations(-1j * (h @ operator - operator @ h))
    dc = dpair - np.einsum("im,jn->ijmn", da, a) - np.einsum("im,jn->ijmn", a, da)

    found_da, found_dc = reference.second_order(equations, a, c)
    np.testing.assert_allclose(found_da, da, atol=1e-12)
    np.testing.assert_allclose(found_dc, dc.transpose(2, 3, 0, 1) * (1 - np.eye(sites)), atol=1e-12)


def test_first_order_is_von_neumanns_for_a_product(names):
    equations, a = random_equations(4, names), np.random.default_rng(2).normal(size=(4, 3))
    h, operator = hamiltonian(equations), product_operator(a)
    da, _ = expectations(-1j * (h @ operator - operator @ h))
    np.testing.assert_allclose(reference.first_order(equations, a), da, atol=1e-12)
