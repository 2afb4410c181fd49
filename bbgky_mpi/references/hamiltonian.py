"""A model's Hamiltonian as a sum of parts, each of which is diagonal in a product basis."""

from collections.abc import Iterator

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.algebra import Complexes, turn_operator
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.protocol import Schedule
from bbgky_mpi.models.terms.couplings import Couplings
from bbgky_mpi.models.terms.drives import Drives
from bbgky_mpi.models.terms.field import Field
from bbgky_mpi.models.terms.off_diagonal import OffDiagonalCouplings
from bbgky_mpi.models.terms.single_ion import Anisotropy
from bbgky_mpi.references.hilbert import Basis, Hamiltonian, eigenvalues, site_sum

HAMILTONIAN_TERMS = (Couplings, OffDiagonalCouplings, Field, Anisotropy, Drives)


def ising_energies(couplings: Floats, field: Floats, spin: float) -> Floats:
    """- sum_{i<j} J_ij s_i s_j - sum_i h_i s_i for every configuration of eigenvalues s_i."""
    energies, s = np.zeros(1), eigenvalues(spin)
    for site in reversed(range(len(field))):
        local = field[site] + site_sum(np.outer(couplings[site, site + 1 :], s))
        energies = (energies - np.outer(s, local)).ravel()
    return energies


def _off_diagonal_parts(model: Model) -> Iterator[tuple[list[int], Floats]]:
    """An axis for each site, and the Ising couplings among the spins along those axes.

    s_i^m s_j^n is diagonal once site i is in the basis of m, and j in that of n. Let one binary
    digit of each site's number choose between the two. Every pair differs in some highest digit,
    so two bases for each digit hold all of J^mn.
    """
    sites = np.arange(model.sites)
    for m, n, operator in model.channels:
        for digit in range((model.sites - 1).bit_length() * (m != n)):
            is_m = (sites >> digit) % 2 == 0
            part = operator.dense() * (((sites[:, None] ^ sites) >> digit == 1) & is_m[:, None])
            if part.any():
                yield np.where(is_m, m, n).tolist(), part + part.T


class DrivenHamiltonian:
    """H = H_0 + (g - 1) H_J + sum_d f_d H_d, given the values of the model's drives.

    H_0 is H without them, g is the product of those that multiply the couplings H_J, and f_d is
    the value of one that adds the field H_d.
    """

    def __init__(self, model: Model) -> None:
        self._scales = np.array([drive.field is None for drive in model.drives], bool)
        self._axes: list[tuple[Basis, Floats, dict[int, Floats]]] = []
        spin, s = model.spin, eigenvalues(model.spin)
        fields = [drive.field for drive in model.drives if drive.field is not None]
        for axis, couplings in enumerate(model.dense_couplings()):
            static = ising_energies(couplings, model.field[:, axis], spin)
            if axis == 2 and model.anisotropy is not None:
                static -= site_sum(np.outer(model.anisotropy, (s / 2) ** 2))
            driven = {
                place: -site_sum(np.outer(field[:, axis], s))
                for place, field in enumerate(fields, start=1)
                if field[:, axis].any()
            }
            if self._scales.any() and couplings.any():
                driven[0] = ising_energies(couplings, np.zeros(model.sites), spin)
            if driven or static.any():
                self._axes.append((Basis([axis] * model.sites, spin), static, driven))
        for axes, couplings in _off_diagonal_parts(model):
            static = ising_energies(couplings, np.zeros(model.sites), spin)
            self._axes.append(
                (Basis(axes, spin), static, {0: static} if self._scales.any() else {})
            )

    def at(self, values: Floats) -> Hamiltonian:
        bases = (basis for basis, _, _ in self._axes)
        return Hamiltonian(list(zip(bases, self._energies(values), strict=True)))

    def _energies(self, values: Floats) -> Iterator[Floats]:
        weights = [values[self._scales].prod() - 1, *values[~self._scales]]
        for _, static, driven in self._axes:
            yield sum((weights[k] * part for k, part in driven.items() if weights[k]), static)

    def has_polynomial_fields(self, schedule: Schedule, segment: int) -> bool:
        """Whether all that changes in a segment is fields, and those without a sine."""
        powers = schedule.polynomials(segment, schedule.edges[segment])
        return not (schedule.has_sine(segment) or powers[self._scales, 1:].any())

    def expanded(self, powers: Floats) -> Iterator[tuple[Basis, Floats, dict[int, Floats]]]:
        """For drives that are polynomials (drives, X): each basis in use, its energies at the
        start, and by their number the H_d of the drives that change."""
        numbers = np.flatnonzero(~self._scales)
        changes = np.count_nonzero(powers[numbers, 1:], axis=1)
        start = self._energies(powers[:, 0])
        for (basis, _, driven), energies in zip(self._axes, start, strict=True):
            changing = {int(numbers[k - 1]): h for k, h in driven.items() if k and changes[k - 1]}
            if changing or energies.any():
                yield basis, energies, changing

    def radius(self, peaks: Floats) -> float:
        """About half the width of the spectrum, while the drives are at their `peaks`."""
        lowest, highest = self.at(peaks).bounds()
        return (highest - lowest) / 2


def apply_pulses(
    model: Model, schedule: Schedule, segment: int, state: Complexes, is_density: bool
) -> Complexes:
    """U Psi, or U rho U^dagger, for the pulses at the start of a segment."""
    vectors = schedule.site_turns.get(segment, np.tile(schedule.turns[segment], (model.sites, 1)))
    if not vectors.any():
        return state
    distinct, choice = np.unique(vectors, axis=0, return_inverse=True)
    operators = [turn_operator(model.spin, vector) for vector in distinct]

    def turned(state: Complexes) -> Complexes:
        d, shape = len(operators[0]), state.shape
        for site in np.flatnonzero(vectors.any(axis=1)):
            state = operators[choice.flat[site]] @ state.reshape(d**site, d, -1)
        return state.reshape(shape)

    return turned(turned(state).conj().T) if is_density else turned(state)
