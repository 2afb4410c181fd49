"""`calibrate`: one call that every rank makes."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration import report
from bbgky_mpi.calibration.comparing import CANDIDATES, Comparison, compare
from bbgky_mpi.calibration.shrinking import mean_coupling, shrink
from bbgky_mpi.calibration.trials import PARTS, run_trials, with_method
from bbgky_mpi.config import Config, Method, Overrides, Source
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import MAX_TRAJECTORIES
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.model import Model
from bbgky_mpi.parallel import Team, join
from bbgky_mpi.references.solving import solve_reference
from bbgky_mpi.sampling import SCHEMES
from bbgky_mpi.simulation.setup import read_source

#: The small model runs to this time over its mean coupling, which is well past its best squeezing
#: and usually past its breakdown; but to no more than the second figure over its fastest rate.
_HORIZON, _MOST_PHASE = 6.0, 200.0
_TIMES = 49
#: The sample of each scheme. It is smaller in proportion when a strong field turns the spins
#: through more than the usual phase, so that the cost stays the same.
_TRAJECTORIES, _USUAL_PHASE, _FEWEST = 16_384, 12.0, 256
#: Errors from these are below 1e-4 in the moments, and far below those of the sample.
_QUICK = Method(precision="single", rtol=1e-4, atol=1e-6)


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` found. `print` gives the report.

    Attributes:
        sites: of the model before it was shrunk.
        mean_coupling: sum_{i != j} sum_m |J^m_ij| / N. The paper's rescaled tau is tau times this.
        schemes: each scheme's score on the small model.
    """

    name: str
    sites: int
    mean_coupling: float
    schemes: Comparison

    @property
    def sampling(self) -> str:
        """The recommended scheme."""
        return self.schemes.best[0]

    @property
    def verdict(self) -> str:
        return report.verdict(self.schemes)

    def __str__(self) -> str:
        return report.describe(self.name, self.sites, self.mean_coupling, self.schemes)


def calibrate(
    source: Source, *, overrides: Overrides = (), trajectories: int | None = None, comm: Any = None
) -> Calibration:
    """Do what `bbgky-mpi calibrate` does. Every rank calls it, and every rank gets the outcome.

    Args:
        source, overrides, comm: as for `run`.
        trajectories: for each scheme. The default is what `sampling = "auto"` uses.

    Raises:
        InputError: on every rank, for bad input.
    """
    with join(comm) as team:
        return calibrate_source(team, source, overrides, trajectories)


def calibrate_source(
    team: Team, source: Source, overrides: Overrides, trajectories: int | None
) -> Calibration:
    def read() -> Plan:
        if trajectories is not None and not (
            isinstance(trajectories, Integral) and _FEWEST <= trajectories <= MAX_TRAJECTORIES
        ):
            raise InputError(
                f"calibrate: trajectories = {trajectories!r} is out of range. Give a whole number "
                f"from {_FEWEST} to {MAX_TRAJECTORIES:.0e}, or leave it out."
            )
        config, model = read_source(source, overrides)
        return plan(model or build_model(config), config, trajectories)

    with threadpool_limits(1, "blas"):
        return carry_out(team, team.on_root(read))


@dataclass(frozen=True, eq=False)
class Plan:
    """What every rank needs to know. `sites`, `order` and `stop` are those of the real run."""

    small: Model
    configs: list[Config]
    sites: int
    order: int
    stop: float


def plan(model: Model, config: Config, trajectories: int | None = None) -> Plan:
    small, method = shrink(model, config), config.method
    stop = float(config.times[-1]) or math.inf
    times = _times(small, stop)
    if trajectories is None:
        phase = max(times[-1] * small.fastest_rate(), _USUAL_PHASE)
        trajectories = round(_TRAJECTORIES * _USUAL_PHASE / phase)
    quick = replace(_QUICK, trajectories=-(-trajectories // PARTS) * PARTS, bound=method.bound)
    own = replace(quick, order=method.order, diagonal=method.diagonal)
    methods = [replace(own, sampling=name) for name in dict.fromkeys([*CANDIDATES, *SCHEMES])]
    if method.order > 1:
        methods.append(replace(quick, order=1, sampling="1-1", diagonal="sampled"))
    log.info(f"{config.name}: comparing the sampling schemes on {small.sites} spins")
    configs = [with_method(config, each, times) for each in methods]
    return Plan(small, configs, model.sites, method.order, stop)


def carry_out(team: Team, plan: Plan) -> Calibration:
    small, config = plan.small, plan.configs[0]
    trials = run_trials(team, small, plan.configs)

    def conclude() -> Calibration:
        exact = solve_reference(small, replace(config, method=Method(kind="exact")))
        schemes = compare(trials, exact, plan.order, plan.stop)
        return Calibration(config.name, plan.sites, mean_coupling(small), schemes)

    return team.on_root(conclude)


def _times(small: Model, stop: float) -> Floats:
    """To the horizon, for tau; a run that ends earlier gets as many times within its own span."""
    limits = [(_HORIZON, mean_coupling(small)), (_MOST_PHASE, small.fastest_rate())]
    horizon = min((phase / rate for phase, rate in limits if rate), default=1.0)
    whole = np.linspace(0, horizon, _TIMES)
    if stop >= horizon:
        return whole
    return np.concatenate([np.linspace(0, stop, _TIMES), whole[whole > stop * (1 + 1e-6)]])
