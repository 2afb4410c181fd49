"""Phase points of a product state: the discrete Wigner function, sampled or enumerated."""

import math
from typing import Protocol

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.observables import transverse_frame

_CORNERS = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
_EDGES = [(0, 1), (0, -1), (1, 0), (-1, 0)]

#: The (y, z) of each scheme's equally likely points for a spin along +x, where x = 1.
SCHEMES = {
    "1-1": _CORNERS,
    "0-1": _EDGES,
    "all": _CORNERS + _EDGES,
    "wootters": [(1, 1), (-1, -1)],
}

_WORDS_IN_COUNTER = 4
_ROUNDING = 1e-12


class Sampler(Protocol):
    """Gives trajectory number k its phase point, whatever else is drawn before or beside it."""

    #: How many points there are to sum over, or None if they are drawn at random.
    size: int | None

    def draw(self, indices: range) -> tuple[Floats, Floats]:
        """The phase points (n, N, components) and their weights (n)."""


def random_words(seed: int, stream: int, indices: range, count: int) -> np.ndarray:
    """`count` 64-bit words for each index, from its own stretch of Philox's counter."""
    blocks = -(-count // _WORDS_IN_COUNTER)
    width = blocks * _WORDS_IN_COUNTER
    key = np.array([seed, stream], np.uint64)
    generator = np.random.Philox(key=key, counter=indices.start * blocks)
    if indices.step == 1:
        return generator.random_raw((len(indices), width))[:, :count]
    words = np.empty((len(indices), width), np.uint64)
    for row in words:
        row[:] = generator.random_raw(width)
        generator.advance((indices.step - 1) * blocks)
    return words[:, :count]


def spin_directions(model: Model) -> Floats:
    """Unit vectors along the Bloch vectors, and +x for a fully mixed site."""
    length = np.linalg.norm(model.bloch, axis=1, keepdims=True)
    return np.where(length > 0, model.bloch / np.where(length > 0, length, 1), [1.0, 0.0, 0.0])


def site_frames(model: Model) -> Floats:
    """The two vectors (N, 2, 3) that play the parts of y and z at each site.

    A spin along a coordinate axis takes the other two. Any other takes the principal axes of
    the couplings in its transverse plane, or failing that of the fields, or of the other spins,
    so that its points turn with the model.
    """
    directions = spin_directions(model)
    frames = transverse_frame(directions)
    strengths = [0.0 if j is None else np.linalg.norm(j) for j in model.couplings]
    undecided = np.count_nonzero(np.abs(directions) > _ROUNDING, axis=1) > 1
    for tensor in (np.diag(strengths), model.field.T @ model.field, model.bloch.T @ model.bloch):
        values, vectors = np.linalg.eigh(frames @ tensor @ frames.swapaxes(1, 2))
        decided = undecided & (values[:, 1] - values[:, 0] > 1e-6 * np.trace(tensor))
        second = np.einsum("ik,ikm->im", vectors[:, :, 1], frames)
        frames[decided] = np.stack([np.cross(second, directions), second], axis=1)[decided]
        undecided &= ~decided
    return frames


class _SitePoints:
    """Each site's points: K about its direction n, then the same K about -n.

    A Bloch vector of length r is the mixture of the two, with weights (1 + r)/2 and (1 - r)/2.
    """

    def __init__(self, model: Model, scheme: str) -> None:
        transverse = np.array(SCHEMES[scheme], float)
        along, frames = spin_directions(model)[:, None], site_frames(model)
        self.sites, self.count = model.sites, len(transverse)
        self.table = np.concatenate(
            [along + transverse @ frames, -along + (transverse * [-1, 1]) @ frames], axis=1
        ).reshape(-1, 3)
        reversed_share = (1 - np.linalg.norm(model.bloch, axis=1)) / 2
        self.reversed_share = np.where(reversed_share > _ROUNDING, reversed_share, 0)

    def look_up(self, choices: Ints) -> Floats:
        return self.table.take(choices + 2 * self.count * np.arange(self.sites), axis=0)


class RandomPoints:
    size: int | None = None

    def __init__(self, model: Model, scheme: str, seed: int, stream: int = 0) -> None:
        self._points, self._key = _SitePoints(model, scheme), (seed, stream)

    def draw(self, indices: range) -> tuple[Floats, Floats]:
        points = self._points
        words = random_words(*self._key, indices, points.sites)
        # K is a power of two: the low bits choose the point, and the high 53 the sign.
        choices = words.view(np.int64) & (points.count - 1)
        if points.reversed_share.any():
            choices += points.count * ((words >> 11) * 2.0**-53 < points.reversed_share)
        return points.look_up(choices), np.ones(len(indices))


class EveryPoint:
    def __init__(self, model: Model, scheme: str) -> None:
        self._points = _SitePoints(model, scheme)
        self._radices = self._points.count * np.where(self._points.reversed_share > 0, 2, 1)
        self.size: int | None = math.prod(self._radices.tolist())

    def draw(self, indices: range) -> tuple[Floats, Floats]:
        points = self._points
        places = np.cumprod([1, *self._radices[:-1]])
        numbers = np.arange(indices.start, indices.stop, indices.step)
        choices = numbers[:, None] // places % self._radices
        shares = np.where(choices < points.count, 1 - points.reversed_share, points.reversed_share)
        return points.look_up(choices), np.prod(shares / points.count, axis=1)


class MeanPoint:
    """No sampling: the state's own Bloch vectors, for the plain cumulant expansion."""

    size: int | None = 1

    def __init__(self, model: Model) -> None:
        self._bloch = model.bloch

    def draw(self, indices: range) -> tuple[Floats, Floats]:
        return np.tile(self._bloch, (len(indices), 1, 1)), np.ones(len(indices))


def make_sampler(model: Model, scheme: str, trajectories: int | str, seed: int) -> Sampler:
    if scheme == "none":
        return MeanPoint(model)
    if trajectories == "enumerate":
        return EveryPoint(model, scheme)
    return RandomPoints(model, scheme, seed)
