"""What rank 0 does before any trajectory: read the settings, build the model, check memory."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arguments import as_path
from bbgky_mpi.config import Config, Method, Overrides, Source, load_config, parse_config
from bbgky_mpi.config.messages import blame
from bbgky_mpi.config.observables import targets
from bbgky_mpi.config.schema import OPTIONAL, REPEATED
from bbgky_mpi.ensemble import reruns
from bbgky_mpi.ensemble.estimators import find_estimator
from bbgky_mpi.ensemble.second_method import second_config
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import MAX_TRAJECTORIES
from bbgky_mpi.models.algebra import dimension
from bbgky_mpi.models.build import build_model, count_sites
from bbgky_mpi.models.couplings import check_dense
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import count_realisations, realise
from bbgky_mpi.observables import ObservableSet
from bbgky_mpi.references.solvers import check_reference
from bbgky_mpi.references.spin import is_mixed
from bbgky_mpi.results.continuation import read_moments
from bbgky_mpi.results.ledger import Share
from bbgky_mpi.results.request import requested_run_file
from bbgky_mpi.results.storage import load_with_checkpoint
from bbgky_mpi.sampling import make_sampler
from bbgky_mpi.simulation.memory import Pools, Size, check_memory, footprint
from bbgky_mpi.simulation.sampled import Job
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.path import find_path
from bbgky_mpi.trajectories.support import check_method
from bbgky_mpi.trajectories.timeline import check_duration, count_steps, default_step

_MODEL_TABLES = ("lattice", "couplings", "field", "initial", *OPTIONAL, *REPEATED)

#: A rerun costs up to five trajectories. That is little in a run of so many groups, or if the
#: unknowns times the steps of a trajectory are below this: about a second.
_MANY_GROUPS, _QUICK_TRAJECTORY = 100, 2e7


def read_source(source: Source, overrides: Overrides) -> tuple[Config, Model | None]:
    """A result file is a source too. It brings its model, unless an override changes that."""
    overrides = overrides or ()
    if not is_result(source):
        return load_config(source, overrides), None
    name = os.fspath(source)
    result, checkpoint = load_with_checkpoint(Path(source))
    shares = checkpoint.shares if checkpoint else ()
    if len(shares) > 1 or any(share.shards > 1 for share in shares):
        parts = ", ".join(f"seed {s.seed} shard {s.shard}/{s.shards}" for s in shares)
        log.warning(f"{name} holds {parts}. Repeat each with --set method.seed and --shard.")
    text = requested_run_file(result)
    stored, config = parse_config(text, name), parse_config(text, name, overrides)
    same_model = all(getattr(stored, table) == getattr(config, table) for table in _MODEL_TABLES)
    if not same_model or stored.time.unit != config.time.unit:
        return config, None
    model = result.model
    if model.disorder is not None:
        model = model.with_term(replace(model.disorder, seed=config.disorder_seed))
    return config, model


def is_result(source: Any) -> TypeGuard[str | os.PathLike[str]]:
    if isinstance(source, Mapping) or hasattr(source, "to_abstract_repr"):
        return False
    path = as_path(source, "source")
    return os.path.isfile(path) and os.access(path, os.R_OK) and hdf5.is_hdf5(path)


def build_within(config: Config, model: Model | None, pools: list[Pools]) -> Model:
    """Memory is checked before the model is built, wherever its size is known by then."""
    if model is None:
        if (sites := count_sites(config)) is not None:
            _check_size(config, Size.planned(config, sites), pools)
        model = build_model(config, read_moments)
    with blame(config.name):
        ObservableSet(model, config.times).check(list(targets(config.method)))
    _check_size(config, Size.of(model), pools)
    if config.method.kind == "auto":
        return model
    if config.method.kind != "bbgky":
        check_reference(model, config)
        return model
    check_sampled(config, model)
    if model.disorder and any(model.disorder.jitter):
        for index in range(model.disorder.realisations):
            with blame(
                f"{config.name}: disorder.jitter brings sites too close in realisation {index}"
            ):
                check_duration(realise(model, index)[0], config.method, config.times)
    return model


def check_sampled(config: Config, model: Model) -> None:
    """Raise InputError unless the method can run the model, given the memory."""
    with blame(config.name):
        if config.method.order > 1:
            check_dense(model.sites, f"method.order = {config.method.order}")
        check_method(model, config.method)
        check_duration(model, config.method, config.times)
        find_path(Equations.of(realise(model, 0)[0]), config.method)


def check_second_method(job: Job, pools: list[Pools]) -> None:
    """It needs its memory beside that of the run's own."""
    if job.forecast and job.forecast.second_method:
        size = Size.of(job.model)
        need = footprint(second_config(job.config, job.model, job.forecast.second_method), size)
        shared = Counter(name for each in pools for name in each)
        left = [
            {name: free - shared[name] * need.each_rank for name, free in each.items()}
            for each in pools
        ]
        check_memory(job.config, size, left)


def _check_size(config: Config, size: Size, pools: list[Pools]) -> None:
    if config.method.kind == "auto":  # It needs at least what order 1 does.
        config = replace(config, method=Method(order=1, integrator="rk4", precision="single"))
    method = config.method
    with blame(config.name):
        if method.kind != "bbgky":
            check_dense(size.sites, f'method.kind = "{method.kind}"')
        elif method.order > 1:
            check_dense(size.sites, f"method.order = {method.order}")
        elif config.output.pairs:
            check_dense(size.sites, "output.pairs")
        if size.channels and not size.operator:
            check_dense(size.sites, "a dense coupling matrix")
        if np.any(config.disorder.jitter):
            check_dense(size.sites, "disorder.jitter")
    check_memory(config, size, pools)


def settle(config: Config, model: Model) -> Config:
    """Fill in what depends on the model, so that the stored run file says what was done."""
    method = config.method
    if method.integrator == "rk4" and method.step is None:
        method = replace(method, step=default_step(model, config.times[-1]))
    if method.control_ratio is None:
        ratio = find_estimator(method.estimator, method.order).default_ratio(model.sites)
        method = replace(method, control_ratio=ratio)
    return replace(config, method=method)


def plan_reruns(config: Config, model: Model, share: Share, pools: list[Pools]) -> Config:
    """Unless the run file says, measure the integrator's error wherever that comes cheap."""
    method = config.method
    if method.check_integrator is not None:
        return config

    def checking(is_on: bool) -> Config:
        return replace(config, method=replace(method, check_integrator=is_on))

    try:
        check_memory(checking(True), Size.of(model), pools)
    except InputError:
        return checking(False)
    unknowns = (model.sites * (dimension(model.spin) ** 2 - 1)) ** method.order
    is_quick = unknowns * count_steps(model, config.times[-1]) < _QUICK_TRAJECTORY
    return checking(is_quick or share.total >= _MANY_GROUPS * reruns.group_size(method, model))


def plan_share(config: Config, model: Model, shard: tuple[int, int]) -> Share:
    method = config.method
    first, _ = realise(model, 0)
    points = make_sampler(first, method.sampling, method.trajectories, method.seed).size
    if points is None:
        return Share(method.seed, int(method.trajectories), *shard)
    total, mixed = points * count_realisations(model), is_mixed(model.bloch)
    if points > 1 and first.sites < model.sites and mixed.any() and not mixed.all():
        raise InputError(
            f'{config.name}: method.trajectories = "enumerate" does not go with vacancies among '
            "both pure and mixed sites. Give a number of trajectories instead."
        )
    if total > MAX_TRAJECTORIES:
        raise InputError(
            f'{config.name}: method.trajectories = "enumerate": {model.sites} sites have more '
            f"than {MAX_TRAJECTORIES:.0e} phase points. Give a number of trajectories instead."
        )
    return Share(method.seed, total, *shard)
