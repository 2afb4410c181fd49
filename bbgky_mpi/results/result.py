"""The one result type that every solver returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bbgky_mpi.arrays import Floats
from bbgky_mpi.results import measurements, populations
from bbgky_mpi.results.measurements import Measurement
from bbgky_mpi.results.observables import Observables


@dataclass(frozen=True, eq=False)
class Result(Observables):
    __doc__ = Observables.__doc__

    @property
    def population(self) -> Floats:
        """The mean number of atoms in the upper state, sum_i (1 + <s_i^z>) / 2, (T)."""
        return populations.total_population(self)[0]

    @property
    def population_err(self) -> Floats:
        return populations.total_population(self)[1]

    @property
    def site_population(self) -> Floats | None:
        """The same for each site, (T, N); None with output.sites = false."""
        return populations.site_populations(self)[0]

    @property
    def site_population_err(self) -> Floats | None:
        return populations.site_populations(self)[1]

    def best_index(self) -> int | None:
        """The index of the strongest squeezing up to `usable_until`, if it is defined there.

        A time does not count if the mean spin is lost in its noise, and so has no direction, or if
        the least variance is.
        """
        usable = np.isfinite(self.squeezing_db) & (self.time <= self.usable_until)
        usable &= measurements.has_direction(self)
        usable &= np.isfinite(self.squeezing_db_err) | np.isnan(self.spin_err).any(axis=1)
        if not usable.any():
            return None
        return int(np.argmin(np.where(usable, self.squeezing_db, np.inf)))

    def contrast(self) -> Measurement:
        """|<S>| / L, (T). L is `model.full_length`: N at spin 1/2 without vacancies."""
        return measurements.contrast(self)

    def tomography(self, angles: ArrayLike) -> Measurement:
        """Var(S.n) / L for n across the mean spin, (T, *angles.shape); 1 for a coherent state.

        The state is turned by the angle psi, in radians and right-handed, about its mean spin, and
        measured along the transverse direction nearest to +z. For a mean spin along +x that is
        S^z cos psi + S^y sin psi. NaN where the mean spin has no direction.
        """
        return measurements.tomography(self, angles)

    def optimal_angle(self) -> Measurement:
        """The tomography angle of least variance, (T), from -pi/2 to pi/2; NaN if there is none."""
        return measurements.optimal_angle(self)

    def structure_factor(self, wavevectors: ArrayLike, component: str = "zz") -> Floats:
        """sum_ij cos(q.(r_i - r_j)) <s_i^m s_j^n> / L at `pair_time`: (T', ...) for q (..., 3)."""
        return measurements.structure_factor(self, wavevectors, component)

    def correlations(self, component: str = "zz") -> tuple[Floats, Floats]:
        """Distances (R), and the mean <s_i^m s_j^n> - <s_i^m><s_j^n> at each, (T', R).

        A periodic lattice uses the nearest image. Irregular sites are binned by half a spacing.
        """
        return measurements.correlations(self, component)
