"""Decoherence as noise along the trajectories of order 1: Noise and Collective in csrc/api.h."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.operators import Operator
from bbgky_mpi.operators.spectrum import DIAGONALISED_SITES, extreme_eigenvalues

#: The longest step, times: the sum of a site's local rates, the greatest eigenvalue of Gamma, and
#: the part of Gamma_ii that is collective. Each keeps what the noise does right to about 0.3%.
_LOCAL_STEP, _COLLECTIVE_STEP, _OWN_STEP = 0.2, 0.4, 0.02
#: Lanczos steps for the ends of a large spectrum, and the share of it by which they may fall short.
_STEPS, _MARGIN = 60, 0.02
#: Eigenvalues below this share of the greatest are rounding, whose square root would not be.
_ROUNDING = 1e-10
#: How far the square of the series may be from Gamma, over the mean Gamma_ii.
_SERIES_ERROR = 5e-3


@dataclass(frozen=True, eq=False)
class Collective:
    """Gamma_ij for i != j is the symmetric `operator`, or `rate` if that is None. `diagonal` (N) is
    the part of Gamma_ii that is not treated as local decay."""

    rate: float
    operator: Operator | None
    diagonal: Floats

    def apply(self, x: Floats) -> Floats:
        """Gamma x, for x of shape (N, k)."""
        if self.operator is None:
            return self.rate * (x.sum(axis=0) - x) + self.diagonal[:, None] * x
        return self.operator.apply(x) + self.diagonal[:, None] * x

    @cached_property
    def largest(self) -> float:
        """The greatest eigenvalue, or a little more."""
        sites = len(self.diagonal)
        if self.operator is None:
            return float(self.rate * (sites - 1) + self.diagonal.max())
        greatest = extreme_eigenvalues(self.apply, sites, _STEPS)[1]
        return greatest * (1 + _MARGIN * (sites > DIAGONALISED_SITES))

    def independent_share(self) -> float:
        """The largest share of every Gamma_ii whose removal leaves Gamma positive."""
        sites = len(self.diagonal)
        if self.operator is None or not self.operator.nonzeros:
            return float(sites == 1 or not self.rate)
        scale = 1 / np.sqrt(np.where(self.diagonal > 0, self.diagonal, np.inf))[:, None]
        operator = self.operator
        least, greatest = extreme_eigenvalues(
            lambda x: scale * operator.apply(scale * x), sites, _STEPS
        )
        margin = _MARGIN * (greatest - least) * (sites > DIAGONALISED_SITES)
        return max(0.0, 1 + least - margin)


@dataclass(frozen=True, eq=False)
class Noise:
    """
    Attributes:
        rates: gamma_el, gamma_ud and gamma_du, (N, 3); None without local noise.
        collective: None without collective decay.
    """

    seed: int
    rates: Floats | None
    collective: Collective | None

    @classmethod
    def of(cls, seed: int, rates: Floats | None, collective: Collective | None) -> Self:
        """Local noise is exact for a lone atom, and collective noise is not. So as much of the
        collective decay as can be is made local."""
        if collective is not None and (share := collective.independent_share()) > _ROUNDING:
            local = np.outer(share * collective.diagonal, [0, 1, 0])
            rates = local if rates is None else rates + local
            rest = replace(collective, diagonal=(1 - share) * collective.diagonal)
            collective = rest if share < 1 else None
        return cls(seed, None if rates is None else np.ascontiguousarray(rates), collective)

    @property
    def longest_step(self) -> float:
        rates = [0.0 if self.rates is None else self.rates.sum(axis=1).max() / _LOCAL_STEP]
        if self.collective is not None:
            rates += [self.largest / _COLLECTIVE_STEP, self.collective.diagonal.max() / _OWN_STEP]
        return 1 / max(rates) if any(rates) else math.inf

    @property
    def ends_at_outputs(self) -> bool:
        """Collective noise has its right variance only at the end of a step."""
        return self.collective is not None

    @property
    def largest(self) -> float:
        return 0.0 if self.collective is None else self.collective.largest

    @cached_property
    def root(self) -> Floats | None:
        """The square root of a small Gamma. The symmetric one is the same on every machine."""
        if self.collective is None or self.collective.operator is None:
            return None
        if (sites := len(self.collective.diagonal)) > DIAGONALISED_SITES:
            return None
        values, vectors = np.linalg.eigh(self.collective.apply(np.eye(sites)))
        roots = np.sqrt(np.maximum(values - _ROUNDING * values[-1], 0))
        return np.ascontiguousarray(vectors * roots @ vectors.T)

    @cached_property
    def series(self) -> Floats | None:
        """That of a large one, as a Chebyshev series in 2 Gamma / largest - 1. It needs only
        products with Gamma, so a lattice keeps its FFT."""
        if self.collective is None or self.collective.operator is None or self.root is not None:
            return None
        tolerance = _SERIES_ERROR * self.collective.diagonal.mean() / self.largest
        return math.sqrt(self.largest) * root_series(tolerance)


def root_bytes(sites: int) -> int:
    """The most memory that finding the square root of Gamma takes: five matrices."""
    return 5 * 8 * sites**2 if sites <= DIAGONALISED_SITES else 0


def root_series(tolerance: float) -> Floats:
    """The Chebyshev series p of sqrt(x) in 2 x - 1, with |p^2 - x| <= tolerance from 0 to 1. Cut at
    the degree d, it errs by less than 1 / (pi d^2)."""
    k = np.arange(math.ceil((math.pi * tolerance) ** -0.5) + 1)
    return np.where(k, 4, 2) / np.pi * (-1.0) ** k / (1 - 4 * k**2)
