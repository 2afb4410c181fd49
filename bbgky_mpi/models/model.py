"""The model: plain immutable data, the same for every solver."""

from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.protocol import Drive, Pulse

AXES = "xyz"

#: The columns of Model.rates.
RATES = ("gamma_el", "gamma_ud", "gamma_du")

Couplings = tuple[Floats | None, Floats | None, Floats | None]

_ARRAYS = ("field", "bloch", "positions", "rates", "anisotropy", "levels", "cumulants")


def _frozen(array: Floats | None) -> Floats | None:
    """The array as the kernels read it: double, in C order, and read-only."""
    if array is not None:
        array = np.ascontiguousarray(array, float)
        array.setflags(write=False)
    return array


@dataclass(frozen=True)
class Disorder:
    """How the realisations differ from the clean model. models/disorder.py draws them.

    Attributes:
        seed: of the realisations' own random streams.
        field: the width of each site's random field along x, y and z.
        distribution: "normal" (the width is the standard deviation) or "uniform" (+- the width).
        jitter: the standard deviation of each site's displacement along x, y and z.
        alpha: the power of the distance by which a displacement changes J.
        periods: the vectors by which a periodic lattice repeats.
        vacancies: how many sites are empty.
    """

    realisations: int
    seed: int = 0
    field: tuple[float, float, float] = (0.0, 0.0, 0.0)
    distribution: str = "normal"
    jitter: tuple[float, float, float] = (0.0, 0.0, 0.0)
    alpha: float = 0.0
    periods: tuple[tuple[float, float, float], ...] = ()
    vacancies: int = 0


@dataclass(frozen=True, eq=False)
class Model:
    """A Hamiltonian, what else acts on the spins, and their initial state.

        H = - sum_{i<j} sum_m J^m_ij s_i^m s_j^m - sum_i h_i . s_i - sum_i D_i (s_i^z / 2)^2

    s is twice the spin operator: the Pauli matrices at spin 1/2.

    Attributes:
        couplings: J^x, J^y and J^z: symmetric (N, N) matrices with a zero diagonal, or None for
            an uncoupled axis. Equal axes may be one and the same array.
        field: h_i, shape (N, 3).
        bloch: the initial Bloch vectors, shape (N, 3); shorter than 1 is a mixed state. Above
            spin 1/2 they are unit vectors.
        positions: shape (N, 3), or None if the sites have none.
        shape: the grid that the sites fill in C order, or None if they fill none.
        rates: gamma_el, gamma_ud and gamma_du of each site, (N, 3); None without decoherence.
        anisotropy: D_i, (N); None for none.
        levels: above spin 1/2, each site's initial eigenvalue of its spin along its Bloch
            vector, (N); None for the highest, which is the coherent state.
        cumulants: the initial <s_i^m s_j^n> - <s_i^m><s_j^n>, (N, N, 3, 3), zero for i = j; None
            for a product state. Higher cumulants start at zero.
        time_unit: the name of the unit of time for labels, such as "s"; empty for none.
    """

    couplings: Couplings
    field: Floats
    bloch: Floats
    positions: Floats | None = None
    shape: tuple[int, ...] | None = None
    rates: Floats | None = None
    drives: tuple[Drive, ...] = ()
    pulses: tuple[Pulse, ...] = ()
    disorder: Disorder | None = None
    spin: float = 0.5
    anisotropy: Floats | None = None
    levels: Floats | None = None
    cumulants: Floats | None = None
    time_unit: str = ""

    def __post_init__(self) -> None:
        for name in _ARRAYS:
            object.__setattr__(self, name, _frozen(getattr(self, name)))
        matrices = {id(j): _frozen(j) for j in self.couplings}
        object.__setattr__(self, "couplings", tuple(matrices[id(j)] for j in self.couplings))

    @property
    def sites(self) -> int:
        return len(self.bloch)

    @property
    def full_length(self) -> float:
        """|<S>| of a coherent state: 2 spin times the occupied sites, so N in the plain case."""
        return 2 * self.spin * (self.sites - (self.disorder.vacancies if self.disorder else 0))

    @property
    def coupled(self) -> dict[int, Floats]:
        """The coupling matrices by axis, without the uncoupled axes."""
        return {axis: j for axis, j in enumerate(self.couplings) if j is not None}

    def dense_couplings(self) -> Floats:
        """J as one (3, N, N) array."""
        dense = np.zeros((3, self.sites, self.sites))
        for axis, j in self.coupled.items():
            dense[axis] = j
        return dense

    def coupling_rates(self) -> Floats:
        """The strongest mean field (N) that each site can feel."""
        rates = np.zeros(self.sites)
        for j in self.coupled.values():
            rates += [np.abs(row).sum() for row in j]
        return 2 * self.spin * rates

    def fastest_rate(self) -> float:
        """Half the fastest precession or decay that a spin can have, without the drives."""
        rates = np.linalg.norm(self.field, axis=1) + self.coupling_rates()
        if self.rates is not None:
            rates += self.rates.sum(axis=1) / 2
        if self.disorder is not None:
            rates += 2 * np.linalg.norm(self.disorder.field)
        if self.anisotropy is not None:
            rates += self.spin**2 * np.abs(self.anisotropy) / 2
        return float(rates.max())
