"""Half turns that leave the model and its sampling as they are.

The turned image of a trajectory is then another trajectory, as likely and free of cost.
Averaging the two cancels every moment that the turn reverses.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.model import Model
from bbgky_mpi.sampling import spin_directions
from bbgky_mpi.trajectories.evolver import MOMENT_PAIRS

_ROUNDING = 1e-12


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
    """XYZ couplings and the anisotropy allow a half turn about any axis, and each scheme one
    about its own spin. So all spins must lie along one axis, and all else must keep to it."""
    fields = [model.field, *(drive.field for drive in model.drives if drive.field is not None)]
    if model.disorder is not None:
        fields.append(np.array([model.disorder.field]))
    used = np.flatnonzero(np.vstack([spin_directions(model), *fields]).any(axis=0))
    if len(used) != 1:
        return Symmetry()
    symmetry = Symmetry(int(used[0]))
    reversed_pairs = symmetry.pair == 0
    # A turn about x or y exchanges up and down.
    biased = model.rates is not None and (model.rates[:, 1] != model.rates[:, 2]).any()
    correlated = model.cumulants is not None and model.cumulants[..., reversed_pairs].any()
    turns = [Rotation.from_rotvec(pulse.vector).as_matrix() for pulse in model.pulses]
    tilted = any(np.abs(turn[reversed_pairs]).max() > _ROUNDING for turn in turns)
    return Symmetry() if (biased and symmetry.axis != 2) or correlated or tilted else symmetry
