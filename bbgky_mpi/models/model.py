"""The model: sites and a list of terms. It is immutable, and the same for every solver."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from bbgky_mpi.arrays import Floats, Ints, frozen
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.couplings import check_dense
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.protocol import Drive, Pulse
from bbgky_mpi.models.terms.couplings import Couplings
from bbgky_mpi.models.terms.decoherence import Decoherence
from bbgky_mpi.models.terms.disorder import Disorder
from bbgky_mpi.models.terms.drives import Drives
from bbgky_mpi.models.terms.field import Field
from bbgky_mpi.models.terms.layout import Layout
from bbgky_mpi.models.terms.product_state import ProductState
from bbgky_mpi.models.terms.pulses import Pulses
from bbgky_mpi.models.terms.single_ion import Anisotropy
from bbgky_mpi.models.terms.state_correlations import Correlations
from bbgky_mpi.models.terms.term import AXES, Term
from bbgky_mpi.operators import Channel

__all__ = ["AXES", "Model"]

Kind = TypeVar("Kind", bound=Term)


@dataclass(frozen=True, eq=False)
class Model:
    """A Hamiltonian, what else acts on the spins, and their initial state.

    s is twice the spin operator: the Pauli matrices at spin 1/2.

    Attributes:
        sites: N.
        terms: at most one of each kind in models/terms.
        positions: shape (N, 3), or None if the sites have none.
        shape: the grid that the sites fill in C order, or None if they fill none, or if its cells
            hold several sites.
        time_unit: the name of the unit of time for labels, such as "s"; empty for none.
    """

    sites: int
    terms: tuple[Term, ...]
    spin: float = 0.5
    positions: Floats | None = None
    shape: tuple[int, ...] | None = None
    time_unit: str = ""

    def __post_init__(self) -> None:
        if self.positions is not None:
            object.__setattr__(self, "positions", frozen(self.positions))

    def find(self, kind: type[Kind]) -> Kind | None:
        return next((term for term in self.terms if isinstance(term, kind)), None)

    def with_term(self, term: Term) -> Self:
        """The model with this term in the place of the one of its kind, or added."""
        terms = {type(old): old for old in (*self.terms, term)}
        return replace(self, terms=tuple(terms.values()))

    def without(self, kind: type[Term]) -> Self:
        return replace(self, terms=tuple(t for t in self.terms if not isinstance(t, kind)))

    def restrict(self, sites: Ints) -> Self:
        """Each of `sites` keeps all that it has, and what it shares with the others."""
        return replace(
            self,
            sites=len(sites),
            terms=tuple(term.restrict(sites) for term in self.terms),
            positions=None if self.positions is None else self.positions[sites],
            shape=None,
        )

    def refuse_unknown(self, known: Collection[type[Term]], solver: str, instead: str) -> None:
        """Raise InputError unless the solver knows every term. Both names are as in a run file."""
        for term in self.terms:
            if term.acts and type(term) not in known:
                raise InputError(
                    f"{solver} cannot treat {term.name}. {term.remedy}, or use {instead}."
                )

    @property
    def channels(self) -> tuple[Channel, ...]:
        return tuple(channel for term in self.terms for channel in term.channels())

    @property
    def periods(self) -> Floats:
        """The vectors by which the sites repeat, one a row. An open system has none."""
        if self.disorder and self.disorder.cloud:
            return self.disorder.cloud.periods(self.sites)
        if self.disorder and self.disorder.moves_sites:
            return np.array(self.disorder.periods).reshape(-1, 3)
        return self.grid.periods() if self.grid else np.empty((0, 3))

    @property
    def occupied_sites(self) -> int:
        return self.sites - (self.disorder.vacancies if self.disorder else 0)

    @property
    def full_length(self) -> float:
        """|<S>| of a coherent state: 2 spin times the occupied sites, so N in the plain case."""
        return 2 * self.spin * self.occupied_sites

    def coupling_rates(self) -> Floats:
        """The strongest mean field (N) that each site can feel."""
        rates = (term.rate(self.spin) for term in self.terms if term.channels())
        return np.zeros(self.sites) + sum(rates)

    def fastest_rate(self) -> float:
        """Half the fastest precession or decay that a spin can have, without the drives."""
        return self._fastest_rate

    @cached_property
    def _fastest_rate(self) -> float:
        return float(np.max(sum(term.rate(self.spin) for term in self.terms)))

    # The terms' arrays under the names that scripts use. A new term needs none: see `find`.

    def _part(self, kind: type[Term], name: str, absent: Any = None) -> Any:
        term = self.find(kind)
        return absent if term is None else getattr(term, name)

    @property
    def couplings(self) -> tuple[Floats | None, Floats | None, Floats | None]:
        """J^x, J^y and J^z as (N, N) arrays, or None for an uncoupled axis."""
        x, y, z = map(self.coupled.get, range(3))
        return x, y, z

    @cached_property
    def coupled(self) -> dict[int, Floats]:
        """The same by axis, without the uncoupled axes. Equal axes may share one array."""
        check_dense(self.sites, "A dense coupling matrix")
        operators = self._part(Couplings, "operators", {})
        matrices = {j: frozen(j.dense()) for j in {*operators.values()}}
        return {AXES.index(axis): matrices[j] for axis, j in operators.items()}

    def dense_couplings(self) -> Floats:
        """The same as one (3, N, N) array."""
        coupled, dense = self.coupled, np.zeros((3, self.sites, self.sites))
        for axis, j in coupled.items():
            dense[axis] = j
        return dense

    @cached_property
    def field(self) -> Floats:
        """The whole static field (N, 3), with that which couplings of the form n_i n_j bring."""
        h, brought = self._part(Field, "h"), self._part(Couplings, "field")
        return h if brought is None else frozen(h + np.outer(brought, [0, 0, 1]))

    @property
    def grid(self) -> Grid | None:
        return self._part(Layout, "grid")

    @property
    def length_unit(self) -> str:
        return self._part(Layout, "length_unit", "")

    @property
    def is_rydberg(self) -> bool:
        return self._part(Layout, "is_rydberg", False)

    @property
    def bloch(self) -> Floats:
        return self._part(ProductState, "bloch")

    @property
    def levels(self) -> Floats | None:
        return self._part(ProductState, "levels")

    @property
    def cumulants(self) -> Floats | None:
        return self._part(Correlations, "cumulants")

    @property
    def rates(self) -> Floats | None:
        return self._part(Decoherence, "rates")

    @property
    def anisotropy(self) -> Floats | None:
        return self._part(Anisotropy, "strength")

    @property
    def drives(self) -> tuple[Drive, ...]:
        return self._part(Drives, "drives", ())

    @property
    def pulses(self) -> tuple[Pulse, ...]:
        return self._part(Pulses, "pulses", ())

    @property
    def disorder(self) -> Disorder | None:
        return self.find(Disorder)
