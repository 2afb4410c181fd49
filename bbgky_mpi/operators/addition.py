"""The sum of two coupling matrices, in the cheapest form that both have."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from bbgky_mpi.operators.base import Channel, Operator
from bbgky_mpi.operators.convolution import Convolution
from bbgky_mpi.operators.dense import Dense
from bbgky_mpi.operators.sparse import Sparse


def add_operators(first: Operator, second: Operator) -> Operator:
    if isinstance(first, Sparse) and isinstance(second, Sparse):
        return Sparse(first.matrix + second.matrix)
    if isinstance(first, Convolution) and isinstance(second, Convolution):
        mine, theirs = ((j.cells, j.periodic, j.basis) for j in (first, second))
        if mine == theirs and np.array_equal(_places(first), _places(second)):
            stencil = first.factor * first.stencil + second.factor * second.stencil
            return replace(first, stencil=stencil, factor=1.0)
    return Dense(first.dense() + second.dense())


def merge_channels(channels: Iterable[Channel]) -> tuple[Channel, ...]:
    """One channel for each row and column. Equal sums are one object."""
    add = cache(add_operators)
    merged: dict[tuple[int, int], Operator] = {}
    for row, column, operator in channels:
        earlier = merged.get((row, column))
        merged[row, column] = operator if earlier is None else add(earlier, operator)
    return tuple(Channel(*place, operator) for place, operator in merged.items())


def _places(convolution: Convolution) -> np.ndarray:
    return np.arange(convolution.sites) if convolution.occupied is None else convolution.occupied
