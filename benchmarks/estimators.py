"""What the estimators gain, as variance times wall time against plain sampling.

The variances are those of whole runs. The times are taken in turns, since a machine's speed drifts.
"""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import bbgky_mpi
from bbgky_mpi import Result
from bbgky_mpi.ensemble.averages import average
from bbgky_mpi.runs.stored import StoredRun
from benchmarks.timing import Workload, seconds_each

_PRESET = "penning217"
_TIMES = np.array([0.06, 0.25, 0.42, 0.7])


def _costs(names: tuple[str, ...], **keys: Any) -> dict[str, float]:
    """The time of a trajectory under each estimator, over that of a plain one."""
    tasks = [Workload(_PRESET, estimator=name, **keys).trajectories for name in (*names, "plain")]
    *seconds, plain = seconds_each(*tasks, rounds=15)
    return {name: each / plain for name, each in zip(names, seconds, strict=True)}


def _run(output: Path | None = None, **keys: Any) -> Result:
    return bbgky_mpi.run(_PRESET, output, overrides={f"method.{k}": v for k, v in keys.items()})


def _with_plain(**keys: Any) -> tuple[Result, Result]:
    """A run, and the plain average of its own trajectories."""
    with tempfile.TemporaryDirectory() as folder:
        result = _run(Path(folder, "run.h5"), **keys)
        stored = StoredRun.load(Path(folder, "run.h5"))
    assert stored.checkpoint is not None
    plain = replace(stored.checkpoint, estimator="plain")
    return result, average(plain, result.model, stored.config, {})


def _gain(baseline: Result, other: Result, name: str) -> np.ndarray:
    """How many times lower the variance is after t = 0. NaN where both have none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return (getattr(baseline, name)[1:] / getattr(other, name)[1:]) ** 2


def _compare(plain: Result, other: Result, name: str, cost: float, target: str = "") -> None:
    print(f"{name}: {other.trajectories:,} trajectories take {cost:.2f}x the time of plain ones")
    gain, best = _gain(plain, other, "squeezing_db_err"), other.best_index()
    assert best is not None
    for index in sorted({*np.searchsorted(plain.time, _TIMES - 1e-9), best}):
        print(
            f"  t = {plain.time[index]:.3f}: variance {gain[index - 1]:.1f}x lower, variance x "
            f"time {gain[index - 1] / cost:.1f}x lower"
            + f"   optimum {target}"
            * int(index == best)
        )


def _least_gains(baseline: Result, other: Result, name: str, cost: float) -> None:
    for error in ("squeezing_db_err", "spin_err", "covariance_err"):
        least = np.nanmin(_gain(baseline, other, error)) / cost
        print(f"  {error}: at every time, variance x time is {least:.2f}x or more below {name}")


def control() -> None:
    """variance x wall time of the Penning squeezing, under `control` and `stratified`"""
    costs = _costs(("control", "stratified"))
    controlled, plain = _with_plain(estimator="control", trajectories=600)
    stratified = _run(estimator="stratified", trajectories=600)
    _compare(plain, controlled, "control", costs["control"])
    _compare(plain, stratified, "stratified", costs["stratified"], "target 120x")
    _least_gains(controlled, stratified, "control", costs["stratified"] / costs["control"])


def first_order() -> None:
    """the same at order 1, where `stratified` stratifies the run's own trajectories"""
    keys: dict[str, Any] = {"order": 1, "sampling": "1-1", "trajectories": 10_000}
    (cost,) = _costs(("stratified",), **keys).values()
    plain, stratified = (_run(estimator=name, **keys) for name in ("plain", "stratified"))
    _compare(plain, stratified, "stratified", cost)
    _least_gains(plain, stratified, "plain", cost)
