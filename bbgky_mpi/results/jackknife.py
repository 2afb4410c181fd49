"""From collective moments to observables, and their standard errors by the jackknife."""

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.observables import squeezing_db
from bbgky_mpi.trajectories.evolver import MOMENT_PAIRS


def observables_of(moments: Floats, model: Model) -> tuple[Floats, Floats, Floats]:
    """<S^m>, C^mn and the squeezing, from the means (..., MOMENTS) of S^m and {S^m, S^n}/2."""
    spin = moments[..., :3]
    covariance = -spin[..., :, None] * spin[..., None, :]
    for place, (m, n) in enumerate(MOMENT_PAIRS, start=3):
        covariance[..., m, n] += moments[..., place]
        covariance[..., n, m] = covariance[..., m, n]
    return spin, covariance, squeezing_db(spin, covariance, model.full_length)


def moments_of(spin: Floats, covariance: Floats) -> Floats:
    """The inverse of `observables_of`."""
    second = [covariance[..., m, n] + spin[..., m] * spin[..., n] for m, n in MOMENT_PAIRS]
    return np.concatenate([spin, np.stack(second, axis=-1)], axis=-1)


def jackknife_variance(replicas: Floats) -> Floats:
    """From the values with each block left out in turn. NaN unless two of them are defined."""
    defined = np.isfinite(replicas)
    count = np.where(defined.sum(axis=0) > 1, defined.sum(axis=0), np.nan)
    mean = replicas.sum(axis=0, where=defined) / count
    return ((replicas - mean) ** 2).sum(axis=0, where=defined) * (count - 1) / count
