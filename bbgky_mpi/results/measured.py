"""All that a result measured besides the collective spin, by name."""

from collections.abc import Iterable

from bbgky_mpi.results.observables import Observables
from bbgky_mpi.results.populations import total_population
from bbgky_mpi.results.series import Series

POPULATION = "population"


def measured(result: Observables) -> dict[str, Series]:
    """The Rydberg population where there is one, and the observables of the run file."""
    if not result.model.is_rydberg or find_name(POPULATION, result.observables):
        return dict(result.observables)
    atoms, (number, error) = result.model.occupied_sites, total_population(result)
    sys = None if result.spin_sys is None else result.spin_sys[:, 2] / (2 * atoms)
    words = "the fraction of the atoms in the Rydberg state r (u in XY mode)"
    population = Series(number / atoms, error / atoms, sys, POPULATION, words)
    return {POPULATION: population, **result.observables}


def find_name(name: str, names: Iterable[str]) -> str | None:
    """The one of `names` that differs from `name` in letter case at most."""
    return next((known for known in names if known.casefold() == name.casefold()), None)


def find_series(result: Observables, name: str) -> Series | None:
    found = measured(result)
    return found.get(find_name(name, found) or "")
