"""The offsets r' - r between the cells of a lattice, and sums over them by Fourier transform."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats, Ints


class Offsets(NamedTuple):
    """The layout of a stencil's last axes. Its first two are the basis sites at r and at r'."""

    cells: tuple[int, ...]
    periodic: tuple[bool, ...]

    @property
    def lengths(self) -> tuple[int, ...]:
        return tuple(n if wraps else 2 * n - 1 for n, wraps in zip(*self, strict=True))

    @property
    def origin(self) -> tuple[int, ...]:
        """Where a stencil has the offset zero."""
        return tuple(0 if wraps else n - 1 for n, wraps in zip(*self, strict=True))

    @property
    def periods(self) -> tuple[int, ...]:
        """The lengths of transforms in which no two offsets meet."""
        return tuple(
            length if wraps else scipy.fft.next_fast_len(length, real=True)
            for length, wraps in zip(self.lengths, self.periodic, strict=True)
        )

    def values(self) -> list[Ints]:
        """The offset at each index of each direction."""
        return [np.arange(n) - zero for n, zero in zip(self.lengths, self.origin, strict=True)]

    def distances(self) -> list[Ints]:
        """|offset| at each index of each direction, the shorter way round a periodic one."""
        return [
            np.minimum(offsets, n - offsets) if wraps else np.abs(offsets)
            for n, wraps, offsets in zip(*self, self.values(), strict=True)
        ]

    def opened(self, stencil: Floats) -> Floats:
        """The stencil of the same matrix, laid out as if every direction were open."""
        for axis, (n, wraps) in enumerate(zip(*self, strict=True), 2):
            if wraps:
                stencil = stencil.take(np.arange(1 - n, n), axis)
        return stencil

    def reversed(self, stencil: Floats) -> Floats:
        """The stencil of the transposed matrix."""
        flipped = np.flip(stencil.swapaxes(0, 1), self._axes)
        return np.roll(flipped, [int(wraps) for wraps in self.periodic], self._axes)

    def spectrum(self, stencil: np.ndarray) -> np.ndarray:
        """What `correlate` needs of a stencil."""
        wrapped = np.zeros(stencil.shape[:2] + self.periods)
        wrapped[self._wrapped_index] = stencil
        return scipy.fft.rfftn(wrapped, axes=self._axes).conj()

    def correlate(self, spectrum: np.ndarray, x: Floats) -> Floats:
        """y[r, a] = sum_{r', b} stencil[a, b][r' - r] x[r', b], for x of (lattice sites, k)."""
        waves = np.einsum("ab...,kb...->ka...", spectrum, self._transform(x))
        y = scipy.fft.irfftn(waves, self.periods, self._axes)[:, :, *map(slice, self.cells)]
        return np.moveaxis(y, (0, 1), (-1, -2)).reshape(x.shape)

    def pair_counts(self, filled: Floats | None) -> Floats:
        """How many pairs of sites each entry of a stencil couples, in a shape that broadcasts.

        `filled` is 1 at each occupied lattice site and 0 at each vacant one; None if all are 1.
        """
        if filled is None:
            lines = [
                np.full(1, float(n)) if wraps else n - np.abs(offsets)
                for n, wraps, offsets in zip(*self, self.values(), strict=True)
            ]
            return math.prod(np.ix_(*lines), start=np.ones((1,) * (2 + len(lines))))
        waves = self._transform(filled[:, None])[0]
        counts = scipy.fft.irfftn(waves.conj()[:, None] * waves, self.periods, self._axes)
        return np.rint(counts[self._wrapped_index])

    @property
    def _axes(self) -> tuple[int, ...]:
        return tuple(range(2, 2 + len(self.cells)))

    @property
    def _wrapped_index(self) -> tuple[Any, ...]:
        """Where a transform has each entry of a stencil: negative offsets count from its end."""
        return slice(None), slice(None), *np.ix_(*self.values())

    def _transform(self, x: Floats) -> np.ndarray:
        """From (lattice sites, k) to (k, basis, *wavevectors)."""
        by_cell = np.moveaxis(x.reshape(*self.cells, -1, x.shape[1]), (-1, -2), (0, 1))
        return scipy.fft.rfftn(by_cell, self.periods, self._axes)
