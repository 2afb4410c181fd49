"""C(r): the mean of <s_i^m s_j^n> over the pairs at each distance, plain or connected."""

from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.observed import Definition
from bbgky_mpi.observables.distances import Shells, distance_matrix
from bbgky_mpi.observables.observable import (
    Observable,
    Part,
    Sample,
    constant,
    one_spin,
    placed,
    ratio,
)
from bbgky_mpi.operators.base import blocks
from bbgky_mpi.operators.offsets import Offsets
from bbgky_mpi.results.ruler import BIN_WIDTH
from bbgky_mpi.trajectories.readout import BinnedSum, OffsetSum, PairColumn

#: Offsets from which it is quicker to sum row by row than to transpose.
_LONG_ROW = 1000


class Correlations(Observable):
    """Its sums are those of the K shells. In a cloud or with vacancies, the counts of their pairs
    follow. If it is connected, the means of each axis come next: by site, or in a cloud of all
    sites together. With vacancies, how often each site is occupied then comes last."""

    kind: ClassVar[str] = "correlations"
    axis = "distance"
    coordinates: Floats

    def __init__(self, definition: Definition, model: Model) -> None:
        super().__init__(definition, model)
        self.whole_positions()
        if self.is_cloud:
            self._edges = self._cloud_edges()
            self.coordinates = (self._edges[1:] + self._edges[:-1]) / 2
        else:
            self._shells = Shells.of(model, self.keys.max_distance)
            self.coordinates = self._shells.distances
        self._count = len(self.coordinates)
        self._has_vacancies = not self.is_cloud and model.occupied_sites < model.sites
        self._means_start = self._count * (1 + (self.is_cloud or self._has_vacancies))
        self._means_width = 1 if self.is_cloud else model.sites
        self._mean_axes = sorted(set(self.axes)) if self.keys.connected else []
        self._means_end = self._means_start + len(self._mean_axes) * self._means_width
        self.width = self._means_end + model.sites * (self._has_vacancies and self.keys.connected)

    @property
    def description(self) -> str:
        return f"{'connected ' * self.keys.connected}{self.keys.axes} correlations"

    def parts(self, sample: Sample) -> list[Part]:
        (m, n), count, grid, occupied = self.axes, self._count, self.model.grid, sample.occupied
        if self.is_cloud or grid is None:
            labels = self._labels(sample)
            parts = placed([Part(BinnedSum(m, n, labels, count))], 0, count)
        else:
            column = sample.each_offset(m, n, self.model, grid.wraps)
            parts = placed([Part(column, transform=self._by_shell)], 0, count)
        if self.is_cloud:
            parts += placed(constant(self._pairs_in(labels)), count, count)
        elif self._has_vacancies:
            filled = np.bincount(occupied, minlength=self.model.sites).astype(float)
            if grid is None:
                pairs = self._pairs_in(labels)
            else:
                pairs = self._by_shell(Offsets(grid.shape, grid.wraps).pair_counts(filled).ravel())
            parts += placed(constant(pairs), count, count)
            if self.keys.connected:
                parts += placed(constant(filled), self._means_end, len(filled))
        for place, axis in enumerate(self._mean_axes):
            start = self._means_start + place * self._means_width
            parts += placed(self._means(axis, sample), start, self._means_width)
        return parts

    def counters(self) -> Ints:
        found, count, end = super().counters(), self._count, self._means_end
        if self._means_start > count:
            found[:count] = np.arange(count, 2 * count)
        if self.width > end:
            found[self._means_start : end] = np.tile(
                np.arange(end, self.width), len(self._mean_axes)
            )
        return found

    def finish(self, means: Floats) -> Floats:
        count, start, end = self._count, self._means_start, self._means_end
        pairs = means[..., count:start] if start > count else self._shells.counts
        found = ratio(means[..., :count], pairs)
        if not self._mean_axes:
            return found
        blocks_of = np.split(means[..., start:end], len(self._mean_axes), axis=-1)
        spins = dict(zip(self._mean_axes, blocks_of, strict=True))
        if self.is_cloud:
            return found - spins[self.axes[0]] * spins[self.axes[1]] / self.model.occupied_sites**2
        if self._has_vacancies:  # A site's mean has its filling as a factor, and so must the count.
            pairs = self._products(dict.fromkeys(self._mean_axes, means[..., end:]))
        return found - ratio(self._products(spins), pairs)

    def scale(self, sample: Sample) -> float:
        return (2 * self.model.spin) ** 2

    def _means(self, axis: int, sample: Sample) -> list[Part]:
        if self.is_cloud:
            return one_spin(axis, np.ones(sample.model.sites))

        def with_vacancies(values: Floats) -> Floats:
            spread = np.zeros((*values.shape[:-1], self.model.sites))
            spread[..., sample.occupied] = values
            return spread

        is_full = len(sample.occupied) == self.model.sites
        return [Part(sample.each_site(axis), transform=None if is_full else with_vacancies)]

    def _products(self, spins: dict[int, Floats]) -> Floats:
        """Each shell's sum of <s_i^m><s_j^n>."""
        column, shape = self._whole_column, spins[self.axes[0]].shape[:-1]
        rows = {axis: values.reshape(-1, self.model.sites) for axis, values in spins.items()}
        found = np.empty((len(rows[self.axes[0]]), self._count))
        for block in blocks(len(found), self.model.sites):
            sums = column.of_means({axis: values[block] for axis, values in rows.items()})
            found[block] = sums if self.model.grid is None else self._by_shell(sums)
        return found.reshape(*shape, self._count)

    @cached_property
    def _whole_column(self) -> PairColumn:
        (m, n), grid = self.axes, self.model.grid
        if grid is None:
            return BinnedSum(m, n, self._shells.labels, self._count)
        return OffsetSum(m, n, grid.shape, grid.wraps, len(grid.basis))

    def _by_shell(self, by_offset: Floats) -> Floats:
        rows = by_offset.reshape(-1, by_offset.shape[-1])
        if rows.shape[1] < _LONG_ROW:
            sums = (self._members @ rows.T).T
        else:
            bins = self._shells.labels.ravel() + 1
            sums = np.array([np.bincount(bins, row)[1:] for row in rows])
        return sums.reshape(*by_offset.shape[:-1], self._count)

    @cached_property
    def _members(self) -> csr_array:
        labels = self._shells.labels.ravel()
        offsets = np.flatnonzero(labels >= 0)
        entries = np.ones(len(offsets)), (labels[offsets], offsets)
        return csr_array(entries, (self._count, len(labels)))

    def _cloud_edges(self) -> Floats:
        """From the density and the box alone, so that all realisations and seeds share them."""
        assert self.model.disorder is not None and self.model.disorder.cloud is not None
        cloud, farthest = self.model.disorder.cloud, self.keys.max_distance or np.inf
        width = BIN_WIDTH * cloud.density ** (-1 / len(cloud.wraps))
        diagonal = cloud.side(self.model.sites) * np.linalg.norm(np.where(cloud.wraps, 0.5, 1))
        if farthest <= cloud.min_distance:
            raise InputError(f"no two sites are within max_distance = {farthest:g}; raise it")
        last = min(diagonal, farthest)
        return np.append(np.arange(cloud.min_distance, last * (1 - 1e-9), width), last)

    def _pairs_in(self, labels: Ints) -> Floats:
        return np.bincount(labels[labels >= 0], None, self._count).astype(float)

    def _labels(self, sample: Sample) -> Ints:
        """The shell of each pair of occupied sites off a lattice, or -1."""
        if not self.is_cloud:
            return self._shells.labels[np.ix_(sample.occupied, sample.occupied)]
        distances = distance_matrix(self.positions(sample), self.model)
        labels = np.searchsorted(self._edges[1:], distances)
        labels[labels == self._count] = -1
        np.fill_diagonal(labels, -1)
        return labels
