"""Running the reference solver that the settings name, into the common result type."""

import time
from collections.abc import Callable, Iterator
from itertools import takewhile
from types import ModuleType
from typing import Any

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Config, Method
from bbgky_mpi.config.messages import blame
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import realise
from bbgky_mpi.progress import Progress
from bbgky_mpi.references import analytic, exact, mps
from bbgky_mpi.references.disorder_average import Pool
from bbgky_mpi.references.expectations import Expectations
from bbgky_mpi.references.observed import Observer
from bbgky_mpi.results.jackknife import Errors
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.squeezing import squeezing_db

_SOLVERS: dict[str, ModuleType] = {"exact": exact, "analytic": analytic, "mps": mps}


def solver_bytes(method: Method, sites: int, model: Model | None) -> int:
    """The peak memory without the output. That of `exact` is known once the model is built."""
    if method.kind == "mps":
        return mps.memory_bytes(sites, method.bond_dimension)
    if method.kind == "analytic":
        return analytic.memory_bytes(sites)
    # Past its limit, exact's own refusal says more than a figure of hundreds of digits would.
    samples = () if model is None else takewhile(exact.fits, _distinct_samples(model))
    return max(map(exact.memory_bytes, samples), default=0)


def check_reference(model: Model, config: Config) -> None:
    with blame(config.name):
        for sample in _distinct_samples(model):
            _SOLVERS[config.method.kind].check(sample)


#: Is shown each realisation's model and its solution.
Witness = Callable[[Model, Expectations], None]


def solve_reference(model: Model, config: Config, witness: Witness | None = None) -> Result:
    method, times, indices = config.method, config.times, config.pair_indices
    details: dict[str, str | int | float] = {"method": method.kind, "kernel": method.kind}
    started = time.monotonic()
    with blame(config.name):
        observer = Observer(model, times)
        found, errors = _solve(model, method, times, indices, observer, witness)
    if model.disorder is not None:
        details["realisations"] = model.disorder.realisations
    spin = found.site_spin.sum(axis=1)
    squeezing = squeezing_db(spin, found.covariance, model.full_length)
    return Result(
        time=times,
        **errors.beside(spin, found.covariance, squeezing),
        site_spin=found.site_spin if config.output.sites else None,
        site_spin_err=_site_errors(found) if config.output.sites else None,
        observables=observer.series(),
        alive=np.ones(len(times), np.int64),
        pair=found.pair,
        pair_time=times[indices] if len(indices) else None,
        trajectories=1,
        trusted_until=float(times[-1]),
        run_file=config.to_toml(),
        model=model,
        details={**details, "ranks": 1, "seconds": time.monotonic() - started},
        truncation_error=found.truncation_error,
    )


def _site_errors(found: Expectations) -> Floats:
    return np.zeros(found.site_spin.shape) if found.site_spin_err is None else found.site_spin_err


def _distinct_samples(model: Model) -> Iterator[Model]:
    """The realisations that can differ in what they ask of a solver, as vacancies make them."""
    if model.disorder is None:
        yield model
        return
    for index in range(model.disorder.realisations if model.disorder.vacancies else 1):
        yield realise(model, index)[0]


def _solve(
    model: Model,
    method: Method,
    times: Floats,
    indices: Ints,
    observer: Observer,
    witness: Witness | None,
) -> tuple[Expectations, Errors]:
    options: dict[str, Any] = {}
    if method.kind == "mps":
        options = {"bond_dimension": method.bond_dimension, "step": method.step}

    def evolve(sample: Model, occupied: Ints, *progress: Callable[[int], object]) -> Expectations:
        observe = observer.start(sample, occupied)
        solver = _SOLVERS[method.kind].evolve
        found: Expectations = solver(sample, times, indices, *progress, observe=observe, **options)
        observer.finish()
        if witness:
            witness(sample, found)
        return found

    if model.disorder is None:
        with Progress(len(times), 0, "times") as progress:
            found = evolve(model, np.arange(model.sites), progress.update)
        return found, Errors.uniform(len(times), 0.0)
    pool = Pool(model, len(times), len(indices))
    with Progress(model.disorder.realisations, 0, "realisations") as progress:
        for index in range(model.disorder.realisations):
            sample, occupied = realise(model, index)
            pool.add(evolve(sample, occupied), occupied)
            progress.update(index + 1)
    return pool.mean(), pool.errors()
