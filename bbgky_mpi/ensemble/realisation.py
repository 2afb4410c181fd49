"""One realisation of the model, ready to run trajectories. Without disorder, it is the model."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config, Method
from bbgky_mpi.ensemble import reruns
from bbgky_mpi.ensemble.control import cheap_method
from bbgky_mpi.ensemble.sums import Sums, add_by_block
from bbgky_mpi.models.disorder import realise
from bbgky_mpi.models.model import Model
from bbgky_mpi.sampling import RandomPoints, make_sampler
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.evolver import MOMENTS, Evolver, Poll, Trajectories
from bbgky_mpi.trajectories.path import find_path

#: The most that a batch's phase points and moments may take.
BATCH_BYTES = 2**24
_CHEAP_STREAM = 1
_NO_PAIRS = np.empty(0, np.int64)


def count_realisations(model: Model) -> int:
    return model.disorder.realisations if model.disorder else 1


def most_in_memory(evolver: Evolver, sites: int, times: int) -> int:
    numbers = (evolver.path.components + 1) * sites + (MOMENTS + 1) * times
    return max(1, BATCH_BYTES // (8 * numbers * evolver.lanes)) * evolver.lanes


@dataclass(frozen=True, eq=False)
class Batch:
    """Trajectories, with sums over all the model's sites and the whole i = j terms.

    Under the control estimator, `paired` has each one's moments at order 1, and `cheap` the mean
    of those of its further trajectories.
    """

    weights: Floats
    trajectories: Trajectories
    rerun_sums: Sums
    paired: Floats | None = None
    cheap: Floats | None = None


class Realisation:
    def __init__(self, whole: Model, config: Config, index: int) -> None:
        method, (model, self._occupied) = config.method, realise(whole, index)
        if whole.disorder and any(whole.disorder.jitter) and method.step:
            # Sites that jitter brings close turn faster than the step was chosen for.
            slower = min(1, whole.fastest_rate() / (model.fastest_rate() or 1))
            method = replace(method, step=method.step * (slower or 1))
            config = replace(config, method=method)
        self.index, self._sites, self._pair_indices = index, whole.sites, config.pair_indices
        self._sampler = make_sampler(model, method.sampling, method.trajectories, method.seed)
        self._repeats = 1 if self._sampler.size is None else count_realisations(whole)
        self._model, self._method, self._times = model, method, config.times
        self._rerun_group = reruns.group_size(method, whole) if method.check_integrator else 0
        self._cheap = _CheapSample(model, config) if method.estimator == "control" else None

    @functools.cached_property
    def evolver(self) -> Evolver:
        return Evolver(self._model, self._method, self._times, self._pair_indices)

    def run(self, indices: range, poll: Poll) -> Batch:
        """Enumerated, every realisation gets every point: trajectory k takes point k // R."""
        first, step = indices.start // self._repeats, max(1, indices.step // self._repeats)
        points, weights = self._sampler.draw(range(first, first + len(indices) * step, step))
        found = self.evolver.evolve(points, weights, poll, indices=indices)
        if found.pair_sums is not None:
            sites, alive = np.arange(len(self._occupied)), weights @ found.alive
            found.pair_sums[:, sites, sites] += alive[
                self._pair_indices, None, None, None
            ] * np.eye(3)
        controls = self._cheap.evolve(indices, points, poll) if self._cheap else ()
        found, rerun_sums = self._with_vacancies(found), {}
        if self._rerun_group and (chosen := reruns.is_rerun(indices, self._rerun_group)).any():
            is_whole = chosen.all() and (weights == 1).all()
            rerun_sums = self._rerun(points[chosen], found if is_whole else None, poll)
        return Batch(weights, found, rerun_sums, *controls)

    def _rerun(self, points: Floats, found: Trajectories | None, poll: Poll) -> Sums:
        """`found` is the outcome of these very points, if that is at hand."""

        def evolve(method: Method) -> Trajectories:
            path = find_path(Equations.of(self._model), method)
            narrow = replace(path, groups=1) if path.product == "blas" else path
            evolver = Evolver(self._model, method, self._times, _NO_PAIRS, narrow)
            return self._with_vacancies(evolver.evolve(points, np.ones(len(points)), poll))

        del self.evolver  # The two never take memory at once. It is built again when needed.
        found = found or evolve(self._method)
        return reruns.differences(found, evolve(reruns.tighter(self._method)), self._sites)

    def _with_vacancies(self, found: Trajectories) -> Trajectories:
        occupied, sites = self._occupied, self._sites
        if len(occupied) == sites:
            return found
        site_sums, pair_sums = np.zeros((found.alive.shape[1], sites, 3)), None
        site_sums[:, occupied] = found.site_sums
        if found.pair_sums is not None:
            pair_sums = np.zeros((len(found.pair_sums), sites, sites, 3, 3))
            pair_sums[:, occupied[:, None], occupied] = found.pair_sums
        return replace(found, site_sums=site_sums, pair_sums=pair_sums)


class _CheapSample:
    """Order 1 for the control estimator. Trajectory k brings cheap ones k r ... (k + 1) r - 1
    from a stream of their own, so they are resumed, sharded and merged along with it."""

    def __init__(self, model: Model, config: Config) -> None:
        method = config.method
        assert method.control_ratio is not None
        self._ratio = method.control_ratio
        self._sampler = RandomPoints(model, method.sampling, method.seed, _CHEAP_STREAM)
        self._evolver = Evolver(
            replace(model, cumulants=None), cheap_method(method), config.times, _NO_PAIRS
        )
        self._batch = most_in_memory(self._evolver, model.sites, len(config.times))

    def _moments(self, points: Floats, poll: Poll) -> Floats:
        return self._evolver.evolve(points, np.ones(len(points)), poll, by_site=False).moments

    def evolve(self, indices: range, points: Floats, poll: Poll) -> tuple[Floats, Floats]:
        """The order-1 moments of `points`, and the mean of each one's further trajectories."""
        paired = self._moments(points, poll)
        means = np.zeros_like(paired)
        for first in range(0, len(indices) * self._ratio, self._batch):
            last = min(first + self._batch, len(indices) * self._ratio)
            owners, offsets = np.divmod(np.arange(first, last), self._ratio)
            numbers = (indices.start + owners * indices.step) * self._ratio + offsets
            runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
            drawn = [self._sampler.draw(range(run[0], run[-1] + 1))[0] for run in runs]
            moments = self._moments(np.concatenate(drawn), poll)
            add_by_block(means, owners, np.full(len(owners), 1 / self._ratio), moments)
        return paired, means
