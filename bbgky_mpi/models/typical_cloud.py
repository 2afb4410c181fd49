"""The one cloud that stands for all: in the result file, in estimates, and for method.step."""

from collections.abc import Collection

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models import streams
from bbgky_mpi.models.clouds import Cloud
from bbgky_mpi.models.distance_laws import Law

#: An odd number, so that one of them has the median rate.
_CANDIDATES = 15
#: A typical cloud's rate is within this factor of the median.
_SPREAD = 1.5
#: A close pair is among so many nearest neighbours, which spares the N x N couplings.
_NEIGHBOURS = 8


def typical_positions(cloud: Cloud, sites: int, laws: Collection[Law]) -> Floats:
    """The first cloud of seed 0 whose fastest spin is about as fast as in most clouds.

    No seed changes it, so that runs with different seeds can be merged.
    """
    drawn = [cloud.draw(sites, streams.stream(0, k, streams.CLOUD)) for k in range(_CANDIDATES)]
    rates = np.array([_fastest_rate(cloud, positions, laws) for positions in drawn])
    median = np.median(rates)
    return drawn[np.argmax((rates <= _SPREAD * median) & (rates >= median / _SPREAD))]


def _fastest_rate(cloud: Cloud, positions: Floats, laws: Collection[Law]) -> float:
    sites = len(positions)
    if sites < 2:
        return 0.0
    points = positions[:, : len(cloud.wraps)] / cloud.side(sites) % 1
    tree = scipy.spatial.KDTree(points, boxsize=np.where(cloud.wraps, 1.0, 3.0))
    _, near = tree.query(points, range(2, min(_NEIGHBOURS + 1, sites) + 1))
    steps, rates = [place[near] - place[:, None] for place in positions.T], np.zeros(sites)
    for law in laws:
        if law.strength:
            rates += np.abs(law.strength * law.at(steps, cloud.periods(sites))).sum(axis=1)
    return float(rates.max())
