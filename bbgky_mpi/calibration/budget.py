"""The size and the sample of the convergence check, and the ranks that have the memory for it.

The cost comes from a formula and never from a clock, so that every machine makes the same choice.
"""

import math
from dataclasses import dataclass, replace

from bbgky_mpi.calibration import time_grids
from bbgky_mpi.calibration.small_model import shrink, with_few_realisations
from bbgky_mpi.calibration.trials import FEWEST, PARTS, QUICK, round_up, trial_config
from bbgky_mpi.config import Config
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.models.model import Model
from bbgky_mpi.progress import format_duration
from bbgky_mpi.simulation.memory import Pools, Size, footprint, format_bytes

#: What the check may take by default, on one core with AVX-512.
_SECONDS, _MOST_TRAJECTORIES = 20.0, 4096
#: Orders 2 and 3 can both differ from exact only from this size on.
FEWEST_SITES = 4
#: An evaluation's seconds for each three-spin cumulant, and for each term of its matrix products.
_STREAMING, _PRODUCT = 4.2e-9, 3.5e-11
#: A trajectory's evaluations: the least, and those for each of `time_grids.count_steps`.
_FIRST_EVALUATIONS, _STEP_EVALUATIONS = 40, 5


@dataclass(frozen=True, eq=False)
class Check:
    """What every rank needs to know. `configs` are those of orders 2 and 3."""

    model: Model
    configs: list[Config]
    trajectories: int
    workers: list[int]


def plan_check(
    model: Model, config: Config, pools: list[Pools], sites: int | None, trajectories: int | None
) -> Check:
    """`sites` and `trajectories` are the user's, or None. `pools` has each rank's free memory."""
    model = with_few_realisations(model, config, PARTS)
    times, axes = time_grids.run_times(model, time_grids.run_stop(config)), len(model.channels)
    evaluations = _FIRST_EVALUATIONS + _STEP_EVALUATIONS * time_grids.count_steps(model, times[-1])

    def settings(order: int, total: int = FEWEST) -> Config:
        method = replace(QUICK, order=order, trajectories=total, bound=config.method.bound)
        return trial_config(config, method, times)

    def seconds(count: int) -> float:
        return evaluations * 27 * math.comb(count + 2, 3) * (_STREAMING + _PRODUCT * axes * count)

    def need(count: int) -> int:
        return footprint(settings(3), Size(count, axes)).each_rank

    if sites is None:
        sites = FEWEST_SITES
        while FEWEST * seconds(sites + 1) <= _SECONDS and _workers(need(sites + 1), pools):
            sites += 1
    small = shrink(model, config, sites)
    if not (workers := _workers(need(small.sites), pools)):
        raise InputError(
            f"{config.name}: order 3 on {small.sites:,} spins needs "
            f"{format_bytes(need(small.sites))} of memory a rank, and no rank has that free. "
            "Lower --check-sites, or skip the convergence check with --no-check."
        )
    if len(workers) < len(pools):
        log.warning(f"{config.name}: only {len(workers)} ranks have the memory for order 3")
    affordable = min(_SECONDS / seconds(small.sites) // FEWEST * FEWEST, _MOST_TRAJECTORIES)
    total = round_up(trajectories or affordable)
    if (cost := total * seconds(small.sites)) > 2 * _SECONDS:
        log.info(f"{config.name}: order 3 will take roughly {format_duration(cost)} of one core")
    return Check(small, [settings(order, total) for order in (2, 3)], total, workers)


def _workers(need: int, pools_by_rank: list[Pools]) -> list[int]:
    free = {name: count for pools in pools_by_rank for name, count in pools.items()}
    workers = []
    for rank, pools in enumerate(pools_by_rank):
        if all(free[name] >= need for name in pools):
            workers.append(rank)
            free |= {name: free[name] - need for name in pools}
    return workers
