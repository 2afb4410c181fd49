"""The standard errors of the site spins. Sums by block would take 127 times their memory.

They come from the scatter of single trajectories instead. Under disorder, those of one realisation
are not independent. So some sites do keep sums by group, and show by what factor that raises the
variance; in a small model all of them do.
"""

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Config
from bbgky_mpi.ensemble.reruns import compared_sites
from bbgky_mpi.results.checkpoint import Sums
from bbgky_mpi.results.jackknife import jackknife_variance, variance_of_mean
from bbgky_mpi.trajectories.evolver import Trajectories

_GROUPS = 32


def site_error_shapes(config: Config, sites: int) -> dict[str, tuple[int, ...]]:
    """`site_squares_alive` is the weight in the squares, which an older file's share lacks."""
    if not config.output.sites:
        return {}
    times = len(config.times)
    shapes: dict[str, tuple[int, ...]] = {"site_squares": (times, sites, 3)}
    shapes["site_squares_alive"] = shapes["site_weight_squares"] = (times,)
    if (config.disorder.realisations or 1) > 1:
        shapes["site_groups"] = (_GROUPS, times, len(compared_sites(sites)), 3)
        shapes["site_groups_alive"] = (_GROUPS, times)
    return shapes


def add_site_squares(sums: Sums, blocks: Ints, weights: Floats, batch: Trajectories) -> None:
    """Under disorder a batch is of one realisation, and so of one block."""
    if batch.site_squares is None or batch.site_sums is None:
        return
    alive = weights @ batch.alive
    sums["site_squares"] += batch.site_squares
    sums["site_squares_alive"] += alive
    sums["site_weight_squares"] += np.square(weights) @ batch.alive
    if "site_groups" in sums:
        group, chosen = blocks[0] % _GROUPS, compared_sites(batch.site_sums.shape[1])
        sums["site_groups"][group] += batch.site_sums[:, chosen]
        sums["site_groups_alive"][group] += alive


def site_variances(sums: Sums) -> Floats | None:
    """Those of the plain means, (T, N, 3), or None if the sums do not tell."""
    weights = sums["alive"].sum(axis=0)
    if "site_squares" not in sums or not np.allclose(sums["site_squares_alive"], weights, 1e-9, 0):
        return None
    variances = variance_of_mean(
        sums["sites"], sums["site_squares"], weights, sums["site_weight_squares"]
    )
    if "site_groups" not in sums:
        return variances
    used = sums["site_groups_alive"].any(axis=1)
    groups, alive = sums["site_groups"][used], sums["site_groups_alive"][used, :, None, None]
    others = alive.sum(axis=0) - alive
    true = jackknife_variance((groups.sum(axis=0) - groups) / np.where(others > 0, others, np.nan))
    if true.shape == variances.shape:
        return true
    naive = variances[:, compared_sites(variances.shape[1])].sum(axis=1, keepdims=True)
    variances *= np.where(naive > 0, true.sum(axis=1, keepdims=True), 1) / np.where(
        naive > 0, naive, 1
    )
    return variances


def with_shared_shift(variances: Floats, plain: Floats, shift: Floats) -> Floats:
    """The variances once each site has gained the same shift, as the control estimator's is.

    `plain` and `shift` are replicas (blocks, T, 3) of the total spin and of that shift. Their
    covariance is known, and is shared among the sites in proportion to their errors.
    """
    own, total = jackknife_variance(shift), jackknife_variance(plain)
    twice_covariance = jackknife_variance(plain + shift) - own - total
    errors = np.sqrt(variances)
    sizes = errors.sum(axis=1)
    errors *= (twice_covariance / np.where(sizes > 0, sizes, 1))[:, None]
    return np.maximum(variances + errors + own[:, None], 0)
