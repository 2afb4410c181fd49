"""Phase points of the initial state: its discrete Wigner function, sampled or enumerated."""

from bbgky_mpi.sampling.frames import spin_directions
from bbgky_mpi.sampling.points import SCHEMES
from bbgky_mpi.sampling.samplers import EveryPoint, RandomPoints, Sampler, make_sampler
from bbgky_mpi.sampling.strata import StratifiedPoints

__all__ = [
    "SCHEMES",
    "EveryPoint",
    "RandomPoints",
    "Sampler",
    "StratifiedPoints",
    "make_sampler",
    "spin_directions",
]
