"""The keys of a sweep, and the values that each takes."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bbgky_mpi.config.messages import shown
from bbgky_mpi.config.settings import to_toml_value
from bbgky_mpi.config.syntax import parse_override
from bbgky_mpi.config.values import STORED, fold
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_SWEEP_KEYS, MAX_SWEEP_POINTS

#: "table.key=V1,V2" strings, or {"table.key": values}. A key written "with table.key" makes no
#: axis of its own, but changes along with the key before it.
Over = Iterable[str] | Mapping[str, Any]

#: "with ", as `fold` leaves it.
_WITH = "with_"
#: As the last value of a key that changes with another, this repeats the value before it.
_REPEAT = "..."

_RANGE = re.compile(r"([^:,]+):([^:,]+):\s*(\d{1,15})")
#: Quoted text, or else one character.
_TOKEN = re.compile(r'"(?:\\.|[^"\\])*"|\'[^\']*\'|.', re.DOTALL)


class SweptKey(NamedTuple):
    """A run-file key, and its value as TOML at each place along one axis of the grid."""

    name: str
    axis: int
    values: tuple[str, ...]

    def coordinates(self) -> np.ndarray:
        """Numbers, if each value is one or a list of one. Otherwise text."""
        values = [parse_override(f"key={text}")[1] for text in self.values]
        singles = [v[0] if isinstance(v, list) and len(v) == 1 else v for v in values]
        if all(isinstance(v, Real) and not isinstance(v, bool) for v in singles):
            return np.array(singles)
        texts = zip(values, self.values, strict=True)
        return np.array([v if isinstance(v, str) else text for v, text in texts], object)


@dataclass(frozen=True)
class SweepGrid:
    """Each value is held as TOML. Points are numbered with the last key running fastest.

    `keys` name the axes, and the `linked` keys change along with one of them. `origin` is a
    checksum of the points' run files, by which shards know each other.
    """

    keys: tuple[str, ...]
    values: tuple[tuple[str, ...], ...]
    origin: str = field(default="", compare=False)
    linked: tuple[SweptKey, ...] = ()

    @classmethod
    def of(cls, over: Over) -> "SweepGrid":
        axes: list[tuple[str, list[Any]]] = []
        linked = []
        for key, values in _entries(over):
            if key.startswith(_WITH):
                linked.append(_link(key.removeprefix(_WITH).lstrip("_"), values, axes))
            else:
                axes.append((key, values))
        if not 1 <= len(axes) <= MAX_SWEEP_KEYS:
            raise InputError(
                f"a sweep takes 1 to {MAX_SWEEP_KEYS} keys, as in --over couplings.alpha=1,2,3"
            )
        _check_count(math.prod(len(values) for _, values in axes))
        spelled = tuple(tuple(_spelled(key, v) for v in values) for key, values in axes)
        grid = cls(tuple(key for key, _ in axes), spelled, linked=tuple(linked))
        names = [key.name for key in grid.all_keys]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"the key {name} is swept twice; keep one")
        for axis, name in enumerate(grid.keys):
            if len(set(grid.coordinates(axis).tolist())) < grid.shape[axis]:
                raise InputError(
                    f"--over {name}: a value comes twice; keep one. A value that is a list needs "
                    "its brackets, as in field.h=[0.5,0,0],[1,0,0]"
                )
        return grid

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.values))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def all_keys(self) -> list[SweptKey]:
        """Those of the axes, and then the linked ones."""
        return [*map(SweptKey, self.keys, range(len(self.keys)), self.values), *self.linked]

    def place(self, number: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(number, self.shape)))

    def corners(self) -> set[int]:
        """The first and the last point, and the far end of each axis from the first."""
        ends = ((n - 1) * math.prod(self.shape[k + 1 :]) for k, n in enumerate(self.shape))
        return {0, *ends, self.size - 1}

    def settings(self, number: int) -> list[str]:
        """What --set would take for this point."""
        place = self.place(number)
        return [f"{key.name}={key.values[place[key.axis]]}" for key in self.all_keys]

    def label(self, number: int) -> str:
        settings = self.settings(number)[: len(self.keys)]
        return ", ".join(setting.replace("=", " = ", 1) for setting in settings)

    def coordinates(self, axis: int) -> np.ndarray:
        return self.all_keys[axis].coordinates()


def _entries(over: Over) -> list[tuple[str, list[Any]]]:
    if isinstance(over, Mapping):
        return [(fold(str(key)), _listed(key, values)) for key, values in over.items()]
    if not isinstance(over, Iterable):
        raise InputError(f'over is {shown(over)}. Give it as {{"table.key": values}}.')
    return [_parse_axis(text) for text in ([over] if isinstance(over, str) else over)]


def _link(name: str, values: list[Any], axes: list[tuple[str, list[Any]]]) -> SweptKey:
    if not axes:
        raise InputError(f"--with {name}: put it after the --over whose key it changes with")
    leader, count = axes[-1][0], len(axes[-1][1])
    last = values[-1]
    if len(values) > 1 and (last is ... or (isinstance(last, str) and last == _REPEAT)):
        values = values[:-1] + [values[-2]] * (count + 1 - len(values))
    if len(values) != count:
        raise InputError(
            f"--with {name} needs as many values as {leader}: {count:,}, not {len(values):,}. "
            f'A last value of "{_REPEAT}" repeats the one before it.'
        )
    return SweptKey(name, len(axes) - 1, tuple(_spelled(name, value) for value in values))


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
        values = [float(f"{v:.15g}") for v in np.linspace(*ends, int(found[3]))]
        are_whole = all(v.is_integer() and abs(v) < 2**53 for v in values)
        return fold(key), _listed(key, list(map(int, values)) if are_whole else values)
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
