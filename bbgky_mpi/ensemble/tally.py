"""Where the further trajectories of an estimator leave their readings of the observables."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.trajectories.evolver import Evolver, Poll, Trajectories


@dataclass(frozen=True, eq=False)
class Tally:
    """For one batch of the run's own trajectories.

    Attributes:
        groups: (n), the row of `readings` to which each belongs.
        readings: (G, T, the size of the readout), weighted sums.
    """

    groups: Ints
    readings: Floats


def evolve_into(
    tally: Tally | None, evolver: Evolver, points: Floats, weights: Floats, owners: Ints, poll: Poll
) -> Trajectories:
    """Evolve the points, and add their readings, times weights that may be negative, to the rows
    of their owners. Those are places in the tally's batch."""
    if tally is None:
        return evolver.evolve(points, np.ones(len(points)), poll, by_site=False)
    rows, groups = np.unique(tally.groups[owners], return_inverse=True)
    options: dict[str, Any] = {"groups": groups}
    found: Any = evolver.evolve(points, weights, poll, by_site=False, **options)
    tally.readings[rows] += found.readings
    return found
