"""Estimators whose order-1 trajectories are spread evenly over the collective modes.

sampling/strata.py draws them. Those of one block avoid each other and are not independent, but the
blocks are, so the jackknife holds as it is. No slope is fitted and no sum is added for the strata,
and every observable gains from them.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Method
from bbgky_mpi.ensemble.cheap_sample import CHEAP_STREAM
from bbgky_mpi.ensemble.control import ControlEstimator
from bbgky_mpi.ensemble.estimator import Estimator
from bbgky_mpi.ensemble.symmetry import Symmetry, find_symmetry
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.checkpoint import Sums
from bbgky_mpi.sampling import Sampler, StratifiedPoints


class StratifiedControl(ControlEstimator):
    """Above order 1: the control estimator, with a stratified cheap sample."""

    name: ClassVar[str] = "stratified"
    #: One trajectory in each block, which is also enough for the regression to begin.
    first_goal: ClassVar[int] = 128
    #: Nearby times differ mostly in a few trajectories far out, which a small sample overfits.
    prior: ClassVar[float] = 0.002

    def default_ratio(self, sites: int) -> int:
        """The cheap trajectories take about an eighth of the time. With the paired one, they
        just fill whole vectors of 8 lanes."""
        return 8 * int(np.clip(round(0.3 * sites / 8), 1, 24)) - 2

    def companion_method(self, method: Method) -> Method:
        """A spin turns half as fast as a product of two, so a fixed step may be twice as long.
        Its error cannot enter the result: it only loosens the correlation."""
        return replace(super().companion_method(method), step=method.step and 2 * method.step)

    def cheap_points(self, model: Model, method: Method, period: int) -> tuple[Sampler, int]:
        """The ratio is rounded up to whole pairs, so that a trajectory's weights add up to it."""
        assert method.control_ratio is not None
        ratio = method.control_ratio + method.control_ratio % 2
        key = method.seed, period, CHEAP_STREAM, ratio
        return StratifiedPoints(model, method.sampling, *key), ratio


class StratifiedSample(Estimator):
    """At order 1: the weighted mean of the run's own, stratified trajectories."""

    name: ClassVar[str] = "stratified"

    def sampler(self, model: Model, method: Method, period: int) -> Sampler:
        return StratifiedPoints(model, method.sampling, method.seed, period)

    def symmetry(self, model: Model) -> Symmetry:
        return find_symmetry(model)

    def block_moments(self, sums: Sums, times: Floats, symmetry: Symmetry) -> Floats:
        return sums["moments"] * symmetry.moments
