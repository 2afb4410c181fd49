"""Checks on the arguments of the Python API that no run file key covers."""

import os
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from bbgky_mpi.errors import InputError


def as_path(value: Any, name: str) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in os.fspath(value):
        raise InputError(f"{name} is a {type(value).__name__} that names no file. Give a path.")
    return Path(value)


def as_shard(value: Any) -> tuple[int, int]:
    is_pair = isinstance(value, tuple | list) and len(value) == 2
    if not is_pair or not all(isinstance(number, Integral) for number in value):
        raise InputError(f"shard = {value!r} is not two whole numbers. The third of 8 is (3, 8).")
    shard, shards = map(int, value)
    if not 1 <= shard <= shards:
        raise InputError(f"--shard {shard}/{shards}: K/M needs 1 <= K <= M. Count from 1.")
    return shard, shards


def as_comm(value: Any) -> Any:
    if value is not None and not hasattr(value, "Dup"):
        raise InputError(f"comm is a {type(value).__name__}. Give an mpi4py communicator, or None.")
    return value


def as_seconds(value: Any, name: str) -> float | None:
    if value is not None and not (isinstance(value, Real) and float(value) >= 0):
        raise InputError(f"{name} = {value!r} is not a time. Give a number of seconds.")
    return None if value is None else float(value)
