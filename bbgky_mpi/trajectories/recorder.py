"""Reading the columns of a Readout from an engine, as weighted sums over groups of trajectories.

A second moment has up to three parts. That of the means comes from the spins at the output time.
That of the cumulants between sites, or between clusters, is integrated by the engine. What lies
inside a cluster, or inside a site of higher spin, is read from the engine's state.
"""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from bbgky_mpi._backend.reader import Reader, has_spectra
from bbgky_mpi._backend.system import System
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.clusters import Clusters
from bbgky_mpi.trajectories.convolution import Grid, plan_sweeps
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.path import Path
from bbgky_mpi.trajectories.readout import (
    Column,
    CumulantSum,
    OffsetSum,
    PairColumn,
    Readout,
    SiteSum,
    SquareSum,
)

#: Numbers of the states that wait to be digested together, unless the lanes have more.
_HELD = 2**16
_ALIGNMENT = 64


class Held(NamedTuple):
    """States that wait: `spins` is (axes, states, N), and `inner` (states, 9 P)."""

    axes: NDArray[np.intc]
    slot: Ints
    weight: Floats
    spins: Floats
    inner: Floats


@dataclass(frozen=True, eq=False)
class SpectrumPlan:
    """Spectrum in csrc/api.h."""

    m: int
    n: int
    grid: Grid
    radices: tuple[NDArray[np.intc], ...]
    twiddles: tuple[NDArray[np.complex128], ...]
    #: Where the transform leaves each frequency, along each dimension.
    positions: tuple[NDArray[np.intc], ...]
    occupied: NDArray[np.intc] | None
    work: NDArray[np.byte]

    @classmethod
    def of(cls, column: OffsetSum) -> "SpectrumPlan":
        memory = np.empty(_work_bytes(column) + _ALIGNMENT, np.byte)
        occupied = None if column.occupied is None else np.array(column.occupied, np.intc)
        work = memory[-memory.ctypes.data % _ALIGNMENT :]
        return cls(column.m, column.n, column.grid, *plan_sweeps(column.grid), occupied, work)

    @property
    def position(self) -> NDArray[np.intc]:
        return self.positions[0]

    @property
    def shape(self) -> tuple[int, ...]:
        first, *others = self.grid.periods
        return first // 2 + 1, *others, self.grid.basis, self.grid.basis

    @property
    def is_real(self) -> bool:
        return self.m == self.n and self.grid.basis == 1

    @property
    def size(self) -> int:
        return math.prod(self.shape) * (1 if self.is_real else 2)

    def in_order(self, sums: Floats) -> np.ndarray:
        """As `OffsetSum.of_spectrum` takes them."""
        spectrum = (sums if self.is_real else sums.view(complex)).reshape(len(sums), *self.shape)
        for axis, position in enumerate(self.positions[1:], 2):
            spectrum = spectrum.take(position, axis)
        return np.moveaxis(spectrum, (-2, -1), (1, 2))


def _work_bytes(column: OffsetSum) -> int:
    """For the widest vectors."""
    first, *others = column.grid.periods
    pairs = (column.basis * math.prod(column.cells[1:]) + 1) // 2
    numbers = column.basis * math.prod(others) + first * pairs
    return 2 * _ALIGNMENT * len({column.m, column.n}) * numbers


def cumulant_sums(readout: Readout, path: Path) -> list[list[CumulantSum]]:
    """What the engine must carry for each column."""
    has_cumulants = not path.engine.startswith("order1")
    return [
        column.cumulant_sums() if has_cumulants and isinstance(column, PairColumn) else []
        for column in readout.columns
    ]


def needs_bodies(readout: Readout, spin: float) -> bool:
    """Whether dense output must reach the components of a site beyond its spin."""
    return spin > 0.5 and any(isinstance(column, SquareSum) for column in readout.columns)


def recorder_bytes(readout: Readout, sites: int, path: Path) -> int:
    """The memory of a batch's work, beside its readings and the engine's tables."""
    one_at_a_time = path.engine == "order1_sites" or path.engine.endswith("tiles")
    lanes = 1 if one_at_a_time else path.groups * path.vector_lanes
    total = 8 * max(_HELD, 3 * lanes * sites)
    for column in readout.columns:
        if isinstance(column, OffsetSum):
            total += (
                32 * column.basis**2 * column.grid.points if lanes == 1 else _work_bytes(column)
            )
    return total


def _inner_pairs(clusters: Clusters) -> Ints:
    """(2, P): the sites i < j of each cluster in turn."""
    return np.concatenate(
        [
            np.reshape([group[:, side] for side in np.triu_indices(group.shape[1], 1)], (2, -1))
            for group in clusters.by_size()
        ],
        axis=1,
    )


def _axes_of(column: Column) -> set[int]:
    if isinstance(column, PairColumn):
        return {column.m, column.n}
    return {column.m} if isinstance(column, SiteSum) else set()


class Recorder:
    """What stays the same from batch to batch. The System must be built with its `tallies`."""

    def __init__(self, readout: Readout, equations: Equations, path: Path) -> None:
        self.readout, self.precision = readout, path.precision
        self.needs_bodies = needs_bodies(readout, equations.spin)
        self._carried = cumulant_sums(readout, path)
        self.tallies = [tally for carried in self._carried for tally in carried]
        self._plans: dict[Column, SpectrumPlan] = {}
        #: The pairs inside clusters, and the share of both their orders in each column.
        self.inner = np.empty((2, 0), np.int64)
        self.inner_shares: dict[Column, csr_array] = {}
        columns = [column for column in readout.columns if isinstance(column, PairColumn)]
        if equations.clusters is not None and columns:
            self.inner = _inner_pairs(equations.clusters)
        i, j = np.concatenate([self.inner, self.inner[::-1]], axis=1)
        for column in columns if len(i) else []:
            index, weights = column.shares(i, j)
            shape = max(column.size, 1), len(i)
            shares = csr_array((weights, (index, np.arange(len(i)))), shape)
            self.inner_shares[column] = shares[: column.size]

    def begin(self, system: System, times: int, groups: Ints, weights: Floats) -> "Recording":
        """For a batch whose trajectory k joins the sums of groups[k]."""
        groups = np.ascontiguousarray(groups, np.int64)
        if groups.shape != weights.shape or groups.min(initial=0) < 0:
            raise ValueError(f"{len(weights)} trajectories need as many groups, counted from 0")
        for column in self.readout.columns if has_spectra(system) else []:
            if isinstance(column, OffsetSum) and column not in self._plans:
                self._plans[column] = SpectrumPlan.of(column)
        return Recording(self, self._plans, system, times, groups, weights)

    def add_cumulants(self, tallies: Floats, readings: Floats) -> None:
        ends = accumulate((tally.bins or 1 for tally in self.tallies), initial=0)
        parts = (tallies[:, start:end] for start, end in pairwise(ends))
        for column, place, carried in zip(
            self.readout.columns, self.readout.slices, self._carried, strict=True
        ):
            if isinstance(column, PairColumn) and carried:
                readings[:, place] += column.of_cumulants([next(parts) for _ in carried])


class Recording(Reader):
    """The readings of one batch, for the time loop to fill."""

    def __init__(
        self,
        recorder: Recorder,
        plans: dict[Column, SpectrumPlan],
        system: System,
        times: int,
        groups: Ints,
        weights: Floats,
    ) -> None:
        readout, count = recorder.readout, int(groups.max(initial=-1)) + 1
        self._recorder, self._shape = recorder, (count, times, readout.size)
        self._readings = np.zeros((count * times, readout.size))
        self._spectra: list[tuple[OffsetSum, slice, SpectrumPlan, Floats]] = []
        self._digested: list[tuple[Column, slice]] = []
        components: list[Floats | None] = [None] * 3
        for column, place in zip(readout.columns, readout.slices, strict=True):
            if isinstance(column, OffsetSum) and column in plans:
                sums = np.zeros((count * times, plans[column].size))
                self._spectra.append((column, place, plans[column], sums))
            elif _is_by_site(column) and components[column.m] is None:
                if column.size != system.sites:
                    raise ValueError(f"a SiteSum of {column.size} among {system.sites} sites")
                components[column.m] = self._readings[:, place]
            else:
                self._digested.append((column, place))
        sums_carried = sum(tally.bins or 1 for tally in recorder.tallies)
        self._tallies = np.zeros((count * times, sums_carried)) if sums_carried else None
        self._held = self._make_room(system)
        spectra = [(plan, sums) for _, _, plan, sums in self._spectra]
        super().__init__(
            system, groups, weights, times, components, self._tallies, spectra, self._held
        )

    def digest(self, count: int) -> None:
        """Add so many held states to the readings."""
        held = self._held
        a = dict(zip(held.axes.tolist(), held.spins[:, :count], strict=True))
        inner = held.inner[:count].reshape(count, -1, 3, 3)
        slots, row = np.unique(held.slot[:count], return_inverse=True)
        gather = csr_array((held.weight[:count], (row, np.arange(count))), (len(slots), count))
        for column, place in self._digested:
            self._readings[slots, place] += gather @ self._values(column, a, inner)

    def finish(self) -> Floats:
        """The sums, as (groups, times, the size of the Readout)."""
        self.drain()
        for column, place, plan, sums in self._spectra:
            self._readings[:, place] += column.of_spectrum(plan.in_order(sums))
        if self._tallies is not None:
            self._recorder.add_cumulants(self._tallies, self._readings)
        return self._readings.reshape(self._shape)

    def _values(self, column: Column, a: dict[int, Floats], inner: Floats) -> Floats:
        """A column of each held state, without the cumulants that the engine carries."""
        if isinstance(column, SquareSum):
            squares = np.full(len(inner), column.weights.sum() * (column.m == column.n), float)
            if self._recorder.needs_bodies:
                squares += inner[:, :, column.m, column.n] @ column.weights
            return squares[:, None]
        if isinstance(column, OffsetSum):
            precision = self._recorder.precision
            values = column.of_means({m: a[m].astype(precision) for m in _axes_of(column)})
        else:
            values = column.of_means(a)
        if isinstance(column, PairColumn) and column in self._recorder.inner_shares:
            (i, j), m, n = self._recorder.inner, column.m, column.n
            forward = inner[:, :, m, n] - a[m][:, i] * a[n][:, j]
            backward = inner[:, :, n, m] - a[n][:, i] * a[m][:, j]
            cumulants = np.concatenate([forward, backward], axis=1)
            return values + (self._recorder.inner_shares[column] @ cumulants.T).T
        return values

    def _make_room(self, system: System) -> Held:
        axes = sorted({m for column, _ in self._digested for m in _axes_of(column)})
        inner = 9 * (system.sites if self._recorder.needs_bodies else self._recorder.inner.shape[1])
        widest = max((column.size for column, _ in self._digested), default=0)
        room = _HELD // (len(axes) * system.sites + inner + widest + 2)
        states = max(room, system.lanes) if self._digested else 0
        return Held(
            np.array(axes, np.intc),
            np.empty(states, np.int64),
            np.empty(states),
            np.empty((len(axes), states, system.sites)),
            np.empty((states, inner)),
        )


def _is_by_site(column: Column) -> bool:
    return isinstance(column, SiteSum) and column.weights is None
