"""What every term of a model supplies. Storage, comparison and refusals follow from it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats, Ints, frozen
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.operators import Channel, Operator

AXES = "xyz"

#: Arrays and operators, which may differ by rounding, and counts and names, which may not.
Quantities = dict[str, Floats | Operator | int | str | None]


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A part of the Hamiltonian, of what else acts on the spins, or of their initial state.

    It is immutable data, and a model has at most one of each kind.
    """

    #: What a solver that does not know the term calls it, and how a run file gets rid of it.
    name: ClassVar[str]
    remedy: ClassVar[str]
    #: Whether it changes the dynamics. One that does not needs no solver's support.
    acts: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for entry in fields(self):
            if isinstance(value := getattr(self, entry.name), np.ndarray):
                object.__setattr__(self, entry.name, frozen(value))

    @classmethod
    @abstractmethod
    def build(cls, blueprint: Blueprint) -> Self | None:
        """The term that the run file asks for, if any."""

    @abstractmethod
    def arrays(self) -> Quantities:
        """All that defines it, by the run file's names. Runs resume and merge if these agree."""

    @abstractmethod
    def rate(self, spin: float) -> Floats | float:
        """Half the fastest precession or decay that it can give each site, at all times."""

    @abstractmethod
    def keeps_half_turn(self, axis: int) -> bool:
        """Whether turning every spin by pi about the axis leaves it as it is."""

    @abstractmethod
    def restrict(self, sites: Ints) -> Self:
        """The term on these sites alone."""

    @abstractmethod
    def write(self, file: hdf5.File) -> None:
        """Store it in a result file, whose dimension scales for sites and axes exist."""

    @classmethod
    @abstractmethod
    def read(cls, file: hdf5.File) -> Self | None:
        """The term in a result file of any format, if it has one."""

    @abstractmethod
    def describe(self, time_unit: str) -> dict[str, str]:
        """Lines for `show`, by heading. Those headed "Model" are joined into one."""

    def moved(self, positions: Floats) -> Self:
        """The term after jitter or a new cloud has put the sites there."""
        return self

    def channels(self) -> tuple[Channel, ...]:
        """What it adds to the mean field, if it couples sites."""
        return ()

    @property
    def nbytes(self) -> int:
        held = {
            id(a): a.nbytes for a in self.arrays().values() if isinstance(a, np.ndarray | Operator)
        }
        return sum(held.values())


def lies_along(vectors: ArrayLike, axis: int) -> bool:
    return not any(np.any(np.asarray(vectors)[..., m]) for m in range(3) if m != axis)


def axes_of(vectors: ArrayLike) -> str:
    """The axes along which any of the vectors has a component."""
    return ", ".join(name for m, name in enumerate(AXES) if np.any(np.asarray(vectors)[..., m]))


def span_of(values: ArrayLike) -> str:
    least, most = np.min(values), np.max(values)
    return f"{least:.4g}" if least == most else f"{least:.4g} to {most:.4g}"
