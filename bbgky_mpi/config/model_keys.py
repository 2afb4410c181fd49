"""The tables that describe the spins: every key, with its default and its reader."""

# ruff: noqa: RUF009 (`key` returns a dataclass field)

import math
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from bbgky_mpi.config import values as read
from bbgky_mpi.config.arrays import Array
from bbgky_mpi.config.section import Section, key
from bbgky_mpi.config.trap import Trap
from bbgky_mpi.config.values import Triple
from bbgky_mpi.limits import MAX_BASIS, MAX_REALISATIONS

#: The regular lattices, and how many lengths the shape of each has. A cell's vectors tell its own.
GRIDS = dict(chain=1, square=2, triangular=2, honeycomb=2, kagome=2, cubic=3, cell=0)
_CELL_SITES = {"honeycomb": 2, "kagome": 3}

#: The kinds of couplings that are a smooth function of the positions.
DISTANCE_LAWS = ("power_law", "dipolar", "rydberg")
_COUPLING_KINDS = (*DISTANCE_LAWS, "nearest", "shells", "penning", "file", "none")
TRAP_KEYS = tuple(entry.name for entry in fields(Trap))
_RATES = read.site_numbers(least=0)
_VECTOR_FORM = read.optional(read.choice("rows", "columns"))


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
    mass_u: float = key(Trap.mass_u, read.positive)
    magnetic_field_tesla: float = key(Trap.magnetic_field_tesla, read.positive)
    axial_hz: float = key(Trap.axial_hz, read.positive)
    rotation_hz: float = key(Trap.rotation_hz, read.positive)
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
    #: The keys that normalise K by its own sums.
    scale_keys: ClassVar[tuple[str, ...]] = ("kac", "mean_row_sum", "mean_row_sum_hz")

    kind: str = key("power_law", read.choice(*_COUPLING_KINDS))
    alpha: float | None = key(None, read.number(least=0))
    axis: Triple = key(read.DIRECTIONS["+z"], read.rotation_axis)
    core: float | None = key(None, read.optional(read.length))
    shells: tuple[float, ...] | None = key(None, read.shell_couplings)
    cutoff: float | None = key(None, read.optional_positive)
    detuning_hz: float | None = key(None, read.number())
    exponent: float | None = key(None, read.positive)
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
    force_newton: float | None = key(None, read.optional_positive)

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
    time: float | None = key(None, read.optional(read.not_negative))

    @property
    def is_correlated(self) -> bool:
        return self.pattern in read.DIMERS or self.pairs is not None or self.result is not None

    @property
    def pattern(self) -> str | None:
        return self.bloch if isinstance(self.bloch, str) and self.bloch in read.PATTERNS else None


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
    linewidth: float | None = key(None, read.positive)
    linewidth_hz: float | None = key(None, read.positive)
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
    seed: int | None = key(None, read.optional(read.seed))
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
