"""Random models, and the comparison of two solvers' output."""

import numpy as np
from numpy.testing import assert_allclose
from support import make_model


def random_couplings(rng, sites):
    upper = np.triu(rng.normal(size=(sites, sites)), 1)
    return upper + upper.T


def random_model(sites, *, axes="xyz", mixed=0, seed=0):
    """Couplings and fields along `axes`, and a product state whose first sites are mixed."""
    rng = np.random.default_rng(seed)
    couplings = tuple(random_couplings(rng, sites) if axis in axes else None for axis in "xyz")
    field = rng.normal(size=(sites, 3)) * [axis in axes for axis in "xyz"]
    bloch = rng.normal(size=(sites, 3))
    bloch /= np.linalg.norm(bloch, axis=1, keepdims=True)
    bloch[:mixed] *= rng.uniform(size=(mixed, 1))
    return make_model(couplings, field, bloch)


def random_rates(sites):
    return np.random.default_rng(2).uniform(0, 2, (sites, 3))


def power_law(sites, alpha):
    distance = np.abs(np.subtract.outer(np.arange(sites), np.arange(sites)))
    return np.where(distance > 0, np.maximum(distance, 1.0) ** -alpha, 0.0)


def uniform_model(couplings, field=(0, 0, 0), bloch=(1, 0, 0)):
    ones = np.ones((len(next(j for j in couplings if j is not None)), 1))
    return make_model(couplings, ones * field, ones * bloch)


def assert_same(found, expected, tolerance):
    """The covariance is a sum over sites, and is compared per site."""
    sites = expected.site_spin.shape[1]
    assert_allclose(found.site_spin, expected.site_spin, rtol=0, atol=tolerance)
    assert_allclose(found.covariance, expected.covariance, rtol=0, atol=tolerance * sites)
    assert_allclose(found.pair, expected.pair, rtol=0, atol=tolerance)
