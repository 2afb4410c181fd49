"""The resolved settings of a run."""

import dataclasses
from typing import Any

import numpy as np
import tomli_w

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import schema
from bbgky_mpi.config.effects import idle_keys
from bbgky_mpi.config.values import STORED
from bbgky_mpi.errors import InputError

#: Larger arrays are not spelled out in resolved TOML.
_MAX_INLINE_NUMBERS = 4096

#: How far a pair time may be from an output time, relative to it: six typed digits are enough.
_TIME_ROUNDING = 5e-6


@dataclasses.dataclass(frozen=True)
class Config:
    """A run file with every default filled in and every path absolute.

    Attributes:
        name: the file or preset that it came from, for messages. It does not count in comparisons.
    """

    lattice: schema.Lattice
    couplings: schema.Couplings
    field: schema.Field
    initial: schema.Initial
    method: schema.Method
    time: schema.Time
    output: schema.Output
    name: str = dataclasses.field(default="run file", compare=False)

    @property
    def times(self) -> Floats:
        """The output times: increasing, and not negative."""
        if self.time.values is not None:
            return np.array(self.time.values, dtype=float)
        assert self.time.stop is not None
        return np.linspace(0.0, self.time.stop, self.time.points)

    @property
    def pair_indices(self) -> Ints:
        """The increasing indices into `times` at which pair correlations are kept."""
        times, pairs = self.times, self.output.pairs
        if isinstance(pairs, bool):
            return np.arange(len(times) if pairs else 0, dtype=np.int64)
        wanted = np.array(pairs, dtype=float)
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
        for miss in np.flatnonzero(abs(times[nearest] - wanted) > _TIME_ROUNDING * wanted):
            raise InputError(
                f"{self.name}: output.pairs: {wanted[miss]:.9g} is not an output time; "
                f"the nearest is {times[nearest[miss]]:.9g}. Use that, or change [time]."
            )
        return np.unique(nearest).astype(np.int64)

    def to_toml(self) -> str:
        """The run file with every key that has an effect, which `parse_config` reads back."""
        tables = {name: getattr(self, name) for name in schema.TABLES}
        idle = idle_keys(tables)
        lines = []
        for name, table in tables.items():
            lines.append(f"[{name}]")
            for key in table.readers():
                value = getattr(table, key)
                if value is not None and (name, key) not in idle:
                    write = _axes_toml if key in ("files", "matrices") else _toml
                    lines.append(f"{key} = {write(value)}")
            lines.append("")
        return "\n".join(lines)


def _axes_toml(entries: tuple[Any, ...]) -> str:
    pairs = zip("xyz", entries, strict=True)
    return f"{{ {', '.join(f'{axis} = {_toml(v)}' for axis, v in pairs if v is not None)} }}"


def _toml(value: Any) -> str:
    """A value on one line; tomli_w would give each number of a list a line of its own."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist() if value.size <= _MAX_INLINE_NUMBERS else STORED
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")
