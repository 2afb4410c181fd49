"""From sums to a result, with standard errors by the jackknife over blocks."""

from collections.abc import Mapping

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config
from bbgky_mpi.ensemble import control
from bbgky_mpi.ensemble.ledger import is_complete
from bbgky_mpi.ensemble.realisation import count_realisations
from bbgky_mpi.ensemble.sums import Checkpoint
from bbgky_mpi.ensemble.symmetry import Symmetry, find_symmetry
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.jackknife import Errors, observables_of
from bbgky_mpi.results.result import Result

#: A result is trusted while no more than this fraction of the trajectories has diverged.
TRUSTED_LOSS = 0.005
#: `trusted_until` where no output time is trusted.
NEVER = -1.0


def average(
    checkpoint: Checkpoint, model: Model, config: Config, details: Mapping[str, str | int | float]
) -> Result:
    sums, method, times = checkpoint.sums, config.method, config.times
    used = sums["weight"] > 0
    moments, alive = sums["moments"][used], sums["alive"][used, :, None]
    symmetry, site_shift = Symmetry(), np.zeros((len(times), 1, 3))
    if "gram" in sums:
        symmetry = find_symmetry(model)
        corrections = control.corrections(sums, times, symmetry.moments)
        moments = (moments + corrections[used]) * symmetry.moments
        site_shift = corrections.sum(axis=0)[:, None, :3] / model.sites

    total, weight = moments.sum(axis=0), alive.sum(axis=0)
    values = observables_of(_ratio(total, weight), model)
    errors = Errors.of(_ratio(total - moments, weight - alive), model)

    shares = checkpoint.shares
    trusted = (weight[:, 0] >= (1 - TRUSTED_LOSS - 1e-12) * sums["weight"].sum()) & used.any()
    if method.is_exhaustive:
        # The whole sum has no sampling error, and a part of it is no random sample.
        whole = checkpoint.count >= shares[0].total
        trusted &= whole
        if not whole or count_realisations(model) == 1:
            errors = Errors.uniform(len(times), 0.0 if whole else np.nan)

    indices, pair = config.pair_indices, None
    plain = _ratio(sums["sites"], weight[:, None]) * symmetry.spin
    site_spin = plain + _ratio(site_shift, weight[:, None]) * symmetry.spin
    if len(indices):
        pair = _pairs(sums["pairs"], weight[indices, 0], symmetry)
        _recentre(pair, plain[indices], site_spin[indices])
    planned = sum(share.planned for share in shares)
    return Result(
        time=times,
        **errors.beside(*values),
        site_spin=site_spin,
        alive=sums["survivors"].astype(np.int64),
        pair=pair,
        pair_time=times[indices] if len(indices) else None,
        trajectories=checkpoint.count,
        trusted_until=float(times[trusted].max(initial=NEVER)),
        run_file=config.to_toml(),
        model=model,
        complete=is_complete(shares),
        details={**details, "planned_trajectories": planned},
    )


def _ratio(total: Floats, weight: Floats) -> Floats:
    """NaN where no trajectory is left."""
    return total / np.where(weight > 0, weight, np.nan)


def _pairs(sums: Floats, weights: Floats, symmetry: Symmetry) -> Floats:
    pair = np.empty_like(sums)
    sites = np.arange(sums.shape[1])
    for mean, total, weight in zip(pair, sums, weights, strict=True):
        upper = _ratio(total, weight) * np.less.outer(sites, sites)[:, :, None, None]
        np.add(upper, upper.transpose(1, 0, 3, 2), out=mean)
        mean[sites, sites] = _ratio(total[sites, sites], weight)
        mean *= symmetry.pair
    return pair


def _recentre(pair: Floats, before: Floats, after: Floats) -> None:
    """Move the pairs along with the site spins, so that the connected correlations stay."""
    apart = 1 - np.eye(pair.shape[1])[:, :, None, None]
    for mean, old, new in zip(pair, before, after, strict=True):
        if not np.array_equal(old, new):
            mean += apart * (
                np.einsum("im,jn->ijmn", new, new) - np.einsum("im,jn->ijmn", old, old)
            )
