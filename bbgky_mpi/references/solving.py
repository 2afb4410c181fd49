"""Running the reference solver that the settings name, into the common result type."""

import time
from types import ModuleType
from typing import Any

import numpy as np

from bbgky_mpi.config import Config, Method
from bbgky_mpi.config.messages import blame
from bbgky_mpi.models.model import Model
from bbgky_mpi.progress import Progress
from bbgky_mpi.references import analytic, exact, mps
from bbgky_mpi.results.observables import squeezing_db
from bbgky_mpi.results.result import Result

_SOLVERS: dict[str, ModuleType] = {"exact": exact, "analytic": analytic, "mps": mps}


def solver_bytes(method: Method, sites: int, mixed_sites: int) -> int:
    if method.kind == "mps":
        return mps.memory_bytes(sites, method.bond_dimension)
    if method.kind == "analytic":
        return analytic.memory_bytes(sites)
    # Past its limit, exact's own refusal says more than a figure of hundreds of digits would.
    return exact.memory_bytes(sites, mixed_sites) if sites + mixed_sites <= exact.MAX_SITES else 0


def check_reference(model: Model, config: Config) -> None:
    with blame(config.name):
        _SOLVERS[config.method.kind].check(model)


def solve_reference(model: Model, config: Config) -> Result:
    method, times, indices = config.method, config.times, config.pair_indices
    options: dict[str, Any] = {}
    if method.kind == "mps":
        options = {"bond_dimension": method.bond_dimension, "step": method.step}
    started = time.monotonic()
    with Progress(len(times), 0, "times") as progress, blame(config.name):
        found = _SOLVERS[method.kind].evolve(model, times, indices, progress.update, **options)
    spin = found.site_spin.sum(axis=1)
    squeezing = squeezing_db(spin, found.covariance, model.sites)
    seconds = time.monotonic() - started
    return Result(
        time=times,
        spin=spin,
        spin_err=np.zeros_like(spin),
        covariance=found.covariance,
        covariance_err=np.zeros_like(found.covariance),
        squeezing_db=squeezing,
        squeezing_db_err=np.where(np.isnan(squeezing), np.nan, 0),
        site_spin=found.site_spin,
        alive=np.ones(len(times), np.int64),
        pair=found.pair,
        pair_time=times[indices] if len(indices) else None,
        trajectories=1,
        trusted_until=float(times[-1]),
        run_file=config.to_toml(),
        model=model,
        details={"method": method.kind, "kernel": method.kind, "ranks": 1, "seconds": seconds},
        truncation_error=found.truncation_error,
    )
