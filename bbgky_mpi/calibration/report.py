"""A calibration in words."""

import math
import textwrap

from bbgky_mpi.calibration.comparing import Comparison, Score
from bbgky_mpi.calibration.deviation import TOLERANCE_DB, Estimate
from bbgky_mpi.results.summary import format_measurement

_WIDTH = 92


def describe(name: str, sites: int, mean_coupling: float, schemes: Comparison) -> str:
    small = schemes.exact.model.sites
    size = f"{sites} spins" if small == sites else f"{sites:,} spins shrunk to {small}"
    header = (
        f"{name}: {size}; mean coupling per site {mean_coupling:.4g}; "
        f"{schemes.scores[0].result.trajectories:,} trajectories a scheme"
    )
    rows = [["order", "sampling", "error", "squeezing (dB)", "tau", "rescaled", "trusted to"]]
    rows += [_row(score, mean_coupling) for score in schemes.scores]
    key = [
        f"error:      rms distance from exact in <S^m>/N and C^mn/N^2, to t = {schemes.until:.3g}",
        f"squeezing:  rms difference from exact, to t = {schemes.squeezing_until:.3g}",
        f"tau:        how long the squeezing stays within {TOLERANCE_DB:g} dB of exact",
        "rescaled:   tau times the mean coupling per site",
    ]
    advice = [verdict(schemes), *_caveats(schemes, sites)]
    paragraphs = [[header], [format_table(rows)], key, [textwrap.fill(a, _WIDTH) for a in advice]]
    return "\n\n".join("\n".join(lines) for lines in paragraphs)


def verdict(schemes: Comparison) -> str:
    chosen = f'Recommended: sampling = "{schemes.best[0]}"'
    if len(schemes.best) == 1:
        return f"{chosen}, which has the least error."
    tie = f"{_listed(schemes.best, 'and')} cannot be told apart"
    if set(schemes.best) & set(schemes.best_for_squeezing) == {schemes.best[0]}:
        return f"{chosen}, for its squeezing. In the moments, {tie}."
    return f"{chosen}, but {tie} with this sample."


def format_table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _caveats(schemes: Comparison, sites: int) -> list[str]:
    caveats = []
    if math.isnan(schemes.exact.squeezing_db[0]):
        caveats.append("The mean spin is zero, so squeezing and tau are undefined.")
    if schemes.best[0] not in schemes.best_for_squeezing:
        caveats.append(
            f"For the squeezing alone, to t = {schemes.squeezing_until:.3g}, "
            f"{_listed(schemes.best_for_squeezing, 'or')} is more accurate."
        )
    if schemes.exact.model.sites < sites:
        caveats.append(
            f"The errors and times are those of the small model, not bounds for {sites:,} spins."
        )
    return caveats


def _row(score: Score, mean_coupling: float) -> list[str]:
    result = score.result
    return [
        str(score.order),
        score.sampling,
        _shown(score.error),
        _shown(score.squeezing_error),
        _shown(score.tau),
        _shown(score.tau, mean_coupling),
        f"{'> ' * bool(result.trusted_until == result.time[-1])}{result.trusted_until:.3g}",
    ]


def _shown(estimate: Estimate, factor: float = 1.0) -> str:
    value, error = factor * estimate.value, factor * estimate.error
    return f"> {value:.3g}" if estimate.at_least else format_measurement(value, error, 3)


def _listed(names: tuple[str, ...], word: str) -> str:
    *first, last = (f'"{name}"' for name in names)
    return f"{', '.join(first)} {word} {last}" if first else last
