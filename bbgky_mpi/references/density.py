"""Density matrices on the full Hilbert space: their master equation and expectation values.

    d rho/dt = -i [H, rho] + sum_L (L rho L^dagger - {L^dagger L, rho} / 2)

Each site has L = sqrt(gamma_el / 4) s^z, sqrt(gamma_ud) s^- and sqrt(gamma_du) s^+, where
s^+- = (s^x +- i s^y) / 2. Collective decay adds Gamma_ii to gamma_ud, and

    sum_{i != j} Gamma_ij (s_j^- rho s_i^+ - {s_i^+ s_j^-, rho} / 2)
"""

from itertools import combinations

import numpy as np
from scipy import sparse

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.algebra import Complexes, dimension, spin_matrices
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.collective_decay import CollectiveDecay
from bbgky_mpi.references.hilbert import Hamiltonian, site_sum


def site_view(rho: np.ndarray, d: int, i: int) -> np.ndarray:
    """rho with each of its indices split into (before, i, after)."""
    return rho.reshape(2 * (d**i, d, len(rho) // d ** (i + 1)))


def pair_view(rho: Complexes, d: int, i: int, j: int) -> Complexes:
    """rho with each of its indices split into (before, i, between, j, after), for i < j."""
    return rho.reshape(2 * (d**i, d, d ** (j - i - 1), d, len(rho) // d ** (j + 1)))


def lowering_operators(sites: int) -> list[sparse.csr_array]:
    """Each s_i^- at spin 1/2."""
    levels, operators = np.arange(2**sites), []
    for bit in 2 ** np.arange(sites)[::-1]:
        up = levels[levels & bit == 0]
        operators.append(sparse.csr_array((np.ones(len(up)), (up + bit, up)), (2**sites,) * 2))
    return operators


class Densities:
    """What the exact solver does with a state that is held as rho.

    Attributes:
        flip_rates: gamma_ud with Gamma_ii, and gamma_du, (N, 2).
        decay: the rate at which each entry of rho decays.
        shared_rates: Gamma_ij without its diagonal, (N, N).
        transfer: sum_{i != j} Gamma_ij s_i^+ s_j^-.
    """

    def __init__(self, model: Model) -> None:
        self._sites, self._d = model.sites, dimension(model.spin)
        self._s = spin_matrices(model.spin)
        rates = np.zeros((model.sites, 3)) if model.rates is None else model.rates
        self.shared_rates = np.zeros((model.sites, model.sites))
        self.transfer = sparse.csr_array((self._d**model.sites,) * 2)
        if collective := model.find(CollectiveDecay):
            rates = rates + np.outer(collective.diagonal, [0, 1, 0])
            self.shared_rates = collective.apply(np.eye(model.sites)) * (1 - np.eye(model.sites))
            lowering = lowering_operators(model.sites)
            for i, j in np.argwhere(self.shared_rates):
                self.transfer += self.shared_rates[i, j] * (lowering[i].T @ lowering[j])
        self.flip_rates = rates[:, 1:]
        ladder, z = np.diag(self._s[0].real, 1), np.diag(self._s[2].real)
        self._ladder_products = np.outer(ladder, ladder)[:, None, None, :, None]

        loss = site_sum(self.flip_rates @ np.array([[*ladder, 0], [0, *ladder]]) ** 2)
        self.decay = np.add.outer(loss, loss) / 2
        for site, dephasing in enumerate(rates[:, 0]):
            view = site_view(self.decay, self._d, site)
            view += dephasing / 8 * np.subtract.outer(z, z)[:, None, None, :, None] ** 2

    @property
    def fastest_decay(self) -> float:
        return float(self.decay.max() + abs(self.transfer).sum(axis=1).max())

    def derivative(self, hamiltonian: Hamiltonian, rho: Complexes) -> Complexes:
        """X + X^dagger with X = -i H rho + dissipator / 2, which is Hermitian to the last bit."""
        change = -self.decay * rho
        lower, upper = np.s_[:, 1:, :, :, 1:], np.s_[:, :-1, :, :, :-1]
        for site, (down, up) in enumerate(self.flip_rates):
            source, target = site_view(rho, self._d, site), site_view(change, self._d, site)
            if down:
                target[lower] += down * self._ladder_products * source[upper]
            if up:
                target[upper] += up * self._ladder_products * source[lower]
        if self.transfer.nnz:
            self._add_shared_decay(rho, change)
        change *= 0.5j
        hamiltonian.add_product(rho, change, 1.0)
        change *= -1j
        change += change.conj().T
        return change

    def _add_shared_decay(self, rho: Complexes, change: Complexes) -> None:
        """Add something whose Hermitian part is the terms with i != j."""
        change -= (self.transfer @ np.ascontiguousarray(rho).view(np.float64)).view(complex)
        for i, j in np.argwhere(np.triu(self.shared_rates)):
            shape = (2**j, 2, len(rho) >> j + 1, 2**i, 2, len(rho) >> i + 1)
            source, target = rho.reshape(shape), change.reshape(shape)
            target[:, 1, :, :, 1] += 2 * self.shared_rates[i, j] * source[:, 0, :, :, 0]

    def moments(self, rho: Complexes) -> tuple[Floats, Floats]:
        """<s_i^m>, (N, 3), and C^mn, (3, 3)."""
        site_spin = np.einsum("ikl,mlk->im", self._site_matrices(rho), self._s).real
        spin = site_spin.sum(axis=0)
        return site_spin, self.pairs(rho).sum(axis=(0, 1)) - np.outer(spin, spin)

    def pairs(self, rho: Complexes) -> Floats:
        """Re <s_i^m s_j^n>, (N, N, 3, 3)."""
        s, sites = self._s, np.arange(self._sites)
        pair = np.empty((self._sites, self._sites, 3, 3))
        pair[sites, sites] = np.einsum("ikl,mlp,npk->imn", self._site_matrices(rho), s, s).real
        for i, j in combinations(range(self._sites), 2):
            reduced = np.einsum("aibjcakblc->ijkl", pair_view(rho, self._d, i, j))
            pair[i, j] = np.einsum("ijkl,mki,nlj->mn", reduced, s, s).real
            pair[j, i] = pair[i, j].T
        return pair

    def _site_matrices(self, rho: Complexes) -> Complexes:
        views = (site_view(rho, self._d, site) for site in range(self._sites))
        return np.array([np.einsum("aibakb->ik", view) for view in views])
