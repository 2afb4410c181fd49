"""S(q) = sum_ij cos(q.(r_i - r_j)) <s_i^m s_j^n> / L, with L the full length of the spin."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.observed import Definition
from bbgky_mpi.observables.observable import (
    Observable,
    Part,
    Sample,
    partners,
    placed,
    same_site,
    two_spin,
)
from bbgky_mpi.observables.weighted_sum import waves
from bbgky_mpi.operators.offsets import Offsets

#: Given wavevectors go through the sums by offset if there are more than a few, and if the table
#: of their cosines stays below so many numbers.
_FEW, _MOST_COSINES = 2, 2**24
_WHOLE_TURN = 1e-9


class StructureFactor(Observable):
    """On a lattice's own wavevectors without a basis, S(-q) = S(q), and only half are summed."""

    kind: ClassVar[str] = "structure_factor"
    axis = "wavevector"
    coordinates: Floats

    def __init__(self, definition: Definition, model: Model) -> None:
        super().__init__(definition, model)
        self.whole_positions()
        self._is_halved = False
        if self.keys.wavevectors is not None:
            self.coordinates = np.array(self.keys.wavevectors)
            self.width = len(self.coordinates)
            return
        if (grid := model.grid) is None:
            raise InputError(
                "these sites form no lattice, and so have no wavevectors of their own; give some, "
                "as wavevectors = [[0, 0], [3.14, 0]]"
            )
        self.shape, self._is_halved = grid.shape, len(grid.basis) == 1
        fractions = np.indices(grid.shape).reshape(len(grid.shape), -1).T / grid.shape
        self.coordinates = fractions @ grid.reciprocal_vectors()
        self.width = math.prod(self._half_shape if self._is_halved else grid.shape)

    @property
    def description(self) -> str:
        is_part = bool(self.shape) and not all(repeats(self.model.grid, len(self.shape)))
        return f"{self.keys.axes} structure factor" + ", first cell" * is_part

    def parts(self, sample: Sample) -> list[Part]:
        (m, n), grid = self.axes, self.model.grid
        parts = same_site(m, n, np.ones(sample.model.sites), self.model.spin)
        if grid is not None and self.shape:
            column = sample.each_offset(m, n, self.model, grid.wraps)
            return [*parts, Part(column, transform=lambda sums: self._transform(sums, grid))]
        if grid is not None and (cosines := self._cosines) is not None:
            column = sample.each_offset(m, n, self.model, (False,) * len(grid.shape))
            return [*parts, Part(column, transform=lambda sums: sums @ cosines)]
        for place, phases in enumerate(self.coordinates @ self.positions(sample).T):
            for wave in waves(phases):
                parts += placed(two_spin(m, n, (wave, wave)), place)
        return parts

    def finish(self, means: Floats) -> Floats:
        return (means[..., self._mirror] if self._is_halved else means) / self.model.full_length

    def scale(self, sample: Sample) -> float:
        return 2 * self.model.spin * partners(sample.model)

    def _transform(self, sums: Floats, grid: Grid) -> Floats:
        leading, cells, basis = sums.shape[:-1], grid.shape, len(grid.basis)
        folded = sums.reshape(-1, basis, basis, *Offsets(cells, grid.wraps).lengths)
        for axis, (length, wraps) in enumerate(zip(cells, grid.wraps, strict=True), 3):
            if not wraps:  # These waves repeat after the lattice's length, open or not.
                behind, ahead = np.split(np.moveaxis(folded, axis, 0), [length - 1])
                ahead = ahead.copy(order="K")
                ahead[1:] += behind
                folded = np.moveaxis(ahead, 0, axis)
        axes = range(3, folded.ndim)
        if self._is_halved:
            return scipy.fft.rfftn(folded, axes=axes).real.reshape(*leading, -1)
        by_pair = scipy.fft.fftn(folded, axes=axes).reshape(-1, basis, basis, self.width)
        phases = np.exp(1j * grid.basis @ self.coordinates.T)
        found = np.einsum("aq,sabq,bq->sq", phases, by_pair, phases.conj())
        return found.real.reshape(*leading, -1)

    @property
    def _half_shape(self) -> tuple[int, ...]:
        return *self.shape[:-1], self.shape[-1] // 2 + 1

    @cached_property
    def _mirror(self) -> Ints:
        """Where each wavevector, or else its opposite, is among the sums."""
        numbers = np.indices(self.shape).reshape(len(self.shape), -1)
        opposite = -numbers % np.array(self.shape)[:, None]
        kept = np.where(numbers[-1] < self._half_shape[-1], numbers, opposite)
        return np.ravel_multi_index(tuple(kept), self._half_shape)

    @cached_property
    def _cosines(self) -> Floats | None:
        """(offsets, wavevectors), for the lattice as an open one."""
        grid = self.model.grid
        assert grid is not None
        offsets = Offsets(grid.shape, (False,) * len(grid.shape))
        size = len(grid.basis) ** 2 * math.prod(offsets.lengths)
        if self.width <= _FEW or size * self.width > _MOST_COSINES:
            return None
        cells = np.stack(np.meshgrid(*offsets.values(), indexing="ij"), axis=-1)
        between = cells.reshape(-1, len(grid.shape)) @ grid.vectors
        steps = (grid.basis - grid.basis[:, None])[:, :, None] + between
        return np.cos(steps.reshape(-1, 3) @ self.coordinates.T)


def repeats(grid: Grid | None, dimensions: int) -> list[bool]:
    """Whether S(q + b) = S(q) for each reciprocal vector b. With a basis that is rare."""
    if grid is None:
        return [True] * dimensions
    turns = grid.reciprocal_vectors() @ (grid.basis - grid.basis[0]).T / (2 * np.pi)
    return (np.abs(turns - np.rint(turns)) < _WHOLE_TURN).all(axis=1).tolist()
