"""What an experiment does to the spins over time: drives and instant pulses."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np
import scipy
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import NDArray

from bbgky_mpi.arrays import Floats, Ints

#: An output time this close to an edge, relative to it, is that edge but for rounding.
_SIMULTANEOUS = 1e-12


@dataclass(frozen=True, eq=False)
class Waveform:
    """A function of time in smooth pieces. From starts[p] up to the next start it is

        level + slope x + sum_k bends[p, k] x^(k + 2) + amplitude sin(omega t + phase)

    with x = t - starts[p]. The last piece has no end, and neither slope nor bends.

    Attributes:
        starts: (P), increasing from 0.
        pieces: (P, 5): level, slope, amplitude, omega and phase.
        bends: (P, X), or None if every piece is a straight line plus a sine.
    """

    starts: Floats
    pieces: Floats
    bends: Floats | None = None

    def index_at(self, times: Floats) -> Ints:
        """The pieces that hold just after `times`."""
        return np.searchsorted(self.starts, times, side="right") - 1

    def pieces_from(self, times: Floats) -> Floats:
        """The pieces that hold just after `times`, with their levels referred to those."""
        index = self.index_at(times)
        pieces = self.pieces[index]
        pieces[:, 0] += pieces[:, 1] * (times - self.starts[index])
        return pieces

    def value(self, piece: int, time: float) -> float:
        """That of one piece, which may be asked for at both its ends."""
        level, slope, amplitude, omega, phase = self.pieces[piece].tolist()
        x, bend = time - self.starts[piece], 0.0
        for coefficient in () if self.bends is None else self.bends[piece, ::-1].tolist():
            bend = (bend + coefficient) * x
        return level + (slope + bend) * x + amplitude * math.sin(omega * time + phase)

    def polynomial(self, piece: int, time: float) -> list[float]:
        """A piece whose sine stands still, in powers of the time since `time`."""
        bends = [] if self.bends is None else self.bends[piece].tolist()
        powers, x = [0.0, self.pieces[piece, 1], *bends], time - self.starts[piece]
        for lowest in range(len(powers) - 1):  # Horner's scheme, once for each power
            for power in reversed(range(lowest, len(powers) - 1)):
                powers[power] += x * powers[power + 1]
        return [self.value(piece, time), *powers[1:]]

    def peaks(self) -> Floats:
        """A bound (P) on the magnitude in each piece."""
        return np.abs(self.series).sum(axis=1) + np.abs(self.pieces[:, 2])

    def frequencies(self) -> Floats:
        """How fast each piece oscillates or bends (P), in radians per unit of time.

        The series of sin(omega t) over a length L has terms of about (omega L / 4)^k / k!.
        """
        _, _, amplitude, omega, _ = self.pieces.T
        frequencies, sizes = np.abs(omega * (amplitude != 0)), np.abs(self.series[:-1])
        orders = np.arange(2, sizes.shape[1])
        shares = sizes[:, 2:] / np.maximum(sizes.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        phases = 4 * (shares * np.cumprod(orders, dtype=float)) ** (1 / orders)
        frequencies[:-1] += phases.max(axis=1, initial=0) / np.diff(self.starts)
        return frequencies

    @cached_property
    def series(self) -> Floats:
        """Each piece without its sine, as a Chebyshev series over its length: (P, X + 2)."""
        powers = self.pieces[:, :2]
        if self.bends is not None:
            powers = np.hstack([powers, self.bends])
        count = powers.shape[1]
        lengths = np.diff(self.starts, append=self.starts[-1])
        nodes = chebyshev.chebpts1(count)
        to_series = np.linalg.solve(
            chebyshev.chebvander(nodes, count - 1),
            polynomial.polyvander((nodes + 1) / 2, count - 1),
        )
        return powers * lengths[:, None] ** np.arange(count) @ np.triu(to_series).T


@dataclass(frozen=True, eq=False)
class Drive:
    """Adds waveform(t) * field (N, 3) to h. With no field, it multiplies all couplings."""

    waveform: Waveform
    field: Floats | None = None


@dataclass(frozen=True, eq=False)
class Pulse:
    """The instant rotation exp(-i angle axis.S / 2), which turns spins by `angle`.

    Attributes:
        chosen: (N), the sites that it turns; None for all.
    """

    time: float
    axis: tuple[float, float, float]
    angle: float
    chosen: NDArray[np.bool_] | None = None

    @property
    def vector(self) -> Floats:
        return self.angle * np.array(self.axis) / math.hypot(*self.axis)


@dataclass(frozen=True, eq=False)
class Schedule:
    """A run cut at every edge of a drive and at every pulse, into K smooth segments.

    An output at the time of a pulse shows the state after it. A pulse at either end of the run
    has a segment of no length beside it.

    Attributes:
        edges: (K + 1), from 0 to the last output time.
        waveforms: those of the drives.
        turns: (K, 3), the rotation vector of the pulses at each segment's start.
        site_turns: each site's own rotation vector (N, 3), for the segments that start with a
            pulse on chosen sites. It includes all their pulses, and their `turns` are zero.
        times: the output times, with those that meet an edge set exactly to it.
    """

    edges: Floats
    waveforms: tuple[Waveform, ...]
    turns: Floats
    site_turns: dict[int, Floats]
    times: Floats

    @classmethod
    def of(cls, drives: tuple[Drive, ...], pulses: tuple[Pulse, ...], times: Floats) -> "Schedule":
        pulse_times = np.array([pulse.time for pulse in pulses])
        cuts = np.unique(np.concatenate([[0], pulse_times, *(d.waveform.starts for d in drives)]))
        nearest = cuts[np.searchsorted(cuts, times * (1 + _SIMULTANEOUS), side="right") - 1]
        times = np.where(nearest >= times * (1 - _SIMULTANEOUS), nearest, times)
        inside = ((cuts > 0) & (cuts < times[-1])) | np.isin(cuts, pulse_times)
        starts = np.array([0, *cuts[inside & (cuts <= times[-1])]])

        turns = np.zeros((len(starts), 3))
        site_turns: dict[int, Floats] = {}
        for pulse in pulses:  # Simultaneous ones act in the order given.
            if pulse.time > times[-1] or not (pulse.chosen is None or pulse.chosen.any()):
                continue
            segment = int(np.searchsorted(starts, pulse.time, side="right")) - 1
            if pulse.chosen is not None and segment not in site_turns:
                site_turns[segment] = np.tile(turns[segment], (len(pulse.chosen), 1))
                turns[segment] = 0
            vectors = site_turns.get(segment, turns[segment])
            turned = slice(None) if pulse.chosen is None else pulse.chosen
            rotation = scipy.spatial.transform.Rotation.from_rotvec
            vectors[turned] = (rotation(pulse.vector) * rotation(vectors[turned])).as_rotvec()
        waveforms = tuple(drive.waveform for drive in drives)
        return cls(np.append(starts, times[-1]), waveforms, turns, site_turns, times)

    @cached_property
    def pieces(self) -> Floats:
        """(K, drives, 5), as in Waveform but for its bends, with each segment's start as theirs."""
        pieces = np.zeros((len(self.turns), len(self.waveforms), 5))
        for column, waveform in enumerate(self.waveforms):
            pieces[:, column] = waveform.pieces_from(self.edges[:-1])
        return pieces

    @cached_property
    def _indices(self) -> Ints:
        """(drives, K): the piece of each waveform that holds in each segment."""
        indices = [waveform.index_at(self.edges[:-1]) for waveform in self.waveforms]
        return np.array(indices, np.int64).reshape(-1, len(self.turns))

    def values(self, segment: int, time: float) -> Floats:
        """Each drive's value at a time in a segment, both ends included."""
        pieces = zip(self.waveforms, self._indices[:, segment], strict=True)
        return np.array([waveform.value(piece, time) for waveform, piece in pieces])

    def polynomials(self, segment: int, time: float) -> Floats:
        """The drives in a segment without a sine, in powers of the time since `time`."""
        pieces = zip(self.waveforms, self._indices[:, segment], strict=True)
        rows = (waveform.polynomial(piece, time) for waveform, piece in pieces)
        return np.array(list(zip_longest(*rows, fillvalue=0.0))).T

    def has_sine(self, segment: int) -> bool:
        return bool((self.pieces[segment, :, 2] * self.pieces[segment, :, 3]).any())

    def is_constant(self, segment: int) -> bool:
        pieces = zip(self.waveforms, self._indices[:, segment], strict=True)
        is_bent = any(w.bends is not None and w.bends[piece].any() for w, piece in pieces)
        return not (is_bent or self.pieces[segment, :, 1].any() or self.has_sine(segment))

    def peaks(self) -> Floats:
        """A bound (K, drives) on the magnitude of each drive in each segment."""
        level, slope, amplitude = np.moveaxis(self.pieces[:, :, :3], 2, 0)
        end = level + slope * np.diff(self.edges)[:, None]
        peaks = np.maximum(np.abs(level), np.abs(end)) + np.abs(amplitude)
        for column, waveform in enumerate(self.waveforms):
            if waveform.bends is not None:
                peaks[:, column] = waveform.peaks()[self._indices[column]]
        return peaks

    def frequencies(self) -> Floats:
        """How fast the fastest drive oscillates or bends in each segment, (K)."""
        fastest = np.zeros(len(self.turns))
        for waveform, pieces in zip(self.waveforms, self._indices, strict=True):
            np.maximum(fastest, waveform.frequencies()[pieces], out=fastest)
        return fastest
