"""The coefficients of the equations of motion, as plain data: see Spec in csrc/api.h."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import coo_array

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Method
from bbgky_mpi.models.basis import basis, expand
from bbgky_mpi.models.clusters import Clusters, find_clusters, find_dimers, given_clusters
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.collective_decay import CollectiveDecay
from bbgky_mpi.operators import Channel
from bbgky_mpi.operators.addition import merge_channels
from bbgky_mpi.trajectories.damping import Damping
from bbgky_mpi.trajectories.noise import Collective, Noise

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Algebra:
    """-i [s^b, L] = turns[b] L, with turns[3] for (s^z / 2)^2 in place of s^b, and
    {s^b, L_beta} / 2 = norm delta_{b beta} + (squares[b] L)_beta."""

    spin: float
    norm: float
    turns: tuple[coo_array, ...]
    squares: tuple[coo_array, ...]


@functools.cache
def algebra(spin: float) -> Algebra:
    operators = basis(spin)

    def sparse(products: np.ndarray) -> coo_array:
        dense = expand(spin, products)
        return coo_array(np.where(np.abs(dense) > _ROUNDING, dense, 0))

    generators = [*operators[:3], operators[2] @ operators[2] / 4]
    return Algebra(
        spin=spin,
        norm=4 * spin * (spin + 1) / 3,
        turns=tuple(sparse(-1j * (g @ operators - operators @ g)) for g in generators),
        squares=tuple(sparse((s @ operators + operators @ s) / 2) for s in operators[:3]),
    )


def decoherence(rates: Floats) -> Floats:
    """(2, N, 3): the Lindblad terms add the second array, less the first times a, to da/dt."""
    elastic, down, up = rates.T
    transverse, zero = (elastic + down + up) / 2, np.zeros(len(rates))
    return np.stack(
        [
            np.stack(rows, 1)
            for rows in ([transverse, transverse, down + up], [zero, zero, up - down])
        ]
    )


def _rates_of(terms: Floats) -> Floats:
    """The inverse of `decoherence`."""
    transverse, relaxation, drift = terms[0, :, 0], terms[0, :, 2], terms[1, :, 2]
    rates = [2 * transverse - relaxation, (relaxation - drift) / 2, (relaxation + drift) / 2]
    return np.maximum(np.stack(rates, 1), 0)


@dataclass(frozen=True, eq=False)
class Equations:
    """All that the kernels and the NumPy reference know of a model.

    Attributes:
        channels: at most one for each row and column. An off-diagonal one comes with its mirror
            image, which has the transposed operator.
        fields: (1 + drives, N, 3): the constant field, then that of each drive that has one.
        decoherence: as `decoherence` gives it; None without decoherence.
        cumulants: the initial c_ij^mn, (N, N, 3, 3); None for a product state.
        anisotropy: D_i, (N); None for none.
        cells: the lattice that the sites fill in C order, on which a dense operator may turn out
            to be a convolution; None if they fill none.
        collective: the collective decay; None for none.
        clusters, damping, noise: what `under` adds for a method; None for none.
    """

    channels: tuple[Channel, ...]
    fields: Floats
    decoherence: Floats | None = None
    cumulants: Floats | None = None
    anisotropy: Floats | None = None
    algebra: Algebra = field(default_factory=lambda: algebra(0.5))
    cells: tuple[int, ...] | None = None
    clusters: Clusters | None = None
    damping: Damping | None = None
    collective: Collective | None = None
    noise: Noise | None = None

    def __post_init__(self) -> None:
        places = {(row, column) for row, column, _ in self.channels}
        if len(places) < len(self.channels):
            raise ValueError("two channels have the same row and column: add their operators")
        for row, column, operator in self.channels:
            if not 0 <= row < 3 or (column, row) not in places:
                raise ValueError(f"the channel ({row}, {column}) needs its mirror image")
            if operator.sites != self.sites:
                raise ValueError(f"{operator} among the fields of {self.sites} sites")

    @classmethod
    def of(cls, model: Model) -> "Equations":
        driven = [drive.field for drive in model.drives if drive.field is not None]
        collective = None
        if decay := model.find(CollectiveDecay):
            collective = Collective(decay.rate_for_all, decay.operator, decay.diagonal)
        return cls(
            channels=merge_channels(model.channels),
            fields=np.ascontiguousarray([model.field, *driven], float),
            decoherence=None if model.rates is None else decoherence(model.rates),
            cumulants=model.cumulants,
            anisotropy=model.anisotropy,
            algebra=algebra(model.spin),
            cells=model.shape,
            collective=collective,
        )

    def under(self, method: Method) -> "Equations":
        """With the method's clusters, damping and noise."""
        clusters = None
        if method.clusters and method.cluster_size > 1:
            clusters = given_clusters(method.clusters, self.sites)
        elif method.cluster_size > 1:
            dimers = find_dimers(self.cumulants)
            clusters = find_clusters(self.channels, self.sites, method.cluster, dimers)
        strength = method.damping if method.order == 2 else 0.0
        damping = Damping.of(strength, self.channels, self.fields, clusters)
        equations = replace(self, clusters=clusters, damping=damping)
        if method.noise and method.order == 1:
            return equations._with_noise(method.seed)
        return equations._with_local_diagonal()

    def _with_noise(self, seed: int) -> "Equations":
        if self.decoherence is None and (self.noise is not None or self.collective is None):
            return self
        rates = None if self.decoherence is None else _rates_of(self.decoherence)
        noise = Noise.of(seed, rates, self.collective)
        return replace(self, decoherence=None, collective=noise.collective, noise=noise)

    def _with_local_diagonal(self) -> "Equations":
        """Without noise, Gamma_ii is just the decay of site i on its own."""
        if self.collective is None:
            return self
        local = decoherence(np.outer(self.collective.diagonal, [0, 1, 0]))
        return replace(
            self,
            decoherence=local if self.decoherence is None else self.decoherence + local,
            collective=replace(self.collective, diagonal=np.zeros(self.sites)),
        )

    @property
    def sites(self) -> int:
        return self.fields.shape[1]

    @property
    def spin(self) -> float:
        return self.algebra.spin

    @property
    def is_diagonal(self) -> bool:
        return all(row == column for row, column, _ in self.channels)

    def dense_couplings(self) -> Floats:
        """J^bd_ij as one (3, 3, N, N) array."""
        dense = np.zeros((3, 3, self.sites, self.sites))
        for row, column, operator in self.channels:
            dense[row, column] = operator.dense()
        return dense
