"""Two-point functions, from a file of arrays."""

from pathlib import Path

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.tables import binary
from bbgky_mpi.tables.files import PathLike, find_lister, opened

#: Where several arrays have the right shape, the one that is meant.
_PAIR_NAMES = ("pair", "pairs")

#: An imaginary part of this size is rounding.
_IMAGINARY = 1e-6


def read_pairs(path: PathLike, sites: int) -> Floats:
    """The array of shape (N, N, 3, 3) in a .npy, .npz, HDF5 or MATLAB file."""
    shape = (sites, sites, 3, 3)
    with opened(path) as stream:
        if (lister := find_lister(Path(path), stream)) is None:
            raise InputError(f"{path}: text cannot hold shape {shape}; save it with numpy.save")
        with binary.listed(stream, str(path), lister) as arrays:
            pairs = arrays[_choose(path, arrays, shape)].load()
    # On one site the product of two Pauli matrices is complex, but those entries are not used.
    if np.iscomplexobj(pairs) and np.any(abs(pairs.imag[~np.eye(sites, dtype=bool)]) > _IMAGINARY):
        raise InputError(f"{path}: holds complex numbers, but <s_i^m s_j^n> is real for i != j")
    return np.asarray(pairs.real, dtype=float)


def _choose(path: PathLike, arrays: binary.Arrays, shape: tuple[int, ...]) -> str:
    fitting = [key for key, array in arrays.items() if array.is_table and array.shape == shape]
    named = [key for key in fitting if key.lower() in _PAIR_NAMES]
    if len(named or fitting) == 1:
        return (named or fitting)[0]
    if fitting:
        raise InputError(f'{path}: holds several arrays of shape {shape}; name one "pairs"')
    if "pair_time" in arrays:
        raise InputError(f"{path}: this is a result file; give it as initial.result")
    found = ", ".join(str(array.shape) for array in list(arrays.values())[:10]) or "nothing"
    raise InputError(f"{path}: holds {found}; give an array of numbers of shape {shape}")
