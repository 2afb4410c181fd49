"""The sums that every sampled run accumulates, block by block."""

import numpy as np
from scipy.sparse import csr_array

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Config
from bbgky_mpi.results.checkpoint import Sums
from bbgky_mpi.results.moments import MOMENTS
from bbgky_mpi.trajectories.evolver import Evolver, Trajectories

#: Trajectory or realisation k is in block k mod BLOCKS, however the run is cut up. A prime, so that
#: every shard of a usual job array reaches every block.
BLOCKS = 127

#: The most that the phase points and moments of a batch may take.
BATCH_BYTES = 2**24
#: Likewise its readings of the observables, unless those of one group take more.
READING_BYTES = 2**26


def most_in_memory(evolver: Evolver, sites: int, times: int) -> int:
    numbers = evolver.point_size + sites + (MOMENTS + 1) * times
    return max(1, BATCH_BYTES // (8 * numbers * evolver.lanes)) * evolver.lanes


def plain_shapes(config: Config, sites: int) -> dict[str, tuple[int, ...]]:
    """All are weighted but `survivors`, the plain count of those alive. `pairs` has i <= j only."""
    times, pair_times = len(config.times), len(config.pair_indices)
    shapes: dict[str, tuple[int, ...]] = {
        "weight": (BLOCKS,),
        "alive": (BLOCKS, times),
        "moments": (BLOCKS, times, MOMENTS),
        "survivors": (times,),
    }
    if config.output.sites:
        shapes["sites"] = (times, sites, 3)
    if pair_times:
        shapes["pairs"] = (pair_times, sites, sites, 3, 3)
    return shapes


def add_by_block(total: Floats, blocks: Ints, weights: Floats, values: Floats) -> None:
    """total[blocks[k]] += weights[k] * values[k]"""
    used, rows = np.unique(blocks, return_inverse=True)
    selection = csr_array((weights, (rows, np.arange(len(rows)))))
    total[used] += (selection @ values.reshape(len(rows), -1)).reshape(-1, *total.shape[1:])


def add_trajectories(sums: Sums, blocks: Ints, weights: Floats, batch: Trajectories) -> None:
    sums["weight"] += np.bincount(blocks, weights, BLOCKS)
    add_by_block(sums["alive"], blocks, weights, batch.alive)
    add_by_block(sums["moments"], blocks, weights, batch.moments)
    sums["survivors"] += batch.alive.sum(axis=0)
    for name, values in (("sites", batch.site_sums), ("pairs", batch.pair_sums)):
        if values is not None:
            sums[name] += values
