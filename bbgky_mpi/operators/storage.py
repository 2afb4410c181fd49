"""The stored form of operators: a group for each, with its `kind` as an attribute.

    dense        matrix (N, N)
    sparse       data, indices and indptr of the CSR matrix
    convolution  stencil, cells, periodic, factor, and occupied unless the lattice is full

Along a direction in which a stencil is even, only the offsets 0, 1, ... up to the greatest
distance are stored. What several operators share is stored once, under several hard links.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats
from bbgky_mpi.operators.base import Operator
from bbgky_mpi.operators.convolution import Convolution
from bbgky_mpi.operators.dense import Dense
from bbgky_mpi.operators.offsets import Offsets
from bbgky_mpi.operators.sparse import Sparse

_CSR_PARTS = ("data", "indices", "indptr")


def write_operators(
    group: hdf5.Group, operators: Mapping[str, Operator]
) -> dict[Operator, hdf5.Group]:
    """Fill a group that holds nothing else. Returns where each operator went."""
    stored: dict[Operator, hdf5.Group] = {}
    arrays: dict[Any, hdf5.Dataset] = {}
    for name, operator in operators.items():
        if operator in stored:
            group[name] = stored[operator]
        else:
            stored[operator] = group.create_group(name)
            _write(stored[operator], operator, arrays)
    return stored


def read_operators(group: hdf5.Group) -> dict[str, Operator]:
    """In the order of their names. Damage raises OSError, KeyError or ValueError."""
    # HDF5 objects are equal if they are links to one object, so these caches restore the sharing.
    array = cache(lambda dataset: dataset[()])
    stencil = cache(lambda dataset, offsets: _unfolded(dataset[()], offsets))
    operator = cache(lambda member: _read(member, array, stencil))
    return {name: operator(group[name]) for name in sorted(group)}


def _write(group: hdf5.Group, operator: Operator, arrays: dict[Any, hdf5.Dataset]) -> None:
    def store_once(name: str, key: Any, values: Callable[[], np.ndarray]) -> None:
        if key in arrays:
            group[name] = arrays[key]
        else:
            # A dense matrix is the one array that is too large to compress at every checkpoint.
            arrays[key] = hdf5.store_large(group, name, values(), compress=name != "matrix")

    if isinstance(operator, Dense):
        group.attrs["kind"] = "dense"
        store_once("matrix", id(operator.matrix), operator.dense)
    elif isinstance(operator, Sparse):
        group.attrs["kind"] = "sparse"
        for name in _CSR_PARTS:
            hdf5.store_large(group, name, getattr(operator.matrix, name), compress=True)
    elif isinstance(operator, Convolution):
        group.attrs["kind"] = "convolution"
        hdf5.store(group, "cells", np.array(operator.cells, np.int64))
        hdf5.store(group, "periodic", np.array(operator.periodic, np.int8))
        hdf5.store(group, "factor", np.array([operator.factor]))
        stencil, offsets, occupied = operator.stencil, operator.offsets, operator.occupied
        store_once("stencil", (id(stencil), offsets), lambda: _folded(stencil, offsets))
        if occupied is not None:
            store_once("occupied", id(occupied), lambda: occupied)
    else:
        raise TypeError(f"{type(operator).__name__} has no stored form")


def _read(
    group: hdf5.Group,
    array: Callable[[hdf5.Dataset], np.ndarray],
    stencil: Callable[[hdf5.Dataset, Offsets], Floats],
) -> Operator:
    kind = group.attrs["kind"]
    if kind == "dense":
        return Dense(array(group["matrix"]))
    if kind == "sparse":
        sites = len(group["indptr"]) - 1
        matrix = csr_array(tuple(group[name][()] for name in _CSR_PARTS), (sites, sites))
        matrix.check_format(full_check=True)
        return Sparse(matrix)
    if kind == "convolution":
        cells, periodic = group["cells"][()].tolist(), group["periodic"][()].tolist()
        offsets = Offsets(tuple(cells), tuple(map(bool, periodic)))
        occupied = array(group["occupied"]) if "occupied" in group else None
        factor = group["factor"][()].item()
        return Convolution(stencil(group["stencil"], offsets), *offsets, factor, occupied)
    raise ValueError(f"{group.name} holds couplings of the unknown kind {kind!r}")


def _folded(stencil: Floats, offsets: Offsets) -> Floats:
    for axis, (zero, distances) in enumerate(
        zip(offsets.origin, offsets.distances(), strict=True), 2
    ):
        half = stencil.take(zero + np.arange(distances.max() + 1), axis)
        if np.array_equal(half.take(distances, axis), stencil):
            stencil = half
    return stencil


def _unfolded(stencil: Floats, offsets: Offsets) -> Floats:
    for axis, distances in enumerate(offsets.distances(), 2):
        if stencil.shape[axis : axis + 1] == (distances.max() + 1,):
            stencil = stencil.take(distances, axis)
    return stencil
