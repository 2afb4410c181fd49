"""A state under fields that are polynomials in time, by its Taylor series.

With H = sum_k H_k u^k over a step of length h, and u from 0 to 1, Psi = sum_n c_n u^n obeys

    (n + 1) c_{n+1} = -i h sum_k H_k c_{n-k}

Each H_k is diagonal in the same few bases, so a term costs one change into each and one back,
whatever the degree. That is several times fewer than a Runge-Kutta method needs for this accuracy.
"""

from collections.abc import Iterator

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.algebra import Complexes
from bbgky_mpi.models.protocol import Schedule
from bbgky_mpi.references.hamiltonian import DrivenHamiltonian
from bbgky_mpi.references.hilbert import Basis

#: The most phase in a step. Longer steps need fewer terms in all, but those cancel more: at this
#: one the largest is 400 times the state.
_PHASE = 8.0
#: The series ends when the rest is this small a share of the state.
_TOLERANCE = 1e-14


def propagate(
    hamiltonian: DrivenHamiltonian,
    schedule: Schedule,
    segment: int,
    state: Complexes,
    times: Floats,
) -> Iterator[Complexes]:
    """The state at each of the `times` in a segment, up to a global phase."""
    now = schedule.edges[segment]
    for time in times:
        while now < time:
            powers = schedule.polynomials(segment, now)
            parts = [_Part(*part, powers) for part in hamiltonian.expanded(powers)]
            radii = sum((part.radii for part in parts), np.zeros(powers.shape[1]))
            step, orders = time - now, np.arange(1, len(radii) + 1)
            while (phase := radii @ step**orders) > _PHASE * 1.01:
                step *= max(_PHASE / phase, 0.1)
            step = (time - now) / np.ceil((time - now) / step)
            state = _sum_series(parts, state, step, radii * step**orders)
            now = time if step == time - now else now + step
        yield state


class _Part:
    """All of H that is diagonal in one basis, and the latest terms of the series in that basis."""

    def __init__(
        self, basis: Basis, energies: Floats, driven: dict[int, Floats], powers: Floats
    ) -> None:
        self._basis = basis
        self._energies = energies - (energies.max() + energies.min()) / 2
        self._driven = [(part[:, None], powers[drive]) for drive, part in driven.items()]
        #: Bounds on the H_k for a step of length 1.
        self.radii = np.zeros(powers.shape[1])
        for part, weights in self._driven:
            self.radii += np.abs(part).max() * np.abs(weights)
        self._depth = int(np.flatnonzero(self.radii).max(initial=0))
        self.radii[0] = self._energies.max()

    def start(self, state: Complexes, step: float) -> None:
        self._earlier = np.zeros((self._depth, *state.shape), complex)
        orders = np.arange(1, self._depth + 1)
        self._weights = [powers[orders] * step**orders for _, powers in self._driven]

    def product(self, order: int, term: Complexes) -> Complexes:
        """sum_k H_k c_{n-k}, given c_n for each n in turn."""
        amplitudes = self._basis.enter(term)
        if not self._depth:
            return self._basis.leave(amplitudes, self._energies)
        total = self._energies[:, None] * amplitudes
        earlier = self._earlier.reshape(self._depth, -1).view(np.float64)
        ages = (order - 1 - np.arange(self._depth)) % self._depth
        for (part, _), weights in zip(self._driven, self._weights, strict=True):
            combined = (weights[ages] @ earlier).view(complex).reshape(term.shape)
            combined *= part
            total += combined
        self._earlier[order % self._depth] = amplitudes
        return self._basis.leave(total, np.ones(1))


def _sum_series(parts: list[_Part], state: Complexes, step: float, phases: Floats) -> Complexes:
    """`phases` bound the h H_k, and so what the terms so far can still add to later ones."""
    for part in parts:
        part.start(state, step)
    reach = np.cumsum(phases[::-1])[::-1]
    total, term, sizes = state.copy(), state, [float(np.linalg.norm(state))]
    while True:
        order, latest = len(sizes), sizes[: -len(reach) - 1 : -1]
        if order > reach[0] and reach[: len(latest)] @ latest <= _TOLERANCE * order * sizes[0]:
            return total
        following = parts[0].product(order - 1, term)
        for part in parts[1:]:
            following += part.product(order - 1, term)
        following *= -1j * step / order
        total += following
        term = following
        sizes.append(float(np.sqrt(np.vdot(term, term).real)))
