"""The frame that turns with the pulses, in which the Ising model keeps its closed forms.

A pulse that reverses s_i^z reverses h_i, and J_ik unless it reverses s_k^z too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.protocol import Schedule


@dataclass(frozen=True, eq=False)
class History:
    """What the pulses have done by one time, which they cut into S spans.

    Attributes:
        bloch: (N, 3), the Bloch vectors after the pulses at t = 0.
        lengths: (S), of the spans.
        signs: (S, N), -1 while a site's z is reversed, and else 1.
        frames: (N, 3, 3), each site's rotation by the pulses after t = 0.
    """

    bloch: Floats
    lengths: Floats
    signs: Floats
    frames: Floats

    @property
    def is_uniform(self) -> bool:
        """Whether all sites are reversed together."""
        return bool((self.signs == self.signs[:, :1])[self.lengths > 0].all())

    @property
    def field_times(self) -> Floats:
        """(N), the time for which each h_i has acted, less that for which it was reversed."""
        return self.lengths @ self.signs

    @property
    def coupling_times(self) -> Floats | float:
        """(N, N), the same for each J_ik; or one number for all."""
        if self.is_uniform:
            return float(self.lengths.sum())
        return self.signs.T * self.lengths @ self.signs

    def common_spans(self) -> Floats:
        """The lengths, negative while z is reversed. Spins that flip need the same for all."""
        if not self.is_uniform:
            raise InputError(
                'method.kind = "analytic" cannot treat a [[pulse]] that reverses some sites alone '
                "together with gamma_ud or gamma_du. Remove its sites, or use "
                'method.kind = "bbgky" or "exact".'
            )
        return self.lengths * self.signs[:, 0]


def histories(model: Model, times: Floats) -> Iterator[History]:
    """The history at each of the increasing times."""
    schedule = Schedule.of((), model.pulses, times)
    starts = schedule.edges[:-1]
    bloch, frames = model.bloch, np.tile(np.eye(3), (model.sites, 1, 1))
    signs = [np.ones(model.sites)]
    for time in schedule.times:
        while (segment := len(signs)) < len(starts) and starts[segment] <= time:
            vectors = schedule.site_turns.get(segment, schedule.turns[segment])
            turn = scipy.spatial.transform.Rotation.from_rotvec(vectors).as_matrix()
            if starts[segment]:
                frames = turn @ frames
            else:
                bloch = (turn @ bloch[:, :, None])[:, :, 0]
            signs.append(np.sign(frames[:, 2, 2]))
        yield History(bloch, np.diff(starts[: len(signs)], append=time), np.array(signs), frames)


def check_flips(model: Model) -> None:
    """Raise InputError if spins flip at random while some of them alone are reversed."""
    if model.pulses and model.rates is not None and model.rates[:, 1:].any():
        last = max(pulse.time for pulse in model.pulses)
        next(histories(model, np.array([2 * last]))).common_spans()
