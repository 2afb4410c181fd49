"""The SLM mask in XY mode: until the first pulse ends, masked atoms neither feel it nor interact.

The solvers cannot switch some couplings off, so they are averaged away, as in a spin echo. A half
turn of the masked atoms about z reverses their exchange with the others, and such turns in quick
succession cancel it. The masked atoms then stay in u. So their C6 interaction is a constant field
on the others, which a drive takes away, and among themselves they have nothing to exchange.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config.schema import PulseKeys
from bbgky_mpi.config.settings import Config
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import MAX_PULSES

#: The error in a spin that the echoes aim at, and the most where that would take too many.
_TOLERANCE, _LARGEST_ERROR = 1e-4, 1e-2
#: A time is at the end of a cycle if it is within this share of the mask's length.
_ROUNDING = 1e-9
REMEDY = "leave the mask and its pulse out, and give the state that they prepare as initial.bloch"


@dataclass(frozen=True, eq=False)
class SlmMask:
    """Attributes:
    samples: the number of those that are masked.
    shifts: (N), the energy that the masked atoms add to each other atom's u.
    cycle: the longest time for two half turns.
    """

    sites: tuple[int, ...]
    samples: int
    shifts: Floats
    cycle: float

    @classmethod
    def of(
        cls,
        sites: tuple[int, ...],
        samples: int,
        positions: Floats,
        rydberg: dict[str, Any],
        drive_rate: float,
    ) -> Self:
        steps = positions[:, None] - positions
        distances = np.linalg.norm(steps, axis=2) + np.diag(np.full(len(positions), np.inf))
        cosines = steps @ rydberg["axis"] / (distances * np.linalg.norm(rydberg["axis"]))
        exchange = 2 * np.pi * rydberg["c3_mhz"] * (1 - 3 * cosines**2) / distances**3
        shifts = 2 * np.pi * rydberg["c6_mhz"] / distances**6
        is_masked = np.isin(np.arange(len(positions)), sites)
        # The second order of the Magnus series of a symmetric cycle, with the exchange V across
        # the mask and all else H: [H, V] at its ends, and [V, [V, H]] all along.
        across = np.linalg.norm(exchange * (is_masked[:, None] != is_masked), axis=1).max()
        rate = drive_rate + np.linalg.norm(exchange, axis=1).max() + shifts.sum(axis=1).max()
        error = across * rate * (1 + across * samples / 1000) / 100
        cycle = math.sqrt(_TOLERANCE / error) if error else math.inf
        return cls(sites, samples, shifts[:, is_masked].sum(axis=1) * ~is_masked, cycle)

    @property
    def end(self) -> float:
        """The emulator keeps the interactions off for one more sample than the pulse has."""
        return (self.samples + 0.5) / 1000

    def split(self, weights: Floats, values: np.ndarray) -> Iterator[tuple[Floats, np.ndarray]]:
        """A channel's samples for the other atoms, and for the masked ones. The echoes would cancel
        the sample that falls before the `end`, so it joins the next."""
        is_masked = np.isin(np.arange(len(weights)), self.sites)
        late = values * (np.arange(values.shape[1]) > self.samples)
        if self.samples + 1 < values.shape[1]:
            late[:, self.samples + 1] += values[:, self.samples]
        yield weights * ~is_masked, values
        yield weights * is_masked, late

    def compensation(self) -> dict[str, Any]:
        return {"kind": "step", "h": np.outer(self.shifts, [0, 0, 0.5]), "stop": self.end}

    def with_echoes(self, config: Config) -> Config:
        """Whole cycles fill the time between two outputs, so that none falls within a cycle."""
        times = config.times
        edges = np.unique([0, *times[times < self.end], min(self.end, times[-1])])
        spare = MAX_PULSES // 2 - len(edges)
        cycle = max(self.cycle, edges[-1] / max(spare, 1))
        error = _TOLERANCE * (cycle / self.cycle) ** 2 if cycle > self.cycle else 0.0
        if spare < 1 or error > _LARGEST_ERROR:
            raise InputError(
                f"the SLM mask in XY mode would take more than {MAX_PULSES:,} echoes, for its "
                "length, its couplings and the output times within it. Instead, " + REMEDY
            )
        if error:
            log.warning(
                f"{config.name}: the SLM mask is long for its couplings, and may leave an error "
                f"of about {error:.1g} in a spin"
            )
        cycles = np.maximum(1, np.ceil(np.diff(edges) / cycle)).astype(int)
        pulses = tuple(
            PulseKeys(time=time, axis=(0.0, 0.0, 1.0), angle=math.pi, sites=self.sites)
            for start, stop, count in zip(edges, edges[1:], cycles, strict=False)
            for time in np.linspace(start, stop, 4 * count + 1)[1::2].tolist()
        )
        return replace(config, pulse=pulses)


def first_unechoed(config: Config) -> float | None:
    """The first output time at which the pulses of a run file have not cancelled the exchange:
    one within a cycle, or one after the last cycle if the mask goes on beyond that."""
    if (end := config.sequence.slm_mask_until) is None:
        return None
    turns = [pulse["time"] for pulse in config.pulse]
    # The two half turns of a cycle lie at one and three quarters of it.
    pairs = zip(turns[::2], turns[1::2], strict=False)
    edges = np.sort([0, *(second + (second - first) / 2 for first, second in pairs)])
    masked = np.minimum(config.times, end)
    nearest = edges[np.searchsorted((edges[1:] + edges[:-1]) / 2, masked)]
    return next(iter(config.times[np.abs(nearest - masked) > _ROUNDING * end].tolist()), None)
