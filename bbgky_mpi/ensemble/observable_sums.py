"""The sums of the observables in a sampled run, and their control variates.

They are kept for independent groups of trajectories, as the moments are for blocks. An observable
can be a million numbers, so the more there are, the fewer groups they get.

The control estimator needs no more than each group's excess of order 1: the sum over its own
phase points less that over its cheap sample, which has the mean zero. Each sum of a group is
regressed on its own excess, with the slope that the other groups give. So it gains no bias, and a
poor slope shows in the error bar.
"""

from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Config
from bbgky_mpi.ensemble.control import nearby_times
from bbgky_mpi.ensemble.estimators import find_estimator
from bbgky_mpi.ensemble.sums import BLOCKS
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import count_realisations
from bbgky_mpi.results.checkpoint import Sums

#: The groups, and the most numbers that their sums may have. Part of the checkpoint format.
_GROUPS = ((BLOCKS, 2**18), (32, 2**25), (16, 2**26), (8, np.inf))
#: Runs of successive trajectories share a group. They grow by this factor, up to this length.
_GROWTH, _LONGEST_RUN = 4, 256
#: The reruns, which measure the integrator's error, compare at most so many numbers.
_MOST_RERUN = 2**20

#: A slope needs so many groups. Each further one, at a nearby time, needs more.
_FIRST_SLOPE, _EACH_SLOPE, _MOST_SLOPES = 12, 32, 3
#: An excess below this fraction of the observable's size is rounding, and explains nothing.
_ROUNDING = 1e-6
_RIDGE = 1e-6
_AT_ONCE = 2**20


@dataclass(frozen=True)
class Grouping:
    """Which trajectories share a group. Groups are made of whole blocks, unless `in_runs`."""

    count: int
    in_runs: bool

    @classmethod
    def of(cls, width: int, config: Config, model: Model) -> "Grouping":
        """Transforming the readings of a group costs about as much as a trajectory at order 1.
        So where the trajectories are independent, a batch should fall into few groups."""
        numbers = width * len(config.times)
        count = next(count for count, most in _GROUPS if count * numbers <= most)
        is_independent = config.method.estimator == "plain" and count_realisations(model) == 1
        return cls(count, count < BLOCKS and is_independent)

    def groups(self, indices: range, blocks: Ints) -> Ints:
        if not self.in_runs:
            return blocks % self.count
        numbers = np.arange(indices.start, indices.stop, indices.step)
        groups, start, length = np.zeros_like(numbers), 0, 1
        while length <= _LONGEST_RUN:
            groups = np.where(numbers >= start, (numbers - start) // length % self.count, groups)
            start, length = start + self.count * length, _GROWTH * length
        return groups


def has_excess(config: Config) -> bool:
    method = config.method
    return find_estimator(method.estimator, method.order).companion_method(method) is not None


def reruns_observe(width: int, config: Config) -> bool:
    return width * len(config.times) <= _MOST_RERUN


def observable_shapes(config: Config, width: int, groups: int) -> dict[str, tuple[int, ...]]:
    if not width:
        return {}
    shape = groups, len(config.times), width
    shapes: dict[str, tuple[int, ...]] = {"observed": shape, "observed_alive": shape[:2]}
    if reruns_observe(width, config):
        shapes["rerun_observed"] = shape[1:]
    return shapes | ({"observed_excess": shape} if has_excess(config) else {})


def plain_groups(sums: Sums) -> tuple[Floats, Floats]:
    """The sums and weights of the groups that have a trajectory."""
    used = _used(sums)
    return sums["observed"][used], sums["observed_alive"][used]


def _used(sums: Sums) -> np.ndarray | slice:
    used = np.asarray(sums["observed_alive"].any(axis=1))
    return slice(None) if used.all() else used


def corrected_groups(sums: Sums, times: Floats, counters: Ints) -> tuple[Floats, Floats]:
    """The same, less what the excess explains.

    A sum with a counter is fitted after its share by that count is taken off. The scatter of the
    count cancels in the result, and would only put noise into the slope.
    """
    observed, alive = plain_groups(sums)
    if "observed_excess" not in sums or len(observed) < _FIRST_SLOPE:
        return observed, alive
    excess = sums["observed_excess"][_used(sums)]
    nearby = nearby_times(times)[:, : np.clip(len(observed) // _EACH_SLOPE, 1, _MOST_SLOPES)]
    corrected, step = observed.copy(), max(1, _AT_ONCE // alive.size)
    for start in range(0, observed.shape[2], step):
        chosen = slice(start, start + step)
        counts = np.where(counters[chosen] < 0, alive[..., None], observed[..., counters[chosen]])
        corrected[..., chosen] -= _explained(
            observed[..., chosen], counts, excess[..., chosen], nearby
        )
    return corrected, alive


def _explained(observed: Floats, counts: Floats, excess: Floats, nearby: Ints) -> Floats:
    """Each group's excess times the slopes of the others, from one fit and its leverages."""
    totals = counts.sum(axis=0)
    shares = counts / np.where(totals > 0, totals, 1)
    y = np.moveaxis(observed - shares * observed.sum(axis=0), 0, -1)
    x = excess[:, nearby].transpose(1, 3, 0, 2)
    gram = x.swapaxes(2, 3) @ x
    floor = _ROUNDING**2 * np.square(observed).sum(axis=0).max(axis=0) + np.finfo(float).tiny
    slopes = np.arange(nearby.shape[1])
    gram[..., slopes, slopes] += _RIDGE * gram[..., slopes, slopes] + floor[:, None]
    solved = x @ np.linalg.inv(gram)
    leverage = np.einsum("twga,twga->twg", solved, x)
    fitted = np.einsum("twga,twa->twg", solved, np.einsum("twga,twg->twa", x, y))
    return np.moveaxis((fitted - leverage * y) / (1 - leverage), -1, 0)
