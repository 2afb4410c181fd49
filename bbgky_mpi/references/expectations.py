"""What a reference solver hands back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats, Ints

#: Is shown <s_i^m> (N, 3) and <s_i^m s_j^n> (N, N, 3, 3) at each output time in turn.
Observe = Callable[[Floats, Floats], object]


@dataclass(frozen=True, eq=False)
class Expectations:
    """One- and two-point functions at T times.

    Attributes:
        site_spin: <s_i^m>, (T, N, 3).
        covariance: <{S^m, S^n}>/2 - <S^m><S^n>, (T, 3, 3).
        pair: <s_i^m s_j^n>, (T', N, N, 3, 3), with delta_mn for i = j; None unless asked for.
        truncation_error: the weight discarded so far, (T); None for an exact solver.
        site_spin_err: the standard errors of a mean over realisations; None for one model.
    """

    site_spin: Floats
    covariance: Floats
    pair: Floats | None = None
    truncation_error: Floats | None = None
    site_spin_err: Floats | None = None


class Recorder:
    """Collects a solver's output one time after another, and reports the number done."""

    def __init__(
        self,
        sites: int,
        count: int,
        pair_indices: Ints,
        progress: Callable[[int], object] | None,
        observe: Observe | None = None,
    ) -> None:
        self._pair_indices = np.asarray(pair_indices, dtype=int)
        self._site_spin = np.empty((count, sites, 3))
        self._covariance = np.empty((count, 3, 3))
        self._pair = np.empty((len(self._pair_indices), sites, sites, 3, 3))
        self._progress, self._observe = progress, observe
        self._done = 0

    @property
    def wants_pair(self) -> bool:
        """Whether the next time is one at which pairs are kept or observed."""
        return self._observe is not None or self._done in self._pair_indices

    def add(self, site_spin: Floats, covariance: Floats, pair: Floats | None) -> None:
        self._site_spin[self._done] = site_spin
        self._covariance[self._done] = covariance
        if pair is not None:
            self._pair[self._pair_indices == self._done] = pair
            if self._observe is not None:
                self._observe(site_spin, pair)
        self._done += 1
        if self._progress is not None:
            self._progress(self._done)

    def expectations(self, truncation_error: Floats | None = None) -> Expectations:
        pair = self._pair if len(self._pair) else None
        return Expectations(self._site_spin, self._covariance, pair, truncation_error)


def covariance_from_pairs(site_spin: Floats, distinct: Floats) -> Floats:
    """C^mn = N delta_mn + distinct^mn - <S^m><S^n>, with distinct = sum_{i != j} <s_i^m s_j^n>."""
    spin = site_spin.sum(axis=0)
    return len(site_spin) * np.eye(3) + distinct - np.outer(spin, spin)
