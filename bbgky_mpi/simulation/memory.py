"""What a run needs of memory, what the nodes have, and the refusal when that is too little."""

import math
import os
import resource
import socket
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bbgky_mpi.config import Config, Method
from bbgky_mpi.ensemble.accumulator import sums_shapes
from bbgky_mpi.ensemble.estimators import find_estimator
from bbgky_mpi.ensemble.reruns import tighter
from bbgky_mpi.ensemble.sums import BATCH_BYTES
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.build import count_channels
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.model import Model
from bbgky_mpi.operators import Convolution, Sparse
from bbgky_mpi.references.solvers import solver_bytes
from bbgky_mpi.trajectories.evolver import system_bytes

#: Free bytes of each pool that a rank draws on. Ranks that give the same name share the pool.
Pools = dict[str, int]

#: The positions, the table of phase points, and what building and drawing them takes.
_SITE_BYTES = 700

#: For each cgroup version: its mount, and the names of the limit, the use and the idle cache.
_CGROUP_FILES = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current", "inactive_file"),
    "memory": (
        "sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
    ),
}


@dataclass(frozen=True)
class Size:
    """What memory depends on, of a model that may not be built yet."""

    sites: int
    channels: int
    spin: float = 0.5
    #: The couplings, as `system_bytes` takes them.
    operator: dict[str, Any] = field(default_factory=dict)
    model: Model | None = None

    @classmethod
    def planned(cls, config: Config, sites: int) -> "Size":
        """At the least: where only the couplings can tell whether they are sparse, they are."""
        lattice, kind = config.lattice, config.couplings.kind
        operator: dict[str, Any] = {}
        if (grid := Grid.of(lattice)) and kind != "file":
            operator = {"kind": "convolution", "cells": grid.shape, "periodic": grid.wraps}
            operator["basis"] = len(grid.basis)
        if kind in ("nearest", "shells", "file"):
            operator = {"kind": "sparse", "nonzeros": sites}
        return cls(sites, count_channels(config), lattice.spin, operator)

    @classmethod
    def of(cls, model: Model) -> "Size":
        operator: dict[str, Any] = {}
        if model.channels and not (model.disorder and model.disorder.moves_sites):
            largest = max((j for _, _, j in model.channels), key=lambda j: j.nbytes)
            if isinstance(largest, Sparse):
                operator = {"kind": "sparse", "nonzeros": largest.nonzeros}
            elif isinstance(largest, Convolution):
                operator = {"kind": "convolution", "nonzeros": largest.nonzeros}
                operator |= {key: getattr(largest, key) for key in ("cells", "periodic", "basis")}
        return cls(model.sites, len(model.channels), model.spin, operator, model)


@dataclass(frozen=True)
class Footprint:
    """Bytes beyond those of Python and its libraries."""

    each_rank: int
    root_extra: int


def format_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{math.ceil(count / 1e6)} MB"


def _model_bytes(config: Config, size: Size) -> int:
    """With a realisation's own copy, the distances that jitter needs, and the phase points."""
    if size.model is not None:
        held = sum(term.nbytes for term in size.model.terms)
    else:
        matrices = size.channels * (not size.operator) + 9 * config.initial.is_correlated
        held = 8 * matrices * size.sites**2
    if np.any(config.disorder.jitter) or config.lattice.kind == "cloud":
        held += 8 * (size.channels + 10) * size.sites**2
    elif config.disorder.vacancies:
        held *= 2
    return held + _SITE_BYTES * size.sites


def footprint(config: Config, size: Size) -> Footprint:
    method, model = config.method, _model_bytes(config, size)
    sizes = {name: 8 * math.prod(shape) for name, shape in sums_shapes(config, size.sites).items()}
    by_site = sizes.get("sites", 0) + sizes.get("pairs", 0)
    if method.kind != "bbgky":
        by_site = max(by_site, 24 * size.sites * len(config.times))
        return Footprint(0, model + solver_bytes(method, size.sites, size.model) + 2 * by_site)

    def system(method: Method, pairs: bool = False) -> int:
        return system_bytes(
            method,
            size.sites,
            size.spin,
            size.channels,
            pairs,
            drives=len(config.drive),
            decoherence=config.decoherence.is_on,
            **size.operator,
        )

    systems = system(method, "pairs" in sizes)
    if method.check_integrator:
        systems = max(systems, system(tighter(method)))
    # The phase points of clusters are made in several steps.
    batch = by_site + (4 if method.cluster_size > 1 else 2) * BATCH_BYTES
    one_pair_time = sizes.get("pairs", 0) // max(1, len(config.pair_indices))
    averaging = 8 * sizes["moments"] + 3 * one_pair_time
    estimator = find_estimator(method.estimator, method.order)
    if companion := estimator.companion_method(method):
        own = sum(sizes[name] for name in estimator.shapes(0))
        systems += system(companion)
        batch += 4 * BATCH_BYTES + own // 8
        averaging += own
    sums = sum(sizes.values())
    # Rank 0 also holds the pooled sums and their result, and the same of the run that it resumed.
    return Footprint(model + systems + sums + batch, 2 * (sums + by_site) + averaging)


def available_memory(root: Path = Path("/")) -> Pools:
    host = socket.gethostname()
    free = _figures(root / "proc/meminfo").get("MemAvailable:")
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    pools = {f"node {host}": total if free is None else 1024 * free}
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        version = "memory" if "memory" in controllers.split(",") else controllers
        if version not in _CGROUP_FILES:
            continue
        mount, limit_name, usage_name, cache_name = _CGROUP_FILES[version]
        for level in (Path(group), *Path(group).parents):
            folder = root / mount / level.relative_to("/")
            limit, usage = ("".join(_lines(folder / name)) for name in (limit_name, usage_name))
            if limit.isdecimal() and usage.isdecimal():
                cache = _figures(folder / "memory.stat").get(cache_name, 0)
                pools[f"the cgroup {level} on {host}"] = int(limit) - int(usage) + cache
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        mapped = 1024 * _figures(root / "proc/self/status").get("VmSize:", 0)
        pools[f"process {os.getpid()} on {host} (ulimit -v)"] = address_space - mapped
    return pools


def check_memory(config: Config, size: Size, pools_by_rank: list[Pools]) -> None:
    need = footprint(config, size)
    ranks = Counter(name for pools in pools_by_rank for name in pools)
    free = {name: count for pools in pools_by_rank for name, count in pools.items()}
    for name, sharing in ranks.items():
        extra = need.root_extra * (name in pools_by_rank[0])
        if (total := sharing * need.each_rank + extra) > free[name]:
            raise InputError(
                f"{config.name}: {size.sites:,} sites need {format_bytes(total)} of memory "
                f"({sharing} x {format_bytes(need.each_rank)} a rank, and {format_bytes(extra)} "
                f"more on rank 0), but {name} has {format_bytes(max(free[name], 0))} free. "
                + _remedies(config, sharing)
            )


def _remedies(config: Config, ranks: int) -> str:
    method, sampled = config.method, config.method.kind == "bbgky"
    remedies = {
        "fewer ranks on a node, with method.threads to use its cores": sampled and ranks > 1,
        'method.product = "auto"': sampled and method.product != "auto",
        'method.integrator = "rk4"': sampled and method.integrator != "rk4",
        'method.precision = "single"': sampled and method.precision != "single",
        "smaller clusters": sampled and method.cluster_size > 1,
        "fewer times in output.pairs": len(config.pair_indices) > 0,
        "output.sites = false": sampled and config.output.sites and not config.output.pairs,
        "fewer sites or output times": True,
    }
    return f"Ask for more memory, or try: {'; '.join(r for r, fits in remedies.items() if fits)}."


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text().splitlines()
    except OSError:
        return []


def _figures(path: Path) -> dict[str, int]:
    """The lines of a kernel file that are a name and a number."""
    rows = [line.split() for line in _lines(path)]
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}
