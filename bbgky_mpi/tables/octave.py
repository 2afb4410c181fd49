"""The variables in the text that Octave's `save` writes."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from bbgky_mpi.tables.variables import Arrays, Stored, Unsupported

_ATTRIBUTE = re.compile(r"[#%] (\w+): (.*?)\s*")
_NUMBERS = re.compile(r"(global )?((float|complex|bool|sparse|diagonal|u?int\d+) )*matrix")


@dataclass
class _Variable:
    name: str
    attributes: dict[str, str] = field(default_factory=dict)
    rows: list[str] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return self.attributes.get("type", "")


def is_octave(start: Sequence[str]) -> bool:
    return re.search(r"^[#%] name: .+\n[#%] type: ", "\n".join(start), re.M) is not None


def is_one_matrix(texts: Iterable[str]) -> bool:
    """Whether the file is an ordinary table below comments."""
    first, *others = _variables(texts)
    is_plain = first.kind in ("matrix", "float matrix", "bool matrix")
    return is_plain and not others and "ndims" not in first.attributes


def octave_arrays(texts: Iterable[str]) -> Arrays:
    arrays: Arrays = {}
    for variable in _variables(texts):
        if variable.kind.endswith(("cell", "struct")):
            raise Unsupported(f"{variable.name} is a {variable.kind}; save plain matrices only")
        if variable.name in arrays:
            raise Unsupported(f"holds the variable {variable.name} twice; keep one")
        arrays[variable.name] = _stored(variable)
    return arrays


def _variables(texts: Iterable[str]) -> list[_Variable]:
    variables: list[_Variable] = []
    for text in texts:
        match = _ATTRIBUTE.fullmatch(text)
        if match and match[1] == "name":
            variables.append(_Variable(match[2]))
        elif match and variables:
            variables[-1].attributes[match[1]] = match[2]
        elif variables and text.strip() and text[0] not in "#%":
            variables[-1].rows.append(text)
    return variables


def _stored(variable: _Variable) -> Stored:
    attributes, real = variable.attributes, np.dtype(float)
    if variable.kind.endswith("range"):
        start, stop, step = map(float, variable.rows[0].split()[:3])
        size = math.floor((stop - start) / step * (1 + 1e-14)) + 1
        return Stored((1, size), real, lambda: start + step * np.arange(size)[None])
    if not _NUMBERS.fullmatch(variable.kind):
        return Stored((), np.dtype(str), partial(np.array, ""))
    if "ndims" in attributes:
        shape = tuple(map(int, variable.rows[0].split()))
        return Stored(shape, real, lambda: _numbers(variable.rows[1:]).reshape(shape, order="F"))
    shape = int(attributes["rows"]), int(attributes["columns"])
    return Stored(shape, real, partial(_matrix, variable, shape), "sparse" in variable.kind)


def _matrix(variable: _Variable, shape: tuple[int, ...]) -> Any:
    numbers = _numbers(variable.rows)
    if "sparse" in variable.kind:
        entries = numbers.reshape(int(variable.attributes["nnz"]), 3)
        return sparse.coo_array((entries[:, 2], entries[:, :2].real.astype(int).T - 1), shape)
    if "diagonal" in variable.kind:
        return sparse.diags_array(numbers, shape=shape).toarray()
    return numbers.reshape(shape)


def _numbers(rows: list[str]) -> np.ndarray:
    """Octave writes a complex number as (real,imaginary), and a missing one as NA."""
    cells = " ".join(rows).replace("NA", "nan").split()
    if not any(cell[0] == "(" for cell in cells):
        return np.array(cells, dtype=float)
    return np.array([complex(*map(float, cell.strip("()").split(","))) for cell in cells])
