"""The plain estimator, and with it the places at which a better one can step in."""

from collections.abc import Callable
from typing import ClassVar

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Config, Method
from bbgky_mpi.ensemble.sums import BLOCKS
from bbgky_mpi.ensemble.symmetry import Symmetry
from bbgky_mpi.ensemble.tally import Tally
from bbgky_mpi.models.model import Model
from bbgky_mpi.results.checkpoint import Sums
from bbgky_mpi.results.result import Result
from bbgky_mpi.sampling import Sampler, make_sampler
from bbgky_mpi.trajectories.evolver import Poll, Trajectories
from bbgky_mpi.trajectories.readout import Readout

#: Runs what goes with some trajectories, given their indices and phase points. It adds the
#: excess of the observables to the tally, if there is one.
Companion = Callable[[range, Floats, Poll, Tally | None], tuple[Floats, ...]]


class Estimator:
    """The plain mean over the trajectories that are alive."""

    #: As method.estimator and the result file have it.
    name: ClassVar[str] = "plain"
    #: `target_error` is first tested at this count, where an error bar can be believed.
    first_goal: ClassVar[int] = 256

    def default_ratio(self, sites: int) -> int | None:
        """Of method.control_ratio."""
        return None

    def sampler(self, model: Model, method: Method, period: int) -> Sampler:
        """Trajectories that are a multiple of `period` apart share their block and realisation."""
        return make_sampler(model, method.sampling, method.trajectories, method.seed)

    def shapes(self, times: int) -> dict[str, tuple[int, ...]]:
        """Its own sums."""
        return {}

    def companion_method(self, method: Method) -> Method | None:
        """That of the further trajectories that it runs, if any."""
        return None

    def companion(
        self, model: Model, config: Config, readout: Readout | None = None, period: int = BLOCKS
    ) -> Companion:
        """For one realisation of the model."""
        return lambda indices, points, poll, tally: ()

    def add(
        self, sums: Sums, blocks: Ints, times: Floats, batch: Trajectories, *companions: Floats
    ) -> None:
        """Add a batch, and what its companion gave, to its own sums."""

    def symmetry(self, model: Model) -> Symmetry:
        """The one by which it sets moments to zero."""
        return Symmetry()

    def block_moments(self, sums: Sums, times: Floats, symmetry: Symmetry) -> Floats:
        """Each block's sums of the moments, (B, T, MOMENTS)."""
        return sums["moments"]

    def reconcile(self, result: Result, sums: Sums) -> None:
        """Make the plain averages of the sites and pairs add up to the moments, in place."""
