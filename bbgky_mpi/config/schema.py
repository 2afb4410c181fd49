"""The tables of a run file: every key, with its default and its reader."""

# ruff: noqa: RUF009 (`key` returns a dataclass field)

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import values as read
from bbgky_mpi.config.values import Reader, Triple
from bbgky_mpi.limits import MAX_TIMES, MAX_TRAJECTORIES
from bbgky_mpi.models.ions import Trap

#: The regular lattices, and how many lengths the shape of each has.
GRIDS = {"chain": 1, "square": 2, "triangular": 2, "cubic": 3}
TRAP_KEYS = tuple(entry.name for entry in fields(Trap))

#: An array, or `values.STORED` in its place.
Array = Floats | str

_POSITIVE = read.number(above=0)
_OPTIONAL_POSITIVE = read.optional(_POSITIVE)


def key(default: Any, reader: Reader) -> Any:
    return field(default=default, metadata={"reader": reader})


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_equal, a, b))
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    return bool(a == b)


@dataclass(frozen=True, eq=False)
class Table:
    """One table of a run file. Tables compare by value, arrays included."""

    #: Each entry lists ways to say the same thing, and each way lists its keys.
    alternatives: ClassVar[tuple[tuple[tuple[str, ...], ...], ...]] = ()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            _equal(getattr(self, name), getattr(other, name)) for name in self.readers()
        )

    @classmethod
    def readers(cls) -> dict[str, Reader]:
        return {entry.name: entry.metadata["reader"] for entry in fields(cls)}

    @classmethod
    def rivals(cls, name: str) -> list[str]:
        """The keys that cannot be given together with `name`."""
        groups = [ways for ways in cls.alternatives if any(name in way for way in ways)]
        return [rival for ways in groups for way in ways if name not in way for rival in way]


@dataclass(frozen=True, eq=False)
class Lattice(Table):
    """Where the sites are. `kind` is None when only a coupling matrix tells how many there are."""

    alternatives = ((("file",), ("positions",)),)

    kind: str | None = key(None, read.choice(*GRIDS, "penning", "file"))
    shape: tuple[int, ...] | None = key(None, read.extents)
    periodic: bool = key(False, read.flag)
    spin: float = key(0.5, _POSITIVE)
    file: str | None = key(None, read.text)
    dataset: str | None = key(None, read.text)
    positions: Array | None = key(None, read.coordinates)
    mass_u: float = key(Trap.mass_u, _POSITIVE)
    magnetic_field_tesla: float = key(Trap.magnetic_field_tesla, _POSITIVE)
    axial_hz: float = key(Trap.axial_hz, _POSITIVE)
    rotation_hz: float = key(Trap.rotation_hz, _POSITIVE)
    wall: float = key(Trap.wall, read.number())


@dataclass(frozen=True, eq=False)
class Couplings(Table):
    """J^m_ij = j[m] K_ij, or one matrix an axis from `files` or `matrices`, as (x, y, z)."""

    alternatives = (
        (("file",), ("files",), ("matrix",), ("matrices",)),
        (("detuning_hz",), ("exponent",)),
        (("kac",), ("mean_row_sum",), ("force_newton",)),
    )

    kind: str = key("power_law", read.choice("power_law", "nearest", "penning", "file"))
    alpha: float | None = key(None, read.number(least=0))
    cutoff: float | None = key(None, _OPTIONAL_POSITIVE)
    detuning_hz: float | None = key(None, read.number())
    exponent: float | None = key(None, _POSITIVE)
    file: str | None = key(None, read.text)
    files: tuple[str | None, ...] | None = key(None, read.by_axis(read.text))
    dataset: str | None = key(None, read.text)
    form: str = key("auto", read.choice("auto", "matrix", "edges0", "edges1"))
    matrix: Array | None = key(None, read.matrix)
    matrices: tuple[Array | None, ...] | None = key(None, read.by_axis(read.matrix))
    j: Triple = key((0.0, 0.0, 1.0), read.triple)
    kac: bool = key(False, read.flag)
    mean_row_sum: float | None = key(None, read.optional(read.number()))
    force_newton: float | None = key(None, _OPTIONAL_POSITIVE)

    @property
    def per_axis(self) -> tuple[Array | None, ...] | None:
        return self.files or self.matrices


@dataclass(frozen=True, eq=False)
class Field(Table):
    alternatives = ((("h",), ("file",)),)

    h: Triple | Array = key((0.0, 0.0, 0.0), read.triples)
    file: str | None = key(None, read.text)
    dataset: str | None = key(None, read.text)


@dataclass(frozen=True, eq=False)
class Initial(Table):
    """The product state. `bloch` holds vectors, or one of `values.PATTERNS` along `axis`."""

    alternatives = ((("bloch",), ("file",)),)

    bloch: Triple | Array = key(read.DIRECTIONS["+x"], read.state)
    axis: Triple = key(read.DIRECTIONS["+z"], read.direction)
    file: str | None = key(None, read.text)
    dataset: str | None = key(None, read.text)

    @property
    def pattern(self) -> str | None:
        return self.bloch if isinstance(self.bloch, str) and self.bloch in read.PATTERNS else None


@dataclass(frozen=True, eq=False)
class Method(Table):
    """How to solve the model. The defaults here are those of order 2 in double precision."""

    kind: str = key("bbgky", read.choice("bbgky", "exact", "analytic", "mps"))
    order: int = key(2, read.count(1, 2))
    sampling: str = key("all", read.choice("1-1", "0-1", "all", "wootters", "none", "auto"))
    trajectories: int | Literal["enumerate"] = key(
        10_000, read.word_or("enumerate", read.count(1, MAX_TRAJECTORIES))
    )
    seed: int = key(0, read.count(0, 2**63 - 1))
    integrator: str = key("dop853", read.choice("dop853", "rk4"))
    rtol: float = key(1e-6, _POSITIVE)
    atol: float = key(1e-8, _POSITIVE)
    step: float | None = key(None, _OPTIONAL_POSITIVE)
    precision: str = key("double", read.choice("double", "single"))
    estimator: str = key("plain", read.choice("plain", "control"))
    control_ratio: int | None = key(None, read.optional(read.count(1, 10**6)))
    diagonal: str = key("exact", read.choice("sampled", "exact"))
    bound: float = key(10.0, read.number(above=1))
    target_error: float | None = key(None, _OPTIONAL_POSITIVE)
    layout: str = key("auto", read.choice("auto", "tiles", "lanes"))
    product: str = key("auto", read.choice("auto", "blas", "packed", "fft"))
    threads: int = key(1, read.count(1, 1024))
    bond_dimension: int = key(32, read.count(1, 2**16))


@dataclass(frozen=True, eq=False)
class Time(Table):
    alternatives = ((("stop", "points"), ("values",)),)

    stop: float | None = key(None, read.number(least=1e-100))
    points: int = key(101, read.count(2, MAX_TIMES))
    values: tuple[float, ...] | None = key(None, read.increasing_times)


@dataclass(frozen=True, eq=False)
class Output(Table):
    pairs: bool | tuple[float, ...] = key(False, read.flag_or_times)
    checkpoint_seconds: float = key(600.0, read.number(least=0))


TABLES: dict[str, type[Table]] = {
    table.__name__.lower(): table
    for table in (Lattice, Couplings, Field, Initial, Method, Time, Output)
}
