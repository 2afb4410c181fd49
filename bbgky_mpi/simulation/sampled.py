"""A sampled run on every rank of a team."""

from dataclasses import dataclass, field

from bbgky_mpi.config import Config, Method
from bbgky_mpi.ensemble.accumulator import Accumulator
from bbgky_mpi.ensemble.dispatch import Dispatcher, serve
from bbgky_mpi.ensemble.driver import Driver, Save
from bbgky_mpi.ensemble.second_method import make_accumulator
from bbgky_mpi.errors import InputError, RunError, log
from bbgky_mpi.models.model import Model
from bbgky_mpi.parallel import Team, warn_of_too_few_cores
from bbgky_mpi.plurals import counted
from bbgky_mpi.results.checkpoint import Checkpoint, Sums
from bbgky_mpi.results.forecast import Forecast
from bbgky_mpi.results.ledger import Share
from bbgky_mpi.results.result import Result
from bbgky_mpi.stopping import StopRequest


@dataclass(frozen=True, eq=False)
class Job:
    """What every rank needs to know. `details` go into the result."""

    model: Model
    config: Config
    share: Share
    details: dict[str, str | int | float] = field(default_factory=dict)
    forecast: Forecast | None = None

    def accumulator(self) -> Accumulator:
        second = self.forecast.second_method if self.forecast else ""
        return make_accumulator(self.model, self.config, self.share, second)


def method_label(method: Method) -> str:
    estimator = "" if method.estimator == "plain" else f", {method.estimator}"
    clusters = {1: "", 2: " on pairs"}.get(
        method.cluster_size, f" on clusters of {method.cluster_size}"
    )
    damping = f", damping {method.damping:g}" if method.damping else ""
    return f"order {method.order}{clusters}, {method.sampling_name}{damping}{estimator}"


def run_sampled(
    team: Team, job: Job, stop: StopRequest, earlier: Sums | None = None, save: Save | None = None
) -> Result | None:
    """The result on rank 0, which alone needs the `earlier` sums and `save`; None elsewhere."""
    accumulator = job.accumulator()
    warn_of_too_few_cores(team, job.config.method.threads)
    if team.rank:
        serve(team, accumulator, stop)
        return team.on_root(lambda: None)

    details = {"seconds": 0.0} | job.details
    details |= {"method": method_label(job.config.method), "kernel": str(accumulator.evolver.path)}
    details |= {"ranks": team.size}
    if job.share.shards > 1:
        details["shard"] = f"{job.share.shard}/{job.share.shards}"
    log.info(
        f"{job.config.name}: {job.model.sites} spins, {details['method']}; "
        f"{counted(job.share.planned, 'trajectory')} on {counted(team.size, 'rank')} "
        f"({details['kernel']})"
    )
    if accumulator.evolver.path.threads < job.config.method.threads:
        log.warning(
            f"{job.config.name}: method.threads has no effect on this kernel; use more ranks"
        )
    dispatcher = Dispatcher(team, accumulator, stop)
    checkpoint = Checkpoint(earlier or {}, (job.share,), job.config.method.estimator, job.forecast)
    results = []

    def lead() -> None:
        try:
            results.append(
                Driver(job.model, job.config, checkpoint, details, dispatcher, save).run()
            )
        except (InputError, RunError):
            dispatcher.end()
            raise
        dispatcher.end()

    team.on_root(lead)
    return results[0]
