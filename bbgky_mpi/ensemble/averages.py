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


def average(
    checkpoint: Checkpoint, model: Model, config: Config, details: Mapping[str, str | int | float]
) -> Result:
    sums, method, times = checkpoint.sums, config.method, config.times
    used = sums["weight"] > 0
    moments, alive = sums["moments"][used], sums["alive"][used, :, None]
    symmetry, site_shift = Symmetry(), 0.0
    if "gram" in sums:
        symmetry = find_symmetry(model)
        corrections = control.corrections(sums, times, symmetry.moments)
        moments = (moments + corrections[used]) * symmetry.moments
        site_shift = corrections.sum(axis=0)[:, None, :3] / model.sites

    total, weight = moments.sum(axis=0), alive.sum(axis=0)
    values = observables_of(_ratio(total, weight), model)
    errors = Errors.of(_ratio(total - moments, weight - alive), model)

    shares = checkpoint.shares
    if method.trajectories == "enumerate" or method.sampling == "none":
        # The whole sum has no sampling error, and a part of it is no random sample.
        whole = checkpoint.count >= shares[0].total
        if not whole or count_realisations(model) == 1:
            errors = Errors.uniform(len(times), 0.0 if whole else np.nan)

    trusted = weight[:, 0] >= (1 - TRUSTED_LOSS - 1e-12) * sums["weight"].sum()
    indices = config.pair_indices
    planned = sum(share.planned for share in shares)
    return Result(
        time=times,
        **errors.beside(*values),
        site_spin=_ratio(sums["sites"] + site_shift, weight[:, None]) * symmetry.spin,
        alive=sums["survivors"].astype(np.int64),
        pair=_pairs(sums["pairs"], weight[indices, 0], symmetry) if len(indices) else None,
        pair_time=times[indices] if len(indices) else None,
        trajectories=checkpoint.count,
        trusted_until=float(times[trusted].max(initial=0)) if checkpoint.count else 0.0,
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
