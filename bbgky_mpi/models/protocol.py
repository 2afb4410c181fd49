"""What an experiment does to the spins over time: drives and instant pulses."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats

#: An output time this close to an edge, relative to it, is that edge but for rounding.
_SIMULTANEOUS = 1e-12


@dataclass(frozen=True, eq=False)
class Waveform:
    """A function of time in smooth pieces. From starts[p] up to the next start it is

        level + slope (t - starts[p]) + amplitude sin(omega t + phase)

    Attributes:
        starts: (P), increasing from 0.
        pieces: (P, 5): level, slope, amplitude, omega and phase.
    """

    starts: Floats
    pieces: Floats

    def pieces_from(self, times: Floats) -> Floats:
        """The pieces that hold just after `times`, with their levels referred to those."""
        index = np.searchsorted(self.starts, times, side="right") - 1
        pieces = self.pieces[index]
        pieces[:, 0] += pieces[:, 1] * (times - self.starts[index])
        return pieces


@dataclass(frozen=True, eq=False)
class Drive:
    """Adds waveform(t) * field (N, 3) to h. With no field, it multiplies all couplings."""

    waveform: Waveform
    field: Floats | None = None


@dataclass(frozen=True, eq=False)
class Pulse:
    """The instant rotation exp(-i angle axis.S / 2), which turns every spin by `angle`."""

    time: float
    axis: tuple[float, float, float]
    angle: float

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
        pieces: (K, drives, 5), as in Waveform, with each segment's start as theirs.
        turns: (K, 3), the rotation vector of the pulses at each segment's start.
        times: the output times, with those that meet an edge set exactly to it.
    """

    edges: Floats
    pieces: Floats
    turns: Floats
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
        for pulse in pulses:  # Simultaneous ones act in the order given.
            if pulse.time <= times[-1]:
                turn = turns[np.searchsorted(starts, pulse.time, side="right") - 1]
                turn[:] = (
                    scipy.spatial.transform.Rotation.from_rotvec(pulse.vector)
                    * scipy.spatial.transform.Rotation.from_rotvec(turn)
                ).as_rotvec()
        pieces = np.zeros((len(starts), len(drives), 5))
        for column, drive in enumerate(drives):
            pieces[:, column] = drive.waveform.pieces_from(starts)
        return cls(np.append(starts, times[-1]), pieces, turns, times)

    def values(self, segment: int, time: float) -> Floats:
        """Each drive's value at a time in a segment, both ends included."""
        level, slope, amplitude, omega, phase = self.pieces[segment].T
        return (
            level + slope * (time - self.edges[segment]) + amplitude * np.sin(omega * time + phase)
        )

    def peaks(self) -> Floats:
        """A bound (K, drives) on the magnitude of each drive in each segment."""
        level, slope, amplitude = np.moveaxis(self.pieces[:, :, :3], 2, 0)
        end = level + slope * np.diff(self.edges)[:, None]
        return np.maximum(np.abs(level), np.abs(end)) + np.abs(amplitude)
