"""The waveforms that a run file can name."""

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import DOUBLE_ROUNDING, MAX_SITE_CURVES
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


def independent_curves(values: Floats) -> tuple[Floats, Floats]:
    """Curves (R, K) and weights (R, N) with values (K, N) = curves.T @ weights, to rounding.

    The curves are columns of `values`, found by Gram-Schmidt with pivoting. Unlike singular
    vectors they are the same on every machine, as merging and resuming need.
    """
    rest = values / (np.abs(values).max() or 1.0)
    chosen: list[int] = []
    while not chosen or np.abs(rest).max() > DOUBLE_ROUNDING:
        if len(chosen) == MAX_SITE_CURVES:
            raise InputError(
                f"the {values.shape[1]} sites have more than {MAX_SITE_CURVES} independent "
                "waveforms, which is the limit for one table. If they are sums of fewer shapes, "
                "write all 16 digits, or give each shape a [[drive]] with one h a site"
            )
        norms = np.linalg.norm(rest, axis=0)
        # The first that is nearly the largest, so that rounding does not decide a tie.
        chosen.append(int(np.argmax(norms >= 0.93 * norms.max())))
        unit = rest[:, chosen[-1]] / (norms[chosen[-1]] or 1.0)
        rest -= np.outer(unit, unit @ rest)
    curves = values.T[chosen]
    weights = np.linalg.lstsq(curves.T, values, rcond=1e-15)[0].astype(float)
    for number, curve in enumerate(curves):
        weights[:, (curve == values.T).all(axis=1)] = np.eye(len(curves))[:, [number]]
    return curves, weights
