"""Measuring the integrator's error: a few trajectories run again, tighter and in double precision.

Which ones follows from their numbers alone, so the outcome does not depend on ranks, shards or
interruptions. They come in groups, ever further apart, and so cost a shrinking share of the run.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Config, Method
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.checkpoint import Sums
from bbgky_mpi.results.jackknife import observables_of
from bbgky_mpi.results.moments import MOMENTS
from bbgky_mpi.trajectories.evolver import Trajectories

#: Group g starts at trajectory g (g + 1) / 2 times this many groups. It is a prime, so that the
#: groups fall to different shards and realisations.
_SPACING = 251
#: A kernel for few unknowns runs this many trajectories in the time of one. Beyond so many sites,
#: by order, they run one by one.
_GROUP, _GROUPED_SITES = 8, {1: 30_000, 2: 40}
#: The most sites whose own spins are compared.
_SITES = 64
#: Up to this time, over the strongest mean field, chaos cannot have magnified an error much. It has
#: done so once the error is this many times its usual growth, and this fraction of the spin.
_ORDERLY, _MAGNIFIED, _LARGE = 10.0, 10.0, 2e-4
#: Under chaos, a shift counts if the scatter of at least so many reruns has only this chance of it.
_SEVERAL, _CHANCE = 4, 2e-5


@dataclass(frozen=True, eq=False)
class Tighter(Method):
    """The method of the reruns. trajectories/timeline.py shortens its RK4 steps."""

    is_rerun: ClassVar[bool] = True


def tighter(method: Method) -> Method:
    keys: dict[str, Any] = {entry.name: getattr(method, entry.name) for entry in fields(method)}
    rtol = float(np.clip(method.rtol / 100, 1e-14, 1e-6))
    atol = min(method.atol / 100, rtol)
    return replace(Tighter(**keys), precision="double", rtol=rtol, atol=atol)


def group_size(method: Method, model: Model) -> int:
    one_by_one = model.spin == 0.5 and model.sites > _GROUPED_SITES.get(method.order, math.inf)
    return 1 if one_by_one else _GROUP


def is_rerun(indices: range, group: int) -> np.ndarray:
    period, place = np.divmod(
        np.arange(indices.start, indices.stop, indices.step), _SPACING * group
    )
    root = np.sqrt(2.0 * period).astype(np.int64)
    return (place < group) & (root * (root + 1) == 2 * period)


def compared_sites(sites: int) -> Ints:
    return np.unique(np.linspace(0, sites - 1, _SITES).round().astype(np.int64))


def rerun_shapes(times: int, sites: int) -> dict[str, tuple[int, ...]]:
    """The counts of the reruns: all, those alive in both runs, and those alive only when run
    tighter. Then the sums, over the second kind, of the run's values less the rerun's, and of
    their squares. With no `sites`, those of single sites are left out."""
    return {
        "reruns": (1,),
        "rerun_alive": (times,),
        "rerun_saved": (times,),
        "rerun_moments": (times, MOMENTS),
        "rerun_squares": (times, MOMENTS),
    } | ({"rerun_sites": (times, len(compared_sites(sites)), 3)} if sites else {})


def differences(run: Trajectories, rerun: Trajectories, sites: int) -> Sums:
    """The sums of `rerun_shapes`. Both runs have unit weights."""
    both, chosen = run.alive * rerun.alive, compared_sites(sites)
    sums = {
        "reruns": np.array([float(len(both))]),
        "rerun_alive": both.sum(axis=0),
        "rerun_saved": (rerun.alive - both).sum(axis=0),
        "rerun_moments": np.einsum("kt,ktm->tm", both, run.moments - rerun.moments),
        "rerun_squares": np.einsum("kt,ktm->tm", both, (run.moments - rerun.moments) ** 2),
    }
    if run.site_sums is not None and rerun.site_sums is not None:
        same_survivors = (run.alive == rerun.alive).all(axis=0)[:, None, None]
        sums["rerun_sites"] = same_survivors * (
            run.site_sums[:, chosen] - rerun.site_sums[:, chosen]
        )
    return sums


def reading_differences(run: Trajectories, rerun: Trajectories) -> Floats:
    """What the observables read of the run less the rerun, summed over the trajectories."""
    assert run.readings is not None and rerun.readings is not None
    same_survivors = (run.alive == rerun.alive).all(axis=0)[:, None]
    return same_survivors * (run.readings.sum(axis=0) - rerun.readings.sum(axis=0))


def observed_shifts(sums: Sums, model: Model, config: Config) -> Floats | None:
    """The integrator's error in the mean sums of the observables. NaN where chaos hides it."""
    if "rerun_observed" not in sums or not np.any(sums["reruns"]):
        return None
    count = _compared(sums)
    return (
        sums["rerun_observed"] / np.where(_is_chaotic(sums, model, config), np.nan, count)[:, None]
    )


def _compared(sums: Sums) -> Floats:
    return np.where(sums["rerun_alive"] > 0, sums["rerun_alive"], np.nan)


def integrator_errors(
    sums: Sums, means: Floats, even: Floats, model: Model, config: Config
) -> dict[str, Any]:
    """Fields of a Result, whose mean moments are `means`. `even` is 0 for those that vanish."""
    if not np.any(sums.get("reruns", 0)):
        return {}
    count = _compared(sums)
    shift = sums["rerun_moments"] / count[:, None]
    squares = sums["rerun_squares"] / count[:, None]
    is_chaotic = _is_chaotic(sums, model, config)
    degrees = np.maximum(count, _SEVERAL)[:, None] - 1
    noise = np.sqrt(np.abs(squares - shift**2) / degrees)
    is_noise = np.abs(shift) < -scipy.special.stdtrit(degrees, _CHANCE) * noise
    shift *= even * ~(is_chaotic[:, None] & is_noise)
    pairs = zip(observables_of(means, model), observables_of(means - shift, model), strict=True)
    spin, covariance, squeezing = (value - tight for value, tight in pairs)
    found = {"spin_int": spin, "covariance_int": covariance, "squeezing_db_int": squeezing}
    if "rerun_sites" in sums:
        largest = np.abs(sums["rerun_sites"]).max(axis=(1, 2)) / count
        found["site_spin_int"] = np.where(is_chaotic, np.nan, largest)
    return found


def _is_chaotic(sums: Sums, model: Model, config: Config) -> np.ndarray:
    """The times at which the differences are large, and have grown far faster than errors add up.

    Chaos parts any two integrations of a trajectory, but in no direction that the average keeps.
    """
    times, count = config.times, _compared(sums)
    sizes = np.sqrt(sums["rerun_squares"][:, :3].sum(axis=1) / count) / model.full_length
    early = np.flatnonzero((times > 0) & (times * model.coupling_rates().max() <= _ORDERLY))
    if config.method.is_exhaustive or not len(early):
        return np.zeros(len(times), bool)
    added_up = sizes[early].max() * (times / times[early[-1]]) ** 2
    is_magnified = sizes > np.maximum(_MAGNIFIED * added_up, _LARGE)
    return (times > times[early[-1]]) & is_magnified & (count >= _SEVERAL)


def rerun_details(sums: Sums, times: Floats) -> dict[str, str | int | float]:
    """How many were rerun, and from when on most of them diverge only through the integrator."""
    if "reruns" not in sums:
        return {"reruns": 0}
    count = int(sums["reruns"][0])
    unstable = times[sums["rerun_saved"] > count / 2]
    # A trajectory that truly diverges may do so one output time later when it is run tighter.
    is_lasting = len(unstable) > 1 or times[-1] in unstable
    return {"reruns": count} | ({"unstable_from": float(unstable[0])} if is_lasting else {})
