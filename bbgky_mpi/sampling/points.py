"""The sampling schemes, and their points for spin 1/2."""

from typing import Protocol

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config.schema import Sampling
from bbgky_mpi.models.model import Model
from bbgky_mpi.sampling.frames import site_frames, spin_directions

_CORNERS = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
_EDGES = [(0, 1), (0, -1), (1, 0), (-1, 0)]

#: The (y, z) of each scheme's equally likely points for a spin along +x, where x = 1.
SCHEMES = {
    "1-1": _CORNERS,
    "0-1": _EDGES,
    "all": _CORNERS + _EDGES,
    "wootters": [(1, 1), (-1, -1)],
}

_ROUNDING = 1e-12


def transverse_points(scheme: Sampling) -> Floats:
    """The (y, z) of the scheme of that name, or the four corners with these two variances.

    Sites are drawn independently, so from order 2 on any variances give the exact initial state.
    """
    if isinstance(scheme, str):
        return np.array(SCHEMES[scheme], float)
    return np.array(_CORNERS) * np.sqrt(scheme)


class SitePoints(Protocol):
    """A phase point is a list of independent choices, each among `count` equally likely ones.
    With the probability in `reversed_share`, a choice is among `count` further ones instead."""

    count: int
    reversed_share: Floats
    #: The mean of the points, (N, components).
    mean: Floats

    def look_up(self, choices: Ints) -> Floats:
        """The points (n, N, components) of n lists of choices."""

    def kinds(self) -> Ints:
        """For each choice, a number from 0 that it shares with those that tilt their spins in the
        same way; or -1 if it leaves the spin alone."""


class HalfSpinPoints:
    """Each site's points: K about its direction n, then the same K about -n.

    A Bloch vector of length r is the mixture of the two, with weights (1 + r)/2 and (1 - r)/2.
    """

    def __init__(self, model: Model, transverse: Floats) -> None:
        along, frames = spin_directions(model)[:, None], site_frames(model)
        self.mean, self.count = model.bloch, len(transverse)
        reversed_share = (1 - np.linalg.norm(model.bloch, axis=1)) / 2
        self.reversed_share = np.where(reversed_share > _ROUNDING, reversed_share, 0)
        if (along == along[0]).all() and (frames == frames[0]).all():
            along, frames = along[:1], frames[:1]
        self._along = along[:, 0]
        points = along + transverse @ frames
        if self.reversed_share.any():
            points = np.concatenate([points, (transverse * [-1, 1]) @ frames - along], axis=1)
        self._table, self._firsts = points.reshape(-1, 3), points.shape[1] * np.arange(len(points))

    def look_up(self, choices: Ints) -> Floats:
        return self._table.take(choices + self._firsts, axis=0)

    def kinds(self) -> Ints:
        return np.broadcast_to(number_rows(self._along), len(self.mean))


def number_rows(rows: Floats) -> Ints:
    """Rows that agree to rounding get the same number, from 0."""
    # An irrational offset keeps round numbers away from the edges of the bins.
    return np.unique(np.floor(rows * 1e6 + np.sqrt(0.2)), axis=0, return_inverse=True)[1].ravel()
