"""The numbers of a result. results/result.py adds the measurements that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.series import Series


@dataclass(frozen=True, eq=False)
class Observables:
    """Observables at T times for N spins, with S = sum_i s_i. Errors are standard errors.

    Attributes:
        time: (T).
        spin: <S^m>, (T, 3).
        covariance: <{S^m, S^n}>/2 - <S^m><S^n>, (T, 3, 3).
        squeezing_db: 10 log10 xi^2, (T). Negative is squeezed; NaN where it is undefined.
        site_spin: <s_i^m>, (T, N, 3); None with output.sites = false.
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
        spin_sys, covariance_sys, squeezing_db_sys: the estimated size of the truncation error, or
            NaN where it is unknown. These and the next two are None unless the method was "auto".
        distance_sys: the estimated distance from exact, (T).
        accurate_until: the last output time up to which that is within method.tolerance.
        site_spin_err: (T, N, 3); None without site spins, and if a version that did not keep it
            began the run.
        observables: the outcome of each [[observable]], by name.
    """

    time: Floats
    spin: Floats
    spin_err: Floats
    covariance: Floats
    covariance_err: Floats
    squeezing_db: Floats
    squeezing_db_err: Floats
    site_spin: Floats | None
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
    spin_sys: Floats | None = None
    covariance_sys: Floats | None = None
    squeezing_db_sys: Floats | None = None
    distance_sys: Floats | None = None
    accurate_until: float | None = None
    site_spin_err: Floats | None = None
    observables: Mapping[str, Series] = field(default_factory=dict)

    @property
    def usable_until(self) -> float:
        """`accurate_until` if there is one, and otherwise `trusted_until`."""
        return self.trusted_until if self.accurate_until is None else self.accurate_until


def realisations_in(result: Observables) -> int:
    """Those present, which a shard or a merge makes fewer or more than were asked for."""
    disorder = result.model.disorder
    return int(result.details.get("realisations", disorder.realisations)) if disorder else 1
