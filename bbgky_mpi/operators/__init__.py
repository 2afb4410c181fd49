"""Coupling matrices J_ij as operators: dense, sparse, or a convolution on a lattice."""

from bbgky_mpi.operators.base import Channel, Operator
from bbgky_mpi.operators.convolution import Convolution
from bbgky_mpi.operators.dense import Dense
from bbgky_mpi.operators.sparse import Sparse

__all__ = ["Channel", "Convolution", "Dense", "Operator", "Sparse"]
