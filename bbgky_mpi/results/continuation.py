"""The moments of an earlier result, as the initial state of another run."""

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import TIME_ROUNDING
from bbgky_mpi.results.storage import load


def read_moments(path: str, sites: int, time: float | None) -> tuple[Floats, Floats]:
    """A result's <s_i^m> and <s_i^m s_j^n> at one of its pair times, by default the last."""
    result = load(path)
    model, times = result.model, result.pair_time
    if result.pair is None or times is None or result.site_spin is None:
        raise InputError(f"{path}: holds no pairs; repeat that run with output.pairs = [TIME]")
    if model.sites != sites:
        raise InputError(
            f"{path}: has {model.sites} sites, but the model has {sites}; make them agree"
        )
    if model.spin != 0.5:
        raise InputError(f"{path}: its spin is {model.spin:g}; give one of spin 1/2")
    if model.disorder is not None:
        log.warning(f"{path}: its moments are averages over disorder, not of one realisation")
    index = -1 if time is None else int(np.abs(times - time).argmin())
    if time is not None and abs(times[index] - time) > TIME_ROUNDING * time:
        raise InputError(
            f"{path}: holds no pairs at t = {time:.9g}; set initial.time to one of its pair "
            f"times, of which the nearest is {times[index]:.9g}"
        )
    if times[index] > result.trusted_until:
        log.warning(f"{path}: that run had broken down by t = {times[index]:g}")
    elif times[index] > result.usable_until:
        log.warning(f"{path}: that run was no longer accurate at t = {times[index]:g}")
    return result.site_spin[np.abs(result.time - times[index]).argmin()], result.pair[index]
