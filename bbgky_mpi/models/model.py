"""The model: plain immutable data, the same for every solver."""

from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats

AXES = "xyz"

Couplings = tuple[Floats | None, Floats | None, Floats | None]


def _frozen(array: Floats | None) -> Floats | None:
    """The array as the kernels read it: double, in C order, and read-only."""
    if array is not None:
        array = np.ascontiguousarray(array, float)
        array.setflags(write=False)
    return array


@dataclass(frozen=True, eq=False)
class Model:
    """H = - sum_{i<j} sum_m J^m_ij s_i^m s_j^m - sum_i h_i . s_i, and a product state.

    Attributes:
        couplings: J^x, J^y and J^z: symmetric (N, N) matrices with a zero diagonal, or None for
            an uncoupled axis. Equal axes may be one and the same array.
        field: h_i, shape (N, 3).
        bloch: the initial Bloch vectors, shape (N, 3); shorter than 1 is a mixed state.
        positions: shape (N, 3), or None if the sites have none.
        shape: the grid that the sites fill in C order, or None if they fill none.
    """

    couplings: Couplings
    field: Floats
    bloch: Floats
    positions: Floats | None = None
    shape: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        for name in ("field", "bloch", "positions"):
            object.__setattr__(self, name, _frozen(getattr(self, name)))
        matrices = {id(j): _frozen(j) for j in self.couplings}
        object.__setattr__(self, "couplings", tuple(matrices[id(j)] for j in self.couplings))

    @property
    def sites(self) -> int:
        return len(self.bloch)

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

    def fastest_rate(self) -> float:
        """max_i (|h_i| + sum_mj |J^m_ij|): half the fastest precession that a spin can have."""
        rates = np.linalg.norm(self.field, axis=1)
        for j in self.coupled.values():
            rates += [np.abs(row).sum() for row in j]
        return float(rates.max())
