"""The resolved settings of a run."""

import dataclasses
import os
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import tomli_w
from scipy import sparse

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import schema
from bbgky_mpi.config.idle_keys import idle_keys
from bbgky_mpi.config.section import Section
from bbgky_mpi.config.values import COUPLING_NAMES, STORED
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import TIME_ROUNDING

#: Larger arrays are not spelled out in resolved TOML.
_MAX_INLINE_NUMBERS = 4096


@dataclasses.dataclass(frozen=True)
class Config:
    """A run file with every default filled in and every path absolute.

    Attributes:
        name: the file or preset that it came from, for messages. It does not count in comparisons.
        given: with method.kind = "auto", the keys of [method] that the user gave. The others hold
            their defaults, and are open to its choice.
    """

    lattice: schema.LatticeKeys
    couplings: schema.CouplingsKeys
    rydberg: schema.RydbergKeys
    field: schema.FieldKeys
    initial: schema.InitialKeys
    method: schema.Method
    time: schema.TimeKeys
    output: schema.OutputKeys
    decoherence: schema.DecoherenceKeys
    disorder: schema.DisorderKeys
    drive: tuple[schema.DriveKeys, ...]
    pulse: tuple[schema.PulseKeys, ...]
    observable: tuple[schema.ObservableKeys, ...]
    sequence: schema.SequenceKeys
    name: str = dataclasses.field(default="run file", compare=False)
    given: frozenset[str] = frozenset()

    @classmethod
    def of(cls, tables: Mapping[str, Any], name: str) -> "Config":
        """The reverse of `tables`."""
        parts: dict[str, Any] = {
            key: tuple(tables[member] for member in schema.members(tables, key))
            if key in schema.REPEATED
            else tables[key]
            for key in schema.TABLES
        }
        return cls(**parts, name=name)

    def tables(self) -> dict[str, Section]:
        """The tables by name, with the members of an array as "pulse.1", "pulse.2", ..."""
        tables = {key: getattr(self, key) for key in schema.TABLES if key not in schema.REPEATED}
        for key in schema.REPEATED:
            tables |= {f"{key}.{n}": table for n, table in enumerate(getattr(self, key), 1)}
        return tables

    @property
    def disorder_seed(self) -> int:
        return self.method.seed if self.disorder.seed is None else self.disorder.seed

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
        for miss in np.flatnonzero(abs(times[nearest] - wanted) > TIME_ROUNDING * wanted):
            raise InputError(
                f"{self.name}: output.pairs: {wanted[miss]:.9g} is not an output time; "
                f"the nearest is {times[nearest[miss]]:.9g}. Use that, or change [time]."
            )
        return np.unique(nearest).astype(np.int64)

    @property
    def given_keys(self) -> dict[str, Any]:
        return {key: self.method[key] for key in self.method.readers() if key in self.given}

    def to_toml(self, only: str | None = None) -> str:
        """The run file, or `only` one table, with every key that has an effect. `parse_config`
        reads it back."""
        tables = self.tables()
        left_out = set(idle_keys(tables))
        if self.method.kind == "auto":
            left_out |= {("method", key) for key in self.method.readers() if key not in self.given}
        lines = []
        for name, table in tables.items():
            if only not in (None, name) or (name in schema.OPTIONAL and table == type(table)()):
                continue
            lines.append(schema.heading(name))
            for key in table.readers():
                value = table[key]
                if value is not None and (name, key) not in left_out:
                    write = _axes_toml if key in ("files", "matrices") else to_toml_value
                    lines.append(f"{key} = {write(value)}")
            lines.append("")
        return "\n".join(lines)

    def identity(self) -> str:
        """The run file, and a checksum of each array that is too large to stand in it."""
        values = [table[key] for table in self.tables().values() for key in table.readers()]
        checksums = (zlib.crc32(a.astype("<f8").tobytes()) for a in _large_arrays(values))
        return self.to_toml() + "".join(f"# {checksum:08x}\n" for checksum in checksums)


def _large_arrays(value: Any) -> Iterator[np.ndarray]:
    if sparse.issparse(value):
        entries = value.tocoo()
        yield from (entries.data, *entries.coords)
    elif isinstance(value, np.ndarray) and value.size > _MAX_INLINE_NUMBERS:
        yield value
    elif isinstance(value, list | tuple):
        for entry in value:
            yield from _large_arrays(entry)


def _axes_toml(entries: tuple[Any, ...]) -> str:
    pairs = zip(COUPLING_NAMES, entries, strict=True)
    return (
        f"{{ {', '.join(f'{axis} = {to_toml_value(v)}' for axis, v in pairs if v is not None)} }}"
    )


def to_toml_value(value: Any) -> str:
    """A value on one line; tomli_w would give each number of a list a line of its own."""
    if sparse.issparse(value):
        value = value.toarray() if value.shape[0] ** 2 <= _MAX_INLINE_NUMBERS else STORED
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist() if value.size <= _MAX_INLINE_NUMBERS else STORED
    if isinstance(value, Mapping):
        entries = (f"{to_toml_value(key)} = {to_toml_value(entry)}" for key, entry in value.items())
        return f"{{ {', '.join(entries)} }}"
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(to_toml_value, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")
