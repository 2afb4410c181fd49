"""Dividing the sites into clusters, which a method then treats as single sites.

Clusters grow in rounds, one for each prime factor of their size: sites join into pairs, pairs into
fours, and so on. Each round takes the strongest bond first, where a bond is the sum of J^2 between
two clusters. Among equal bonds the lowest sites go first, which tiles a lattice compactly.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, triu

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.operators import Channel, Convolution, Dense, Operator
from bbgky_mpi.operators.base import blocks

#: Bonds that differ by less than this share are equal.
_TIE = 1e-9
#: Beyond so many sites, only so many of each site's strongest bonds count.
_FEW_SITES, _NEIGHBOURS = 256, 18
#: Smaller cumulants are rounding.
_NEGLIGIBLE = 1e-12
#: Bonds that are sifted at a time.
_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Clusters:
    """`owner` (N) is each site's cluster. They are numbered by falling size, then by first site."""

    owner: Ints

    @classmethod
    def of(cls, labels: Ints) -> "Clusters":
        """Sites with the same label share a cluster."""
        _, first, owner, sizes = np.unique(labels, True, True, True)
        return cls(np.argsort(np.lexsort([first, -sizes]))[owner])

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.owner)

    @cached_property
    def sites(self) -> Ints:
        """All sites, cluster by cluster, in increasing order within each."""
        return np.argsort(self.owner, kind="stable")

    def by_size(self) -> list[Ints]:
        """The sites of the clusters of each size k in turn, as (clusters, k) arrays."""
        sizes, counts = (values[::-1] for values in np.unique(self.sizes, return_counts=True))
        parts = np.split(self.sites, np.cumsum(sizes * counts)[:-1])
        return [part.reshape(-1, size) for part, size in zip(parts, sizes, strict=True)]

    def inside(self, operator: Operator) -> csr_array:
        """The part of J that lies inside the clusters."""
        rows, columns = np.concatenate(
            [
                np.reshape(np.broadcast_arrays(group[:, :, None], group[:, None]), (2, -1))
                for group in self.by_size()
            ],
            axis=1,
        )
        values = couplings_at(operator, rows, columns)
        kept = values != 0
        return csr_array((values[kept], (rows[kept], columns[kept])), (operator.sites,) * 2)


def couplings_at(operator: Operator, i: Ints, j: Ints) -> Floats:
    """J_ij for two lists of sites, without forming whole rows."""
    if isinstance(operator, Dense):
        return operator.matrix[i, j]
    if not isinstance(operator, Convolution):
        return operator.sparse()[i, j]
    if operator.occupied is not None:
        i, j = operator.occupied[i], operator.occupied[j]
    (*here, a), (*there, b) = (
        np.unravel_index(sites, (*operator.cells, operator.basis)) for sites in (i, j)
    )
    # A negative index counts from the end, as a periodic direction needs.
    steps = zip(here, there, operator.offsets.origin, strict=True)
    return operator.factor * operator.stencil[a, b, *(to - r + zero for r, to, zero in steps)]


def given_clusters(lists: Sequence[Sequence[int]], sites: int) -> Clusters:
    labels = np.arange(sites)
    for members in lists:
        if max(members) >= sites:
            raise InputError(
                f"method.clusters names site {max(members):,}, but the sites are 0 to "
                f"{sites - 1:,}; correct the list"
            )
        labels[list(members)] = members[0]
    return Clusters.of(labels)


def among_occupied(lists: Sequence[Sequence[int]], occupied: Ints) -> tuple[tuple[int, ...], ...]:
    """Given clusters without their vacant sites, and numbered as the occupied sites are."""
    numbers = {site: number for number, site in enumerate(occupied.tolist())}
    kept = (tuple(numbers[site] for site in members if site in numbers) for members in lists)
    return tuple(filter(None, kept))


def correlated_links(cumulants: Floats) -> np.ndarray:
    """(N, N): whether two sites start out correlated."""
    return np.maximum(cumulants.max(axis=(2, 3)), -cumulants.min(axis=(2, 3))) > _NEGLIGIBLE


def find_dimers(cumulants: Floats | None) -> Ints:
    """The sites i < j, (dimers, 2), that are correlated with each other and with no third."""
    if cumulants is None:
        return np.empty((0, 2), np.int64)
    linked = correlated_links(cumulants)
    has_one = linked.sum(axis=1) == 1
    return np.argwhere(np.triu(linked & has_one & has_one[:, None]))


def find_clusters(channels: Sequence[Channel], sites: int, size: int, dimers: Ints) -> Clusters:
    """Clusters of at most `size` sites, none of which parts a dimer."""
    bonds = csr_array((sites, sites))
    scale = max((operator.largest() for _, _, operator in channels), default=0.0) or 1.0
    for _, _, operator in channels:
        bonds += (_strongest(operator) / scale).power(2)
    bonds = bonds.maximum(bonds.T)
    labels = np.arange(sites)
    labels[dimers[:, 1]] = dimers[:, 0]
    for limit in _limits(size):
        labels = _join(bonds, labels, limit)
    while (joined := _join(bonds, labels, size)).max() < labels.max():
        labels = joined
    if size == 2:
        # Even uncoupled sites are better together: they cost order 2 as much alone as in a pair.
        alone = np.flatnonzero(np.bincount(labels)[labels] == 1)
        labels[alone[1::2]] = labels[alone[:-1:2]]
    return Clusters.of(labels)


def _limits(size: int) -> Iterator[int]:
    """The products of its smallest prime factors: 2, 4, 12."""
    limit = 1
    while limit < size:
        limit *= next(p for p in range(2, size + 1) if size // limit % p == 0)
        yield limit


def _strongest(operator: Operator) -> csr_array:
    sites = operator.sites
    if sites <= _FEW_SITES or not isinstance(operator, Dense | Convolution):
        return operator.sparse()
    if isinstance(operator, Convolution):
        stencil = operator.stencil
        distance = sum(step**2 for step in np.ix_(*operator.offsets.values()))
        distance = np.broadcast_to(distance, stencil.shape[1:]).ravel()
        kept = _largest_in_rows(np.abs(stencil).reshape(len(stencil), -1), distance)
        return replace(operator, stencil=stencil * kept.reshape(stencil.shape)).sparse()
    places = []
    for block in blocks(sites, sites):
        distance = np.abs(np.arange(sites) - np.arange(sites)[block, None])
        kept = _largest_in_rows(np.abs(operator.matrix[block]), distance)
        places.append(np.argwhere(kept) + np.array([block.start, 0]))
    rows, columns = np.concatenate(places).T
    return csr_array((operator.matrix[rows, columns], (rows, columns)), (sites, sites))


def _largest_in_rows(sizes: Floats, distance: Ints) -> np.ndarray:
    """Whole shells of equal entries. Where even the first is too large, its nearest members."""
    if sizes.shape[1] <= _NEIGHBOURS:
        return sizes > 0
    cut = np.partition(sizes, -_NEIGHBOURS - 1)[:, [-_NEIGHBOURS - 1]]
    kept = sizes > cut * (1 + _TIE)
    if (is_flat := ~kept.any(axis=1, keepdims=True) & (cut > 0)).any():
        reach = np.where(sizes > cut * (1 - _TIE), distance, np.inf)
        kept |= is_flat & (reach <= np.partition(reach, _NEIGHBOURS)[:, [_NEIGHBOURS]])
    return kept


def _join(bonds: csr_array, labels: Ints, limit: int) -> Ints:
    """One round, in which each cluster joins one new one at most. The labels that come back count
    from 0, in the order of the clusters' first sites."""
    _, owner, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    if 2 * sizes.min() > limit:
        return owner
    members = csr_array((np.ones(len(owner)), (np.arange(len(owner)), owner)))
    between = csr_array(members.T @ bonds @ members)
    first, second = _ranked(between, sizes, limit)
    leader, free = np.arange(len(sizes)), np.ones(len(sizes), bool)
    smallest = sizes.min()
    for start in range(0, len(first), _CHUNK):
        i, j = first[start : start + _CHUNK], second[start : start + _CHUNK]
        is_open = free[i] & free[j]
        for group in np.column_stack([i, j])[is_open].tolist():
            if not (free[group[0]] and free[group[1]]):
                continue
            free[group[0]] = free[group[1]] = False
            room = limit - sizes[group[0]] - sizes[group[1]]
            while room >= smallest and (best := _closest(between, group, free, sizes, room)) >= 0:
                group.append(best)
                free[best] = False
                room -= sizes[best]
            for member in group:
                leader[member] = min(group)
    return np.unique(leader, return_inverse=True)[1][owner]


def _ranked(between: csr_array, sizes: Ints, limit: int) -> tuple[Ints, Ints]:
    """The ends of the bonds whose clusters fit together, strongest first."""
    upper = triu(between, 1, "coo")
    fits = (sizes[upper.row] + sizes[upper.col] <= limit) & (upper.data > 0)
    order = np.flatnonzero(fits)[np.argsort(-upper.data[fits])]
    first, second, strength = upper.row[order], upper.col[order], upper.data[order]
    level = np.cumsum(strength < np.append(0, strength[:-1]) * (1 - _TIE))
    order = np.lexsort([second, first, level])
    return first[order], second[order]


def _closest(between: csr_array, group: list[int], free: np.ndarray, sizes: Ints, room: int) -> int:
    """The free cluster that fits and has the strongest bond to the group; -1 if there is none."""
    pull: dict[int, float] = {}
    for member in group:
        span = slice(between.indptr[member], between.indptr[member + 1])
        others, strengths = between.indices[span], between.data[span]
        fits = free[others] & (sizes[others] <= room) & (strengths > 0)
        for other, strength in zip(others[fits].tolist(), strengths[fits].tolist(), strict=True):
            pull[other] = pull.get(other, 0.0) + strength
    enough = max(pull.values(), default=0.0) * (1 - _TIE)
    return min((other for other, strength in pull.items() if strength >= enough), default=-1)
