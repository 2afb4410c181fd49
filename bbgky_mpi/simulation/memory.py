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
from bbgky_mpi.ensemble.observable_sums import Grouping, has_excess, observable_shapes
from bbgky_mpi.ensemble.reruns import tighter
from bbgky_mpi.ensemble.sums import BATCH_BYTES, READING_BYTES
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.build import count_channels
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.collective_decay import CollectiveDecay
from bbgky_mpi.observables import ObservableSet
from bbgky_mpi.operators import Convolution, Sparse
from bbgky_mpi.references.observed import observed_bytes
from bbgky_mpi.references.solvers import solver_bytes
from bbgky_mpi.trajectories.convolution import Lattice
from bbgky_mpi.trajectories.evolver import system_bytes
from bbgky_mpi.trajectories.path import Outline
from bbgky_mpi.trajectories.readout import Readout

#: Free bytes of each pool that a rank draws on. Ranks that give the same name share the pool.
Pools = dict[str, int]

#: The positions, the table of phase points, and what building and drawing them takes.
_SITE_BYTES = 700
#: Sorting the offsets of a lattice by distance, or else the pairs of sites, takes this for each.
_ENTRY_BYTES = 80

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
    #: The collective decay, likewise.
    collective: Outline | bool = False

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
        channels = len({(row, column) for row, column, _ in model.channels})
        return cls(model.sites, channels, model.spin, operator, model, _collective_outline(model))


def _collective_outline(model: Model) -> Outline | bool:
    decay = model.find(CollectiveDecay)
    if decay is None or (gamma := decay.operator) is None:
        return decay is not None
    if isinstance(gamma, Convolution) and not (model.disorder and model.disorder.moves_sites):
        return Outline(gamma.nonzeros, Lattice.of(gamma))
    return Outline(gamma.nonzeros)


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
    by_site = 2 * sizes.get("sites", 0) + sizes.get("pairs", 0)
    if method.kind != "bbgky":
        by_site = max(by_site, 24 * size.sites * len(config.times))
        model += observed_bytes(size.model, config.times) if size.model else 0
        return Footprint(0, model + solver_bytes(method, size.sites, size.model) + 2 * by_site)
    observed, readout = _observed(config, size.model)

    def system(method: Method, pairs: bool = False, readout: Readout | None = None) -> int:
        return system_bytes(
            method,
            size.sites,
            size.spin,
            size.channels,
            pairs,
            drives=len(config.drive),
            decoherence=config.decoherence.is_on,
            readout=readout,
            collective=size.collective,
            **size.operator,
        )

    systems = system(method, "pairs" in sizes, readout)
    if method.check_integrator:
        systems = max(systems, system(tighter(method)))
    # The phase points of clusters are made in several steps.
    batch = by_site + (4 if method.cluster_size > 1 else 2) * BATCH_BYTES
    one_pair_time = sizes.get("pairs", 0) // max(1, len(config.pair_indices))
    averaging = 8 * sizes["moments"] + 3 * one_pair_time
    estimator = find_estimator(method.estimator, method.order)
    if companion := estimator.companion_method(method):
        own = sum(sizes[name] for name in estimator.shapes(0))
        systems += system(companion, readout=readout)
        batch += 4 * BATCH_BYTES + own // 8
        averaging += own
    sums = sum(sizes.values())
    # Rank 0 also holds the pooled sums and their result, and the same of the run that it resumed.
    return Footprint(
        model + systems + sums + batch + observed.each_rank,
        2 * (sums + by_site) + averaging + observed.root_extra,
    )


def _observed(config: Config, model: Model | None) -> tuple[Footprint, Readout | None]:
    """What the observables take beside the engines, and what those read for them."""
    if model is None or not (observables := ObservableSet(model, config.times)):
        return Footprint(0, 0), None
    readout, width = observables.first_meter().readout, observables.width
    grouping = Grouping.of(width, config, model)
    shapes = observable_shapes(config, width, grouping.count)
    sums, row = sum(8 * math.prod(s) for s in shapes.values()), 8 * len(config.times)
    one_group = row * (1 + has_excess(config)) * (3 * readout.size + width)
    batch = min(grouping.count * one_group, max(one_group, 8 * READING_BYTES))
    tables = _ENTRY_BYTES * max(readout.size, 0 if model.grid else model.sites**2)
    return Footprint(sums + batch + tables, 3 * sums + 8 * row * width + tables), readout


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
        "fewer or shorter [[observable]]": bool(config.observable),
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
