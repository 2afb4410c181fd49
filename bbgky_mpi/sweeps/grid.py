"""The keys of a sweep, and the values that each takes."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from bbgky_mpi.config.messages import shown
from bbgky_mpi.config.settings import to_toml_value
from bbgky_mpi.config.syntax import parse_override
from bbgky_mpi.config.values import STORED, fold
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_SWEEP_KEYS, MAX_SWEEP_POINTS

#: "table.key=V1,V2" strings, or {"table.key": values}.
Over = Iterable[str] | Mapping[str, Any]

_RANGE = re.compile(r"([^:,]+):([^:,]+):\s*(\d{1,15})")
#: Quoted text, or else one character.
_TOKEN = re.compile(r'"(?:\\.|[^"\\])*"|\'[^\']*\'|.', re.DOTALL)


@dataclass(frozen=True)
class SweepGrid:
    """Each value is held as TOML. Points are numbered with the last key running fastest.

    `origin` is a checksum of the points' run files, by which shards know each other.
    """

    keys: tuple[str, ...]
    values: tuple[tuple[str, ...], ...]
    origin: str = field(default="", compare=False)

    @classmethod
    def of(cls, over: Over) -> "SweepGrid":
        if isinstance(over, Mapping):
            axes = [(fold(key), _listed(key, values)) for key, values in over.items()]
        else:
            axes = [_parse_axis(text) for text in ([over] if isinstance(over, str) else over)]
        if not 1 <= len(axes) <= MAX_SWEEP_KEYS:
            raise InputError(
                f"a sweep takes 1 to {MAX_SWEEP_KEYS} keys, as in --over couplings.alpha=1,2,3"
            )
        _check_count(math.prod(len(values) for _, values in axes))
        keys = tuple(key for key, _ in axes)
        grid = cls(keys, tuple(tuple(_spelled(key, v) for v in values) for key, values in axes))
        for key, values in zip(keys, grid.values, strict=True):
            if keys.count(key) > 1 or len(set(values)) < len(values):
                raise InputError(
                    f"--over {key}: the key or one of its values comes twice; keep one"
                )
        return grid

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.values))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def place(self, number: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(number, self.shape)))

    def settings(self, number: int) -> list[str]:
        """What --set would take for this point."""
        axes = zip(self.keys, self.values, self.place(number), strict=True)
        return [f"{key}={values[index]}" for key, values, index in axes]

    def label(self, number: int) -> str:
        return ", ".join(setting.replace("=", " = ", 1) for setting in self.settings(number))

    def coordinates(self, axis: int) -> np.ndarray:
        """Numbers, if each value is one or a list of one. Otherwise text."""
        values = [parse_override(f"key={text}")[1] for text in self.values[axis]]
        singles = [v[0] if isinstance(v, list) and len(v) == 1 else v for v in values]
        if all(isinstance(v, Real) and not isinstance(v, bool) for v in singles):
            return np.array(singles)
        texts = zip(values, self.values[axis], strict=True)
        return np.array([v if isinstance(v, str) else text for v, text in texts], object)


def _check_count(count: int) -> None:
    if count > MAX_SWEEP_POINTS:
        raise InputError(
            f"the sweep has {count:,} points, and the limit is {MAX_SWEEP_POINTS:,}; "
            "take fewer values, or make several sweeps"
        )


def _listed(key: str, values: Any) -> list[Any]:
    if not (isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) > 0):
        raise InputError(f"the values of {key} must be a list, not {shown(values)}")
    _check_count(len(values))
    if not len(values):
        raise InputError(f"{key} has no values; give at least one")
    return list(values)


def _parse_axis(text: str) -> tuple[str, list[Any]]:
    key, _, rest = (part.strip() for part in str(text).partition("="))
    if found := _RANGE.fullmatch(rest):
        _check_count(int(found[3]))
        try:
            ends = float(found[1]), float(found[2])
        except ValueError:
            ends = math.nan, math.nan
        if not all(map(math.isfinite, ends)):
            raise InputError(f"--over {key}: write a range as FIRST:LAST:COUNT, as in 0:3:7")
        return fold(key), _listed(
            key, [float(f"{v:.15g}") for v in np.linspace(*ends, int(found[3]))]
        )
    words = _split(rest)
    if not key or not all(word.strip() for word in words):
        raise InputError(f"cannot read --over {shown(text)}; write table.key=V1,V2,...")
    _check_count(len(words))
    return fold(key), [parse_override(f"{key}={word}")[1] for word in words]


def _split(text: str) -> list[str]:
    """At the commas outside brackets and quotes."""
    words, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            words.append("")
        else:
            words[-1] += token
    return words


def _spelled(key: str, value: Any) -> str:
    try:
        text = to_toml_value(value)
    except TypeError:
        text = STORED
    if STORED in text:
        raise InputError(
            f"{key}: {shown(value)} cannot label a point. Give what a run file could hold, "
            "and large arrays as the names of files"
        )
    return text
