"""Planning the Fourier transform of a convolution: see Grid in csrc/api.h."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.operators import Convolution

#: The time that a sweep of each radix takes for a point, and that all the rest does.
_SWEEP_COSTS, _OTHER_COST = {5: 2.0, 4: 1.5, 3: 1.3, 2: 1.0}, 2.0
#: With sites in the lanes, a lattice of shorter rows than this is folded.
_SHORTEST_ROW = 16
#: An imaginary part of this size, relative to the whole spectrum, is the transform's rounding.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Grid:
    """`extents` cells of `basis` sites, padded to the `periods` of the transform."""

    extents: tuple[int, ...]
    periods: tuple[int, ...]
    basis: int

    @property
    def points(self) -> int:
        return math.prod(self.periods)


@dataclass(frozen=True, eq=False)
class Transform:
    """The arrays that the kernels need on a Grid."""

    radices: tuple[NDArray[np.intc], ...]
    twiddles: tuple[NDArray[np.complex128], ...]
    position: NDArray[np.intc]
    occupied: NDArray[np.intc] | None
    is_real: bool
    spectrum: NDArray[np.floating]


@dataclass(frozen=True, eq=False)
class Lattice:
    """The cells of a Convolution. Without its stencil, the couplings count as of any range."""

    cells: tuple[int, ...]
    periodic: tuple[bool, ...]
    basis: int = 1
    stencil: Floats | None = None

    @classmethod
    def of(cls, operator: Convolution) -> "Lattice":
        return cls(operator.cells, operator.periodic, operator.basis, operator.stencil)

    def arranged(self, sites_in_lanes: bool) -> "Lattice":
        """The same couplings between the same site numbers, in a shape that suits the kernel."""
        kept = [d for d, length in enumerate(self.cells) if length > 1] or [0]
        dropped = tuple(2 + d for d in range(len(self.cells)) if d not in kept)
        lattice = Lattice(
            tuple(self.cells[d] for d in kept),
            tuple(self.periodic[d] for d in kept),
            self.basis,
            None if self.stencil is None else self.stencil.squeeze(dropped),
        )
        row = self.basis * math.prod(lattice.cells[1:])
        narrow = len(kept) == 1 or row < _SHORTEST_ROW
        return lattice._folded() if sites_in_lanes and narrow else lattice

    def grid(self) -> Grid:
        periods = tuple(self._period(d) for d in range(len(self.cells)))
        return Grid(self.cells, periods, self.basis)

    def wrapped(self, periods: tuple[int, ...]) -> Floats:
        """(*periods, B, B): the stencil at minus each offset, which makes J x a convolution."""
        assert self.stencil is not None
        values = np.moveaxis(self.stencil, (0, 1), (-2, -1))
        places = []
        for d, (length, period) in enumerate(zip(self.cells, periods, strict=True)):
            reach = self._reach(d)
            wraps = self.periodic[d] and period == length
            offsets = np.arange(length) if wraps else np.arange(-reach, reach + 1)
            values = values.take(self._index(d, offsets), d)
            places.append(-offsets % period)
        wrapped = np.zeros((*periods, self.basis, self.basis))
        wrapped[np.ix_(*places)] = values
        return wrapped

    def _index(self, dimension: int, offsets: Ints) -> Ints:
        length = self.cells[dimension]
        return offsets % length if self.periodic[dimension] else offsets + length - 1

    def _reach(self, dimension: int) -> int:
        """The largest offset along a dimension at which sites are coupled."""
        length = self.cells[dimension]
        if self.stencil is None or self.periodic[dimension]:
            return length - 1
        others = tuple(axis for axis in range(self.stencil.ndim) if axis != 2 + dimension)
        return int(np.abs(np.flatnonzero(self.stencil.any(others)) + 1 - length).max(initial=0))

    def _period(self, dimension: int) -> int:
        """The quickest transform in which no two different couplings meet.

        That is the length itself on a periodic lattice, little more for short-range couplings, and
        otherwise about twice the length.
        """
        length = self.cells[dimension]
        if self.periodic[dimension] and length > 1 and _is_smooth(length):
            return length
        least = length + self._reach(dimension)
        if self.stencil is not None and least == 2 * length - 1:
            ends = self._index(dimension, np.array([1 - length, length - 1]))
            first, last = (self.stencil[:, :, *[slice(None)] * dimension, end] for end in ends)
            least -= np.array_equal(first, last)
        return _quickest_period(max(2, least))

    def _folded(self) -> "Lattice":
        """Dimension 0 as rows of about its square root, which are open. The last may be short."""
        length, root = self.cells[0], math.sqrt(self.cells[0])
        widths = [w for w in range(1, int(4 * root)) if 4 * w >= root and _is_smooth(w)]
        width = min(widths, key=lambda w: (length % w > 0, abs(math.log(w / root))))
        rows, wraps = -(-length // width), self.periodic[0] and length % width == 0
        lattice = replace(
            self, cells=(rows, width, *self.cells[1:]), periodic=(wraps, False, *self.periodic[1:])
        )
        if self.stencil is None:
            return lattice
        down = np.arange(0 if wraps else 1 - rows, rows)
        offsets = width * down[:, None] + np.arange(1 - width, width)
        stencil = self.stencil.take(self._index(0, offsets), 2, mode="clip")
        stencil[:, :, (np.abs(offsets) >= length) & (not wraps)] = 0
        return replace(lattice, stencil=stencil)


def plan_sweeps(
    grid: Grid,
) -> tuple[
    tuple[NDArray[np.intc], ...], tuple[NDArray[np.complex128], ...], tuple[NDArray[np.intc], ...]
]:
    """For each dimension: the radices, the twiddles, and where each frequency ends up."""
    radices = [_radices(period) for period in grid.periods]
    return (
        tuple(np.array(factors, np.intc) for factors in radices),
        tuple(np.exp(-2j * np.pi * np.arange(period) / period) for period in grid.periods),
        tuple(np.argsort(_transform_order(factors)).astype(np.intc) for factors in radices),
    )


def plan_transform(
    operator: Convolution, precision: str, lanes: int | None
) -> tuple[Grid, Transform]:
    """For the operator without its factor. `lanes` is given if they hold sites."""
    lattice = Lattice.of(operator).arranged(lanes is not None)
    grid = lattice.grid()
    radices, twiddles, positions = plan_sweeps(grid)
    orders = [np.argsort(position) for position in positions]
    axes = (*range(1, len(orders)), 0)
    transform = fft.rfftn if lanes else fft.fftn
    spectrum = transform(lattice.wrapped(grid.periods), axes=axes, norm="forward")
    is_real = grid.basis == 1 and np.abs(spectrum.imag).max() <= _ROUNDING * np.abs(spectrum).max()
    spectrum = spectrum.real if is_real else np.stack([spectrum.real, spectrum.imag], -1)
    for d in range(1 if lanes else 0, len(orders)):
        spectrum = spectrum.take(orders[d], d)
    if lanes:
        spectrum = np.pad(
            spectrum.reshape(len(spectrum), -1), [(0, -len(spectrum) % lanes), (0, 0)]
        )
        spectrum = spectrum.reshape(len(spectrum) // lanes, lanes, -1).swapaxes(1, 2)
    occupied = operator.occupied
    if occupied is None and operator.sites < grid.basis * math.prod(grid.extents):
        occupied = np.arange(operator.sites)
    return grid, Transform(
        radices,
        twiddles,
        positions[0],
        None if occupied is None else occupied.astype(np.intc),
        bool(is_real),
        np.ascontiguousarray(spectrum, precision),
    )


def transform_bytes(grid: Grid, precision: str, lanes: int | None, symmetric: bool) -> int:
    """The memory of a Transform, at most."""
    first = math.ceil((grid.periods[0] // 2 + 1) / lanes) * lanes if lanes else grid.periods[0]
    numbers = 1 if symmetric and grid.basis == 1 else 2 * grid.basis**2
    spectrum = first * math.prod(grid.periods[1:]) * numbers * np.dtype(precision).itemsize
    return spectrum + 20 * sum(grid.periods) + 4 * grid.basis * math.prod(grid.extents)


def _radices(period: int) -> list[int]:
    """The factors 2 to 5 of a period, ending with the largest, which does most in registers."""
    factors = []
    for radix in _SWEEP_COSTS:
        while period % radix == 0:
            factors.append(radix)
            period //= radix
    return factors[::-1]


def _is_smooth(period: int) -> bool:
    return math.prod(_radices(period)) == period


@functools.cache
def _quickest_period(least: int) -> int:
    periods = [fft.next_fast_len(least, real=True)]
    while periods[-1] < 1.3 * least:
        periods.append(fft.next_fast_len(periods[-1] + 1, real=True))
    return min(
        filter(_is_smooth, periods),
        key=lambda period: period * (_OTHER_COST + sum(_SWEEP_COSTS[r] for r in _radices(period))),
    )


def _transform_order(radices: list[int]) -> NDArray[np.intp]:
    """The frequency at each position, after decimation in frequency with no reordering."""
    return np.arange(math.prod(radices)).reshape(radices[::-1]).T.ravel()
