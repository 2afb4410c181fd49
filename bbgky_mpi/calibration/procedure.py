"""`calibrate`: one call that every rank makes."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from bbgky_mpi.calibration import report, time_grids
from bbgky_mpi.calibration.budget import FEWEST_SITES, Check, plan_check
from bbgky_mpi.calibration.choice import Choice, choose, exact_answer
from bbgky_mpi.calibration.convergence import Convergence, converge
from bbgky_mpi.calibration.scores import Comparison, candidates, compare
from bbgky_mpi.calibration.small_model import MOST_SITES, mean_coupling, solvable
from bbgky_mpi.calibration.trials import (
    FEWEST,
    QUICK,
    Runner,
    across_realisations,
    conduct,
    round_up,
    run_trials,
    trial_config,
)
from bbgky_mpi.config import Config, Method, Overrides, Source, with_method
from bbgky_mpi.config.schema import Sampling
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import MAX_SITES, MAX_TRAJECTORIES
from bbgky_mpi.models.algebra import dimension
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import count_realisations
from bbgky_mpi.models.terms.collective_decay import CollectiveDecay
from bbgky_mpi.parallel import Team, join
from bbgky_mpi.references.solvers import solve_reference
from bbgky_mpi.results.continuation import read_moments
from bbgky_mpi.sampling import SCHEMES
from bbgky_mpi.simulation.memory import available_memory
from bbgky_mpi.simulation.setup import read_source
from bbgky_mpi.trajectories.support import check_terms, known_terms

#: The sample of each scheme. So that the cost stays the same, it is smaller in proportion where a
#: trajectory has more steps or more unknowns than these.
_TRAJECTORIES, _USUAL_STEPS, _USUAL_UNKNOWNS = 16_384, 40, 9 * math.comb(MOST_SITES, 2)
#: The keys of [method] that the comparison of the schemes and the check take from the run file.
_SCHEME_KEYS = ("order", "sampling", "diagonal", "bound", "noise")


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` found. `print` gives the report.

    Attributes:
        sites: of the model before it was shrunk.
        mean_coupling: sum_{i != j} sum_m |J^m_ij| / N. The paper's rescaled tau is tau times this.
        schemes: each scheme's score on the small model.
        convergence: order 2 against order 3; None if skipped, and above spin 1/2.
        choice: what method.kind = "auto" would choose, with its `.config.method` and its
            `.reasons`; None if the check is skipped.
    """

    name: str
    sites: int
    mean_coupling: float
    schemes: Comparison
    convergence: Convergence | None = None
    choice: Choice | None = None

    @property
    def sampling(self) -> str:
        """The recommended scheme."""
        return self.schemes.best[0]

    @property
    def verdict(self) -> str:
        return report.verdict(self.schemes)

    def __str__(self) -> str:
        parts = self.name, self.sites, self.mean_coupling, self.schemes, self.convergence
        return "\n\n".join([report.describe(*parts), *report.choice(self.choice)])


def calibrate(
    source: Source,
    *,
    overrides: Overrides = (),
    trajectories: int | None = None,
    check: bool = True,
    check_sites: int | Literal["all"] | None = None,
    check_trajectories: int | None = None,
    comm: Any = None,
) -> Calibration:
    """Do what `bbgky-mpi calibrate` does. Every rank calls it, and every rank gets the outcome.

    Args:
        source, overrides, comm: as for `run`.
        trajectories: for each scheme. The default is what `sampling = "auto"` uses.
        check: whether to compare orders 2 and 3, and to make the choice of method.kind = "auto".
        check_sites: the most spins in that check, or "all". By default, as many as take seconds.
        check_trajectories: for each of its orders.

    Raises:
        InputError: on every rank, for bad input.
    """
    options = Options(trajectories, check, check_sites, check_trajectories)
    with join(comm) as team:
        return calibrate_source(team, source, overrides, options)


@dataclass(frozen=True)
class Options:
    """The arguments of `calibrate` that have these names."""

    trajectories: int | None
    check: bool
    check_sites: int | Literal["all"] | None
    check_trajectories: int | None

    @property
    def most_sites(self) -> int | None:
        return MAX_SITES if self.check_sites == "all" else self.check_sites

    def refuse_slips(self) -> None:
        for name, value, least, most in (
            ("trajectories", self.trajectories, FEWEST, MAX_TRAJECTORIES),
            ("check-sites", self.most_sites, FEWEST_SITES, MAX_SITES),
            ("check-trajectories", self.check_trajectories, FEWEST, MAX_TRAJECTORIES),
        ):
            if value is not None and not (isinstance(value, Integral) and least <= value <= most):
                raise InputError(
                    f"calibrate: --{name} {value!r} is out of range. Give a whole number "
                    f"from {least} to {most:g}, or leave it out."
                )
        if not self.check and (self.check_sites or self.check_trajectories):
            raise InputError(
                "calibrate: --check-sites and --check-trajectories size the convergence check, "
                "which --no-check skips. Leave out one or the other."
            )


def calibrate_source(
    team: Team, source: Source, overrides: Overrides, options: Options
) -> Calibration:
    pools = team.gather(available_memory())

    whole: list[tuple[Model, Config]] = []

    def read() -> tuple[Plan, Check | None, Sampling]:
        options.refuse_slips()
        config, model = read_source(source, overrides)
        model, check = model or build_model(config, read_moments), None
        is_auto = config.method.kind == "auto"
        whole.append((model, config if is_auto else with_method(config, {"kind": "auto"})))
        if is_auto:
            keys = {key: value for key, value in config.given_keys.items() if key in _SCHEME_KEYS}
            config = with_method(config, keys)
        check_terms(model, config.method.order, config.method.cluster_size > 1)
        is_known = {type(t) for t in model.terms if t.acts} <= {*known_terms(3, model.spin)}
        if options.check and model.spin == 0.5 and is_known:
            check = plan_check(model, config, pools, options.most_sites, options.check_trajectories)
        return plan(model, config, options.trajectories), check, config.method.sampling

    with threadpool_limits(1, "blas"):
        schemes, check, sampling = team.on_root(read)
        found = carry_out(team, schemes)
        if check is not None:
            sampling = found.sampling if sampling == "auto" else sampling
            found = replace(found, convergence=converge(team, check, sampling))
        if options.check:
            choice = conduct(team, lambda run: _choice(*whole[0], run))
            found = replace(found, choice=choice)
        return found


def _choice(model: Model, config: Config, run: Runner) -> Choice | None:
    """A model that cannot be run still has the rest of its report."""
    try:
        return exact_answer(model, config) or choose(model, config, run)
    except InputError as error:
        log.warning(f'method.kind = "auto" has nothing to choose: {error}')
        return None


@dataclass(frozen=True, eq=False)
class Plan:
    """For the schemes, on every rank. `sites`, `order` and `stop` are those of the real run."""

    small: Model
    configs: list[Config]
    sites: int
    order: int
    stop: float


def plan(model: Model, config: Config, trajectories: int | None = None) -> Plan:
    small, method, stop = solvable(model, config), config.method, time_grids.run_stop(config)
    times = time_grids.scheme_times(small, stop)
    total = round_up(trajectories or _default_sample(small, method.order, times[-1]))
    methods = _methods(small, method, replace(QUICK, trajectories=total, bound=method.bound))
    log.info(f"{config.name}: comparing the sampling schemes on {small.sites} spins")
    configs = [trial_config(config, each, times) for each in methods]
    return Plan(small, configs, model.sites, method.order, stop)


def carry_out(team: Team, plan: Plan) -> Calibration:
    small, config = plan.small, plan.configs[0]
    parts = across_realisations(int(config.method.trajectories), count_realisations(small))
    trials = run_trials(team, small, plan.configs, parts)

    def conclude() -> Calibration:
        exact = solve_reference(small, replace(config, method=Method(kind="exact")))
        schemes = compare(trials, exact, plan.order, plan.stop)
        return Calibration(config.name, plan.sites, mean_coupling(small), schemes)

    return team.on_root(conclude)


def _default_sample(small: Model, order: int, stop: float) -> float:
    unknowns = math.comb(small.sites, order) * (dimension(small.spin) ** 2 - 1) ** order
    steps = time_grids.count_steps(small, stop)
    return _TRAJECTORIES / max(1, steps / _USUAL_STEPS) / max(1, unknowns / _USUAL_UNKNOWNS)


def _methods(small: Model, run: Method, quick: Method) -> list[Method]:
    """The schemes at the run's order, and order 1 beside them if it can hold the initial state."""
    names = dict.fromkeys([*candidates(small), *(SCHEMES if small.spin == 0.5 else ())])
    methods = [replace(quick, order=run.order, sampling=n, diagonal=run.diagonal) for n in names]
    if run.order > 1 and small.cumulants is None:
        methods.append(replace(quick, order=1, sampling="1-1", diagonal="sampled"))
    # Damping shrinks the sampled i = j terms.
    is_collective = small.find(CollectiveDecay) is not None
    if small.rates is None and not is_collective:
        return methods
    noisy: dict[str, Any] = (
        {"noise": True, "integrator": "rk4"} if run.noise or is_collective else {}
    )
    return [replace(m, diagonal="exact", **noisy if m.order == 1 else {}) for m in methods]
