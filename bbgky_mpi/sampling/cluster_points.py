"""The phase point of a cluster, made from those of its sites.

A site in the state |0> has the phase point operator |0><0| + xi |1><0| + h.c. A cluster's is given
in one of two forms, each of which has the true state for its mean:

- As Pauli strings, it is the product of its sites' operators.
- As state vectors, it is |0><0| + |phi><0| + h.c., where |0> is the product state and phi has the
  amplitude w^(n - 1) xi_1 ... xi_n for each set of n flipped sites. That has rank 2.

A dimer in a pure state is a product state too, of two spins that one unitary turns into its sites.
"""

import functools
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.algebra import Complexes, spin_matrices
from bbgky_mpi.models.clusters import Clusters, correlated_links, find_dimers
from bbgky_mpi.models.model import Model
from bbgky_mpi.sampling.frames import site_frames, spin_directions

_PAULIS = np.array([np.eye(2), *spin_matrices(0.5)])
_PAIR_PAULIS = np.array([np.kron(first, second) for first in _PAULIS for second in _PAULIS])

#: How far from pure a state may be, and how far apart two equal amplitudes.
_ROUNDING = 1e-9
#: w. At 1, phi is that of the product of the sites' operators. At sqrt(2), every operator of a
#: cluster has its quantum variance, but the points scatter widely. In between is the most accurate.
_FLIP_WEIGHT = 1.2


class ClusterPoints:
    """What the forms share: the dimers, and the points of the spins that stand in for them."""

    def __init__(self, model: Model, clusters: Clusters) -> None:
        self._model, self._clusters = model, clusters
        dimers = find_dimers(model.cumulants)
        dimers = dimers[np.equal(*clusters.owner[dimers.T])]
        states = _density_matrices(model, dimers)
        is_pure = np.einsum("kab,kba->k", states, states).real > 1 - _ROUNDING
        is_pure &= np.linalg.eigvalsh(states)[:, 0] > -_ROUNDING
        self._dimers, self._unitaries = dimers[is_pure], _unitaries(states[is_pure])
        self._frames = site_frames(model)[self._dimers] if is_pure.any() else None
        self._directions = spin_directions(model)
        self._directions[self._dimers] = 0, 0, 1

    def check_uncorrelated(self) -> None:
        """Refuse any correlation but that of a pure dimer inside a cluster."""
        if self._model.cumulants is None:
            return
        linked = np.triu(correlated_links(self._model.cumulants))
        linked[*self._dimers.T] = False
        for i, j in np.argwhere(linked)[:1]:
            raise InputError(
                "method.order = 1 holds no correlations but those of pure dimers inside its "
                f"clusters, and [initial] has others, as between sites {i} and {j}; give clusters "
                "that keep each dimer whole, or set method.order = 2"
            )

    def _site_points(self, points: Floats) -> Floats:
        if self._frames is None:
            return points
        points = points.copy()
        across = np.einsum("ndsm,dskm->ndsk", points[:, self._dimers], self._frames)
        points[:, self._dimers] = np.concatenate([across, np.ones_like(across[..., :1])], axis=3)
        return points

    def _entangle(self, states: np.ndarray, group: Ints, matrices: np.ndarray) -> None:
        """Apply each dimer's matrix to the states (n, clusters, d^k) of a group of clusters."""
        size = group.shape[1]
        levels = round(matrices.shape[-1] ** 0.5)
        by_site = states.reshape(*states.shape[:2], *[levels] * size)
        for s, t, chosen, dimers in self._dimers_in(group):
            both = np.moveaxis(by_site, (2 + s, 2 + t), (2, 3))
            part = both[:, chosen]
            flat = part.reshape(*part.shape[:2], levels**2, -1)
            both[:, chosen] = (matrices[dimers] @ flat).reshape(part.shape)

    def _dimers_in(self, group: Ints) -> Iterator[tuple[int, int, Ints, Ints]]:
        """For each two places in a cluster: the clusters that have a dimer there, and which."""
        number = np.full(self._model.sites, -1)
        number[self._dimers] = np.arange(len(self._dimers))[:, None]
        for s, t in combinations(range(group.shape[1] if len(self._dimers) else 0), 2):
            first, second = number[group[:, s]], number[group[:, t]]
            if len(chosen := np.flatnonzero((first == second) & (first >= 0))):
                yield s, t, chosen, first[chosen]


class StringPoints(ClusterPoints):
    """The means of each cluster's 4^k strings. With `as_pairs`, a lone site has an idle partner."""

    def __init__(self, model: Model, clusters: Clusters, *, as_pairs: bool) -> None:
        super().__init__(model, clusters)
        self._as_pairs = as_pairs
        turned = (
            self._unitaries[:, None] @ _PAIR_PAULIS @ self._unitaries.conj().swapaxes(1, 2)[:, None]
        )
        self._turns = np.einsum("aij,kbji->kab", _PAIR_PAULIS, turned).real / 4

    def __call__(self, points: Floats) -> Floats:
        if len(self._clusters.sizes) == 1 and not self._as_pairs:
            # Nothing feels this cluster, so its mean is all that counts.
            points = np.broadcast_to(self._model.bloch, points.shape)
        sites = np.concatenate([np.ones_like(points[..., :1]), self._site_points(points)], axis=2)
        parts = []
        for group in self._clusters.by_size():
            factors = [sites[:, members] for members in group.T]
            if self._as_pairs and len(factors) == 1:
                factors.append(np.eye(4)[:1, None])
            strings = _kronecker(factors)
            if group.shape[1] > 1:
                self._entangle(strings, group, self._turns)
            if self._as_pairs and group.shape[1] == 2 and self._model.cumulants is not None:
                is_product = ~np.isin(group[:, 0], self._dimers)
                cumulants = self._model.cumulants[*group.T] * is_product[:, None, None]
                strings += np.pad(cumulants, ((0, 0), (1, 0), (1, 0))).reshape(-1, 16)
            parts.append(strings.reshape(len(points), 1, -1))
        return np.concatenate(parts, axis=2)


class VectorPoints(ClusterPoints):
    """psi = |0> and chi = |0> / 2 + phi, level by level, as pairs of real numbers."""

    def __call__(self, points: Floats) -> Floats:
        points = self._site_points(points)
        is_along = np.einsum("nim,im->ni", points, self._directions) > 0
        along = np.where(is_along[..., None], self._directions, -self._directions)
        states = _spinors(along)
        # Nothing feels a lone cluster, so its mean is all that counts.
        x, y, z = np.moveaxis((points - along) / 2 * (len(self._clusters.sizes) > 1), 2, 0)
        up, down = states[..., 0], states[..., 1]
        flips = np.stack([z * up + (x - 1j * y) * down, (x + 1j * y) * up - z * down], axis=2)
        w = _FLIP_WEIGHT
        tilted, parts = states + w * flips, []
        for group in self._clusters.by_size():
            psi, chi = (_kronecker([v[:, sites] for sites in group.T]) for v in (states, tilted))
            chi = chi / w + (0.5 - 1 / w) * psi
            for vector in (psi, chi):
                self._entangle(vector, group, self._unitaries)
            parts.append(np.stack([psi, chi], axis=3).view(float).reshape(len(points), 1, -1))
        return np.concatenate(parts, axis=2)


def _kronecker(factors: list[np.ndarray]) -> np.ndarray:
    """Over the last axis of (n, clusters, d) arrays. The result is in C order."""

    def product(rest: np.ndarray, first: np.ndarray) -> np.ndarray:
        whole = first[..., None] * rest[..., None, :]
        return whole.reshape(*whole.shape[:2], -1)

    return np.ascontiguousarray(functools.reduce(product, reversed(factors)))


def _spinors(directions: Floats) -> Complexes:
    x, y, z = np.moveaxis(directions, -1, 0)
    large = 1 + np.abs(z)
    parts = np.where(z >= 0, large, x - 1j * y), np.where(z >= 0, x + 1j * y, large)
    return np.stack(parts, axis=-1) / np.sqrt(2 * large)[..., None]


def _density_matrices(model: Model, dimers: Ints) -> Complexes:
    means = np.pad(model.bloch[dimers], ((0, 0), (0, 0), (1, 0)), constant_values=1)
    strings = means[:, 0, :, None] * means[:, 1, None]
    if model.cumulants is not None:
        strings[:, 1:, 1:] += model.cumulants[*dimers.T]
    return np.tensordot(strings.reshape(-1, 16), _PAIR_PAULIS, 1) / 4


def _unitaries(states: Complexes) -> Complexes:
    """For each pure state, a unitary that makes it from |00>. It is a reflection, where an
    eigensolver's choice among the other three states would depend on the machine."""
    found = np.empty_like(states)
    for unitary, state in zip(found, states, strict=True):
        weights = state.diagonal().real
        pivot = np.argmax(weights > weights.max() - _ROUNDING)
        normal = state[:, pivot] / np.sqrt(weights[pivot]) + np.eye(4)[pivot]
        reflection = np.eye(4) - 2 * np.outer(normal, normal.conj()) / np.vdot(normal, normal)
        unitary[:] = reflection[:, np.arange(4) ^ pivot]
    return found
