"""What all tables of a run file have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from keyword import iskeyword
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from bbgky_mpi.config.values import Reader
from bbgky_mpi.errors import InputError


def key(default: Any, reader: Reader) -> Any:
    return field(default=default, metadata={"reader": reader})


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_equal, a, b))
    if sparse.issparse(a) or sparse.issparse(b):
        return type(a) is type(b) and a.shape == b.shape and not (a != b).nnz
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    return bool(a == b)


@dataclass(frozen=True, eq=False)
class Section:
    """One table of a run file. Tables compare by value, arrays included."""

    #: Each entry lists ways to say the same thing, and each way lists its keys.
    alternatives: ClassVar[tuple[tuple[tuple[str, ...], ...], ...]] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and all(
            _equal(self[name], other[name]) for name in self.readers()
        )

    def __getitem__(self, name: str) -> Any:
        return getattr(self, _attribute(name))

    def hertz_keys(self) -> list[str]:
        """The keys that are given in hertz, in place of the key without _hz."""
        known = self.readers()
        twins = [f"{name}_hz" for name in known]
        return [name for name in twins if name in known and self[name] is not None]

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Self:
        return cls(**{_attribute(name): value for name, value in keys.items()})

    @classmethod
    def readers(cls) -> dict[str, Reader]:
        return {entry.name.rstrip("_"): entry.metadata["reader"] for entry in fields(cls)}

    @classmethod
    def rivals(cls, name: str) -> list[str]:
        """The keys that cannot be given together with `name`."""
        groups = [ways for ways in cls.alternatives if any(name in way for way in ways)]
        return [rival for ways in groups for way in ways if name not in way for rival in way]


def require(subject: str, name: str, table: Section, *keys: str) -> None:
    """One of `keys` must be given."""
    if all(table[key] is None or table[key] is False for key in keys):
        raise InputError(f"{subject} needs {' or '.join(f'{name}.{key}' for key in keys)}; add it")


def _attribute(name: str) -> str:
    """A key that is a word of Python, such as `from`, is held with a trailing underscore."""
    return f"{name}_" if iskeyword(name) else name
