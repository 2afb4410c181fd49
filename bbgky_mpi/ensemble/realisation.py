"""One realisation of the model, ready to run trajectories. Without disorder, it is the model."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Config, Method
from bbgky_mpi.ensemble import reruns
from bbgky_mpi.ensemble.estimators import find_estimator
from bbgky_mpi.ensemble.observable_sums import has_excess, reruns_observe
from bbgky_mpi.ensemble.sums import BLOCKS, add_by_block
from bbgky_mpi.ensemble.tally import Tally
from bbgky_mpi.models.clusters import among_occupied
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import count_realisations, realise
from bbgky_mpi.observables import ObservableSet
from bbgky_mpi.results.checkpoint import Sums
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.evolver import Evolver, Poll, Trajectories
from bbgky_mpi.trajectories.path import find_path

_NO_PAIRS = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Batch:
    """Trajectories, with sums over all the model's sites and the whole i = j terms.

    `companions` is what the estimator ran beside them. `group_sums` are those of the observables,
    for the groups that the batch falls into.
    """

    weights: Floats
    trajectories: Trajectories
    rerun_sums: Sums
    companions: tuple[Floats, ...]
    group_sums: Sums


def step_factor(whole: Model, realised: Model) -> float:
    """method.step is for the stored sites. Where sites move, it follows the fastest rate: both ways
    in a cloud, and under jitter only downwards."""
    disorder = whole.disorder
    if disorder is None or not disorder.moves_sites:
        return 1.0
    stored, own = whole.fastest_rate(), realised.fastest_rate()
    if disorder.cloud and disorder.cloud.longer_steps:
        return stored / own if stored and own else 1.0
    return min(1, stored / (own or 1)) or 1.0


class Realisation:
    def __init__(
        self, whole: Model, config: Config, index: int, observables: ObservableSet | None = None
    ) -> None:
        method, (model, self._occupied) = config.method, realise(whole, index)
        if method.step:
            method = replace(method, step=method.step * step_factor(whole, model))
            config = replace(config, method=method)
        if method.clusters and model.sites < whole.sites:
            method = replace(method, clusters=among_occupied(method.clusters, self._occupied))
        self.index, self._sites, self._pair_indices = index, whole.sites, config.pair_indices
        estimator, count = find_estimator(method.estimator, method.order), count_realisations(whole)
        period = count if count > 1 else BLOCKS
        self._sampler = estimator.sampler(model, method, period)
        self._repeats = 1 if self._sampler.size is None else count
        self._model, self._method, self._times = model, method, config.times
        self._rerun_group = reruns.group_size(method, whole) if method.check_integrator else 0
        self._by_site = config.output.sites
        self._meter, self.readout = None, None
        if observables:
            self._meter = observables.meter(model, self._occupied, estimator.symmetry(whole).axis)
            self.readout = self._meter.readout if self._meter.readout.size else None
        self._reruns_observe = observables and reruns_observe(observables.width, config)
        self._has_excess = has_excess(config)
        self._companion = estimator.companion(model, config, self.readout, period)

    @functools.cached_property
    def evolver(self) -> Evolver:
        return Evolver(
            self._model, self._method, self._times, self._pair_indices, readout=self.readout
        )

    def run(self, indices: range, poll: Poll, groups: Ints | None = None) -> Batch:
        """Enumerated, every realisation gets every point: trajectory k takes point k // R.

        `groups` count from 0, and say which trajectories' observables are summed together.
        """
        first, step = indices.start // self._repeats, max(1, indices.step // self._repeats)
        groups = np.zeros(len(indices), np.int64) if groups is None else groups
        points, weights = self._sampler.draw(range(first, first + len(indices) * step, step))
        found = self.evolver.evolve(
            points,
            weights,
            poll,
            by_site=self._by_site,
            indices=indices,
            groups=groups if self.readout else None,
        )
        if found.pair_sums is not None:
            sites, alive = np.arange(len(self._occupied)), weights @ found.alive
            found.pair_sums[:, sites, sites] += alive[
                self._pair_indices, None, None, None
            ] * np.eye(3)
        tally = None
        if self._has_excess and found.readings is not None:
            tally = Tally(groups, np.zeros_like(found.readings))
        companions = self._companion(indices, points, poll, tally)
        group_sums = self._group_sums(groups, weights, found, tally)
        found, rerun_sums = self._with_vacancies(found), {}
        if self._rerun_group and (chosen := reruns.is_rerun(indices, self._rerun_group)).any():
            is_whole = chosen.all() and (weights == 1).all()
            rerun_sums = self._rerun(
                np.array(indices)[chosen], points[chosen], found if is_whole else None, poll
            )
        return Batch(weights, found, rerun_sums, companions, group_sums)

    def _group_sums(
        self, groups: Ints, weights: Floats, found: Trajectories, tally: Tally | None
    ) -> Sums:
        if self._meter is None:
            return {}
        alive = np.zeros((groups.max() + 1, len(self._times)))
        add_by_block(alive, groups, weights, found.alive)
        readings = np.empty((*alive.shape, 0)) if found.readings is None else found.readings
        sums = {"observed": self._meter.sums(readings, alive), "observed_alive": alive}
        if tally is not None:
            sums["observed_excess"] = self._meter.sums(tally.readings, np.zeros_like(alive))
        return sums

    def _rerun(self, indices: Ints, points: Floats, found: Trajectories | None, poll: Poll) -> Sums:
        """`found` is the outcome of these very points, if that is at hand."""
        readout = self.readout if self._reruns_observe else None
        groups = np.zeros(len(points), np.int64) if readout else None

        def evolve(method: Method) -> Trajectories:
            path = find_path(Equations.of(self._model), method)
            narrow = replace(path, groups=1) if path.product == "blas" else path
            evolver = Evolver(self._model, method, self._times, _NO_PAIRS, narrow, readout=readout)
            return self._with_vacancies(
                evolver.evolve(
                    points,
                    np.ones(len(points)),
                    poll,
                    by_site=self._by_site,
                    indices=indices,
                    groups=groups,
                )
            )

        del self.evolver  # The two never take memory at once. It is built again when needed.
        found = found or evolve(self._method)
        tight = evolve(reruns.tighter(self._method))
        sums = reruns.differences(found, tight, self._sites)
        if readout and self._meter:
            sums["rerun_observed"] = self._meter.sums(
                reruns.reading_differences(found, tight), np.zeros(len(self._times))
            )
        return sums

    def _with_vacancies(self, found: Trajectories) -> Trajectories:
        occupied, sites = self._occupied, self._sites
        if len(occupied) == sites or found.site_sums is None:
            return found
        site_sums, site_squares = np.zeros((2, found.alive.shape[1], sites, 3))
        site_sums[:, occupied], site_squares[:, occupied] = found.site_sums, found.site_squares
        pair_sums = None
        if found.pair_sums is not None:
            pair_sums = np.zeros((len(found.pair_sums), sites, sites, 3, 3))
            pair_sums[:, occupied[:, None], occupied] = found.pair_sums
        return replace(found, site_sums=site_sums, site_squares=site_squares, pair_sums=pair_sums)
