"""The population n = (1 + s^z) / 2 of the upper state, which for Rydberg atoms is |r>."""

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.results.observables import Observables, realisations_in


def total_population(result: Observables) -> tuple[Floats, Floats]:
    """The mean number of atoms in the upper state and its standard error, each (T)."""
    _check_two_levels(result)
    return (result.model.occupied_sites + result.spin[:, 2]) / 2, result.spin_err[:, 2] / 2


def site_populations(result: Observables) -> tuple[Floats | None, Floats | None]:
    """The same for each site, (T, N), or None where the result keeps no site spins or errors.

    An empty site has n = 0 and s^z = 0, so n = (filling + s^z) / 2. Over several realisations the
    filling is taken as its mean over all sites, which is unbiased: how often this site happened to
    be empty is then part of the scatter of its s^z, and of the error.
    """
    _check_two_levels(result)
    spins, errors = result.site_spin, result.site_spin_err
    model = result.model
    filling: Floats | float = model.occupied_sites / model.sites
    if filling < 1 and spins is not None and realisations_in(result) == 1:
        filling = np.asarray(spins.any(axis=(0, 2)), float)
    return (
        None if spins is None else (filling + spins[..., 2]) / 2,
        None if errors is None else errors[..., 2] / 2,
    )


def _check_two_levels(result: Observables) -> None:
    if result.model.spin != 0.5:
        raise InputError(
            f"A population needs two levels, and this result has spin {result.model.spin:g}. "
            "Use its spin and site_spin."
        )
