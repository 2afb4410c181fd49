"""What a reference solver hands back."""

from dataclasses import dataclass

from bbgky_mpi.arrays import Floats


@dataclass(frozen=True, eq=False)
class Expectations:
    """One- and two-point functions at T times.

    Attributes:
        site_spin: <s_i^m>, (T, N, 3).
        covariance: <{S^m, S^n}>/2 - <S^m><S^n>, (T, 3, 3).
        pair: <s_i^m s_j^n>, (T', N, N, 3, 3), with delta_mn for i = j; None unless asked for.
        truncation_error: the weight discarded so far, (T); None for an exact solver.
    """

    site_spin: Floats
    covariance: Floats
    pair: Floats | None = None
    truncation_error: Floats | None = None
