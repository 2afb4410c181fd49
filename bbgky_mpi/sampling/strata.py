"""Random phase points whose collective modes are spread evenly over their distribution.

The modes are the sums of y_i and of z_i, each in the site's own axes, over the sites that start
alike. They are nearly Gaussian, and early on they decide most of what a trajectory does.

A scheme's points come in opposite pairs. A site draws its pair at random, and needs only a sign.
For each kind of pair, a Gaussian number gives the count of plus signs through the two cumulative
distributions, and those signs go to random sites. So every phase point has exactly the distribution
of `RandomPoints`, as long as the Gaussian numbers are independent. Their two combinations that
are the modes come from a Kronecker sequence, shift + n alpha mod 1, whose random shift makes each
term uniform. The terms of one sequence avoid each other; two sequences are independent.

The rare points far out in a mode make most of the scatter. So the first pair of modes is drawn with
twice its variance, as the radius sqrt(-4 ln u), and the weight 2u restores the distribution. Each
term gives two points, with u and 1 - u and a quarter turn apart, whose weights add up to 2.
"""

import functools

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config.schema import Sampling
from bbgky_mpi.models.model import Model
from bbgky_mpi.sampling.points import transverse_points
from bbgky_mpi.sampling.samplers import random_words, site_points

#: With more kinds of site than this, as in a spiral, all of them make one pair of modes.
_MOST_KINDS = 4
#: The real root of x^3 = x + 1, whose inverse powers fill a square most evenly.
_PLASTIC = 1.324717957244746
#: Roots of primes, each chosen to resonate least with the steps before it.
_ROOTS = np.sqrt([107, 83, 191, 41, 167, 181, 59])
#: alpha, in units of 2^-64: for the number of reversed spins, then for the radius and the angle of
#: each pair of modes. They are part of the checkpoint format.
_STEPS = [_ROOTS[0], 1 / _PLASTIC, 1 / (_PLASTIC * _PLASTIC), *_ROOTS[1:]]
_ALPHA = (np.modf(_STEPS)[0] * 2.0**64).astype(np.uint64)
_IS_ANGLE = np.array([False, *[False, True] * _MOST_KINDS])
_QUARTER = np.uint64(2**62)
#: Added to a stream's number, for that of its sequences' shifts.
_SHIFTS = 2**32
#: A sorting key holds the group in its highest bits, and random ones below.
_GROUP_BITS = 6
_ROUNDING = 1e-9


class StratifiedPoints:
    """Trajectory k has the `each` points from k * each on. Trajectories that are a multiple of
    `period` apart continue one sequence."""

    size: int | None = None

    def __init__(
        self, model: Model, scheme: Sampling, seed: int, period: int, stream: int = 0, each: int = 1
    ) -> None:
        self._points, self._key = site_points(model, scheme), (seed, stream)
        self._period, self._each = period, each
        transverse = transverse_points(scheme)
        pairs = _opposite_pairs(transverse)
        self._pair_count, self._swings = len(pairs), transverse[pairs[:, 0]]
        if self._points.reversed_share.any():
            pairs = np.concatenate([pairs, pairs + len(transverse)])
            self._swings = np.concatenate([self._swings, self._swings * [-1, 1]])
        kinds = self._points.kinds()
        kinds = np.minimum(kinds, 0) if kinds.max() >= _MOST_KINDS else kinds
        self._kinds = int(kinds.max()) + 1
        # A group is the choices of one kind that drew one pair. Those of no kind come first.
        self._first_groups = ((kinds + 1) * len(pairs)).astype(np.uint8)
        self._choices = np.tile(pairs.ravel(), self._kinds + 1)
        self._shift = functools.cache(self._draw_shift)

    def draw(self, indices: range) -> tuple[Floats, Floats]:
        slots, groups = len(self._first_groups), len(self._choices) // 2
        is_mixed = bool(self._points.reversed_share.any())
        words = random_words(*self._key, indices, groups + slots * (1 + 2 * is_mixed))
        terms, (free, keys) = self._terms(indices), np.split(words, [groups], axis=1)
        keys, further = keys[:, :slots], keys[:, slots:]

        group = self._first_groups + (keys & (self._pair_count - 1)).astype(np.uint8)
        if is_mixed:
            group += self._reversed(terms[:, 0], further) * np.uint8(self._pair_count)
        places = group + groups * np.arange(len(group))[:, None]
        sizes = np.bincount(places.ravel(), minlength=free.size).reshape(free.shape)
        levels = scipy.special.ndtr(self._gaussians(terms[:, 1:], _uniform(free), sizes))
        keys = keys >> _GROUP_BITS | group.astype(np.uint64) << 64 - _GROUP_BITS
        signs = keys < _thresholds(keys, sizes, binomial_quantile(levels, sizes, 0.5)).take(places)
        return self._points.look_up(self._choices.take(2 * group + ~signs)), 2 * terms[:, 1]

    def _draw_shift(self, sequence: int) -> np.ndarray:
        seed, stream = self._key
        return random_words(seed, stream + _SHIFTS, range(sequence, sequence + 1), len(_ALPHA))[0]

    def _terms(self, indices: range) -> Floats:
        """Those of the Kronecker sequences, (n, len(_ALPHA))."""
        owners, offsets = np.divmod(
            np.arange(indices.start, indices.stop, indices.step), self._each
        )
        rounds, sequences = np.divmod(owners, self._period)
        used, which = np.unique(sequences, return_inverse=True)
        shifts = np.array([self._shift(sequence) for sequence in used.tolist()])
        numbers = (rounds * self._each + offsets).astype(np.uint64)[:, None]
        terms = shifts[which] + numbers // 2 * _ALPHA
        return _uniform(np.where(numbers % 2, np.where(_IS_ANGLE, terms + _QUARTER, ~terms), terms))

    def _reversed(self, levels: Floats, words: np.ndarray) -> np.ndarray:
        """The largest share proposes a binomial number of sites; each accepts by its own."""
        shares, (keys, chances) = self._points.reversed_share, np.split(words, 2, axis=1)
        keys, sizes = keys >> _GROUP_BITS, np.full((len(keys), 1), len(shares))
        counts = binomial_quantile(levels[:, None], sizes, shares.max())
        return (keys < _thresholds(keys, sizes, counts)) & (
            _uniform(chances) < shares / shares.max()
        )

    def _gaussians(self, terms: Floats, free: Floats, sizes: Ints) -> Floats:
        """Independent normal numbers (n, groups), whose parts along the modes follow `terms`."""
        shape = len(free), self._kinds + 1, len(self._swings)
        gaussians = scipy.special.ndtri(free).reshape(shape)
        own, terms = gaussians[:, 1:], terms[:, : 2 * self._kinds]
        radii, angles = np.sqrt(-2 * np.log(terms[:, 0::2])), 2 * np.pi * terms[:, 1::2]
        radii[:, 0] *= np.sqrt(2)
        roots, earlier = np.sqrt(sizes.reshape(shape)[:, 1:]), np.zeros_like(own)
        for swing, wanted in zip(self._swings.T, (np.cos(angles), np.sin(angles)), strict=True):
            mode = roots * swing
            full = np.linalg.norm(mode, axis=2, keepdims=True)
            mode -= earlier * np.vecdot(earlier, mode)[..., None]
            length = np.linalg.norm(mode, axis=2, keepdims=True)
            earlier = mode / np.where(length > _ROUNDING * full, length, np.inf)
            own += earlier * (radii * wanted - np.vecdot(earlier, own))[..., None]
        return gaussians.reshape(free.shape)


def binomial_quantile(levels: Floats, trials: Ints, chance: float) -> Ints:
    """The least k with P(successes <= k) >= level, by walking from the normal approximation."""
    spread = np.sqrt(trials * chance * (1 - chance))
    guess = trials * chance + spread * scipy.special.ndtri(levels).clip(-9, 9)
    counts = np.rint(guess).clip(0, trials).astype(np.int64).ravel()
    levels, sizes = levels.ravel(), trials.ravel()
    for step in (1, -1):
        moving = np.arange(len(counts))
        while len(moving := moving[counts[moving] != (sizes[moving] if step > 0 else 0)]):
            k = counts[moving] + min(step, 0)
            is_short = scipy.special.betainc(sizes[moving] - k, k + 1, 1 - chance) < levels[moving]
            moving = moving[is_short == (step > 0)]
            counts[moving] += step
    return counts.reshape(trials.shape)


def _thresholds(keys: np.ndarray, sizes: Ints, counts: Ints) -> np.ndarray:
    """For each row and group, a key that has `counts` of the group's keys below it."""
    ordered = np.full((len(keys), keys.shape[1] + 1), np.iinfo(np.uint64).max, np.uint64)
    ordered[:, :-1] = keys
    ordered.sort(axis=1)
    return np.take_along_axis(ordered, sizes.cumsum(axis=1) - sizes + counts, axis=1)


def _opposite_pairs(transverse: Floats) -> Ints:
    """The places (K / 2, 2) of each point and its opposite."""
    order = np.lexsort(transverse.T)
    return np.column_stack([order[::-1], order])[: len(order) // 2]


def _uniform(words: np.ndarray) -> Floats:
    """Strictly between 0 and 1."""
    return ((words >> 12) + 0.5) * 2.0**-52
