"""Phase points above spin 1/2.

A site starts in one level |0> of its spin along its Bloch vector. Its phase point operator is

    |0><0| + sum_k [(y_k - i z_k) |0><k| + h.c.] / 2

over the 2s other levels, with each (y_k, z_k) drawn from the scheme as for a spin 1/2. Under 1-1
every operator on the site then has its quantum mean and variance, and every two their covariance.
"""

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.algebra import turn_operator
from bbgky_mpi.models.basis import expectations
from bbgky_mpi.models.model import Model
from bbgky_mpi.sampling.frames import site_frames, spin_directions
from bbgky_mpi.sampling.points import number_rows


class LevelPoints:
    def __init__(self, model: Model, transverse: Floats) -> None:
        spin, others = model.spin, round(2 * model.spin)
        axes = np.concatenate([site_frames(model), spin_directions(model)[:, None]], axis=1)
        starts = np.zeros(model.sites) if model.levels is None else spin - model.levels
        by_site = np.column_stack([axes.reshape(-1, 9), np.rint(starts)])
        # A large lattice has few different sites.
        kinds, self._kind = np.unique(by_site, axis=0, return_inverse=True)
        turns = kinds[:, :9].reshape(-1, 3, 3).swapaxes(1, 2)
        vectors = scipy.spatial.transform.Rotation.from_matrix(turns).as_rotvec()
        amplitudes = (transverse @ [0.5, -0.5j])[:, None, None]
        means, swings = [], []
        for vector, start in zip(vectors, kinds[:, 9].astype(int), strict=True):
            first, *rest = np.roll(turn_operator(spin, vector).T, -start, axis=0)
            means.append(expectations(spin, np.outer(first, first.conj())))
            for level in rest:
                swing = amplitudes * np.outer(first, level.conj())
                swings.append(expectations(spin, swing + swing.conj().swapaxes(1, 2)))
        self._kind, self._starts = self._kind.ravel(), kinds[:, 6:]
        self.count, self.mean = len(transverse), np.array(means)[self._kind]
        self.reversed_share = np.zeros(model.sites * others)
        self._swings = np.reshape(swings, (len(kinds), others, self.count, -1))

    def look_up(self, choices: Ints) -> Floats:
        others = self._swings.shape[1]
        points = np.tile(self.mean, (len(choices), 1, 1))
        for level in range(others):
            points += self._swings[self._kind, level, choices[:, level::others]]
        return points

    def kinds(self) -> Ints:
        """Only the two levels next to the initial one are reached by the spin operator."""
        others, levels = self._swings.shape[1], self._starts[:, 3:]
        is_next = np.abs((levels + np.arange(1, others + 1)) % (others + 1) - levels) == 1
        labels = number_rows(self._starts)[:, None] * others + np.arange(others)
        found = np.full(labels.shape, -1)
        found[is_next] = np.unique(labels[is_next], return_inverse=True)[1]
        return found[self._kind].ravel()
