"""What every kind of observable supplies.

An observable is a few linear sums of the one- and two-spin moments, which are averaged over the
trajectories and realisations, and then a function of those averages. Most often there is one sum,
and the function does nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import AXES, Model
from bbgky_mpi.models.terms.observed import Definition
from bbgky_mpi.operators import Operator
from bbgky_mpi.trajectories.readout import (
    Column,
    OffsetSum,
    PairSum,
    ProductSum,
    SiteSum,
    SquareSum,
)


@dataclass(frozen=True, eq=False)
class Part:
    """The sums at the places `into` gain factor * transform(the column's numbers).

    `factor` is a number, or one for each output time. `transform` is linear, and acts on the last
    axis. Without a column, the factor itself is added, and may be one number for each place.
    """

    column: Column | None
    factor: float | Floats = 1.0
    transform: Callable[[Floats], Floats] | None = None
    into: slice = field(default_factory=lambda: slice(None))


def placed(parts: Iterable[Part], start: int, count: int = 1) -> list[Part]:
    return [replace(part, into=slice(start, start + count)) for part in parts]


def constant(value: float | Floats) -> list[Part]:
    return [Part(None, value)]


def one_spin(m: int, weights: Floats, factor: float | Floats = 1.0) -> list[Part]:
    """factor sum_i w_i <s_i^m>"""
    return [Part(SiteSum(m, np.array(weights, float)), factor)] if weights.any() else []


def two_spin(
    m: int, n: int, weights: Operator | tuple[Floats, Floats], factor: float | Floats = 1.0
) -> list[Part]:
    """factor sum_{i != j} w_ij <s_i^m s_j^n>, where two vectors stand for w_ij = u_i v_j."""
    if isinstance(weights, Operator):
        return [Part(PairSum(m, n, weights), factor)] if weights.largest() else []
    u, v = weights
    return [Part(ProductSum(m, n, u, v), factor)] if u.any() and v.any() else []


def same_site(m: int, n: int, weights: Floats, spin: float) -> list[Part]:
    """sum_i w_i <{s_i^m, s_i^n}>/2"""
    if spin == 0.5:
        return constant(float(weights.sum()) * (m == n))
    return [Part(SquareSum(m, n, weights))] if weights.any() else []


@dataclass(frozen=True, eq=False)
class Sample:
    """One realisation, as a model of its `occupied` sites alone, and the output times."""

    model: Model
    occupied: Ints
    times: Floats
    _columns: dict[Any, Column] = field(default_factory=dict)

    def each_site(self, m: int) -> Column:
        """<s_i^m>. This and the next are read once, however many observables ask for them."""
        return self._columns.setdefault(m, SiteSum(m, None, self.model.sites))

    def each_offset(self, m: int, n: int, whole: Model, periodic: tuple[bool, ...]) -> Column:
        grid = whole.grid
        assert grid is not None
        occupied = None if len(self.occupied) == whole.sites else self.occupied
        column = OffsetSum(m, n, grid.shape, periodic, len(grid.basis), occupied)
        return self._columns.setdefault((m, n, periodic), column)


class Observable(ABC):
    """For the whole `model`, with its disorder. Making one raises InputError if it does not fit."""

    #: As observable.kind and the result file have it.
    kind: ClassVar[str]

    #: How many sums it takes.
    width = 1
    #: Those of a curve, as in `results.series.Series`.
    axis = ""
    coordinates: Floats | None = None
    shape: tuple[int, ...] = ()

    def __init__(self, definition: Definition, model: Model) -> None:
        self.definition, self.keys, self.model = definition, definition.keys, model
        self.axes = tuple(map(AXES.index, self.keys.axes or ""))

    @classmethod
    def implied(cls, model: Model) -> str | None:
        """The name under which every run of this model reports it unasked, if any."""
        return None

    @property
    @abstractmethod
    def description(self) -> str:
        """What it is, in a few words."""

    def notice(self) -> str | None:
        """What to tell the user before the run, if it may not be what was meant."""
        return None

    @abstractmethod
    def parts(self, sample: Sample) -> list[Part]:
        """Its sums in one realisation."""

    def counters(self) -> Ints:
        """For each sum, the place of the one that counts its terms, if their number differs between
        realisations, and otherwise -1."""
        return np.full(self.width, -1)

    def finish(self, means: Floats) -> Floats:
        """From the mean sums (..., width) to its value (...), or to a curve (..., K)."""
        return means[..., 0]

    def scale(self, sample: Sample) -> float:
        """How far it moves if the moments of each spin, and those between it and its partners in
        the couplings, all err by their largest value."""
        total = 0.0
        for part in self.parts(sample):
            total += float(np.abs(part.factor).max()) * _reach(part.column, sample.model)
        return total

    def moment_error(self, distance: Floats, local: Floats | None) -> Floats:
        """That to expect of the spins or pairs in it: the distance, or else their `local` error.
        Pairs of unlike axes take the largest of any."""
        if local is None:
            return distance
        if len(set(self.axes)) == 1:
            return np.maximum(distance, local[:, len(self.axes) - 1, self.axes[0]])
        return np.maximum(distance, local[:, 1].max(axis=1)) if self.axes else distance

    def truncation_error(
        self, value: Floats, error: Floats, distance: Floats, sample: Sample
    ) -> Floats:
        """What to expect of it at a distance (T) from exact. See results/distance.py."""
        return (distance * np.fmax(np.abs(value), self.scale(sample)).T).T

    def positions(self, sample: Sample) -> Floats:
        """A site keeps its place under jitter, as in an image of an array. In a cloud it has none
        but that in its realisation."""
        found = sample.model.positions if self.is_cloud else self.whole_positions()[sample.occupied]
        assert found is not None
        return found

    def whole_positions(self) -> Floats:
        if self.model.positions is None:
            raise InputError(
                'the sites have no positions; add a [lattice], such as lattice.kind = "chain"'
            )
        return self.model.positions

    @property
    def is_cloud(self) -> bool:
        return self.model.disorder is not None and self.model.disorder.cloud is not None


def partners(model: Model) -> float:
    """How many sites a site is coupled to, counting the weak ones for less."""
    counts = [
        np.square(j.absolute_row_sums()).sum() / j.norm() ** 2
        for _, _, j in model.channels
        if j.largest()
    ]
    return float(max(counts, default=1.0))


def _reach(column: Column | None, model: Model) -> float:
    length = 2 * model.spin
    if isinstance(column, SiteSum) and column.weights is not None:
        return length * float(np.abs(column.weights).sum())
    if isinstance(column, SquareSum):
        return length**2 * float(np.abs(column.weights).sum())
    if isinstance(column, PairSum):
        rows, largest = column.operator.absolute_row_sums(), column.operator.largest()
        return length**2 * float(np.minimum(rows, partners(model) * largest).sum())
    if isinstance(column, ProductSum):
        u, v = np.abs(column.u), np.abs(column.v)
        return length**2 * float(u.sum() * min(v.sum(), partners(model) * v.max()))
    return 0.0


def ratio(total: Floats, count: Floats) -> Floats:
    """NaN where there is nothing to count."""
    return total / np.where(count > 0, count, np.nan)
