"""Each channel's operator in the form that its compiled product needs: Coupling in csrc/api.h."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.operators import Convolution, Dense, Operator
from bbgky_mpi.trajectories.convolution import Grid, Transform, plan_transform, transform_bytes
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.path import Outline, Path, identity

#: Rows of a sparse matrix that are sorted by length at a time. Their products stay in the cache.
_SORTED_ROWS = 1024


class SparseRows(NamedTuple):
    row: NDArray[np.intc]
    start: Ints
    column: NDArray[np.intc]
    value: NDArray[np.floating]

    @classmethod
    def of(cls, matrix: csr_array, row: NDArray[np.intc], precision: str) -> "SparseRows":
        return cls(
            row,
            np.ascontiguousarray(matrix.indptr, np.int64),
            np.ascontiguousarray(matrix.indices, np.intc),
            np.ascontiguousarray(matrix.data, precision),
        )


@dataclass(frozen=True, eq=False)
class Coupling:
    """J is `factor` times the transform's convolution or the sparse rows. A kernel that needs its
    entries packs them from the operator, a block of rows at a time."""

    product: str
    operator: Operator | None = None
    factor: float = 1.0
    grid: Grid | None = None
    transform: Transform | None = None
    sparse: SparseRows | None = None

    @property
    def matrix(self) -> Floats | None:
        return self.operator.matrix if isinstance(self.operator, Dense) else None


class CollectiveRates(NamedTuple):
    """Collective in csrc/api.h. Without a coupling, all pairs have the one rate."""

    rate: float = 0.0
    coupling: Coupling | None = None
    diagonal: Floats | None = None


def prepare_collective(equations: Equations, path: Path) -> CollectiveRates | None:
    if (collective := equations.collective) is None:
        return None
    diagonal = np.ascontiguousarray(collective.diagonal, float)
    if (operator := collective.operator) is None:
        return CollectiveRates(collective.rate, None, diagonal)
    assert path.collective is not None
    coupling = _prepare(operator, path.collective_convolution, path.collective, path, {})
    return CollectiveRates(0.0, coupling, diagonal)


def prepare_couplings(equations: Equations, path: Path) -> list[Coupling]:
    """One for each channel. Channels with one operator share it, and convolutions that differ
    only in their factor share its arrays."""
    couplings: dict[int, Coupling] = {}
    plans: dict[Any, Coupling] = {}
    for channel, product, convolution in zip(
        equations.channels, path.products, path.convolutions, strict=True
    ):
        operator = channel.operator
        if identity(operator) not in couplings:
            couplings[identity(operator)] = _prepare(operator, convolution, product, path, plans)
    return [couplings[identity(channel.operator)] for channel in equations.channels]


def sketch_coupling(outline: Outline, product: str, path: Path) -> Coupling:
    """As much of a Coupling as the size of a System depends on."""
    if product != "fft" or outline.lattice is None:
        return Coupling(product)
    return Coupling(product, grid=outline.lattice.arranged(_site_lanes(path) is not None).grid())


def coupling_bytes(
    sketch: Coupling, outline: Outline, sites: int, path: Path, symmetric: bool
) -> int:
    """The memory of the arrays that the whole Coupling would have, at most."""
    if sketch.grid:
        return transform_bytes(sketch.grid, path.precision, _site_lanes(path), symmetric)
    entry = 4 + np.dtype(path.precision).itemsize
    return 12 * (sites + 1) + entry * outline.nonzeros if sketch.product == "sparse" else 0


def _site_lanes(path: Path) -> int | None:
    return path.vector_lanes if path.engine == "order1_sites" else None


def _prepare(
    operator: Operator,
    convolution: Convolution | None,
    product: str,
    path: Path,
    plans: dict[Any, Coupling],
) -> Coupling:
    """`plans` keeps the arrays that further couplings may share."""
    source = convolution if convolution and product == "fft" else operator
    key: Any = identity(source)
    factor = 1.0
    if isinstance(source, Convolution) and product in ("fft", "sparse"):
        key = product, id(source.stencil), id(source.occupied), source.cells, source.periodic
        factor, source = source.factor, replace(source, factor=1.0)
    if key not in plans:
        plans[key] = _plan(source, product, path)
    return replace(plans[key], operator=operator, factor=factor)


def _plan(operator: Operator, product: str, path: Path) -> Coupling:
    if product == "fft":
        assert isinstance(operator, Convolution)
        grid, transform = plan_transform(operator, path.precision, _site_lanes(path))
        return Coupling(product, grid=grid, transform=transform)
    if product == "sparse":
        matrix, order = operator.sparse(), np.arange(operator.sites, dtype=np.intc)
        if path.engine.startswith("order1"):
            order = np.lexsort([np.diff(matrix.indptr), order // _SORTED_ROWS]).astype(np.intc)
            matrix = matrix[order]
        return Coupling(product, sparse=SparseRows.of(matrix, order, path.precision))
    return Coupling(product)
