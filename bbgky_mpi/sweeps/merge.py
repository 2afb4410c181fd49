"""Putting the shards of a sweep together."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

from bbgky_mpi.arguments import as_path
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.results.result_file import ResultFile
from bbgky_mpi.sweeps.scan import Sweep
from bbgky_mpi.sweeps.storage import load_sweep, read_sweep, write_sweep


def merge_sweeps(
    inputs: Sequence[str | os.PathLike[str]], output: str | os.PathLike[str], *, force: bool = False
) -> Sweep:
    """Write the shards of one sweep to `output`, and return the whole.

    Raises:
        InputError: for shards of different sweeps, or with a point in common.
    """
    if isinstance(inputs, str | os.PathLike) or not isinstance(inputs, Iterable):
        raise InputError("inputs is not a list of files. Give the paths of the shards as one.")
    if not (paths := [as_path(path, "an input") for path in inputs]):
        raise InputError("There is nothing to merge. Give the files of the sweep's shards.")
    remedy = "Give -o another name, or add --force to replace it."
    file = ResultFile(as_path(output, "output"), replace=force, remedy=remedy)
    owners: dict[int, Path] = {}
    images: dict[int, Callable[[], bytes]] = {}
    with ExitStack() as stack:
        shards = [(path, *stack.enter_context(read_sweep(path))) for path in paths]
        first, grid, _ = shards[0]
        for path, other, points in shards:
            if other != grid or other.origin != grid.origin:
                raise InputError(
                    f"{first} and {path} are different sweeps: they differ in the run file, --set "
                    "or --over. Merge only shards of one sweep."
                )
            for number in sorted(points.keys() & owners.keys()):
                raise InputError(
                    f"{owners[number]} and {path} both hold the point {grid.label(number)}. "
                    "Leave one out."
                )
            owners |= dict.fromkeys(points, path)
            images |= points
        file.write(lambda stream: write_sweep(stream, grid, images))
    merged = load_sweep(file.path)
    if not merged.complete:
        log.warning("Some points are missing or partial. Run their shards, and merge again.")
    return merged
