"""The convergence check: order 2 against order 3, from the same phase points.

Each order is averaged over its own survivors, as a run would be, and the comparison ends where
either has lost too many to be trusted. The jackknife leaves the same points out of both.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration import deviation
from bbgky_mpi.calibration.budget import Check
from bbgky_mpi.calibration.deviation import TOLERANCE_DB, Estimate
from bbgky_mpi.calibration.trials import Trial, run_trials, standard_error, within_realisations
from bbgky_mpi.config.schema import Sampling
from bbgky_mpi.errors import log
from bbgky_mpi.parallel import Team
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.squeezing import SHORTEST_SPIN

#: The moments have parted at this distance.
TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Convergence:
    """Order 2 less order 3. The errors are those of the paired differences.

    Attributes:
        second, third: the two orders' curves, which may go on beyond `time`.
        time: the times at which both are trusted.
        distance: between them in (<S^m>/L, C^mn/L^2).
        squeezing_db: the difference in the squeezing.
        moments_part: when the distance reaches `TOLERANCE`.
        squeezing_parts: when the squeezing differs by 1 dB; NaN without a mean spin.
    """

    sampling: str
    second: Result
    third: Result
    time: Floats
    distance: Floats
    distance_err: Floats
    squeezing_db: Floats
    squeezing_db_err: Floats
    moments_part: Estimate
    squeezing_parts: Estimate


def converge(team: Team, check: Check, sampling: Sampling) -> Convergence:
    """Every rank calls it, and every rank gets the outcome."""
    configs = [replace(c, method=replace(c.method, sampling=sampling)) for c in check.configs]
    if team.rank == 0:
        log.info(f"{configs[0].name}: comparing orders 2 and 3 on {check.model.sites} spins")
    parts = within_realisations(check.trajectories)
    trials = run_trials(team, check.model, configs, parts, check.workers)
    return team.on_root(lambda: _difference(*trials))


def _difference(second: Trial, third: Trial) -> Convergence:
    time = second.result.time
    trusted = time <= min(second.result.trusted_until, third.result.trusted_until)
    pairs = list(
        zip([second.result, *second.replicas], [third.result, *third.replicas], strict=True)
    )
    distance = np.array([deviation.distance(low, high)[trusted] for low, high in pairs])
    squeezing = np.array([(low.squeezing_db - high.squeezing_db)[trusted] for low, high in pairs])
    # Without a mean spin, the sample's own has a direction, and its squeezing is only noise.
    if np.linalg.norm(second.result.model.bloch.mean(axis=0)) < SHORTEST_SPIN:
        squeezing[:] = math.nan
    return Convergence(
        sampling=second.method.sampling_name,
        second=second.result,
        third=third.result,
        time=time[trusted],
        distance=distance[0],
        distance_err=standard_error(distance),
        squeezing_db=squeezing[0],
        squeezing_db_err=standard_error(squeezing),
        moments_part=_parting(time[trusted], distance, TOLERANCE),
        squeezing_parts=_parting(time[trusted], squeezing, TOLERANCE_DB),
    )


def _parting(time: Floats, gaps: Floats, tolerance: float) -> Estimate:
    if np.isnan(gaps[0, 0]):
        return Estimate(math.nan, math.nan)
    found = deviation.time_within(time, np.abs(gaps[0]), standard_error(gaps), tolerance)
    return replace(found, at_least=bool(found.value == time[-1]))
