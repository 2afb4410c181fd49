"""Half turns that leave the model and its sampling as they are.

The turned image of a trajectory is then another trajectory, as likely and free of cost.
Averaging the two cancels every moment that the turn reverses.
"""

from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.model import Model
from bbgky_mpi.sampling import spin_directions
from bbgky_mpi.trajectories.evolver import MOMENT_PAIRS


@dataclass(frozen=True)
class Symmetry:
    """The half turn about `axis`, or none. Its masks are 0 where a mean vanishes, else 1."""

    axis: int | None = None

    @property
    def spin(self) -> Floats:
        return np.ones(3) if self.axis is None else np.eye(3)[self.axis]

    @property
    def pair(self) -> Floats:
        return np.equal.outer(self.spin, self.spin).astype(float)

    @property
    def moments(self) -> Floats:
        return np.array([*self.spin, *(self.pair[m, n] for m, n in MOMENT_PAIRS)])


def find_symmetry(model: Model) -> Symmetry:
    """XYZ couplings allow a half turn about any axis, and each scheme one about its own spin.
    So there is one exactly when all fields and all spins lie along the same axis."""
    used = np.flatnonzero(model.field.any(axis=0) | spin_directions(model).any(axis=0))
    return Symmetry(int(used[0]) if len(used) == 1 else None)
