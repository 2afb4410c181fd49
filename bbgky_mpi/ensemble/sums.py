"""The sums that a run accumulates. All are plainly additive, over batches, ranks and files."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.ensemble.ledger import Share
from bbgky_mpi.trajectories.evolver import MOMENTS, Trajectories

#: Trajectory or realisation k is in block k mod BLOCKS, however the run is cut up. A prime, so that
#: every shard of a usual job array reaches every block.
BLOCKS = 127

#: The sums by name. With B blocks and T times:
#:     weight (B), alive (B, T), moments (B, T, MOMENTS): weighted, for each block
#:     survivors (T): the plain count of those alive
#:     sites (T, N, 3), pairs (T', N, N, 3, 3): weighted; pairs is filled for i <= j only
#: and those of ensemble/control.py.
Sums = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """Sums, and the trajectories that are in them."""

    sums: Sums
    shares: tuple[Share, ...]

    @property
    def count(self) -> int:
        return sum(share.count for share in self.shares)


def plain_shapes(times: int, pair_times: int, sites: int) -> dict[str, tuple[int, ...]]:
    shapes = {
        "weight": (BLOCKS,),
        "alive": (BLOCKS, times),
        "moments": (BLOCKS, times, MOMENTS),
        "survivors": (times,),
        "sites": (times, sites, 3),
    }
    return shapes | ({"pairs": (pair_times, sites, sites, 3, 3)} if pair_times else {})


def add_sums(total: Sums, other: Sums) -> None:
    for name, array in other.items():
        total[name] += array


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
