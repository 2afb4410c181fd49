"""Choosing the fastest way to run a model: instruction set, layout and matrix product."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bbgky_mpi._backend import system
from bbgky_mpi.config import Method
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.algebra import dimension
from bbgky_mpi.operators import Convolution, Dense, Operator
from bbgky_mpi.trajectories.convolution import Lattice
from bbgky_mpi.trajectories.equations import Equations

KERNEL_VARIABLE = "BBGKY_KERNEL"

# Crossovers, from `python -m benchmarks crossovers crossovers-large`.
#: At order 2, trajectories go in the lanes up to this many sites, by the lanes of a vector.
_LANES_SITES = {2: 16, 4: 24, 8: 40, 16: 40}
#: The same for order 2 on clusters.
_CLUSTER_LANES_SITES = {2: 8, 4: 16, 8: 32, 16: 48}
#: At order 1, sites go in the lanes from this many, unless a product is dense.
_MANY_SITES = 4000
#: Above this many sites, the packed product's panels leave the L2 cache and BLAS wins.
_PACKED_SITES = 650
#: A transform of P points costs as much as this many P log2 P entries of a dense product, by order.
_FFT_COST = {1: 9, 2: 18}
#: An entry or a row of a sparse product costs as much as this many, likewise.
_SPARSE_COST = {1: 14, 2: 6}
#: Trajectories in one BLAS product at order 1.
_BLAS_BATCH = 192


@dataclass(frozen=True)
class Outline:
    """What the cost of an operator's products depends on. Only a convolution has a lattice."""

    nonzeros: int
    lattice: Lattice | None = None


@dataclass(frozen=True, eq=False)
class Path:
    """How to run a set of equations.

    Attributes:
        products: one for each channel. If one is "packed", all are.
        convolutions: each channel's operator as a convolution, or None where it is not one.
        collective, collective_convolution: the same two for a matrix of collective decay.
    """

    engine: str
    instructions: str
    precision: str
    products: tuple[str, ...]
    exact_diagonal: bool
    components: int = 3
    groups: int = 1
    threads: int = 1
    convolutions: tuple[Convolution | None, ...] = ()
    collective: str | None = None
    collective_convolution: Convolution | None = None

    @property
    def product(self) -> str:
        return " and ".join(dict.fromkeys(self.products)) or "packed"

    @property
    def vector_lanes(self) -> int:
        vector_bytes = system.instruction_sets()[self.instructions]
        return vector_bytes // (8 if self.precision == "double" else 4)

    def __str__(self) -> str:
        threads = f", {self.threads} threads" if self.threads > 1 else ""
        engine = self.engine.replace("_", " ")
        return f"{self.instructions} {self.precision}, {engine}, {self.product} product{threads}"


def instruction_set() -> str:
    supported = list(system.instruction_sets())
    name = os.environ.get(KERNEL_VARIABLE, "").lower() or supported[0]
    if name not in supported:
        raise InputError(
            f"{KERNEL_VARIABLE}={name} is not a kernel that this CPU runs. "
            f"Use one of {', '.join(supported)}, or unset it."
        )
    return name


def find_path(equations: Equations, method: Method) -> Path:
    """What `method` forces, and the fastest choice for what it leaves on "auto"."""
    if method.order == 3 and not equations.is_diagonal:
        raise InputError("method.order = 3 takes no off-diagonal couplings. Use order 2.")
    if equations.collective and (
        method.order == 3 or method.cluster_size > 1 or equations.spin > 0.5
    ):
        raise InputError(
            "collective decay takes method.order = 1 or 2, on single sites of spin 1/2. "
            'Use one of those, or method.kind = "exact".'
        )
    rates = equations.collective.operator if equations.collective else None
    operators = [operator for _, _, operator in equations.channels]
    forced = method.product not in ("auto", "fft") and equations.spin == 0.5
    searches = _has_choice(method, equations.spin) and not forced
    found: dict[int, tuple[Convolution | None, Outline]] = {}
    for operator in operators if rates is None else [*operators, rates]:
        if identity(operator) not in found:
            convolution = _as_convolution(operator, equations.cells) if searches else None
            lattice = Lattice.of(convolution) if convolution else None
            found[identity(operator)] = convolution, Outline(operator.nonzeros, lattice)
    each = [found[identity(operator)] for operator in operators]
    outlines, decoherence = [outline for _, outline in each], equations.decoherence is not None
    of_rates, collective = (None, None) if rates is None else found[identity(rates)]
    path = choose_path(method, equations.sites, equations.spin, outlines, decoherence, collective)
    convolutions = tuple(convolution for convolution, _ in each)
    return replace(path, convolutions=convolutions, collective_convolution=of_rates)


def identity(operator: Operator) -> int:
    """The same number for operators that are one object, or wrap one matrix."""
    return id(operator.matrix if isinstance(operator, Dense) else operator)


def choose_path(
    method: Method,
    sites: int,
    spin: float,
    outlines: Sequence[Outline],
    decoherence: bool = False,
    collective: Outline | None = None,
) -> Path:
    """The same choice from an outline of each channel's operator, and of a matrix Gamma."""
    if method.threads > 1 and not system.has_threads():
        raise InputError(
            "method.threads: this build has no OpenMP. Set threads = 1, or reinstall with a "
            "compiler that takes -fopenmp."
        )
    packed = ("packed",) * len(outlines)
    path = Path("", instruction_set(), method.precision, packed, method.diagonal == "exact")
    if spin > 0.5:
        products = packed
        if _has_choice(method, spin):
            products = _choose_products(replace(method, product="auto"), sites, path, outlines)
        return replace(
            path,
            engine=f"order{method.order}_spins",
            components=dimension(spin) ** 2 - 1,
            products=packed if set(products) == {"blas"} else products,
        )
    if method.order == 3:
        return replace(path, engine="order3_lanes")
    layout = _choose_layout(method, sites, path.vector_lanes)
    if method.cluster_size > 1:
        path = replace(path, exact_diagonal=True)
        if layout == "lanes":
            return replace(path, engine="order2_cluster_lanes")
        products = _choose_products(method, sites, path, outlines)
        if layout == "tiles":
            path = replace(path, products=products, threads=method.threads)
            return replace(path, engine="order2_cluster_tiles")
        # One vector of trajectories is too narrow for BLAS.
        is_narrow = method.product == "auto" and set(products) == {"blas"}
        return replace(
            path,
            engine=f"order1_cluster_{'strings' if decoherence else 'vectors'}",
            products=packed if is_narrow else products,
        )
    if layout == "lanes":
        return replace(path, engine="order2_lanes", collective="packed" if collective else None)
    products = _choose_products(method, sites, path, outlines)
    path = replace(path, products=products, threads=method.threads)
    if collective:
        product = _collective_product(method, sites, path, collective)
        path, products = replace(path, collective=product), (*products, product)
    if layout == "tiles":
        return replace(path, engine="order2_tiles")
    if sites >= _MANY_SITES and set(products) <= {"fft", "sparse"}:
        return replace(path, engine="order1_sites")
    groups = {"packed": 1, "sparse": 1, "fft": 2, "blas": _BLAS_BATCH // path.vector_lanes}
    most = max((groups[product] for product in products), default=1)
    return replace(path, engine="order1_batch", groups=method.threads * most)


def _has_choice(method: Method, spin: float) -> bool:
    """Whether the engine has any product but the packed one."""
    return method.order <= (2 if spin == 0.5 else 1)


def _as_convolution(operator: Operator, cells: tuple[int, ...] | None) -> Convolution | None:
    if isinstance(operator, Dense):
        return Convolution.find(operator.matrix, cells or (operator.sites,))
    return operator if isinstance(operator, Convolution) else None


def _choose_layout(method: Method, sites: int, lanes: int) -> str:
    if method.order == 1:
        return "batch"
    lanes_possible = method.product in ("auto", "packed")
    if method.layout == "lanes" and not lanes_possible:
        raise InputError(
            f'method.product = "{method.product}" does not go with layout = "lanes". '
            'Set one of them to "auto".'
        )
    if method.layout != "auto":
        return method.layout
    small = sites <= (_CLUSTER_LANES_SITES if method.cluster_size > 1 else _LANES_SITES)[lanes]
    return "lanes" if small and lanes_possible and method.sampling != "none" else "tiles"


def _choose_products(
    method: Method, sites: int, path: Path, outlines: Sequence[Outline]
) -> tuple[str, ...]:
    if method.product == "fft" and not (outlines and all(outline.lattice for outline in outlines)):
        raise InputError(
            'method.product = "fft" needs couplings that depend only on the offset between the '
            'sites of a lattice, and these do not. Use product = "auto".'
        )
    if method.product != "auto":
        return (method.product,) * len(outlines)
    products = tuple(_cheapest_product(method.order, sites, outline) for outline in outlines)
    # With 128-bit vectors the register tile is too small to compete with a tuned BLAS.
    wide = system.instruction_sets()[path.instructions] >= 32
    if "blas" in products and sites <= (_PACKED_SITES if wide else 8 * path.vector_lanes):
        return ("packed",) * len(outlines)
    return products


def _collective_product(method: Method, sites: int, path: Path, outline: Outline) -> str:
    """Gamma's own. It follows `method.product` where it can."""
    if method.product == "fft" and not outline.lattice:
        method = replace(method, product="auto")
    (product,) = _choose_products(method, sites, path, [outline])
    return "blas" if product == "packed" and method.order == 1 else product


def _cheapest_product(order: int, sites: int, outline: Outline) -> str:
    costs: dict[str, float] = {"blas": sites**2}
    costs["sparse"] = _SPARSE_COST[order] * (outline.nonzeros + sites)
    if outline.lattice:
        grid = outline.lattice.grid()
        # The padding of a further dimension is transformed along that dimension alone.
        points = grid.basis * min(grid.points, 2 * math.prod(grid.extents))
        costs["fft"] = _FFT_COST[order] * points * (math.log2(grid.points) + grid.basis - 1)
    return min(costs, key=costs.__getitem__)
