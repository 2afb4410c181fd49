"""Rank 0's conduct of a sampled run: its goals, its checkpoints and its result."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bbgky_mpi.config import Config
from bbgky_mpi.config.observables import SQUEEZING, targets
from bbgky_mpi.config.values import fold
from bbgky_mpi.ensemble.averages import average
from bbgky_mpi.ensemble.dispatch import Dispatcher
from bbgky_mpi.ensemble.estimators import find_estimator
from bbgky_mpi.errors import log
from bbgky_mpi.limits import FEW_REALISATIONS
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import count_realisations
from bbgky_mpi.progress import Progress
from bbgky_mpi.results.checkpoint import Checkpoint, add_sums
from bbgky_mpi.results.ledger import Share
from bbgky_mpi.results.measured import measured
from bbgky_mpi.results.result import Result

#: `target_error` is tested at fixed counts, so that where a run ends does not depend on the
#: ranks or on interruptions: first at the estimator's `first_goal`, then at this ratio.
_GOAL_RATIO = 1.25

Save = Callable[[Result, Checkpoint], None]


class Driver:
    """`earlier` is what a resumed run already has; its one share is the work to do."""

    def __init__(
        self,
        model: Model,
        config: Config,
        earlier: Checkpoint,
        details: dict[str, str | int | float],
        dispatcher: Dispatcher,
        save: Save | None,
    ) -> None:
        self._model, self._config, self._earlier = model, config, earlier
        self._details, self._dispatcher, self._save = details, dispatcher, save
        (self._share,) = earlier.shares
        self._started = time.monotonic()
        self._next_checkpoint = self._started + config.output.checkpoint_seconds

    def run(self) -> Result:
        """Work to the end or to a stop request, and save. The result may be partial."""
        planned, before = self._share.planned, self._share.count
        with Progress(max(planned, before), before, "trajectories") as progress:

            def watch() -> None:
                progress.update(before + self._dispatcher.finished)
                if self._save and time.monotonic() >= self._next_checkpoint:
                    self._checkpoint()

            for goal in self._goals():
                if not self._dispatcher.run(self._share.missing(goal), watch):
                    break
                self._share = self._share.including([(0, goal)])
                reached = goal < planned and goal == self._share.count
                if reached and meets_target(self._pool()[0], self._config, self._share):
                    self._share = replace(self._share, total=goal * self._share.shards)
                    break
        result = self._checkpoint()
        if result.complete and self._config.method.target_error:
            self._report_targets(result)
        return result

    def _report_targets(self, result: Result) -> None:
        later = result.time[result.time > 0]
        if later.size and later[0] > result.usable_until:
            log.warning(
                "method.target_error says nothing about this run, because no output time after "
                "t = 0 can be used. Add earlier output times, or choose a method that lasts longer."
            )
        elif missed := _missed_targets(result, self._config, self._share):
            disordered = count_realisations(self._model) > 1
            goals = [f"{e:g} dB" if n == SQUEEZING else f"{e:g} for {n}" for n, e in missed.items()]
            log.warning(
                f"method.target_error = {', '.join(goals)} was not reached. Raise "
                "method.trajectories, and continue with --resume"
                + "; or run more disorder.realisations" * disordered
                + "."
            )

    def _goals(self) -> Iterator[int]:
        method = self._config.method
        goal = find_estimator(method.estimator, method.order).first_goal
        while method.target_error and goal < self._share.planned:
            yield goal
            goal = math.ceil(goal * _GOAL_RATIO)
        yield self._share.planned

    def _pool(self) -> tuple[Result, Checkpoint]:
        sums, done = self._dispatcher.pool()
        add_sums(sums, self._earlier.sums)
        checkpoint = replace(self._earlier, sums=sums, shares=(self._share.including(done),))
        seconds = float(self._details["seconds"]) + time.monotonic() - self._started
        details = self._details | {"seconds": seconds}
        return average(checkpoint, self._model, self._config, details), checkpoint

    def _checkpoint(self) -> Result:
        began = time.monotonic()
        result, checkpoint = self._pool()
        if self._save:
            self._save(result, checkpoint)
        # However short the interval, at least half of the time goes to the trajectories.
        now = time.monotonic()
        self._next_checkpoint = now + max(self._config.output.checkpoint_seconds, now - began)
        return result


def meets_target(result: Result, config: Config, share: Share) -> bool:
    return bool(config.method.target_error) and not _missed_targets(result, config, share)


def _missed_targets(result: Result, config: Config, share: Share) -> dict[str, float]:
    """Each of M shards aims at sqrt(M) times the target, so that their merge meets it."""
    present = int(result.details.get("realisations", 1))
    too_few = count_realisations(result.model) > 1 and present < FEW_REALISATIONS
    return {
        name: target
        for name, target in targets(config.method).items()
        if too_few or not _error_of(result, name) <= target * math.sqrt(share.shards)
    }


def _error_of(result: Result, name: str) -> float:
    """That of the best squeezing, or an observable's largest up to `usable_until`; or NaN."""
    if fold(name) == SQUEEZING:
        best = result.best_index()
        return math.nan if best is None else float(result.squeezing_db_err[best])
    series = {fold(label): found for label, found in measured(result).items()}[fold(name)]
    usable = result.time <= result.usable_until
    errors = series.error[usable][np.isfinite(series.value[usable])]
    return float(errors.max()) if errors.size else math.nan
