"""The parameters of a Penning trap, which are keys of [lattice]."""

import math
from dataclasses import dataclass, fields

from scipy import constants

from bbgky_mpi.errors import InputError

#: The range of every dimensional parameter, within which no intermediate result overflows.
SMALLEST, LARGEST = 1e-40, 1e40

# CODATA 2022. SciPy's measured constants change with its version, and would change the couplings.
ATOMIC_MASS = 1.66053906892e-27
PERMITTIVITY = 8.8541878188e-12


def check_positive(name: str, value: float) -> None:
    if not SMALLEST <= value <= LARGEST:
        raise InputError(f"{name} is {value:g}; give a value from {SMALLEST:g} to {LARGEST:g}")


@dataclass(frozen=True)
class Trap:
    """A Penning trap for singly charged ions. The defaults are NIST's, with 9Be+.

    Attributes:
        mass_u: the mass of an ion, in atomic mass units.
        magnetic_field_tesla: the field along the axis.
        axial_hz: the frequency of the centre of mass along the axis.
        rotation_hz: the frequency at which the crystal rotates.
        wall: the strength delta of the rotating wall.
    """

    mass_u: float = 9.012182
    magnetic_field_tesla: float = 4.4584
    axial_hz: float = 795e3
    rotation_hz: float = 45.6e3
    wall: float = 0.001575

    def __post_init__(self) -> None:
        for entry in fields(self):
            if entry.name != "wall":
                check_positive(entry.name, getattr(self, entry.name))
        if not abs(self.wall) <= LARGEST:
            raise InputError(f"wall is {self.wall:g}; give a small number, such as {Trap.wall}")

    @property
    def mass_kg(self) -> float:
        return self.mass_u * ATOMIC_MASS

    @property
    def cyclotron_hz(self) -> float:
        return constants.e * self.magnetic_field_tesla / (2 * math.pi * self.mass_kg)

    @property
    def beta(self) -> float:
        """The radial confinement in the rotating frame, relative to the axial one."""
        return self.rotation_hz * (self.cyclotron_hz - self.rotation_hz) / self.axial_hz**2 - 0.5

    @property
    def length_um(self) -> float:
        """The unit of length, l0 = (2 k_e q^2 / (M w_z^2))^(1/3)."""
        spring = self.mass_kg * (2 * math.pi * self.axial_hz) ** 2
        return 1e6 * math.cbrt(constants.e**2 / (2 * math.pi * PERMITTIVITY * spring))

    def rotation_for(self, beta: float) -> float | None:
        """The lower of the two rotation frequencies that give `beta`, or None if none does."""
        product = (beta + 0.5) * self.axial_hz**2
        discriminant = self.cyclotron_hz**2 / 4 - product
        if discriminant <= 0:
            return None
        return product / (self.cyclotron_hz / 2 + math.sqrt(discriminant))
