"""Half turns that leave the model and its sampling as they are.

The turned image of a trajectory is then another trajectory, as likely and free of cost.
Averaging the two cancels every moment that the turn reverses.
"""

from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.term import lies_along
from bbgky_mpi.results.moments import MOMENT_PAIRS
from bbgky_mpi.sampling import spin_directions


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
    """Each scheme allows a half turn about its own spin. So all spins must lie along one axis, and
    every term must keep to it."""
    directions = spin_directions(model)
    for axis in range(3):
        if lies_along(directions, axis) and all(t.keeps_half_turn(axis) for t in model.terms):
            return Symmetry(axis)
    return Symmetry()
