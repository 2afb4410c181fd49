"""sum_i w_i <s_i^m>, or sum_ij w_ij <s_i^m s_j^n>, with weights that are numbers or have a name.

One weight u_i for each site stands for w_ij = u_i u_j in a sum over pairs.
"""

from functools import cached_property
from typing import ClassVar

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.couplings import nearest_neighbours
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.observed import Definition
from bbgky_mpi.observables.distances import all_distances, distance_matrix
from bbgky_mpi.observables.observable import (
    Observable,
    Part,
    Sample,
    constant,
    one_spin,
    placed,
    ratio,
    same_site,
    two_spin,
)
from bbgky_mpi.operators import Operator, Sparse
from bbgky_mpi.results.ruler import TYPED, Ruler, nearest_distance

_ROUNDING = 1e-9
#: Pairs that miss a distance by less than this many spacings may have been meant.
_NEAR_MISS = 0.02


class WeightedSum(Observable):
    """With `normalise`, a second sum holds that of |w| over the occupied sites."""

    kind: ClassVar[str] = "sum"

    def __init__(self, definition: Definition, model: Model) -> None:
        super().__init__(definition, model)
        keys = self.keys
        self.width = 1 + keys.normalise
        if keys.wavevector or keys.region or keys.distance or keys.weights == "bonds":
            self.whole_positions()
        if self.is_cloud and keys.weights == "bonds":
            raise InputError("a cloud has no bonds; give a range, as distance = [0, 1.5]")
        if self.is_cloud and isinstance(keys.distance, float):
            raise InputError(
                f"no two sites of a cloud are at one distance; give a range, as distance = "
                f"[0, {keys.distance:g}]"
            )
        if keys.region and not self.is_cloud and not self._inside(self.whole_positions()).any():
            raise InputError("the region holds no site; give it in the units of the positions")

    @property
    def description(self) -> str:
        keys = self.keys
        if keys.wavevector:
            weights = "at the wavevector ({:g}, {:g}, {:g})".format(*keys.wavevector)
        elif keys.distance:
            weights = "at distance " + " to ".join(f"{r:g}" for r in np.atleast_1d(keys.distance))
        elif keys.region or keys.weights == "bonds":
            weights = "over a region" if keys.region else "over the bonds"
        else:
            weights = f"with {keys.weights or 'given'} weights"
        return f"{'mean' if keys.normalise else 'sum'} of {keys.axes} {weights}"

    def notice(self) -> str | None:
        given = self.keys.distance
        if not isinstance(given, float) or self._ruler.is_exact:
            return None
        distances = all_distances(self.model)
        near = distances[np.abs(distances - given) <= _NEAR_MISS * self._ruler.unit]
        if not near.size or self._at_distance(near).all():
            return None
        return (
            f"distance = {given:g} takes only some of the pairs from {near.min():.5g} to "
            f"{near.max():.5g} apart; for all of them, give that range"
        )

    def parts(self, sample: Sample) -> list[Part]:
        parts = placed(self._sum(sample), 0)
        return parts + placed(constant(self._norm(sample)), 1) if self.keys.normalise else parts

    def counters(self) -> Ints:
        return np.array([1, -1]) if self.keys.normalise else super().counters()

    def finish(self, means: Floats) -> Floats:
        return ratio(means[..., 0], means[..., 1]) if self.keys.normalise else means[..., 0]

    def scale(self, sample: Sample) -> float:
        return super().scale(sample) / ((self.keys.normalise and self._norm(sample)) or 1.0)

    def _sum(self, sample: Sample) -> list[Part]:
        if len(self.axes) == 1:
            return one_spin(self.axes[0], self._vectors(sample)[0])
        (m, n), spin = self.axes, self.model.spin
        if (operator := self._operator(sample)) is not None:
            return two_spin(m, n, operator) + same_site(m, n, self._diagonal(sample), spin)
        vectors = self._vectors(sample)
        parts = [part for u in vectors for part in two_spin(m, n, (u, u))]
        return parts + same_site(m, n, np.square(vectors).sum(axis=0), spin)

    def _norm(self, sample: Sample) -> float:
        """A wave counts as 1 everywhere."""
        if (operator := self._operator(sample)) is not None:
            return float(operator.absolute_row_sums().sum() + np.abs(self._diagonal(sample)).sum())
        total = sample.model.sites if self.keys.wavevector else np.abs(self._vectors(sample)).sum()
        return float(total) ** len(self.axes)

    def _vectors(self, sample: Sample) -> list[Floats]:
        """The weights of the sites. Pairs take the sum of u_i u_j over all of these."""
        keys, grid = self.keys, self.model.grid
        if self.definition.vector is not None:
            return [self.definition.vector[sample.occupied]]
        if keys.region:
            return [self._inside(self.positions(sample)).astype(float)]
        if keys.wavevector:
            return waves(self.positions(sample) @ keys.wavevector + keys.phase)[: len(self.axes)]
        if keys.weights == "uniform":
            return [np.ones(sample.model.sites)]
        if grid is None or (signs := grid.staggering()) is None:
            raise InputError(
                'these sites have no two sublattices for weights = "staggered"; give a wavevector, '
                "or the weights as numbers"
            )
        return [signs[sample.occupied]]

    def _inside(self, positions: Floats) -> np.ndarray:
        low, high = np.transpose(self.keys.region or ())
        places, slack = positions[:, : len(low)], _ROUNDING * np.abs(positions).max()
        if not self.is_cloud:
            slack += TYPED * self._ruler.unit
        return np.all((places >= low - slack) & (places <= high + slack), axis=1)

    def _diagonal(self, sample: Sample) -> Floats:
        vector = self.definition.vector
        return np.zeros(sample.model.sites) if vector is None else vector[sample.occupied]

    def _operator(self, sample: Sample) -> Operator | None:
        if self.is_cloud and self.keys.distance:
            return Sparse(self._at_distance(distance_matrix(self.positions(sample), self.model)))
        whole = self._whole_operator
        is_full = len(sample.occupied) == self.model.sites
        return whole if whole is None or is_full else whole.restrict(sample.occupied)

    @cached_property
    def _ruler(self) -> Ruler:
        return Ruler.of(self.model)

    @cached_property
    def _whole_operator(self) -> Operator | None:
        grid = self.model.grid
        if self.keys.weights == "bonds":
            return nearest_neighbours(grid or self.whole_positions())
        if not self.keys.distance:
            return self.definition.operator
        distances = all_distances(self.model)
        if not (chosen := self._at_distance(distances)).any():
            raise InputError(
                f"no two sites are at this distance; the nearest that occurs is "
                f"{nearest_distance(distances, float(np.mean(self.keys.distance))):.6g}"
            )
        return grid.spread(chosen) if grid else Sparse(chosen)

    def _at_distance(self, distances: Floats) -> Floats:
        given = self.keys.distance
        assert given is not None
        low, high = given if isinstance(given, tuple) else (given, given)
        if not self.is_cloud:
            low, high = self._ruler.span(distances, low)[0], self._ruler.span(distances, high)[1]
        return ((distances >= low) & (distances <= high) & (distances > 0)).astype(float)


def waves(phases: Floats) -> list[Floats]:
    """cos and sin, whose products sum to cos(phase_i - phase_j). Rounding leaves no false wave."""
    return [wave * (np.abs(wave).max() > _ROUNDING) for wave in (np.cos(phases), np.sin(phases))]
