"""The initial state on the full Hilbert space: as Psi with rho = Psi Psi^dagger, or as rho."""

import math
from itertools import combinations

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.algebra import Complexes, dimension, spin_matrices
from bbgky_mpi.models.model import Model
from bbgky_mpi.references.density import pair_view
from bbgky_mpi.references.hilbert import kronecker
from bbgky_mpi.references.spin import density_root

#: Smaller cumulants, and smaller eigenvalues of a dimer's density matrix, are rounding noise.
_NEGLIGIBLE = 1e-12

#: Sites, and R with R R^dagger their density matrix.
Factor = tuple[list[int], Complexes]


def factors(model: Model) -> list[Factor] | None:
    """The state as a product over single sites and disjoint dimers; None if it is not one."""
    roots = _site_roots(model)
    if model.cumulants is None:
        return [([site], root) for site, root in enumerate(roots)]
    linked = np.abs(model.cumulants).max(axis=(2, 3)) > _NEGLIGIBLE
    if linked.sum(axis=1).max() > 1:
        return None
    found = [([int(site)], roots[site]) for site in np.flatnonzero(~linked.any(axis=1))]
    for i, j in np.argwhere(np.triu(linked)).tolist():
        product = np.kron(roots[i], roots[j])
        cumulant = _cumulant_operator(model.cumulants[i, j], model.spin)
        weights, vectors = np.linalg.eigh(
            product @ product.conj().T + cumulant.reshape(len(product), -1)
        )
        if weights[0] < -_NEGLIGIBLE:
            return None
        kept = weights > _NEGLIGIBLE
        found.append(([i, j], vectors[:, kept] * np.sqrt(weights[kept])))
    return found


def rank(parts: list[Factor]) -> int:
    """The number of columns of Psi."""
    return math.prod(root.shape[1] for _, root in parts)


def amplitudes(model: Model) -> Complexes:
    """Psi, for a model that has `factors`."""
    parts = factors(model)
    assert parts is not None
    order = np.argsort([site for sites, _ in parts for site in sites])
    state = kronecker(root for _, root in parts)
    by_site = state.reshape(*[dimension(model.spin)] * model.sites, -1)
    return np.ascontiguousarray(by_site.transpose(*order, -1)).reshape(state.shape)


def density_matrix(model: Model) -> Complexes:
    """The operator with the model's one- and two-spin cumulants, and no higher ones.

        rho = prod_{i<j} (1 + c_ij Tr_ij) prod_k rho_k

    c_ij has no trace on either site, so each term holds disjoint pairs. rho need not be positive.
    """
    rho = kronecker(root @ root.conj().T for root in _site_roots(model))
    if model.cumulants is not None:
        for i, j in combinations(range(model.sites), 2):
            if model.cumulants[i, j].any():
                view = pair_view(rho, dimension(model.spin), i, j)
                cumulant = _cumulant_operator(model.cumulants[i, j], model.spin)
                view += np.einsum("ijkl,apbqcdpeqf->aibjcdkelf", cumulant, view, optimize=True)
    return rho


def _cumulant_operator(cumulant: Floats, spin: float) -> Complexes:
    """c = sum_mn c^mn s^m s^n / [Tr (s^z)^2]^2, with indices (ket, ket, bra, bra)."""
    s = spin_matrices(spin)
    return np.einsum("mn,mik,njl->ijkl", cumulant, s, s) / np.vdot(s[2], s[2]) ** 2


def _site_roots(model: Model) -> list[Complexes]:
    if model.spin == 0.5:
        return [density_root(bloch) for bloch in model.bloch]
    levels = np.full(model.sites, model.spin) if model.levels is None else model.levels
    _, vectors = np.linalg.eigh(np.tensordot(model.bloch, spin_matrices(model.spin), 1))
    return [v[:, [round(m + model.spin)]] for v, m in zip(vectors, levels, strict=True)]
