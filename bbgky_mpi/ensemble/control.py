"""Control variates: most of the scatter of a costly trajectory is that of order 1.

Each trajectory is run again at order 1, and its moments y are regressed on the order-1 moments
x at that and nearby times. The mean of x is known far better, from many further cheap
trajectories, so y - beta (x - <x>) has the mean of y and a fraction of its variance. The blocks
fall into folds, and the beta that corrects a fold is fitted on the others: it adds no bias, and
cannot flatter the error bars. Each trajectory takes its <x> from cheap trajectories of its own, so
the blocks stay independent, and the jackknife counts the cheap sample's error too.
"""

from typing import ClassVar

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Config, Method
from bbgky_mpi.ensemble.cheap_sample import CHEAP_STREAM, CheapSample, cheap_method, default_ratio
from bbgky_mpi.ensemble.estimator import Companion, Estimator
from bbgky_mpi.ensemble.sums import BLOCKS, add_by_block
from bbgky_mpi.ensemble.symmetry import Symmetry, find_symmetry
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.checkpoint import Sums
from bbgky_mpi.results.moments import MOMENTS
from bbgky_mpi.results.result import Result
from bbgky_mpi.sampling import RandomPoints, Sampler
from bbgky_mpi.trajectories.evolver import Trajectories
from bbgky_mpi.trajectories.readout import Readout

FOLDS = 8

#: The times of the regressors, as multiples of the time corrected, in order of usefulness.
#: They are part of the checkpoint format.
_NEARBY = (1.0, 0.75, 1.25, 0.5, 0.25)
#: A row holds 1 and the regressors; then whether the trajectory is alive, and its moments.
_ALIVE = 1 + len(_NEARBY) * MOMENTS
_ROW = _ALIVE + 1 + MOMENTS

#: Fitting p regressors to n trajectories adds about p/n to the variance: keep that small.
_TRAJECTORIES_PER_REGRESSOR = 12
#: A regressor whose variance is below this fraction of its mean square is a constant.
_CONSTANT = 1e-10
#: Added to the regressors' correlation matrix, which nearby times make almost singular.
_RIDGE = 1e-6


class ControlEstimator(Estimator):
    name: ClassVar[str] = "control"
    has_excess: ClassVar[bool] = True
    #: Over the number of trajectories, a further ridge for the regressors at the other times.
    prior: ClassVar[float] = 0.0

    def default_ratio(self, sites: int) -> int:
        return default_ratio(sites)

    def shapes(self, times: int) -> dict[str, tuple[int, ...]]:
        """Each block's sum of x - <x>, and each fold's Gram matrix of the rows."""
        return {"excess": (BLOCKS, times, MOMENTS), "gram": (FOLDS, times, _ROW, _ROW)}

    def companion_method(self, method: Method) -> Method:
        return cheap_method(method)

    def companion(
        self, model: Model, config: Config, readout: Readout | None = None, period: int = BLOCKS
    ) -> Companion:
        method, points = config.method, self.cheap_points(model, config.method, period)
        return CheapSample(
            model, self.companion_method(method), config.times, *points, readout
        ).evolve

    def cheap_points(self, model: Model, method: Method, period: int) -> tuple[Sampler, int]:
        """Their sampler, and how many of them each trajectory brings."""
        assert method.control_ratio is not None
        return RandomPoints(model, method.sampling, method.seed, CHEAP_STREAM), method.control_ratio

    def add(
        self, sums: Sums, blocks: Ints, times: Floats, batch: Trajectories, *companions: Floats
    ) -> None:
        add_controls(sums, blocks, nearby_times(times), batch, *companions)

    def symmetry(self, model: Model) -> Symmetry:
        return find_symmetry(model)

    def block_moments(self, sums: Sums, times: Floats, symmetry: Symmetry) -> Floats:
        even = symmetry.moments
        return (sums["moments"] + corrections(sums, times, even, self.prior)) * even

    def reconcile(self, result: Result, sums: Sums) -> None:
        if (site_spin := result.site_spin) is None:
            return
        kept = np.isin(result.time, () if result.pair_time is None else result.pair_time)
        plain, spin = site_spin[kept], result.spin
        _spread_over_sites(site_spin, spin, np.abs(sums["sites"]).max(axis=(0, 2)) > 0)
        if result.pair is not None:
            second = result.covariance + spin[:, :, None] * spin[:, None]
            _spread_over_pairs(result.pair, plain, site_spin[kept], second[kept])


def nearby_times(times: Floats) -> Ints:
    """For each time, the indices (T, len(_NEARBY)) of its regressors' times."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, np.outer(times, _NEARBY))


def add_controls(
    sums: Sums, blocks: Ints, nearby: Ints, costly: Trajectories, paired: Floats, cheap: Floats
) -> None:
    add_by_block(sums["excess"], blocks, np.ones(len(blocks)), paired - cheap)
    for fold in np.unique(blocks % FOLDS):
        chosen = blocks % FOLDS == fold
        alive = costly.alive[chosen, :, None]
        regressors = paired[chosen][:, nearby].reshape(*alive.shape[:2], -1)
        rows = np.concatenate([np.ones_like(alive), regressors, alive, costly.moments[chosen]], 2)
        sums["gram"][fold] += rows.transpose(1, 2, 0) @ rows.transpose(1, 0, 2)


def corrections(sums: Sums, times: Floats, even: Floats, prior: float) -> Floats:
    """What to add to each block's sums of moments, (B, T, MOMENTS).

    `even` (MOMENTS) is 0 for the moments that vanish by symmetry, and 1 for the others.
    """
    nearby, gram = nearby_times(times), sums["gram"].sum(axis=0)
    found = np.zeros_like(sums["excess"])
    for fold in range(FOLDS):
        excess = sums["excess"][fold::FOLDS][:, nearby]
        regressors = excess.reshape(*excess.shape[:2], -1).swapaxes(0, 1)
        slopes = _fit(gram - sums["gram"][fold], even, prior)
        found[fold::FOLDS] = -(regressors @ slopes).swapaxes(0, 1)
    return found


def _fit(gram: Floats, even: Floats, prior: float) -> Floats:
    """Least-squares slopes (T, regressors, MOMENTS).

    The target is alive * (y - <y>), which is what moves an average over the survivors.
    """
    x, y = slice(1, _ALIVE), slice(_ALIVE + 1, None)
    count = gram[0, 0, 0]
    used_times = int(count / (_TRAJECTORIES_PER_REGRESSOR * even.sum()))
    usable = np.outer(np.arange(len(_NEARBY)) < used_times, even).ravel() > 0

    centred = gram - gram[:, :1] * gram[:, :, :1] / max(count, 1)
    variance = centred[:, x, x].diagonal(axis1=1, axis2=2)
    usable = usable & (variance > _CONSTANT * gram[:, x, x].diagonal(axis1=1, axis2=2))
    scale = (usable / np.sqrt(np.where(usable, variance, 1)))[:, :, None]

    survivors_mean = gram[:, :1, y] / np.maximum(gram[:, :1, _ALIVE, None], 1)
    targets = centred[:, x, y] - centred[:, x, _ALIVE, None] * survivors_mean
    ridge = _RIDGE + (np.arange(_ALIVE - 1) >= MOMENTS) * prior / max(count, 1)
    correlation = scale * centred[:, x, x] * scale.swapaxes(1, 2) + np.diag(ridge)
    return scale * np.linalg.solve(correlation, scale * targets)


def _spread_over_sites(site_spin: Floats, spin: Floats, is_occupied: np.ndarray) -> None:
    """Share the correction of the total spin evenly among the sites that were ever occupied."""
    shift = (spin - site_spin.sum(axis=1)) / max(1, is_occupied.sum())
    site_spin += shift[:, None] * is_occupied[:, None]


def _spread_over_pairs(pair: Floats, before: Floats, after: Floats, second: Floats) -> None:
    """Move the pairs along with the site spins, then share evenly what they still lack of the
    corrected second moments. Two sites that were never occupied together stay at zero."""
    for mean, old, new, total in zip(pair, before, after, second, strict=True):
        together = (mean.any(axis=(2, 3)) & ~np.eye(len(mean), dtype=bool))[:, :, None, None]
        mean += together * (np.einsum("im,jn->ijmn", new, new) - np.einsum("im,jn->ijmn", old, old))
        mean += together * (total - mean.sum(axis=(0, 1))) / max(1, together.sum())
