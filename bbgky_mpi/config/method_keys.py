"""The tables that say how to solve a model, and what to keep."""

# ruff: noqa: RUF009 (`key` returns a dataclass field)

from dataclasses import dataclass
from typing import ClassVar, Literal

from bbgky_mpi.config import values as read
from bbgky_mpi.config.observables import read_targets
from bbgky_mpi.config.section import Section, key
from bbgky_mpi.limits import (
    MAX_CLUSTER,
    MAX_TIMES,
    MAX_TRAJECTORIES,
)

#: The units of time, in seconds.
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}

#: The name of a scheme, or the two transverse variances.
Sampling = str | tuple[float, float]


@dataclass(frozen=True, eq=False)
class Method(Section):
    """How to solve the model. The defaults here are those of order 2 in double precision."""

    alternatives = ((("cluster",), ("clusters",)),)

    #: Whether this is the tighter twin that measures a run's integrator error.
    is_rerun: ClassVar[bool] = False
    #: The keys that steer `auto` itself, and not the method that it chooses.
    auto_keys: ClassVar[tuple[str, ...]] = ("exact_sites", "tolerance")

    kind: str = key("bbgky", read.choice("bbgky", "auto", "exact", "analytic", "mps"))
    exact_sites: int = key(20, read.count(4, 26))
    tolerance: float = key(0.05, read.positive)
    order: int = key(2, read.count(1, 3))
    sampling: Sampling = key("all", read.sampling)
    damping: float = key(0.0, read.damping)
    noise: bool = key(False, read.flag)
    cluster: int = key(1, read.count(1, MAX_CLUSTER[1]))
    clusters: tuple[tuple[int, ...], ...] | None = key(None, read.optional(read.site_clusters))
    trajectories: int | Literal["enumerate"] = key(
        10_000, read.word_or("enumerate", read.count(1, MAX_TRAJECTORIES))
    )
    seed: int = key(0, read.seed)
    integrator: str = key("dop853", read.choice("dop853", "rk4", "bs5"))
    rtol: float = key(1e-6, read.positive)
    atol: float = key(1e-8, read.positive)
    step: float | None = key(None, read.optional_positive)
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
