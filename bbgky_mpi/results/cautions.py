"""The reasons to doubt a result's numbers or their error bars, each as a sentence or two."""

from collections.abc import Iterator

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.limits import FEW_REALISATIONS
from bbgky_mpi.plurals import counted
from bbgky_mpi.results.measurements import has_direction
from bbgky_mpi.results.observables import realisations_in
from bbgky_mpi.results.radiation_limits import radiation_limits
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.trust import DIVERGED

#: Integrator errors below these never matter: as a fraction of a moment's range, and in dB.
NEGLIGIBLE_SHIFT, _SMALL_DB = 2e-5, 0.01
#: Nor do those below this fraction of an estimated truncation error, or that `auto` accepts.
_BESIDE_TRUNCATION, ACCEPTED_SHIFT = 0.25, 3e-4
#: An observable's negligible errors are zero already.
_TINY = 1e-100
_SOME_SITES = 64
_POINTER = ' method.kind = "auto" looks for a method that lasts longer, and estimates its error.'


def cautions(result: Result) -> list[str]:
    return [
        *_breakdown(result),
        *_integrator(result),
        *radiation_limits(result),
        *_few_realisations(result),
        *_few_trajectories(result),
        *_no_squeezing_error(result),
    ]


def format_time(result: Result, time: float) -> str:
    return f"{time:.4g} {result.model.time_unit}".rstrip()


def _breakdown(result: Result) -> Iterator[str]:
    if not result.trajectories:
        return
    for time in result.time[result.time > result.trusted_until][:1]:
        yield (
            f"Breakdown: do not use the curve from t = {format_time(result, time)} on, where "
            f"{result.details.get('breakdown', DIVERGED)}."
            + _POINTER
            * (result.accurate_until is None)
        )


def _integrator(result: Result) -> Iterator[str]:
    remedy = 'Lower method.step (rk4) or method.rtol (bs5, dop853), and use precision = "double".'
    if (time := result.details.get("unstable_from")) is not None:
        yield (
            f"Integrator error: trajectories are lost by t = {format_time(result, float(time))} "
            f"that survive a tighter integration. {remedy}"
        )
    worst = max(_integrator_errors(result), default=None)
    if worst is not None and worst[0] > 1:
        count = int(result.details["reruns"])
        rerun = counted(count, "trajectory")
        yield (
            f"Integrator error: {rerun}, run again tighter and in double precision, shift"
            f"{'s' * (count == 1)} {worst[1]}, more than the error bars cover. {remedy}"
        )


def _integrator_errors(result: Result) -> Iterator[tuple[float, str]]:
    """For each quantity, its largest error over what is negligible beside its error bar."""
    if result.spin_int is None or result.covariance_int is None:
        return
    assert result.squeezing_db_int is not None
    length, site_length = result.model.full_length, 2 * result.model.spin
    least = NEGLIGIBLE_SHIFT if result.distance_sys is None else ACCEPTED_SHIFT
    site_err = _typical_site_error(result) / site_length
    if result.distance_sys is not None:
        site_err = np.fmax(site_err, _BESIDE_TRUNCATION * result.distance_sys)
    squeezing = np.where(has_direction(result) & (result.squeezing_db < 0), 1, np.nan)

    def error(name: str) -> Floats:
        sampling, truncation = getattr(result, f"{name}_err"), getattr(result, f"{name}_sys")
        return (
            sampling if truncation is None else np.fmax(sampling, _BESIDE_TRUNCATION * truncation)
        )

    quantities: dict[str, tuple[Floats, Floats, float]] = {
        "<S^m>/L": (result.spin_int / length, error("spin") / length, least),
        "C^mn/L^2": (
            result.covariance_int / length**2,
            error("covariance") / length**2,
            least,
        ),
        "the squeezing in dB": (
            result.squeezing_db_int * squeezing,
            error("squeezing_db"),
            _SMALL_DB,
        ),
    }
    if result.site_spin_int is not None:
        quantities["a site's spin"] = result.site_spin_int / site_length, site_err, least
    for name, series in result.observables.items():
        if series.integrator_error is not None:
            beside = 0 if series.sys is None else _BESIDE_TRUNCATION * series.sys
            bar = np.fmax(series.error, beside)
            quantities[f'"{name}"'] = series.integrator_error, bar, _TINY
    # The integrator may be the cause of a breakdown, so the first time past it counts too.
    until = np.count_nonzero(result.time <= result.usable_until)
    until += result.usable_until == result.trusted_until
    if not until:
        return
    for name, (shift, bar, small) in quantities.items():
        ratio = np.nan_to_num(np.abs(shift) / np.fmax(bar, small))[:until]
        place = np.unravel_index(ratio.argmax(), ratio.shape)
        time = format_time(result, result.time[place[0]])
        yield float(ratio[place]), f"{name} by {abs(shift[place]):.2g} at t = {time}"


def _typical_site_error(result: Result) -> Floats:
    """At each time, the root mean square of the errors of some sites' spins. Where none are stored,
    each trajectory is taken to scatter by the length of its spin."""
    if result.site_spin_err is None:
        each = 2 * result.model.spin * result.spin_err.any()
        return np.full(len(result.time), each / np.sqrt(result.trajectories))
    some = result.site_spin_err[:, :: max(1, result.model.sites // _SOME_SITES)]
    return np.sqrt(np.square(some).mean(axis=(1, 2)))


def _few_realisations(result: Result) -> Iterator[str]:
    asked = result.model.disorder.realisations if result.model.disorder else 1
    present = realisations_in(result)
    if asked > 1 and 0 < present < FEW_REALISATIONS:
        remedy = (
            f"Merge or finish all {asked:,}"
            if present < asked
            else f"Set disorder.realisations = {FEW_REALISATIONS} or more"
        )
        yield (
            f"The error bars rest on the scatter of only {counted(present, 'realisation')}, "
            f"and may be far off. {remedy}."
        )


def _few_trajectories(result: Result) -> Iterator[str]:
    is_random = result.error_covariance is not None and "planned_trajectories" in result.details
    is_told = 1 < int(result.details.get("realisations", 1)) < FEW_REALISATIONS
    if is_random and not is_told and 1 < result.trajectories < FEW_REALISATIONS:
        yield (
            f"The error bars rest on only {result.trajectories} trajectories, and may be far off. "
            f"The squeezing then comes out too strong. Run {FEW_REALISATIONS} or more."
        )


def _no_squeezing_error(result: Result) -> Iterator[str]:
    unknown = np.isfinite(result.squeezing_db) & np.isnan(result.squeezing_db_err)
    unknown &= np.isfinite(result.spin_err).all(axis=1) & (result.time <= result.trusted_until)
    if unknown.any():
        yield (
            f"The squeezing has no error bar at {unknown.sum()} of {len(unknown)} times, the first "
            f"at t = {format_time(result, result.time[unknown][0])}: the mean spin or the least "
            "variance is lost in the noise there, and the value is unreliable."
        )
