"""The tables of a run file: every key, with its default and its reader."""

# ruff: noqa: RUF009 (`key` returns a dataclass field)

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import ClassVar, Literal

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import values as read
from bbgky_mpi.config.observables import MAX_OBSERVABLES, ObservableKeys, read_targets
from bbgky_mpi.config.section import Section, key
from bbgky_mpi.config.trap import Trap
from bbgky_mpi.config.values import Triple
from bbgky_mpi.limits import (
    MAX_BASIS,
    MAX_CLUSTER,
    MAX_DRIVES,
    MAX_PULSES,
    MAX_REALISATIONS,
    MAX_TIMES,
    MAX_TRAJECTORIES,
)

#: The regular lattices, and how many lengths the shape of each has. A cell's vectors tell its own.
GRIDS = dict(chain=1, square=2, triangular=2, honeycomb=2, kagome=2, cubic=3, cell=0)
_CELL_SITES = {"honeycomb": 2, "kagome": 3}

#: The kinds of couplings that are a smooth function of the positions.
DISTANCE_LAWS = ("power_law", "dipolar", "rydberg")
_COUPLING_KINDS = (*DISTANCE_LAWS, "nearest", "shells", "penning", "file", "none")
TRAP_KEYS = tuple(entry.name for entry in fields(Trap))

#: The units of time, in seconds.
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}

#: An array, or `values.STORED` in its place.
Array = Floats | str

#: The name of a scheme, or the two transverse variances.
Sampling = str | tuple[float, float]

_POSITIVE = read.number(above=0)
_OPTIONAL_POSITIVE = read.optional(_POSITIVE)
_NOT_NEGATIVE = read.number(least=0)
_RATES = read.site_numbers(least=0)
_VECTOR_FORM = read.optional(read.choice("rows", "columns"))
_SITES = read.optional(read.site_list)
_SEED = read.count(0, 2**63 - 1)


@dataclass(frozen=True, eq=False)
class LatticeKeys(Section):
    """Where the sites are. `kind` is None when only a coupling matrix tells how many there are."""

    alternatives = ((("file",), ("positions",)),)

    kind: str | None = key(None, read.choice(*GRIDS, "cloud", "penning", "file"))
    shape: tuple[int, ...] | None = key(None, read.extents)
    periodic: bool | tuple[bool, ...] = key(False, read.flag_or_flags)
    spacing: float | None = key(None, read.length)
    vectors: tuple[Triple, ...] | None = key(None, read.points(3))
    basis: tuple[Triple, ...] = key(((0.0, 0.0, 0.0),), read.points(MAX_BASIS))
    dimensions: int = key(3, read.count(2, 3))
    density: float | None = key(None, read.number(least=1e-100))
    min_distance: float | None = key(None, read.length)
    spin: float = key(0.5, read.spin)
    file: str | None = key(None, read.text)
    dataset: str | None = key(None, read.text)
    form: str | None = key(None, _VECTOR_FORM)
    positions: Array | None = key(None, read.coordinates)
    mass_u: float = key(Trap.mass_u, _POSITIVE)
    magnetic_field_tesla: float = key(Trap.magnetic_field_tesla, _POSITIVE)
    axial_hz: float = key(Trap.axial_hz, _POSITIVE)
    rotation_hz: float = key(Trap.rotation_hz, _POSITIVE)
    wall: float = key(Trap.wall, read.number())

    @property
    def directions(self) -> int:
        """How many directions a regular lattice or a cloud has."""
        if self.kind == "cloud":
            return self.dimensions
        return GRIDS.get(self.kind or "") or len(self.vectors or ())

    @property
    def cell_sites(self) -> int:
        return _CELL_SITES.get(self.kind or "", len(self.basis))

    @property
    def sites(self) -> int | None:
        """N, if `shape` tells it."""
        return None if self.shape is None else math.prod(self.shape) * self.cell_sites


@dataclass(frozen=True, eq=False)
class CouplingsKeys(Section):
    """J^m_ij = j[m] K_ij, or one matrix for each name from `files` or `matrices`, in the
    order of `values.COUPLING_NAMES`."""

    alternatives = (
        (("file",), ("files",), ("matrix",), ("matrices",)),
        (("detuning_hz",), ("exponent",)),
        (("kac",), ("mean_row_sum",), ("mean_row_sum_hz",), ("force_newton",)),
        (("j",), ("j_hz",)),
        (("j_hz",), ("mean_row_sum_hz", "force_newton")),
    )

    kind: str = key("power_law", read.choice(*_COUPLING_KINDS))
    alpha: float | None = key(None, read.number(least=0))
    axis: Triple = key(read.DIRECTIONS["+z"], read.rotation_axis)
    core: float | None = key(None, read.optional(read.length))
    shells: tuple[float, ...] | None = key(None, read.shell_couplings)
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
    j_hz: Triple | None = key(None, read.triple)
    kac: bool = key(False, read.flag)
    mean_row_sum: float | None = key(None, read.optional(read.number()))
    mean_row_sum_hz: float | None = key(None, read.optional(read.number()))
    force_newton: float | None = key(None, _OPTIONAL_POSITIVE)

    @property
    def per_axis(self) -> tuple[Array | None, ...] | None:
        return self.files or self.matrices


@dataclass(frozen=True, eq=False)
class RydbergKeys(Section):
    """Energies over h in megahertz, and lengths in micrometres."""

    c6_mhz: float | None = key(None, read.optional(read.number()))
    c3_mhz: float | None = key(None, read.optional(read.number()))
    axis: Triple = key(read.DIRECTIONS["+z"], read.rotation_axis)
    rabi_mhz: float | Array = key(0.0, read.site_numbers())
    phase: float | Array = key(0.0, read.site_numbers())
    detuning_mhz: float | Array = key(0.0, read.site_numbers())


@dataclass(frozen=True, eq=False)
class FieldKeys(Section):
    alternatives = ((("h",), ("h_hz",), ("file",)), (("anisotropy",), ("anisotropy_hz",)))

    h: Triple | Array = key((0.0, 0.0, 0.0), read.triples)
    h_hz: Triple | Array | None = key(None, read.triples)
    file: str | None = key(None, read.text)
    dataset: str | None = key(None, read.text)
    form: str | None = key(None, _VECTOR_FORM)
    anisotropy: float | Array = key(0.0, read.site_numbers())
    anisotropy_hz: float | Array | None = key(None, read.site_numbers())


@dataclass(frozen=True, eq=False)
class InitialKeys(Section):
    """The state at t = 0. `bloch` holds vectors, or one of `values.PATTERNS` along `axis`."""

    alternatives = (
        (("bloch",), ("file",), ("level",), ("result",)),
        (("pairs",), ("dimers",), ("level",), ("result",)),
    )

    bloch: Triple | Array = key(read.DIRECTIONS["+x"], read.state)
    axis: Triple = key(read.DIRECTIONS["+z"], read.direction)
    file: str | None = key(None, read.text)
    dataset: str | None = key(None, read.text)
    form: str | None = key(None, _VECTOR_FORM)
    level: float | Array | None = key(None, read.optional(read.levels))
    dimers: tuple[tuple[int, int], ...] | None = key(None, read.optional(read.site_pairs))
    pairs: Array | None = key(None, read.optional(read.pair_moments))
    result: str | None = key(None, read.text)
    time: float | None = key(None, read.optional(_NOT_NEGATIVE))

    @property
    def is_correlated(self) -> bool:
        return self.pattern in read.DIMERS or self.pairs is not None or self.result is not None

    @property
    def pattern(self) -> str | None:
        return self.bloch if isinstance(self.bloch, str) and self.bloch in read.PATTERNS else None


@dataclass(frozen=True, eq=False)
class Method(Section):
    """How to solve the model. The defaults here are those of order 2 in double precision."""

    alternatives = ((("cluster",), ("clusters",)),)

    #: Whether this is the tighter twin that measures a run's integrator error.
    is_rerun: ClassVar[bool] = False

    kind: str = key("bbgky", read.choice("bbgky", "auto", "exact", "analytic", "mps"))
    exact_sites: int = key(20, read.count(4, 26))
    tolerance: float = key(0.05, _POSITIVE)
    order: int = key(2, read.count(1, 3))
    sampling: Sampling = key("all", read.sampling)
    damping: float = key(0.0, read.damping)
    noise: bool = key(False, read.flag)
    cluster: int = key(1, read.count(1, MAX_CLUSTER[1]))
    clusters: tuple[tuple[int, ...], ...] | None = key(None, read.optional(read.site_clusters))
    trajectories: int | Literal["enumerate"] = key(
        10_000, read.word_or("enumerate", read.count(1, MAX_TRAJECTORIES))
    )
    seed: int = key(0, _SEED)
    integrator: str = key("dop853", read.choice("dop853", "rk4", "bs5"))
    rtol: float = key(1e-6, _POSITIVE)
    atol: float = key(1e-8, _POSITIVE)
    step: float | None = key(None, _OPTIONAL_POSITIVE)
    precision: str = key("double", read.choice("double", "single"))
    estimator: str = key("plain", read.choice("plain", "control", "stratified"))
    control_ratio: int | None = key(None, read.optional(read.count(1, 10**6)))
    diagonal: str = key("exact", read.choice("sampled", "exact"))
    check_integrator: bool | None = key(None, read.optional(read.flag))
    bound: float = key(10.0, read.number(above=1))
    target_error: float | dict[str, float] | None = key(None, read.optional(read_targets))
    layout: str = key("auto", read.choice("auto", "tiles", "lanes"))
    product: str = key("auto", read.choice("auto", "blas", "packed", "fft", "sparse"))
    threads: int = key(1, read.count(1, 1024))
    bond_dimension: int = key(32, read.count(1, 2**16))

    @property
    def sampling_name(self) -> str:
        is_named = isinstance(self.sampling, str)
        return str(self.sampling) if is_named else "variances ({:g}, {:g})".format(*self.sampling)

    @property
    def cluster_size(self) -> int:
        """The most sites that a cluster may have; 1 if every site stays alone."""
        return max(map(len, self.clusters)) if self.clusters else self.cluster

    @property
    def is_exhaustive(self) -> bool:
        """Whether every phase point is run, so that none is drawn at random."""
        return self.trajectories == "enumerate" or self.sampling == "none"


@dataclass(frozen=True, eq=False)
class TimeKeys(Section):
    alternatives = ((("stop", "points"), ("values",)),)

    stop: float | None = key(None, read.number(least=1e-100))
    points: int = key(101, read.count(2, MAX_TIMES))
    values: tuple[float, ...] | None = key(None, read.increasing_times)
    unit: str | None = key(None, read.optional(read.choice(*TIME_UNITS)))

    @property
    def seconds(self) -> float:
        """The length of the unit of time. Physical quantities take the second if none is named."""
        return TIME_UNITS[self.unit or "s"]


@dataclass(frozen=True, eq=False)
class OutputKeys(Section):
    pairs: bool | tuple[float, ...] = key(False, read.flag_or_times)
    sites: bool = key(True, read.flag)
    checkpoint_seconds: float = key(600.0, read.number(least=0))


@dataclass(frozen=True, eq=False)
class DecoherenceKeys(Section):
    alternatives = (
        (("collective",), ("collective_file",), ("wavelength", "linewidth", "linewidth_hz")),
        (("linewidth",), ("linewidth_hz",)),
    )

    gamma_el: float | Array = key(0.0, _RATES)
    gamma_ud: float | Array = key(0.0, _RATES)
    gamma_du: float | Array = key(0.0, _RATES)
    collective: float | Array | None = key(None, read.optional(read.rate_or_matrix))
    collective_file: str | None = key(None, read.text)
    dataset: str | None = key(None, read.text)
    wavelength: float | None = key(None, read.optional(read.length))
    linewidth: float | None = key(None, _POSITIVE)
    linewidth_hz: float | None = key(None, _POSITIVE)
    polarisation: Triple = key(read.DIRECTIONS["+z"], read.rotation_axis)
    circular: bool = key(False, read.flag)

    @property
    def is_collective(self) -> bool:
        """A `collective` of 0 is none, so that a sweep can start from it."""
        rate = self.collective
        has_rate = rate > 0 if isinstance(rate, float) else rate is not None
        return has_rate or self.collective_file is not None or self.wavelength is not None

    @property
    def is_on(self) -> bool:
        rates = self.gamma_el, self.gamma_ud, self.gamma_du
        return self.is_collective or any(isinstance(r, str) or np.any(r) for r in rates)


@dataclass(frozen=True, eq=False)
class DisorderKeys(Section):
    """`seed` is None where it follows method.seed."""

    alternatives = ((("field",), ("field_hz",)),)

    realisations: int | None = key(None, read.count(1, MAX_REALISATIONS))
    seed: int | None = key(None, read.optional(_SEED))
    field: Triple = key((0.0, 0.0, 0.0), read.widths)
    field_hz: Triple | None = key(None, read.widths)
    distribution: str = key("normal", read.choice("normal", "uniform"))
    jitter: float | Triple = key(0.0, read.width_or_widths)
    vacancies: float = key(0.0, read.fraction)

    @property
    def has_field(self) -> bool:
        return any(self.field_hz or self.field)

    @property
    def has_source(self) -> bool:
        """Whether this table makes the realisations differ. A cloud does so by itself."""
        return self.has_field or bool(np.any(self.jitter)) or self.vacancies > 0

    @property
    def is_on(self) -> bool:
        return self.has_source or self.realisations is not None


@dataclass(frozen=True, eq=False)
class DriveKeys(Section):
    """A waveform, which multiplies either a field `h` or all couplings."""

    alternatives = (
        (("h",), ("h_hz",), ("rabi_mhz",), ("detuning_mhz",), ("couplings",)),
        (("frequency",), ("frequency_hz",), ("omega",)),
        (("times", "values"), ("file",)),
    )

    kind: str | None = key(None, read.choice("sine", "ramp", "step", "table"))
    h: Triple | Array | None = key(None, read.triples)
    h_hz: Triple | Array | None = key(None, read.triples)
    rabi_mhz: float | Array | None = key(None, read.site_numbers())
    rabi_phase: float | Array | None = key(None, read.site_numbers())
    detuning_mhz: float | Array | None = key(None, read.site_numbers())
    couplings: bool = key(False, read.flag)
    sites: tuple[int, ...] | None = key(None, _SITES)
    start: float = key(0.0, _NOT_NEGATIVE)
    stop: float | None = key(None, _OPTIONAL_POSITIVE)
    amplitude: float = key(1.0, read.number())
    frequency: float | None = key(None, _NOT_NEGATIVE)
    frequency_hz: float | None = key(None, _NOT_NEGATIVE)
    omega: float | None = key(None, _NOT_NEGATIVE)
    phase: float = key(0.0, read.number())
    offset: float = key(0.0, read.number())
    from_: float | None = key(None, read.number())
    to: float | None = key(None, read.number())
    value: float = key(1.0, read.number())
    times: tuple[float, ...] | None = key(None, read.increasing_times)
    values: tuple[float, ...] | None = key(None, read.curve_values)
    file: str | None = key(None, read.text)
    dataset: str | None = key(None, read.text)
    column: str | int | None = key(None, read.column)
    interpolation: str = key("linear", read.choice("linear", "hold", "smooth"))


@dataclass(frozen=True, eq=False)
class PulseKeys(Section):
    time: float | None = key(None, _NOT_NEGATIVE)
    axis: Triple | None = key(None, read.rotation_axis)
    angle: float | None = key(None, read.number())
    sites: tuple[int, ...] | None = key(None, _SITES)


TABLES: dict[str, type[Section]] = {
    table.__name__.removesuffix("Keys").lower(): table
    for table in (
        *(LatticeKeys, CouplingsKeys, RydbergKeys, FieldKeys, InitialKeys, Method, TimeKeys),
        *(OutputKeys, DecoherenceKeys, DisorderKeys, DriveKeys, PulseKeys, ObservableKeys),
    )
}

#: The arrays of tables, and the most members of each. Members are named "pulse.1", "pulse.2", ...
REPEATED = {"drive": MAX_DRIVES, "pulse": MAX_PULSES, "observable": MAX_OBSERVABLES}

#: The tables that are off by default, and are then left out of resolved TOML.
OPTIONAL = ("rydberg", "decoherence", "disorder")


def family(name: str) -> str:
    """The name in TABLES: "pulse" for "pulse.2", and "time" for "time"."""
    return name.partition(".")[0]


def members(tables: Iterable[str], array: str) -> list[str]:
    """The names among `tables` that belong to an array of tables."""
    return [name for name in tables if family(name) == array]


def heading(name: str) -> str:
    """The line that starts a table in a run file."""
    return f"[[{family(name)}]]" if family(name) in REPEATED else f"[{name}]"
