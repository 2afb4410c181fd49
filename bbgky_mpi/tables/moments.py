"""One- and two-point functions, from a file of arrays or from an earlier result."""

from pathlib import Path

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import TIME_ROUNDING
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


def read_result_moments(path: PathLike, sites: int, time: float | None) -> tuple[Floats, Floats]:
    """A result's <s_i^m> and <s_i^m s_j^n> at one of its pair times, by default the last."""
    with opened(path) as stream, binary.reporting_damage(str(path)):
        if not hdf5.is_hdf5(Path(path)):
            raise InputError(f"{path}: not an HDF5 file; give the .h5 file that a run wrote")
        with hdf5.open_stream(stream) as file:
            _check_result(path, file, sites)
            pair_times = file["pair_time"][()]
            index = _pair_index(path, pair_times, time)
            if pair_times[index] > file.attrs["trusted_until"]:
                log.warning(f"{path}: t = {pair_times[index]:g} is beyond its trusted range")
            row = np.abs(file["time"][()] - pair_times[index]).argmin()
            return file["site_spin"][row], file["pair"][index]


def _check_result(path: PathLike, file: hdf5.File, sites: int) -> None:
    if "site_spin" not in file:
        raise InputError(f"{path}: not a result; for an array of your own, use initial.pairs")
    if "pair" not in file:
        raise InputError(f"{path}: holds no pairs; repeat that run with output.pairs = [TIME]")
    if (found := file["site_spin"].shape[1]) != sites:
        raise InputError(f"{path}: has {found} sites, but the model has {sites}; make them agree")
    if file.attrs.get("lattice_spin", 0.5) != 0.5:
        raise InputError(
            f"{path}: its spin is {file.attrs['lattice_spin']:g}; give one of spin 1/2"
        )
    if "disorder" in file:
        log.warning(f"{path}: its moments are averages over disorder, not of one realisation")


def _pair_index(path: PathLike, pair_times: Floats, time: float | None) -> int:
    if time is None:
        return len(pair_times) - 1
    index = int(np.abs(pair_times - time).argmin())
    if abs(pair_times[index] - time) > TIME_ROUNDING * time:
        raise InputError(
            f"{path}: holds no pairs at t = {time:.9g}; set initial.time to one of its pair "
            f"times, of which the nearest is {pair_times[index]:.9g}"
        )
    return index
