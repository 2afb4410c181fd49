"""The waveforms that a run file can name."""

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.protocol import Waveform


def window(
    start: float,
    stop: float | None,
    outside: float,
    level: float,
    sine: tuple[float, float, float] = (0.0, 0.0, 0.0),
) -> Waveform:
    """A level plus a sine (amplitude, omega, phase) from `start` to `stop`, and else `outside`."""
    idle = (outside, 0.0, 0.0, 0.0, 0.0)
    pieces = {0.0: idle} | {start: (level, 0.0, *sine)} | ({} if stop is None else {stop: idle})
    return Waveform(np.array(list(pieces), float), np.array(list(pieces.values()), float))


def tabulated(times: Floats, values: Floats, *, hold: bool = False) -> Waveform:
    """Straight lines between the points, or each value held. It is constant outside them."""
    if times[0] > 0:
        times, values = np.append(0.0, times), np.append(values[0], values)
    pieces = np.zeros((len(times), 5))
    pieces[:, 0] = values
    if not hold:
        with np.errstate(over="ignore"):
            pieces[:-1, 1] = np.diff(values) / np.diff(times)
    for point in np.flatnonzero(np.isinf(pieces[:, 1])):
        raise InputError(f"the slope after t = {times[point]:g} is infinite; use a step instead")
    return Waveform(np.array(times, float), pieces)
