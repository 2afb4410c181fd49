"""Couplings as a function of the step between two sites, which follows them as they move."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.couplings import check_apart, check_dense, decay, scale_axes
from bbgky_mpi.models.images import Steps, nearest_image, pair_steps
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.operators import Dense, Operator

#: A smaller 1 - 3 cos^2 theta is what rounding leaves of zero, at the magic angle.
_ROUNDING = 1e-13


class Law(NamedTuple):
    """J = strength K, with K = 1 / r^alpha, times 1 - 3 cos^2 theta if there is an axis.

    (x, y, z) is the unit vector from which theta counts, or zero for none.

    With K_c = 1 / core^alpha, a |K| above K_c becomes K_c (2 - K_c / |K|). Such a pair still turns
    far faster than all else, but no longer sets the step. A plain ceiling would make all such pairs
    oscillate in phase. This spreads them evenly from K_c to 2 K_c where 1 / |K| is uniform, as it
    is for dipoles at random in three dimensions.
    """

    strength: float
    alpha: float
    core: float = 0.0
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0

    @property
    def axis(self) -> tuple[float, float, float] | None:
        return (self.x, self.y, self.z) if self.x or self.y or self.z else None

    def matrix(self, sites: Grid | Floats, periods: Floats) -> Operator:
        """K on a grid, or for (N, 3) positions that repeat by `periods`."""
        if isinstance(sites, Grid):
            return sites.spread(self._values(*sites.separations(self.axis)))
        check_dense(len(sites), "a power law off a regular lattice")
        check_apart(sites)
        k = np.empty((len(sites),) * 2)
        for rows, steps in pair_steps(sites):
            k[rows] = self.at(steps, periods)
        return Dense((k + k.T) / 2 if len(periods) else k)

    def at(self, steps: Steps, periods: Floats) -> Floats:
        """K for the nearest image of each step."""
        return self._values(*nearest_image(steps, periods, self.axis))

    def _values(self, squares: Floats, along: Floats | None) -> Floats:
        """`squares` is used up."""
        if along is None:
            k = decay(squares, self.alpha)
        else:
            angular = 1 - 3 * np.divide(along, squares, out=along, where=squares > 0)
            angular[np.abs(angular) < _ROUNDING] = 0
            with np.errstate(invalid="ignore"):
                k = angular * decay(squares, self.alpha)
        if self.core:
            (ceiling,) = decay(np.array([self.core**2]), self.alpha)
            is_close = np.abs(k) > ceiling
            k[is_close] = np.copysign(ceiling * (2 - ceiling / np.abs(k[is_close])), k[is_close])
        return k


def operators_of(
    laws: Mapping[str, Law], sites: Grid | Floats, periods: Floats
) -> dict[str, Operator]:
    """J^m by axis, without those that are zero. Laws that differ only in strength share one K."""
    forms = {axis: law._replace(strength=1.0) for axis, law in laws.items() if law.strength}
    found: dict[str, Operator] = {}
    for form in dict.fromkeys(forms.values()):
        strengths = {axis: laws[axis].strength for axis in forms if forms[axis] == form}
        found |= scale_axes(form.matrix(sites, periods), strengths)
    return dict(sorted(found.items()))
