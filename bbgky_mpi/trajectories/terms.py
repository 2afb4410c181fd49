"""A model as the terms of the equations of motion: see Spec in csrc/api.h."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.basis import basis, expand
from bbgky_mpi.models.model import Model

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Algebra:
    """-i [s^b, L] = turns[b] L, with turns[3] for (s^z / 2)^2 in place of s^b, and
    {s^b, L_beta} / 2 = norm delta_{b beta} + (squares[b] L)_beta."""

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
        norm=4 * spin * (spin + 1) / 3,
        turns=tuple(sparse(-1j * (g @ operators - operators @ g)) for g in generators),
        squares=tuple(sparse((s @ operators + operators @ s) / 2) for s in operators[:3]),
    )


def damping(rates: Floats) -> Floats:
    """(2, N, 3): the Lindblad terms add damping[1] - damping[0] a to da/dt."""
    elastic, down, up = rates.T
    transverse, zero = (elastic + down + up) / 2, np.zeros(len(rates))
    return np.stack(
        [
            np.stack(rows, 1)
            for rows in ([transverse, transverse, down + up], [zero, zero, up - down])
        ]
    )


@dataclass(frozen=True, eq=False)
class Terms:
    couplings: dict[int, Floats]
    fields: Floats
    damping: Floats | None
    cumulants: Floats | None
    anisotropy: Floats | None
    algebra: Algebra

    @classmethod
    def of(cls, model: Model) -> "Terms":
        driven = [drive.field for drive in model.drives if drive.field is not None]
        return cls(
            couplings=model.coupled,
            fields=np.ascontiguousarray([model.field, *driven], float),
            damping=None if model.rates is None else damping(model.rates),
            cumulants=model.cumulants,
            anisotropy=model.anisotropy,
            algebra=algebra(model.spin),
        )
