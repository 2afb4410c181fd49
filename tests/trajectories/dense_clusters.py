"""The hierarchy on clusters from the whole Hamiltonian as a matrix."""

import functools
from itertools import combinations

import numpy as np
from scipy.integrate import solve_ivp
from support import PAULI, pauli_operators

_ONE_SITE = np.array([np.eye(2), *PAULI])


def hamiltonian(equations):
    s = pauli_operators(equations.sites)
    felt = np.einsum("mnij,jnab->imab", equations.dense_couplings() / 2, s)
    return -np.einsum("imab,imab->ab", equations.fields[0][:, :, None, None], s) - (s @ felt).sum(
        axis=(0, 1)
    )


def operator_of(means):
    """From the means (4, ..., 4) of all Pauli strings."""
    sites = means.ndim
    for _ in range(sites):
        means = np.tensordot(means, _ONE_SITE / 2, (0, 0))
    order = [*range(0, 2 * sites, 2), *range(1, 2 * sites, 2)]
    return means.transpose(order).reshape(2**sites, -1)


def means_of(operator):
    sites = int(np.log2(len(operator)))
    means = operator.reshape([2] * 2 * sites)
    for done in range(sites):
        means = np.tensordot(means, _ONE_SITE, ((0, sites - done), (2, 1)))
    return means.real


def product_of(vectors):
    return functools.reduce(np.multiply.outer, [np.append(1, a) for a in vectors])


class Hierarchy:
    """A state is a list: each cluster's means, then at order 2 the cumulants of each two."""

    def __init__(self, equations, clusters, order):
        self.h, self.sites = hamiltonian(equations), equations.sites
        self.clusters = [tuple(cluster) for cluster in clusters]
        self.pairs = list(combinations(range(len(clusters)), 2)) if order == 2 else []

    def start(self, means):
        return [*means, *(0 * np.multiply.outer(means[i], means[k]) for i, k in self.pairs)]

    def _product(self, *parts):
        return np.einsum(*(x for part in parts for x in part), range(self.sites))

    def whole(self, state):
        """All means. For up to three clusters, those of a state without higher cumulants."""
        singles = list(zip(state, self.clusters, strict=False))
        total = self._product(*singles)
        for (i, k), c in zip(self.pairs, state[len(singles) :], strict=True):
            rest = [part for n, part in enumerate(singles) if n not in (i, k)]
            total = total + self._product((c, self.clusters[i] + self.clusters[k]), *rest)
        return total

    def _part(self, means, sites):
        kept = means[tuple(slice(None) if i in sites else 0 for i in range(self.sites))]
        return kept.transpose(np.argsort(np.argsort(sites)))

    def slope(self, *state):
        rho = operator_of(self.whole(state))
        change = means_of(-1j * (self.h @ rho - rho @ self.h))
        da = [self._part(change, cluster) for cluster in self.clusters]
        outer = np.multiply.outer
        return da + [
            self._part(change, self.clusters[i] + self.clusters[k])
            - outer(da[i], state[k])
            - outer(state[i], da[k])
            for i, k in self.pairs
        ]

    def solve(self, state, stop):
        ends = np.cumsum([part.size for part in state])[:-1]

        def parts(y):
            return [x.reshape(part.shape) for x, part in zip(np.split(y, ends), state, strict=True)]

        def slope(_, y):
            return np.concatenate(self.slope(*parts(y)), axis=None)

        start = np.concatenate(state, axis=None)
        return parts(solve_ivp(slope, (0, stop), start, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1])

    def observe(self, state):
        """a (N, 3), and <s_i^m s_j^n> for i < j."""
        means, pair = self.whole(state), np.zeros((self.sites, self.sites, 3, 3))
        for i, j in combinations(range(self.sites), 2):
            pair[i, j] = self._part(means, (i, j))[1:, 1:]
        return np.array([self._part(means, (i,))[1:] for i in range(self.sites)]), pair
