"""Exact evolution of any model without disorder, for small N."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.algebra import Complexes, dimension
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.protocol import Schedule
from bbgky_mpi.models.terms.collective_decay import CollectiveDecay
from bbgky_mpi.models.terms.couplings import Couplings
from bbgky_mpi.models.terms.decoherence import Decoherence
from bbgky_mpi.models.terms.product_state import ProductState
from bbgky_mpi.models.terms.pulses import Pulses
from bbgky_mpi.models.terms.state_correlations import Correlations
from bbgky_mpi.models.terms.term import AXES
from bbgky_mpi.operators.addition import merge_channels
from bbgky_mpi.references import chebyshev, initial, runge_kutta, taylor
from bbgky_mpi.references.density import Densities
from bbgky_mpi.references.expectations import Expectations, Observe, Recorder
from bbgky_mpi.references.hamiltonian import HAMILTONIAN_TERMS, DrivenHamiltonian, apply_pulses
from bbgky_mpi.references.hilbert import Amplitudes
from bbgky_mpi.references.sectors import Sectors

#: The most complex numbers in Psi, and in a density matrix.
_MOST_AMPLITUDES, _MOST_ENTRIES = 1 << 26, 1 << 24
#: Arrays of the state's size that are alive at once, besides those of the propagator.
_WORKING_STATES = 12
#: The cost of a run and its rounding errors grow with its phase, energy times duration.
_LARGEST_PHASE = 1e6

TERMS = (*HAMILTONIAN_TERMS, Decoherence, CollectiveDecay, Pulses, ProductState, Correlations)


def check(model: Model) -> None:
    """Raise InputError if the state would be too large."""
    model.refuse_unknown(TERMS, 'method.kind = "exact"', 'method.kind = "bbgky"')
    if fits(model):
        return
    d, columns = dimension(model.spin), _columns(model)
    if columns is None:
        cause = (
            "[decoherence]"
            if _decoheres(model)
            else "an [initial] state that is no product of sites and dimers"
        )
        most, condition, counted = math.log(_MOST_ENTRIES, d * d), f" with {cause}", ""
    else:
        most, condition, mixed = math.log(_MOST_AMPLITUDES, d), "", math.ceil(math.log(columns, d))
        counted = f", of which {mixed} start mixed (initial.bloch) and count twice" * (mixed > 0)
    if d > 2:
        condition += f" at lattice.spin = {model.spin:g}"
    raise InputError(
        f'method.kind = "exact" can do {int(most + 1e-9)} sites at most{condition}, and this model '
        f'has {model.sites}{counted}. Use fewer sites, or method.kind = "bbgky", "mps" (chains) '
        'or "analytic" (Ising, with the field along z).'
    )


def fits(model: Model) -> bool:
    """Whether the state is within the solver's limits."""
    return state_size(model) <= (_MOST_AMPLITUDES if _columns(model) else _MOST_ENTRIES)


def memory_bytes(model: Model) -> int:
    """The peak memory, without the output."""
    state = 16 * state_size(model)
    # Off-diagonal couplings have many bases, each with its energies and phases.
    bases = 2 * sum(m < n for m, n, _ in model.channels) * (model.sites - 1).bit_length()
    energies = 40 * bases * dimension(model.spin) ** model.sites
    if model.drives or _columns(model) is None:
        energies += 8 * 3 * (len(model.drives) + 1) * dimension(model.spin) ** model.sites
        return state * (_WORKING_STATES + runge_kutta.HELD_STATES) + energies
    return state * (_WORKING_STATES + chebyshev.shared_times(state)) + energies


def evolve(
    model: Model,
    times: Floats,
    pair_indices: Ints,
    progress: Callable[[int], object] | None = None,
    *,
    observe: Observe | None = None,
) -> Expectations:
    """Expectation values at `times`, with pairs at `times[pair_indices]`."""
    check(model)
    recorder = Recorder(model.sites, len(times), pair_indices, progress, observe)
    evolution = _Evolution(model, np.asarray(times, float))
    space = evolution.space
    for state in evolution.states():
        recorder.add(*space.moments(state), space.pairs(state) if recorder.wants_pair else None)
    return recorder.expectations()


def _decoheres(model: Model) -> bool:
    is_local = model.rates is not None and bool(model.rates.any())
    return is_local or model.find(CollectiveDecay) is not None


def _with_exchange(model: Model) -> Model:
    """The model whose couplings include those that come with decay in free space."""
    decay = model.find(CollectiveDecay)
    if decay is None or decay.exchange is None:
        return model
    operators = {AXES[m]: j for m, n, j in merge_channels(model.channels) if m == n}
    couplings = model.find(Couplings)
    assert couplings is not None
    return model.without(CollectiveDecay).with_term(replace(couplings, operators=operators))


def _columns(model: Model) -> int | None:
    """The columns of Psi, or None if the state must be held as a density matrix."""
    factors = None if _decoheres(model) else initial.factors(model)
    return None if factors is None else initial.rank(factors)


def state_size(model: Model) -> int:
    """The complex numbers in the state."""
    rows: int = dimension(model.spin) ** model.sites
    return rows * (_columns(model) or rows)


class _Evolution:
    """The state's way through the segments of the model's schedule."""

    def __init__(self, model: Model, times: Floats) -> None:
        self.space = Densities(model) if _columns(model) is None else Amplitudes(model)
        self._model = model
        self._schedule = Schedule.of(model.drives, model.pulses, times)
        self._hamiltonian = DrivenHamiltonian(_with_exchange(model))
        self._check_duration()

    def states(self) -> Iterator[Complexes]:
        """The state at each output time."""
        model, schedule = self._model, self._schedule
        is_density = isinstance(self.space, Densities)
        state = initial.density_matrix(model) if is_density else initial.amplitudes(model)
        for segment in range(len(schedule.turns)):
            state = apply_pulses(model, schedule, segment, state, is_density)
            start, end = schedule.edges[segment : segment + 2]
            inside = schedule.times[(start <= schedule.times) & (schedule.times < end)]
            evolved = self._propagate(segment, state, np.append(inside, end))
            for count, state in enumerate(evolved):
                if count < len(inside):
                    yield state
        for _ in range(np.count_nonzero(schedule.times == schedule.edges[-1])):
            yield state

    def _propagate(self, segment: int, state: Complexes, times: Floats) -> Iterator[Complexes]:
        schedule = self._schedule
        start = schedule.edges[segment]
        if schedule.is_constant(segment):
            constant = self._hamiltonian.at(schedule.values(segment, start))
            if isinstance(self.space, Amplitudes):
                return chebyshev.propagate(constant, state, times - start)
            if self.space.transfer.nnz and (sectors := Sectors.find(self.space, constant, state)):
                return sectors.propagate(state, start, times)
        is_pure = isinstance(self.space, Amplitudes)
        if is_pure and self._hamiltonian.has_polynomial_fields(schedule, segment):
            return taylor.propagate(self._hamiltonian, schedule, segment, state, times)

        def derivative(time: float, state: Complexes) -> Complexes:
            hamiltonian = self._hamiltonian.at(schedule.values(segment, time))
            return self.space.derivative(hamiltonian, state)

        return runge_kutta.propagate(derivative, state, start, times)

    def _check_duration(self) -> None:
        schedule = self._schedule
        rates = np.array([self._hamiltonian.radius(peaks) for peaks in schedule.peaks()])
        rates += schedule.frequencies()
        if isinstance(self.space, Densities):
            rates += self.space.fastest_decay
        if rates @ np.diff(schedule.edges) > _LARGEST_PHASE:
            raise InputError(
                f"time.stop = {schedule.edges[-1]:g} is too long for exact evolution with energies "
                f"and rates of up to {rates.max():.3g}: their product may be {_LARGEST_PHASE:g} at "
                "most. Shorten it, or check that the couplings, the field, the rates and the times "
                "are in matching units."
            )
