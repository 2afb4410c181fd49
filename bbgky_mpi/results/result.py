"""The one result type that every solver returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.model import Model
from bbgky_mpi.results import measurements
from bbgky_mpi.results.measurements import Measurement


@dataclass(frozen=True, eq=False)
class Result:
    """Observables at T times for N spins, with S = sum_i s_i. Errors are standard errors.

    Attributes:
        time: (T).
        spin: <S^m>, (T, 3).
        covariance: <{S^m, S^n}>/2 - <S^m><S^n>, (T, 3, 3).
        squeezing_db: 10 log10 xi^2, (T). Negative is squeezed; NaN where it is undefined.
        site_spin: <s_i^m>, (T, N, 3).
        alive: the trajectories in the average, (T). Solvers that do not sample count as one.
        pair: <s_i^m s_j^n>, (T', N, N, 3, 3), at `pair_time`; None unless asked for. For
            i = j it is symmetrised in m and n.
        trajectories: how many were run.
        trusted_until: the last output time before the hierarchy broke down: too many
            trajectories diverged, or the moments left the physical range. It is no promise of
            accuracy.
        run_file: the resolved run file, as TOML.
        complete: False if the run stopped before its last trajectory.
        details: how the run went: "method" (a short label), "kernel", "ranks", "seconds", ...
        truncation_error: the weight that a matrix product state has discarded, (T).
        error_covariance: of the sampling errors of <S^m> and of C^xx, C^yy, C^zz, C^xy, C^xz and
            C^yz, (T, 9, 9); None where nothing is sampled.
        spin_int, covariance_int, squeezing_db_int: the integrator's error, as the value less what
            a tighter integration in double precision would give; None if it was not measured.
        site_spin_int: the largest such error among the site spins that were compared, (T).
    """

    time: Floats
    spin: Floats
    spin_err: Floats
    covariance: Floats
    covariance_err: Floats
    squeezing_db: Floats
    squeezing_db_err: Floats
    site_spin: Floats
    alive: Ints
    trajectories: int
    trusted_until: float
    run_file: str
    model: Model
    pair: Floats | None = None
    pair_time: Floats | None = None
    complete: bool = True
    details: Mapping[str, str | int | float] = field(default_factory=dict)
    truncation_error: Floats | None = None
    error_covariance: Floats | None = None
    spin_int: Floats | None = None
    covariance_int: Floats | None = None
    squeezing_db_int: Floats | None = None
    site_spin_int: Floats | None = None

    def best_index(self) -> int | None:
        """The index of the strongest squeezing before any breakdown, if it is defined there.

        A time does not count if the mean spin is lost in its noise, and so has no direction.
        """
        usable = np.isfinite(self.squeezing_db) & (self.time <= self.trusted_until)
        usable &= measurements.has_direction(self)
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
