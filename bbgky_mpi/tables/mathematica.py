"""Lists in braces, as Mathematica writes them: {{0, 1/2}, {0.5, 1.*^-3}}, with or without names."""

import re
import reprlib
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from bbgky_mpi.errors import InputError
from bbgky_mpi.tables.variables import Arrays, Stored

_COMMENT = re.compile(r"\(\*.*?(\*\)|\Z)", re.S)
_START = re.compile(r"([^{}\n]*=[^{}\n]*;\s*)*([^\W\d]\w*\s*=\s*)?\{\s*[-+.\d{]")
_ROW = re.compile(r"\{([^{}]*+)\}")
_STATEMENT = re.compile(
    r"""(?: (?P<name>[^\W\d]\w*) \s* = \s* )?
        (?: (?P<matrix> \{ \s* \{[^{}]*+\} (?: \s* , \s* \{[^{}]*+\} )*+ \s* \} )
          | (?P<row> \{[^{}]*+\} )
          | (?(name) [^{};\n]++ (?=[;\n]|\Z) | (?!) )
        ) [\s;]*""",
    re.X,
)
# Digits, then perhaps a precision as in 1.5`20., then perhaps an exponent.
_REAL = r"(\d+\.?\d*|\.\d+)(?:``?[\d.]*)?(?:(?:\*\^|[eE])([-+]?\d+))?"
_TERM = re.compile(rf"\s*([-+]?)\s*{_REAL}(?:\s*/\s*(0*[1-9]\d*))?(\s*\*?\s*I)?\s*", re.ASCII)


def is_mathematica(start: Sequence[str]) -> bool:
    return _START.match(_COMMENT.sub("", "\n".join(start)).lstrip()) is not None


def mathematica_arrays(texts: Iterable[str], name: str) -> Arrays:
    """Lists without names are the rows of one table if they are flat, and else are numbered."""
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), "\n".join(texts))
    tables: dict[str, list[str]] = {}
    position = len(text) - len(text.lstrip())
    while position < len(text):
        if not (match := _STATEMENT.match(text, position)):
            line = text.count("\n", 0, position) + 1
            raise InputError(
                f"{name}: what starts on line {line} is not a list of rows such as "
                "{{0, 1}, {1, 0}}; check that the braces match, and are at most two deep"
            )
        position = match.end()
        if match["row"] and not match["name"]:
            tables.setdefault("", []).append(match["row"][1:-1])
        elif braces := match["matrix"] or match["row"]:
            if (key := match["name"] or str(len(tables) + 1)) in tables:
                raise InputError(f"{name}: holds the variable {key} twice; keep one")
            tables[key] = _ROW.findall(braces)
    if list(tables) == ["1"]:
        tables = {"": tables["1"]}
    return {key: _stored(f"{name} ({key})" if key else name, rows) for key, rows in tables.items()}


def _stored(name: str, rows: list[str]) -> Stored:
    width = rows[0].count(",") + 1
    shape = (len(rows), width) if len(rows) > 1 else (width,)
    return Stored(shape, np.dtype(float), partial(_array, name, rows, shape))


def _array(name: str, rows: list[str], shape: tuple[int, ...]) -> np.ndarray:
    array = np.empty((len(rows), shape[-1]), complex)
    for i, row in enumerate(rows):
        # A backslash continues a long number on the next line.
        cells = re.sub(r"\\\n\s*", "", row).split(",")
        if len(cells) != shape[-1]:
            raise InputError(
                f"{name}: row {i + 1} has {len(cells)} entries, but row 1 has {shape[-1]}; "
                "make all rows equally long"
            )
        for j, cell in enumerate(cells):
            if (number := _number(cell)) is None:
                raise InputError(
                    f"{name}: row {i + 1}, column {j + 1} is {reprlib.repr(cell.strip())}, not a "
                    "number or a fraction; apply N[...] before saving"
                )
            array[i, j] = number
    return array.reshape(shape)


def _number(cell: str) -> complex | None:
    """A real number or a fraction, and perhaps an imaginary one after it."""
    if not (first := _TERM.match(cell)):
        return None
    if first.end() == len(cell):
        return _term(first)
    second = _TERM.fullmatch(cell, first.end())
    return _term(first) + _term(second) if second and second[1] and second[5] else None


def _term(match: re.Match[str]) -> complex:
    sign, digits, exponent, denominator, imaginary = match.groups()
    value = float(f"{sign}{digits}e{exponent or 0}") / float(denominator or 1)
    return complex(0, value) if imaginary else value
