"""Sites at random in a square or a cube, no two of them closer than a least distance."""

import math
from typing import NamedTuple, Self

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config.schema import LatticeKeys
from bbgky_mpi.errors import InputError

#: A few sites can block the whole box by chance. So many rounds are tried before starting again,
#: and so many starts.
_ROUNDS, _STARTS = 200, 50

#: The volume of the unit ball, by dimension.
_BALL = {2: math.pi, 3: 4 * math.pi / 3}


class Cloud(NamedTuple):
    """The box follows from the number of sites, so fewer of them make a smaller copy.

    `wraps` says for each of the two or three directions whether it is periodic. With
    `longer_steps`, a cloud that is slower than the stored one takes a longer RK4 step. A result
    file without it goes on with the steps that it began with.
    """

    density: float
    min_distance: float
    wraps: tuple[bool, ...]
    longer_steps: bool = False

    @classmethod
    def of(cls, lattice: LatticeKeys) -> Self | None:
        if lattice.kind != "cloud":
            return None
        assert lattice.density is not None and lattice.min_distance is not None
        wraps = np.broadcast_to(lattice.periodic, lattice.dimensions)
        return cls(lattice.density, lattice.min_distance, tuple(wraps.tolist()), longer_steps=True)

    def side(self, sites: int) -> float:
        return float((sites / self.density) ** (1 / len(self.wraps)))

    def periods(self, sites: int) -> Floats:
        return self.side(sites) * np.eye(len(self.wraps), 3)[np.array(self.wraps)]

    def share_within(self, distance: float) -> float:
        """The share of the sites that have a neighbour this close, in a dilute cloud."""
        power = len(self.wraps)
        shell = max(distance**power - self.min_distance**power, 0)
        return -math.expm1(-self.density * _BALL[power] * shell)

    def reach(self, share: float) -> float:
        """The reverse, for a small share."""
        power = len(self.wraps)
        shell = share / (self.density * _BALL[power])
        return float((self.min_distance**power + shell) ** (1 / power))

    def draw(self, sites: int, rng: np.random.Generator) -> Floats:
        """Positions (N, 3), in the order of x, by random sequential addition: each site falls
        uniformly on the places that the earlier ones leave free."""
        side = self.side(sites)
        for _ in range(_STARTS):
            placed = np.empty((0, len(self.wraps)))
            for _ in range(_ROUNDS):
                trials = rng.uniform(0, 1, (sites + 16, len(self.wraps)))
                placed = np.vstack([placed, self._fitting(trials, placed, side)])
                if len(placed) >= sites:
                    placed = placed[np.argsort(placed[:sites, 0])]
                    return np.pad(side * placed, ((0, 0), (0, 3 - len(self.wraps))))
        raise InputError(
            f"{sites} sites do not fit at lattice.density = {self.density:g}, "
            f"{self.min_distance:g} apart; lower the density or lattice.min_distance"
        )

    def _fitting(self, trials: Floats, placed: Floats, side: float) -> Floats:
        """The trials that keep their distance from those before them, in a box of side 1."""
        gap, box = self.min_distance / side, np.where(self.wraps, 1.0, 3.0)
        if len(placed):
            tree = scipy.spatial.KDTree(placed, boxsize=box)
            trials = trials[np.isinf(tree.query(trials, distance_upper_bound=gap)[0])]
        if len(trials) < 2:
            return trials
        is_kept = np.ones(len(trials), bool)
        for first, second in sorted(scipy.spatial.KDTree(trials, boxsize=box).query_pairs(gap)):
            is_kept[second] &= not is_kept[first]
        return trials[is_kept]
