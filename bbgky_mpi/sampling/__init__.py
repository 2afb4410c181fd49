"""Phase points of the initial state: its discrete Wigner function, sampled or enumerated."""

from bbgky_mpi.sampling.frames import spin_directions
from bbgky_mpi.sampling.points import SCHEMES
from bbgky_mpi.sampling.samplers import EveryPoint, RandomPoints, make_sampler

__all__ = ["SCHEMES", "EveryPoint", "RandomPoints", "make_sampler", "spin_directions"]
