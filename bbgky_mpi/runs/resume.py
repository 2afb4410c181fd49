"""Taking up a run from its result file."""

import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import tomli_w

from bbgky_mpi.calibration.choice import Choice, exact_answer
from bbgky_mpi.config import (
    Config,
    Method,
    Overrides,
    Source,
    parse_config,
    preset_text,
    with_method,
)
from bbgky_mpi.config.presets import find_preset
from bbgky_mpi.ensemble.driver import meets_target
from bbgky_mpi.errors import OtherRun, log
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import stream_fingerprint
from bbgky_mpi.results.checkpoint import Checkpoint
from bbgky_mpi.results.ledger import Share
from bbgky_mpi.results.request import REASONS
from bbgky_mpi.runs.compatibility import (
    OTHER_STREAMS,
    first_difference,
    request_difference,
    streams_of,
)
from bbgky_mpi.runs.stored import StoredRun
from bbgky_mpi.simulation.setup import is_result

_REMEDY = "Restore the setting, give -o another name, or start again with --force alone."
#: The keys of [method] that `auto` does not choose, and that may change from job to job.
_EACH_JOBS = ("seed", "target_error", "threads", "layout", "product", "check_integrator")
#: What these presets had in [method] before they took the stratified estimator.
_FORMER_KEYS = {
    "penning217": {"estimator": "control", "trajectories": 1000},
    "penning217-lab": {"estimator": "control", "trajectories": 1400},
}


class Earlier(StoredRun):
    """What an earlier job left in the output."""

    def with_preset_as_it_was(self, config: Config, source: Source, overrides: Overrides) -> Config:
        """`config`, unless the earlier job ran its preset before that took another estimator."""
        preset, estimator = (
            isinstance(source, str) and find_preset(source),
            self.config.method.estimator,
        )
        if not preset or preset not in _FORMER_KEYS or config.method.estimator == estimator:
            return config
        tables = tomllib.loads(preset_text(preset))
        tables["method"] |= _FORMER_KEYS[preset]
        former = parse_config(tomli_w.dumps(tables), preset, overrides or ())
        if former.method.estimator != estimator:
            return config
        log.info(f'{self.path} keeps its own method, with method.estimator = "{estimator}".')
        return former

    def adopt(self, config: Config, model: Model) -> Config:
        """`config` with the choices that the earlier job made for it, if it is the same run."""
        config, stored = self.adopt_method(config, model), self.config
        if model.disorder and stored.disorder_seed != config.disorder_seed:
            seeds = f"{stored.disorder_seed} against {config.disorder_seed}"
            raise self._refusal(f"it differs in method.seed ({seeds}), which draws the disorder")
        return config

    def adopt_method(self, config: Config, model: Model) -> Config:
        """The same, for any seed."""
        stored = self.config
        if difference := request_difference(self.requested, config):
            raise self._refusal(f"it differs from {config.name} in {difference}")
        if config.method.kind == "auto":
            chosen = {key: stored.method[key] for key in Method.readers() if key not in _EACH_JOBS}
            config = with_method(config, chosen | config.given_keys | {"kind": stored.method.kind})
        left_open = {"step": None, "control_ratio": None, "sampling": "auto"}
        choices = {
            key: getattr(stored.method, key)
            for key, blank in left_open.items()
            if getattr(config.method, key) == blank
        }
        config = replace(config, method=replace(config.method, **choices))
        if difference := first_difference((stored, self.result.model), (config, model)):
            raise self._refusal(f"it differs from {config.name} in {difference}")
        return config

    def continued(self, share: Share) -> Checkpoint:
        """The earlier sums, with `share` as the work to finish."""
        assert self.checkpoint is not None
        if len(self.checkpoint.shares) > 1:
            raise OtherRun(
                f"{self.path}: cannot resume a merge of several seeds, or of shards that ended at "
                "different counts. "
                "Resume the files that went into it, and merge again."
            )
        if streams_of(self.result) not in (None, stream_fingerprint()):
            raise OtherRun(
                f"{self.path}: cannot resume: it ran under {OTHER_STREAMS}. Install that version, "
                "or start again with --force alone."
            )
        (old,) = self.checkpoint.shares
        if old.seed != share.seed:
            raise self._refusal(f"it differs in method.seed ({old.seed} against {share.seed})")
        if (old.shard, old.shards) != (share.shard, share.shards):
            raise self._refusal(
                f"it is shard {old.shard}/{old.shards}, not --shard {share.shard}/{share.shards}"
            )
        if not self.result.complete and old.done and old.done[-1][1] > share.planned:
            raise OtherRun(
                f"{self.path}: cannot resume: it holds trajectories beyond method.trajectories = "
                f"{share.total}. Set that to at least {old.indices(*old.done[-1])[-1] + 1}."
            )
        return replace(self.checkpoint, shares=(share.including(old.done),))

    def suffices(self, config: Config, share: Share) -> bool:
        """Whether `share`, which includes the earlier work, leaves nothing to do."""
        enough = not share.missing() or meets_target(self.result, config, share)
        return self.result.complete and enough

    def _refusal(self, reason: str) -> OtherRun:
        return OtherRun(f"{self.path}: cannot resume: {reason}. {_REMEDY}")


def choice_without_trials(source: Source, config: Config, model: Model) -> Choice | None:
    """For `auto`: the choice of the result that is being repeated, or else an exact answer."""
    if not isinstance(source, Mapping) and is_result(source):
        earlier = Earlier.load(Path(source))
        with suppress(OtherRun):
            chosen = earlier.adopt_method(config, model)
            return Choice(chosen, str(earlier.result.details[REASONS]), earlier.forecast)
    return exact_answer(model, config)
