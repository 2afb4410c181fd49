"""Exact evolution of the XYZ model from any product state, for small N."""

from collections.abc import Callable

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import Model
from bbgky_mpi.references import chebyshev, hilbert
from bbgky_mpi.references.expectations import Expectations, Recorder
from bbgky_mpi.references.features import refuse_features
from bbgky_mpi.references.spin import is_mixed

#: A site in a mixed state counts twice: it doubles the columns of the state as well as its rows.
MAX_SITES = 26
#: Arrays of the state's size that are alive at once, besides the evolved states themselves.
_WORKING_STATES = 11


def check(model: Model) -> None:
    """Raise InputError if the state would be too large."""
    refuse_features(model, "exact")
    mixed = int(is_mixed(model.bloch).sum())
    if model.sites + mixed > MAX_SITES:
        counted = f", of which {mixed} start mixed (initial.bloch) and count twice" if mixed else ""
        raise InputError(
            f'method.kind = "exact" can do {MAX_SITES} sites at most, and this model has '
            f'{model.sites}{counted}. Use fewer sites, or method.kind = "bbgky", "mps" (chains) '
            'or "analytic" (Ising, with the field along z).'
        )


def memory_bytes(sites: int, mixed_sites: int = 0) -> int:
    """The peak memory, without the output. `mixed_sites` of the sites start in a mixed state."""
    state = 16 << (sites + mixed_sites)
    return state * (_WORKING_STATES + chebyshev.shared_times(state))


def evolve(
    model: Model,
    times: Floats,
    pair_indices: Ints,
    progress: Callable[[int], object] | None = None,
) -> Expectations:
    """Expectation values in exp(-iHt) rho exp(iHt), with pairs at `times[pair_indices]`."""
    check(model)
    recorder = Recorder(model.sites, len(times), pair_indices, progress)
    meter = hilbert.Meter(model.sites)
    states = chebyshev.propagate(
        hilbert.Hamiltonian(model), hilbert.product_state(model.bloch), np.asarray(times, float)
    )
    for state in states:
        recorder.add(*meter.moments(state), meter.pairs(state) if recorder.wants_pair else None)
    return recorder.expectations()
