"""The cells of a line of text, and the numbers in them."""

import contextlib
import csv
import math
import re
from collections import Counter
from collections.abc import Iterable

#: The separator that stands for any run of spaces and tabs.
SPACES = " "

_SPELLINGS = str.maketrans("dD,\N{MINUS SIGN}", "ee.-")
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:(?:[eE]|\*\^)([+-]?\d+))?", re.ASCII)
#: Fortran drops the letter before an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_COMPLEX = re.compile(rf"(\()?([+-]?{_UNSIGNED}(?=[+-]))?\+?(-?{_UNSIGNED})[ij](?(1)\))", re.ASCII)
_LIKE_NUMBER = re.compile(
    r"""[\W_]*\d | [+-]?(nan|inf|infinity|n/?a|null|none|\#\w.*|[-?.*]+)$""", re.I | re.X
)
_TOKEN = re.compile(r'[^\s,;|"]+')
_SPACED_CELL = re.compile(r'"[^"]*"(?!\S)|\S+')
_SPACED_NUMBERS = re.compile(r'[\d."]\s+"?[-+.\d\N{MINUS SIGN}]')
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}(\s\d{3})+([.,]\d*)?")


def is_like_number(cell: str) -> bool:
    """Whether a cell is a number, a mistyped one, or a mark for a missing one. If not, a word."""
    return _LIKE_NUMBER.match(cell) is not None


def count_numbers(line: str) -> tuple[int, int]:
    """How many cells at the start of a line are like numbers, and how many are words."""
    tokens = _TOKEN.findall(line[:400])
    numbers = sum(map(is_like_number, tokens))
    return numbers, len(tokens) - numbers


def without_units(header: str) -> str:
    """A header or a name without the brackets that follow a name, as in z (um)."""
    return re.sub(r"(?<=\w) *(\(.*?\)|\[.*?\])", "", header)


def find_separator(lines: Iterable[str]) -> str:
    """The separator of most lines that are mostly numbers."""
    votes: Counter[str] = Counter()
    fallback: Counter[str] = Counter()
    for line in lines:
        numbers, words = count_numbers(line)
        if numbers and (separator := _separator(line[:400])):
            (votes if numbers > words else fallback)[separator] += numbers
    return max(votes or fallback or [SPACES], key=(votes or fallback).__getitem__)


def _separator(line: str) -> str | None:
    bare = re.sub(r'"[^"]*"?', '"0"', line).strip().rstrip(";")
    for separator in ";|":
        if separator in bare:
            return separator
    if re.search(r",\s|\s,", bare) and not _SPACED_NUMBERS.search(bare):
        return ","
    if "\t" in line:
        cells = (cell.strip() for cell in line.split("\t"))
        mixed = any(_SPACED_NUMBERS.search(c) and not _SPACED_THOUSANDS.fullmatch(c) for c in cells)
        return SPACES if mixed else "\t"
    if _SPACED_NUMBERS.search(bare):
        return SPACES
    if ";" in line and re.fullmatch(r"[^,]*\d,\d[^,]*", bare):
        return ";"
    if "," in bare:
        return ","
    return SPACES if " " in bare else None


def split_cells(line: str, separator: str) -> list[str]:
    """The cells without quotes and padding, and without the empty ones at the end."""
    line = line.rstrip().rstrip(";")
    if '"' not in line:
        cells = line.split(None if separator == SPACES else separator)
    elif separator == SPACES:
        cells = [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = line.split(separator)
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def parse_numbers(cells: list[str]) -> list[float]:
    """NaN for an empty cell, and inf for any other that is not a finite number."""
    text = "\n".join(cells).translate(_SPELLINGS)
    cells = text.split("\n")
    # float() would also take 1_0, nan and the digits of other scripts. A label may come first.
    if text.isascii() and not any(text.find(c, len(cells[0])) >= 0 for c in "_nN"):
        with contextlib.suppress(ValueError):
            return [_parse_number(cells[0]), *map(float, cells[1:])]
    return list(map(_parse_number, cells))


def parse_complex(cell: str) -> complex | None:
    """A number such as (1.5+0j), as NumPy and pandas write it, or MATLAB's 1.5+0i."""
    match = _COMPLEX.fullmatch(cell)
    return complex(float(match[2] or 0), float(match[3])) if match else None


def _parse_number(cell: str) -> float:
    if match := _NUMBER.fullmatch(cell) or _BARE_EXPONENT.fullmatch(cell):
        return float(f"{match[1]}e{match[2] or 0}")
    return math.inf if cell else math.nan
