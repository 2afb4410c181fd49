"""Giving each trajectory its phase point: at random, or all in turn."""

import math
from typing import Protocol

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config.schema import Sampling
from bbgky_mpi.models.model import Model
from bbgky_mpi.sampling.higher_spin import LevelPoints
from bbgky_mpi.sampling.points import HalfSpinPoints, SitePoints, transverse_points

_WORDS_IN_COUNTER = 4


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


def site_points(model: Model, scheme: Sampling) -> SitePoints:
    transverse = transverse_points(scheme)
    return (HalfSpinPoints if model.spin == 0.5 else LevelPoints)(model, transverse)


class RandomPoints:
    size: int | None = None

    def __init__(self, model: Model, scheme: Sampling, seed: int, stream: int = 0) -> None:
        self._points, self._key = site_points(model, scheme), (seed, stream)

    def draw(self, indices: range) -> tuple[Floats, Floats]:
        points = self._points
        words = random_words(*self._key, indices, len(points.reversed_share))
        # A word's remainder by K chooses the point, and its size the sign. The two are uniform
        # and independent to K / 2^64. For a power of two, a mask gives the remainder faster.
        count = points.count
        choices = (words & (count - 1) if count.bit_count() == 1 else words % count).view(np.int64)
        if points.reversed_share.any():
            choices += count * ((words >> 11) * 2.0**-53 < points.reversed_share)
        return points.look_up(choices), np.ones(len(indices))


class EveryPoint:
    def __init__(self, model: Model, scheme: Sampling) -> None:
        self._points = site_points(model, scheme)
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
    """No sampling: the state's own means, for the plain cumulant expansion."""

    size: int | None = 1

    def __init__(self, model: Model) -> None:
        self._mean = site_points(model, "1-1").mean

    def draw(self, indices: range) -> tuple[Floats, Floats]:
        return np.tile(self._mean, (len(indices), 1, 1)), np.ones(len(indices))


def make_sampler(model: Model, scheme: Sampling, trajectories: int | str, seed: int) -> Sampler:
    if scheme == "none":
        return MeanPoint(model)
    if trajectories == "enumerate":
        return EveryPoint(model, scheme)
    return RandomPoints(model, scheme, seed)
