"""Atoms that share the light field of free space: their decay rates and exchange couplings.

With x = 2 pi r_ij / wavelength, the unit dipole d, and P = (3 |d . r_ij|^2 / r_ij^2 - 1) / 2,

    Gamma_ij = Gamma [j_0(x) + P j_2(x)]        Omega_ij = (Gamma / 2) [y_0(x) + P y_2(x)]

in spherical Bessel functions. H gains sum_{i != j} Omega_ij s_i^+ s_j^-, so J^x = J^y = -Omega / 2.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.couplings import check_apart, check_dense, in_range
from bbgky_mpi.models.images import nearest_image, pair_steps
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.operators import Dense, Operator


@dataclass(frozen=True)
class FreeSpace:
    """The dipole lies along the unit vector `polarisation`, or if `circular` turns about it."""

    wavelength: float
    linewidth: float
    polarisation: tuple[float, float, float]
    circular: bool

    def operators(self, sites: Grid | Floats) -> tuple[Operator, Operator]:
        """Gamma_ij and J^x_ij for i != j, on an open lattice or for (N, 3) positions."""
        if isinstance(sites, Grid):
            decay, exchange = self._values(*sites.separations(self.polarisation))
            return sites.spread(decay), sites.spread(exchange)
        check_dense(len(sites), "decay in free space off a regular lattice")
        check_apart(sites)
        decay, exchange = np.empty((2, len(sites), len(sites)))
        for rows, steps in pair_steps(sites):
            separations = nearest_image(steps, np.empty((0, 3)), self.polarisation)
            decay[rows], exchange[rows] = self._values(*separations)
        return Dense(decay), Dense(exchange)

    def _values(self, squares: Floats, along: Floats | None) -> tuple[Floats, Floats]:
        """From r^2 and (r . polarisation)^2. Both are zero at r = 0."""
        assert along is not None
        apart = squares > 0
        squares = np.where(apart, squares, self.wavelength**2)
        legendre = (3 * along / squares - 1) / (-4 if self.circular else 2)
        x = 2 * np.pi * np.sqrt(squares) / self.wavelength
        with np.errstate(all="ignore"):
            decay, shift = (
                apart * self.linewidth * (bessel(0, x) + legendre * bessel(2, x))
                for bessel in (scipy.special.spherical_jn, scipy.special.spherical_yn)
            )
        in_range(np.nan_to_num(np.abs(shift), nan=np.inf).max())
        return decay, shift / -4
