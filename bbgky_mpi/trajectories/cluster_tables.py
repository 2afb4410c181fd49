"""Clusters in the form that their kernels need: Clusters in csrc/api.h."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, kron, vstack

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Method
from bbgky_mpi.models.algebra import spin_matrices
from bbgky_mpi.models.clusters import Clusters, couplings_at
from bbgky_mpi.trajectories.couplings import SparseRows
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.path import Path

_PAULIS = np.array(spin_matrices(0.5))
#: s^p s^q is i to this power times s^(p ^ q), with s^0 = 1.
_PHASES = np.array([[0, 0, 0, 0], [0, 0, 1, -1], [0, -1, 0, 1], [0, 1, -1, 0]])

#: The memory of an entry of a generator, with what building it takes.
_ENTRY_BYTES = 40
#: The copies of a phase point that making it takes.
_POINT_COPIES = 3

#: A matrix on the levels of several clusters, as its entries (clusters, levels) at [n, n ^ key].
Flips = dict[int, np.ndarray]


@dataclass(frozen=True, eq=False)
class ClusterTables:
    """Without its arrays, it has all that the size of a System depends on."""

    count: int
    largest: int
    levels: int
    #: The numbers of a phase point.
    point_size: int
    start: NDArray[np.intc] | None = None
    site: NDArray[np.intc] | None = None
    inside: SparseRows | None = None
    generators: tuple[SparseRows, ...] = ()

    @classmethod
    def of(cls, equations: Equations, path: Path) -> "ClusterTables | None":
        if (clusters := equations.clusters) is None:
            return None
        tables = replace(
            cls._counted(Counter(clusters.sizes.tolist()), path),
            start=np.append(0, np.cumsum(clusters.sizes)).astype(np.intc),
            site=clusters.sites.astype(np.intc),
        )
        if not path.engine.startswith("order1"):
            return tables
        make = _hamiltonian if has_vectors(path) else _rates
        groups = [make(equations, group) for group in clusters.by_size()]
        return replace(
            tables,
            inside=_rows([_inside(equations, clusters)], path),
            generators=tuple(_rows(list(parts), path) for parts in zip(*groups, strict=True)),
        )

    @classmethod
    def sketch(cls, method: Method, sites: int, path: Path) -> "ClusterTables | None":
        """With found clusters taken to be as large as they may be."""
        if method.cluster_size == 1:
            return None
        if method.clusters:
            sizes = Counter(map(len, method.clusters))
            sizes[1] += max(0, sites - sum(map(len, method.clusters)))
        else:
            sizes = Counter({min(method.cluster, sites): math.ceil(sites / method.cluster)})
        return cls._counted(+sizes, path)

    @classmethod
    def _counted(cls, sizes: Counter[int], path: Path) -> "ClusterTables":
        """From how many clusters have each size."""
        base = 2 if has_vectors(path) else 4
        levels = sum(count * base**size for size, count in sizes.items())
        if not path.engine.startswith("order1"):
            levels = 16 * sizes.total()
        return cls(sizes.total(), max(sizes), levels, levels * (4 if has_vectors(path) else 1))

    def most_bytes(self, path: Path, channels: int) -> int:
        """Of the arrays at order 1, and of a phase point for each lane."""
        if not path.engine.startswith("order1"):
            return 0
        bonds = math.comb(self.largest, 2) * (min(channels, 2) if has_vectors(path) else channels)
        entries = self.levels * (bonds // 2 + self.largest + 1)
        return _ENTRY_BYTES * entries + 8 * _POINT_COPIES * self.point_size * path.vector_lanes


def has_vectors(path: Path) -> bool:
    return path.engine == "order1_cluster_vectors"


def _inside(equations: Equations, clusters: Clusters) -> csr_array:
    total = csr_array((3 * equations.sites,) * 2)
    for row, column, operator in equations.channels:
        place = csr_array(([1.0], ([row], [column])), (3, 3))
        total += kron(clusters.inside(operator), place, "csr")
    return total


def _bonds(equations: Equations, group: Ints) -> list[tuple[int, int, int, int, Floats]]:
    """Each J^mn_st of the clusters (clusters, 1), after m, n and the places of s and t from the
    last site."""
    size, found = group.shape[1], []
    for m, n, operator in equations.channels:
        for s, t in zip(*np.triu_indices(size, 1), strict=True):
            if (values := couplings_at(operator, group[:, s], group[:, t])).any():
                found.append((m, n, size - 1 - s, size - 1 - t, values[:, None]))
    return found


def _hamiltonian(equations: Equations, group: Ints) -> tuple[csr_array, csr_array]:
    """The real and imaginary parts of -H inside each cluster."""
    levels = np.arange(2 ** group.shape[1])
    shape = len(group), len(levels)
    real: Flips = defaultdict(lambda: np.zeros(shape))
    imaginary: Flips = defaultdict(lambda: np.zeros(shape))
    for m, n, s, t, values in _bonds(equations, group):
        flip = (m < 2) << s | (n < 2) << t
        first, second = (
            _PAULIS[axis, levels >> place & 1, (levels ^ flip) >> place & 1]
            for axis, place in ((m, s), (n, t))
        )
        if (m == 1) == (n == 1):
            real[flip] += values * (first * second).real
        else:
            imaginary[flip] += values * (first * second).imag
    return _matrix(real, *shape), _matrix(imaginary, *shape)


def _rates(equations: Equations, group: Ints) -> tuple[csr_array, csr_array]:
    """The rates of change of the Pauli strings from H inside each cluster, and from decoherence."""
    size = group.shape[1]
    digits = np.arange(4**size) >> 2 * np.arange(size)[:, None] & 3
    shape = len(group), 4**size
    turning: Flips = {}
    for m, n, s, t, values in _bonds(equations, group):
        phase = _PHASES[m + 1, digits[s]] + _PHASES[n + 1, digits[t]]
        turning[(m + 1) << 2 * s | (n + 1) << 2 * t] = 2 * values * phase * (phase % 2)
    assert equations.decoherence is not None
    decay, drift = np.pad(equations.decoherence, ((0, 0), (0, 0), (1, 0)))
    relaxing: Flips = {0: np.zeros(shape)}
    for place, sites in enumerate(group.T[::-1]):
        relaxing[0] -= decay[sites][:, digits[place]]
        relaxing[3 << 2 * place] = drift[sites, 3:] * (digits[place] == 3)
    return _matrix(turning, *shape), _matrix(relaxing, *shape)


def _matrix(flips: Flips, clusters: int, levels: int) -> csr_array:
    """The clusters' matrices, one below another."""
    rows, columns, values = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0)]
    for flip, entries in flips.items():
        rows.append(np.flatnonzero(entries))
        columns.append(rows[-1] % levels ^ flip)
        values.append(entries.ravel()[rows[-1]])
    places = np.concatenate(rows), np.concatenate(columns)
    return csr_array((np.concatenate(values), places), (clusters * levels, levels))


def _rows(parts: list[csr_array], path: Path) -> SparseRows:
    for part in parts:
        part.resize(part.shape[0], parts[0].shape[1])
    return SparseRows.of(vstack(parts, "csr"), np.empty(0, np.intc), path.precision)
