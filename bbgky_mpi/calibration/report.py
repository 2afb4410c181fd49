"""A calibration in words."""

import math

import numpy as np

from bbgky_mpi.calibration.choice import Choice
from bbgky_mpi.calibration.convergence import TOLERANCE, Convergence
from bbgky_mpi.calibration.deviation import TOLERANCE_DB, Estimate
from bbgky_mpi.calibration.reasons import label
from bbgky_mpi.calibration.scores import Comparison, Score, candidates
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.summary import format_measurement, format_table, wrapped

_ROWS = 6


def describe(
    name: str, sites: int, mean_coupling: float, schemes: Comparison, check: Convergence | None
) -> str:
    paragraphs = _schemes(name, sites, mean_coupling, schemes)
    if check is not None:
        paragraphs += _convergence(sites, check)
    elif schemes.exact.model.spin > 0.5:
        paragraphs.append("There is no convergence check: order 3 exists for spin 1/2 only.")
    elif any(m != n for m, n, _ in schemes.exact.model.channels):
        paragraphs.append("There is no convergence check: order 3 has no off-diagonal couplings.")
    return "\n\n".join(paragraphs)


def choice(found: Choice | None) -> list[str]:
    """The paragraphs on what method.kind = "auto" would do."""
    if found is None:
        return []
    heading = f'method.kind = "auto" would choose this. {found.reasons}'
    rows = [["method", "horizon", "rms distance", "lost", ""]]
    rows += [
        [
            label(standing.candidate),
            f"{standing.horizon:.3g}",
            f"{standing.rms:.3f}",
            f"{standing.lost:,} of {standing.trajectories:,}",
            "" if standing.is_sound else "not sound",
        ]
        for standing in found.standings
    ]
    table = [format_table(rows)] * bool(found.standings)
    return [wrapped(heading), *table, found.config.to_toml("method").rstrip()]


def verdict(schemes: Comparison) -> str:
    chosen = f'Recommended: sampling = "{schemes.best[0]}"'
    if len(candidates(schemes.exact.model)) == 1:
        return f"{chosen}, the only scheme with the right variances above spin 1/2."
    if len(schemes.best) == 1:
        return f"{chosen}, which has the least error."
    tie = f"{_listed(schemes.best, 'and')} cannot be told apart"
    if set(schemes.best) & set(schemes.best_for_squeezing) == {schemes.best[0]}:
        return f"{chosen}, for its squeezing. In the moments, {tie}."
    return f"{chosen}, but {tie} with this sample."


def format_estimate(estimate: Estimate, factor: float = 1.0) -> str:
    value, error = factor * estimate.value, factor * estimate.error
    if estimate.at_least:
        return f"> {value:.3g}"
    decimals = 2 - math.floor(math.log10(value)) if 1e-9 < value < 0.1 else 3
    return format_measurement(value, error, decimals)


def format_scores(scores: tuple[Score, ...], mean_coupling: float) -> str:
    header = ["order", "sampling", "error", "squeezing (dB)", "tau", "rescaled", "breakdown"]
    return format_table([header, *(_row(score, mean_coupling) for score in scores)])


def _schemes(name: str, sites: int, mean_coupling: float, schemes: Comparison) -> list[str]:
    small = schemes.exact.model
    header = (
        f"{name}: {_size(sites, small)}; mean coupling per site {mean_coupling:.4g}; "
        f"{schemes.scores[0].result.trajectories:,} trajectories a scheme"
    )
    key = [
        f"error:      rms distance from exact in {_moments(small)}, to t = {schemes.until:.3g}",
        f"squeezing:  rms difference from exact, to t = {schemes.squeezing_until:.3g}",
        f"tau:        how long the squeezing stays within {TOLERANCE_DB:g} dB of exact",
        "rescaled:   tau times the mean coupling per site",
    ]
    table = format_scores(schemes.scores, mean_coupling)
    advice = _filled([verdict(schemes), *_caveats(schemes, sites)])
    return [header, table, "\n".join(key), advice]


def _caveats(schemes: Comparison, sites: int) -> list[str]:
    caveats, small = [], schemes.exact.model
    if math.isnan(schemes.exact.squeezing_db[0]):
        caveats.append("The mean spin is zero, so squeezing and tau are undefined.")
    if schemes.best[0] not in schemes.best_for_squeezing:
        caveats.append(
            f"For the squeezing alone, to t = {schemes.squeezing_until:.3g}, "
            f"{_listed(schemes.best_for_squeezing, 'or')} is more accurate."
        )
    if late := [pulse.time for pulse in small.pulses if pulse.time > schemes.until]:
        caveats.append(f"The comparison ends before the pulse at t = {min(late):.3g}.")
    if small.sites < sites:
        caveats.append(
            f"The errors and times are those of the small model, not bounds for {sites:,} spins."
        )
    return caveats


def _row(score: Score, mean_coupling: float) -> list[str]:
    result = score.result
    return [
        str(score.order),
        score.sampling,
        format_estimate(score.error),
        format_estimate(score.squeezing_error),
        format_estimate(score.tau),
        format_estimate(score.tau, mean_coupling),
        f"{'> ' * bool(result.trusted_until == result.time[-1])}{result.trusted_until:.3g}",
    ]


def _convergence(sites: int, check: Convergence) -> list[str]:
    model = check.second.model
    header = (
        f'Convergence: {_size(sites, model)}; sampling = "{check.sampling}"; '
        f"{check.second.trajectories:,} phase points, each at orders 2 and 3"
    )
    rows = [["time", f"distance in {_moments(model)}", "squeezing, order 2 less order 3 (dB)"]]
    shown = np.searchsorted(check.time, np.linspace(0, check.time[-1], _ROWS + 1)[1:] * (1 - 1e-9))
    rows += [
        [
            f"{check.time[k]:.3g}",
            format_measurement(check.distance[k], check.distance_err[k], 5),
            format_measurement(check.squeezing_db[k], check.squeezing_db_err[k], 3),
        ]
        for k in np.unique(shown)
    ]
    return [header, format_table(rows), _filled(_findings(sites, check))]


def _findings(sites: int, check: Convergence) -> list[str]:
    findings, end = [], check.time[-1]
    for subject, tolerance, time in (
        ("moments", f"{TOLERANCE:g}", check.moments_part),
        ("squeezing", f"{TOLERANCE_DB:g} dB", check.squeezing_parts),
    ):
        if time.at_least:
            findings.append(
                f"In the {subject}, the orders stay within {tolerance} to t = {end:.3g}."
            )
        elif not math.isnan(time.value):
            findings.append(
                f"In the {subject}, the orders part by {tolerance} at t = {format_estimate(time)}."
            )
    if end < check.second.time[-1]:
        order = 2 if check.second.trusted_until == end else 3
        findings.append(f"After t = {end:.3g}, order {order} breaks down.")
    if check.second.model.sites < sites:
        findings.append(
            f"This is the shrunk model. --check-sites all runs the check on all {sites:,} spins."
        )
    return findings


def _size(sites: int, small: Model) -> str:
    size = f"{sites:,} spins" + f" shrunk to {small.sites}" * (small.sites < sites)
    return f"{size}, {small.disorder.realisations} realisations" if small.disorder else size


def _moments(model: Model) -> str:
    length = "N" if model.full_length == model.sites else f"{model.full_length:g}"
    return f"<S^m>/{length} and C^mn/{length}^2"


def _filled(sentences: list[str]) -> str:
    return "\n".join(map(wrapped, sentences))


def _listed(names: tuple[str, ...], word: str) -> str:
    *first, last = (f'"{name}"' for name in names)
    return f"{', '.join(first)} {word} {last}" if first else last
