"""Choosing the fastest way to run a model: instruction set, layout and matrix product."""

import math
import os
from dataclasses import dataclass, replace

from bbgky_mpi._backend import system
from bbgky_mpi.config import Method
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.algebra import dimension
from bbgky_mpi.trajectories.convolution import Convolution

KERNEL_VARIABLE = "BBGKY_KERNEL"

# Crossovers, from `python -m benchmarks crossovers`.
#: Trajectories go in the lanes up to this many sites, by the lanes of a vector.
_LANES_SITES = {2: 16, 4: 24, 8: 40, 16: 40}
#: Above this many sites, the packed product's panels leave the L2 cache and BLAS wins.
_PACKED_SITES = 650
#: A transform of P points costs as much as this many P log2 P entries of a dense product, by order.
_FFT_COST = {1: 9, 2: 18}
#: Trajectories in one BLAS product at order 1.
_BLAS_BATCH = 192


@dataclass(frozen=True, eq=False)
class Path:
    engine: str
    instructions: str
    precision: str
    product: str
    exact_diagonal: bool
    components: int = 3
    groups: int = 1
    threads: int = 1
    convolution: Convolution | None = None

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


def choose_path(method: Method, sites: int, spin: float, convolution: Convolution | None) -> Path:
    """What `method` forces, and the fastest choice for what it leaves on "auto"."""
    instructions = instruction_set()
    lanes = system.instruction_sets()[instructions] // (8 if method.precision == "double" else 4)
    if method.threads > 1 and not system.has_threads():
        raise InputError(
            "method.threads: this build has no OpenMP. Set threads = 1, or reinstall with a "
            "compiler that takes -fopenmp."
        )
    path = Path("", instructions, method.precision, "packed", method.diagonal == "exact")
    if spin > 0.5:
        components = dimension(spin) ** 2 - 1
        return replace(path, engine=f"order{method.order}_spins", components=components)
    if method.order == 3:
        return replace(path, engine="order3_lanes")
    layout = _choose_layout(method, sites, lanes)
    product = method.product
    if product == "auto":
        product = _choose_product(method, layout, sites, lanes, instructions, convolution)
    groups = 1
    if layout == "batch":
        groups = method.threads * {"packed": 1, "fft": 2, "blas": _BLAS_BATCH // lanes}[product]
    return replace(
        path,
        engine=f"order{method.order}_{layout}",
        product=product,
        groups=groups,
        threads=1 if layout == "lanes" else method.threads,
        convolution=convolution if product == "fft" else None,
    )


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
    small = sites <= _LANES_SITES[lanes]
    return "lanes" if small and lanes_possible and method.sampling != "none" else "tiles"


def _choose_product(
    method: Method,
    layout: str,
    sites: int,
    lanes: int,
    instructions: str,
    convolution: Convolution | None,
) -> str:
    if layout == "lanes":
        return "packed"
    # The padding of a further dimension is transformed along that dimension alone.
    points = convolution.points if convolution else 0
    if points and _FFT_COST[method.order] * min(points, 2 * sites) * math.log2(points) < sites**2:
        return "fft"
    # With 128-bit vectors the register tile is too small to compete with a tuned BLAS.
    wide = system.instruction_sets()[instructions] >= 32
    return "packed" if sites <= (_PACKED_SITES if wide else 8 * lanes) else "blas"
