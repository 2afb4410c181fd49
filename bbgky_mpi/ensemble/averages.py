"""From sums to a result, with standard errors by the jackknife over blocks."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config
from bbgky_mpi.ensemble import reruns
from bbgky_mpi.ensemble.estimators import find_estimator
from bbgky_mpi.ensemble.observable_sums import corrected_groups, plain_groups
from bbgky_mpi.ensemble.second_method import second_sums
from bbgky_mpi.ensemble.site_errors import site_variances, with_shared_shift
from bbgky_mpi.ensemble.symmetry import Symmetry
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import count_realisations
from bbgky_mpi.observables import ObservableSet
from bbgky_mpi.results.checkpoint import Checkpoint, Sums
from bbgky_mpi.results.jackknife import Errors, observables_of
from bbgky_mpi.results.ledger import count_residues, is_complete
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.series import Series
from bbgky_mpi.results.truncation import Gap, Means, with_series_error, with_truncation_error
from bbgky_mpi.results.trust import NEVER, with_trust


def average(
    checkpoint: Checkpoint, model: Model, config: Config, details: Mapping[str, str | int | float]
) -> Result:
    observables, forecast = ObservableSet(model, config.times), checkpoint.forecast
    result = _average(checkpoint, model, config, details, observables)
    if forecast is None:
        return result
    gap, gaps = None, {}
    if forecast.second_method:
        both = checkpoint.sums, second_sums(checkpoint.sums)
        gap = Gap.between(Means.of_sums(both[0]), Means.of_sums(both[1]), model, config.times)
        gaps = observables.gaps(*map(plain_groups, both)) if observables else {}
    result = with_truncation_error(result, forecast, gap)
    if not observables:
        return result
    assert result.distance_sys is not None
    expected = observables.truncation_errors(
        result.observables, result.distance_sys, forecast.local
    )
    series = {
        name: with_series_error(found, expected[name], gaps.get(name), forecast, config.times)
        for name, found in result.observables.items()
    }
    return replace(result, observables=series)


def _average(
    checkpoint: Checkpoint,
    model: Model,
    config: Config,
    details: Mapping[str, str | int | float],
    observables: ObservableSet,
) -> Result:
    sums, method, times, shares = checkpoint.sums, config.method, config.times, checkpoint.shares
    used = sums["weight"] > 0
    estimator = find_estimator(checkpoint.estimator, method.order)
    symmetry = estimator.symmetry(model)
    moments, alive = (
        estimator.block_moments(sums, times, symmetry)[used],
        sums["alive"][used, :, None],
    )

    total, weight = moments.sum(axis=0), alive.sum(axis=0)
    means = _ratio(total, weight)
    spin, covariance, squeezing = observables_of(means, model)
    replicas = _ratio(total - moments, weight - alive)
    errors, uniform_error = Errors.of(replicas, model), None
    # The whole sum over all phase points has no sampling error, and a part is no random sample.
    is_fair = not method.is_exhaustive or checkpoint.count >= shares[0].total
    if method.is_exhaustive and (not is_fair or count_realisations(model) == 1):
        uniform_error = 0.0 if is_fair else np.nan
        errors = Errors.uniform(len(times), uniform_error)

    indices = config.pair_indices
    site_spin = _ratio(sums["sites"], weight[:, None]) if config.output.sites else None
    site_errors = None
    if site_spin is not None:
        site_spin *= symmetry.spin
        if uniform_error is None:
            site_errors = _site_errors(sums, replicas[..., :3], symmetry)
        else:
            site_errors = np.where(np.isnan(site_spin), np.nan, uniform_error)
    series: dict[str, Series] = {}
    if observables:
        groups = corrected_groups(sums, times, observables.counters())
        series = observables.series(*groups, uniform_error)
        if (shifts := reruns.observed_shifts(sums, model, config)) is not None:
            series = observables.with_integrator_errors(series, *groups, shifts)
    pair = _pairs(sums["pairs"], weight[indices, 0], symmetry) if len(indices) else None

    details = {name: value for name, value in details.items() if name != "unstable_from"}
    details["planned_trajectories"] = sum(share.planned for share in shares)
    details |= reruns.rerun_details(sums, times)
    if model.disorder is not None:
        by_seed = config.disorder.seed is None
        details["realisations"] = count_residues(shares, model.disorder.realisations, by_seed)
    result = Result(
        time=times,
        **errors.beside(spin, covariance, squeezing),
        **reruns.integrator_errors(sums, means, symmetry.moments, model, config),
        site_spin=site_spin,
        site_spin_err=site_errors,
        observables=series,
        alive=sums["survivors"].astype(np.int64),
        pair=pair,
        pair_time=times[indices] if len(indices) else None,
        trajectories=checkpoint.count,
        trusted_until=NEVER,
        run_file=config.to_toml(),
        model=model,
        complete=is_complete(shares),
        details=details,
    )
    estimator.reconcile(result, sums)
    return with_trust(result, _ratio(weight[:, 0], sums["weight"].sum()), used.sum(), is_fair)


def _site_errors(sums: Sums, spin: Floats, symmetry: Symmetry) -> Floats | None:
    """`spin` has the estimator's total spin with each block left out in turn."""
    if (variances := site_variances(sums)) is None:
        return None
    if "excess" in sums:
        used = sums["weight"] > 0
        blocks, alive = sums["moments"][used, :, :3], sums["alive"][used, :, None]
        plain = _ratio(blocks.sum(axis=0) - blocks, alive.sum(axis=0) - alive)
        is_occupied = np.abs(sums["sites"]).max(axis=(0, 2)) > 0
        shift = (spin - plain) / max(1, is_occupied.sum())
        variances = with_shared_shift(variances, plain, shift) * is_occupied[:, None]
    variances *= symmetry.spin
    return np.sqrt(variances, out=variances)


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
