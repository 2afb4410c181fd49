"""Timing on a noisy machine: rivals take turns, and the median of their ratios counts."""

import itertools
import logging
import platform
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from bbgky_mpi.config import load_config
from bbgky_mpi.ensemble.accumulator import Accumulator
from bbgky_mpi.errors import log
from bbgky_mpi.models.build import build_model
from bbgky_mpi.results.ledger import Share
from bbgky_mpi.simulation.setup import settle
from bbgky_mpi.trajectories.path import instruction_set

#: Does some work, and says how many units of it.
Task = Callable[[], float]

log.setLevel(logging.ERROR)


def describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    blas: dict[str, Any] = next((i for i in threadpool_info() if i["user_api"] == "blas"), {})
    library = " ".join(
        str(blas.get(key, "")) for key in ("internal_api", "version", "architecture")
    )
    return f"{names[0] if names else platform.machine()}; kernel {instruction_set()}; {library}"


def seconds_each(*tasks: Task, rounds: int = 7, least: float = 0.15) -> list[float]:
    """The seconds that each task takes for a unit of its work."""

    def measure(task: Task) -> float:
        started, units = time.perf_counter(), 0.0
        while (elapsed := time.perf_counter() - started) < least or not units:
            units += task()
        return elapsed / units

    table = np.array([[measure(task) for task in tasks] for _ in range(rounds)])
    # The machine's speed drifts, so the ratios are taken within a round.
    return list(np.median(table[:, -1]) * np.median(table / table[:, -1:], axis=0))


def report(case: str, ours: float, baseline: float, name: str, target: str = "") -> None:
    ratio = f"{ours / baseline:.2f}x" if ours > baseline / 1.5 else f"{baseline / ours:.1f}x faster"
    print(
        f"{case:<44} {duration(ours):>10}   {name} {duration(baseline):>10}   {ratio:<14} {target}",
        flush=True,
    )


def duration(seconds: float) -> str:
    unit, size = next(((u, s) for u, s in (("s", 1), ("ms", 1e-3)) if seconds >= s), ("us", 1e-6))
    return f"{seconds / size:.3g} {unit}" if seconds < 100 else f"{seconds:.0f} s"


def bare_product(rows: int, depth: int, columns: int, precision: str, count: int = 1) -> Task:
    """`count` BLAS products into a ready array, as one unit."""
    rng, dtype = np.random.default_rng(0), {"double": np.float64, "single": np.float32}[precision]
    left, right = (rng.random(shape).astype(dtype) for shape in ((rows, depth), (depth, columns)))
    out = np.ones((rows, columns), dtype)

    def task() -> float:
        for _ in range(count):
            np.matmul(left, right, out=out)
        return 1

    return task


class Workload:
    """A run as a rank does it: sampling, stepping, moments and sums."""

    def __init__(self, source: Any, **overrides: Any) -> None:
        keys = {name.replace("__", ".") if "__" in name else f"method.{name}": value
                for name, value in overrides.items()}  # fmt: skip
        config = load_config(source, keys)
        self.model = build_model(config)
        self.config = settle(config, self.model)
        self._accumulator = Accumulator(self.model, self.config, Share(0, 10**12))
        self._starts = itertools.count(0, self._accumulator.batch)
        self.path = self._accumulator.evolver.path

    def trajectories(self) -> float:
        start = next(self._starts)
        self._accumulator.add(range(start, start + self._accumulator.batch), lambda: None)
        return self._accumulator.batch

    def evaluations(self) -> float:
        before = self._accumulator.evolver.evaluations
        self.trajectories()
        return self._accumulator.evolver.evaluations - before
