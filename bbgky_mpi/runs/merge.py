"""Pooling shards, or runs with different seeds."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from bbgky_mpi.arguments import as_path
from bbgky_mpi.ensemble.averages import average
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.models.terms.disorder import Disorder
from bbgky_mpi.plurals import counted
from bbgky_mpi.results.checkpoint import Checkpoint, add_sums
from bbgky_mpi.results.ledger import Share, collapse, missing_shards
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.result_file import ResultFile
from bbgky_mpi.results.summary import report
from bbgky_mpi.runs.compatibility import (
    OTHER_STREAMS,
    first_difference,
    request_difference,
    streams_of,
)
from bbgky_mpi.runs.stored import StoredRun


def merge(
    inputs: Iterable[str | os.PathLike[str]],
    output: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
) -> Result:
    """Pool result files of one model, and write the pooled one to `output` if that is given.

    Raises:
        InputError: for files of different models, or with a trajectory in common.
    """
    is_list = isinstance(inputs, Iterable) and not isinstance(inputs, str)
    paths = [as_path(path, "an input") for path in inputs] if is_list else []
    if not paths:
        raise InputError("merge needs a list of result files.")
    remedy = "Give -o another name, or add --force to replace it."
    claim = (
        None
        if output is None
        else ResultFile(as_path(output, "output"), replace=force, remedy=remedy)
    )
    first_path, *other_paths = paths
    leading, pooled = _load(first_path)
    first, config = leading.result, leading.config
    exhaustive = config.method.is_exhaustive
    # Where the seed draws neither the points nor the disorder, another seed is the same run.
    seedless = exhaustive and (first.model.disorder is None or config.disorder.seed is not None)
    owners = [(first_path, share) for share in pooled.shares]
    seconds = float(first.details["seconds"])
    for path in other_paths:
        other, checkpoint = _load(path)
        _refuse_other_run(leading, other)
        result = other.result
        if streams_of(result) != streams_of(first):
            raise InputError(
                f"{path} and {first_path} do not belong together: one ran under {OTHER_STREAMS}. "
                "Run all of them under one version."
            )
        _refuse_single_realisations(path, first.model.disorder, result.model.disorder)
        for share in checkpoint.shares:
            _refuse_duplicates(path, share, owners, seedless)
        owners += [(path, share) for share in checkpoint.shares]
        add_sums(pooled.sums, checkpoint.sums)
        seconds += float(result.details["seconds"])

    pooled = replace(pooled, shares=collapse([share for _, share in owners]))
    lacking = _report_gaps(owners)
    if len(pooled.shares) == 1 and not exhaustive:
        config = replace(config, method=replace(config.method, trajectories=pooled.shares[0].total))
    details = {**first.details, "seconds": seconds, "merged_files": len(paths)}
    details.pop("shard", None)
    merged = average(pooled, first.model, config, details)
    if lacking:
        merged = replace(merged, complete=False)
    if claim:
        claim.save(merged, pooled)
    log.info(f"Merged {counted(len(paths), 'file')}: {counted(merged.trajectories, 'trajectory')}.")
    report(merged)
    return merged


def _load(path: Path) -> tuple[StoredRun, Checkpoint]:
    stored = StoredRun.load(path)
    if stored.checkpoint is None:
        method = stored.result.details["method"]
        raise InputError(f"{path}: method {method} has no trajectories to pool. Leave it out.")
    return stored, stored.checkpoint


def _refuse_other_run(first: StoredRun, other: StoredRun) -> None:
    names = f"{first.path} and {other.path}"
    asked = first.requested, other.requested
    difference = request_difference(*asked) or first_difference(
        (asked[0], first.result.model), (asked[1], other.result.model)
    )
    if difference:
        raise InputError(
            f"{names} are different runs: they differ in {difference}. "
            "Merge only shards or seeds of one run file."
        )
    if asked[0].method.kind == "auto" and (
        first.second_method != other.second_method
        or first_difference((first.config, first.result.model), (other.config, other.result.model))
    ):
        raise InputError(
            f"{names}: auto chose different methods for them, as it rarely may on unlike "
            f"processors. Run the second again as `run {first.path}`, with its own --shard or "
            "seed: that keeps the first one's choice."
        )


def _refuse_single_realisations(path: Path, first: Disorder | None, other: Disorder | None) -> None:
    if first and other and first.realisations == 1 and first.seed != other.seed:
        raise InputError(
            f"{path}: a run with disorder.realisations = 1 counts as a fixed model, and the seeds "
            "give different ones. For one realisation a job, set realisations = M and use "
            "--shard K/M."
        )


def _refuse_duplicates(
    path: Path, share: Share, owners: list[tuple[Path, Share]], seedless: bool
) -> None:
    for owner, other in owners:
        index = share.common_trajectory(replace(other, seed=share.seed) if seedless else other)
        if index is not None:
            raise InputError(
                f"{owner} and {path} both hold trajectory {index} of seed {share.seed}: a "
                "duplicate would count twice. Leave one out, or run it with another method.seed."
            )


def _report_gaps(owners: list[tuple[Path, Share]]) -> bool:
    for path, share in owners:
        if share.missing():
            log.warning(
                f"{path} is unfinished: {share.count:,} of {counted(share.planned, 'trajectory')}."
            )
    lacking = missing_shards([share for _, share in owners])
    for (seed, shards), numbers in lacking.items():
        names = ", ".join(f"{number}/{shards}" for number in numbers)
        log.warning(f"Missing shards of seed {seed}: {names}. Run them, and merge again.")
    return bool(lacking)
