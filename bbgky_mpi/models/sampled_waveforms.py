"""Finely sampled waveforms as a few polynomials, so that an integrator stops only where it must.

Each sample stands for the interval between the midpoints to its neighbours. A run of samples
becomes one piece if a polynomial fits it. Jumps and kinks end a run, and so become edges.

A spin answers to the integral of its field. So a fit is judged by the running integral of its
residual, and rounded digits in the samples, which cancel there, do not break a run.
"""

import functools

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.protocol import Waveform

_DEGREE = 9
#: The running integral of the residual may reach this share of the area of the largest sample.
_TOLERANCE = 1e-3
#: A polynomial of degree k needs k times this many samples, or it could swing between them.
_SAMPLES_PER_DEGREE = 2
#: A shorter run may fail for its low degree alone, where a longer one fits.
_SHORT_RUN = 64
#: A sample whose gaps to its neighbours differ by more than this factor is held, not fitted.
_UNEVEN = 2.5


def fitted(times: Floats, values: Floats) -> Waveform:
    """The waveform of the samples. It is constant before the first and after the last."""
    borders = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    samples = _Samples(times, values, borders)
    pieces, first = {0.0: values[:1]}, 0
    while first < len(times):
        end, series = samples.longest_run(first)
        pieces[borders[first]] = _powers(series, borders[end] - borders[first])
        first = end
    pieces[borders[-1]] = values[-1:]

    starts, table = np.array(list(pieces)), np.zeros((len(pieces), _DEGREE + 1))
    for row, powers in zip(table, pieces.values(), strict=True):
        row[: len(powers)] = powers
    if not np.isfinite(table).all():
        raise InputError("the times are too close together to fit; use a smaller unit of time")
    is_flat = np.count_nonzero(table[:, 1:], axis=1) == 0
    is_new = np.ones(len(starts), bool)
    is_new[1:] = ~(is_flat[1:] & is_flat[:-1] & (table[1:, 0] == table[:-1, 0]))
    starts, table = starts[is_new], table[is_new]
    bends = table[:, 2:].copy() if table[:, 2:].any() else None
    return Waveform(starts, np.pad(table[:, :2], ((0, 0), (0, 3))), bends)


def _powers(series: Floats, length: float) -> Floats:
    """A Chebyshev series over a run, in powers of the time since its start."""
    with np.errstate(all="ignore"):
        return series @ _to_powers(len(series)) / length ** np.arange(len(series))


@functools.cache
def _to_powers(count: int) -> Floats:
    rows = (Chebyshev.basis(k, domain=(0, 1)).convert(kind=Polynomial).coef for k in range(count))
    return np.array([np.pad(row, (0, count - len(row))) for row in rows])


class _Samples:
    """Sample k stands for the times from borders[k] to borders[k + 1]."""

    def __init__(self, times: Floats, values: Floats, borders: Floats) -> None:
        self._times, self._values, self._borders = times, values, borders
        self._widths = np.diff(borders)
        gaps = np.diff(times)
        self._allowed = _TOLERANCE * np.abs(values).max() * (gaps.min() if len(gaps) else 0.0)
        # A sample beside a long gap says nothing of a polynomial across it.
        is_uneven = np.maximum(gaps[1:], gaps[:-1]) > _UNEVEN * np.minimum(gaps[1:], gaps[:-1])
        self._uneven = np.append(np.flatnonzero(is_uneven) + 1, len(values))
        self._changes = np.append(np.flatnonzero(np.diff(values)) + 1, len(values))
        self._solved: dict[tuple[int, bytes], tuple[Floats, Floats]] = {}

    def longest_run(self, first: int) -> tuple[int, Floats]:
        """The end of a run from `first`, and its Chebyshev series."""
        total = int(self._uneven[np.searchsorted(self._uneven, first)])
        end = int(self._changes[np.searchsorted(self._changes, first, side="right")])
        series = self._values[first : first + 1]
        if end - first > _DEGREE and (not series[0] or end - first > _SHORT_RUN):
            return end, series  # A pause stays exactly zero, and a plateau exactly flat.
        count, too_far = 4, total + 1
        while end < total and (too_far > total or count <= _SHORT_RUN):
            trial = min(first + count, total)
            count *= 2
            if trial <= end:
                continue
            if (found := self._fit(first, trial)) is not None:
                end, series, too_far = trial, found, total + 1
            else:
                too_far = min(too_far, trial)
        while too_far - end > 1:
            trial = (end + too_far) // 2
            if (found := self._fit(first, trial)) is not None:
                end, series = trial, found
            else:
                too_far = trial
        return end, series

    def _fit(self, first: int, end: int) -> Floats | None:
        """A straight line if one fits these samples, or else a polynomial, or else None."""
        values, widths = self._values[first:end], self._widths[first:end]
        evenly = min(end - first, round(widths.sum() / widths.max()) + 1)
        highest = min(_DEGREE, (evenly - 1) // _SAMPLES_PER_DEGREE)
        for degree in (1, highest) if highest > 1 else (1,) * highest:
            basis, inverse = self._least_squares(first, end, degree)
            series = inverse @ values
            if np.abs((widths * (values - basis @ series)).cumsum()).max() <= self._allowed:
                return series
        return None

    def _least_squares(self, first: int, end: int, degree: int) -> tuple[Floats, Floats]:
        """The polynomials at the samples, and their weighted pseudo-inverse. Rough samples try many
        short runs, which on an even grid are all alike."""
        start, length = self._borders[first], self._borders[end] - self._borders[first]
        x = 2 * (self._times[first:end] - start) / length - 1
        key = degree, (x + 2).astype(np.float32).tobytes()
        if key in self._solved:
            return self._solved[key]
        basis = chebyshev.chebvander(x, degree)
        weighted = basis.T * (self._widths[first:end] / length)
        solved = basis, np.linalg.pinv(weighted @ basis, hermitian=True) @ weighted
        if end - first <= _SHORT_RUN and len(self._solved) < _SHORT_RUN**2:
            self._solved[key] = solved
        return solved
