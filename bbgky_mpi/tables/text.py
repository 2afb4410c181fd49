"""From a text file to a table: comments, titles, the header, and rows of cells."""

import io
import re
from array import array
from collections.abc import Iterator
from itertools import chain, count, islice
from typing import BinaryIO, NamedTuple

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.tables.cells import (
    SPACES,
    find_separator,
    is_like_number,
    parse_numbers,
    split_cells,
    without_units,
)
from bbgky_mpi.tables.decoding import END_OF_FILE, detect_encoding, is_text
from bbgky_mpi.tables.table import Limit, Source, Table

#: The lines that decide on the separator.
SAMPLE_LINES = 100
#: The most characters in a line, for each site that is allowed.
CELL_WIDTH = 64

# A spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment.
_HASH = r"\#(?!N/A|[A-Z/0]+[!?]|\#+[,;\t])"
_COMMENT_LINE = re.compile(rf'\s*"?(?:{_HASH}|[%!]|//)[#%!/]*')
_END_COMMENT = re.compile(rf"(?:{_HASH}|(?<=\s)(?:!|//|%\s*[^\W\d]))(?=[^\"]*(\"[^\"]*\"[^\"]*)*$)")
_NO_DATA = re.compile(r'[\s,;|"]*|[\s|+:]*[-=_]{3}[-=_\s|+:]*|"?sep=.*', re.I)
_GROUPED_DIGITS = re.compile(r"(?<=\d)[\xa0\u2009\u202f\ufffd](?=\d{3})")
_COMMA_NUMBER = re.compile(r"^[^\w\n]?\d*,\d+(?:[eEdD][+-]?\d+)?$", re.M)
_POINT_NUMBER = re.compile(r"^[^\w\n]?\d*\.\d+(?:[eEdD][+-]?\d+)?$", re.M)
_THOUSANDS = re.compile(r"\W?[1-9]\d{0,2},\d{3}")
_PROSE = re.compile(r"\s(in|of|on|at|for|the|and|are|is|with|along)\s", re.I)
_COMMAS_TWO_WAYS = re.compile(r"(?=.*\d,\d)\s*-?\d+(,\d+)?(,\s+-?\d+(,\d+)?)+\s*")


class Line(NamedTuple):
    number: int
    text: str
    #: The comment just above, which may name the columns.
    comment: str


def read_text(stream: BinaryIO, name: str, limit: Limit) -> Table:
    """The table in a text file. Titles and a header of words are taken off; other labels stay."""
    lines = _content(stream, name, limit)
    sample = list(islice(lines, SAMPLE_LINES))
    separator = find_separator(line.text for line in sample)
    start = _first_row(name, sample, separator)
    for line in sample[start:]:
        if separator == "," and _COMMAS_TWO_WAYS.fullmatch(line.text):
            raise InputError(
                f"{name}: line {line.number} is ambiguous: its commas seem to mark both decimals "
                "and columns. Write decimal points, or separate the columns with semicolons"
            )
    values, source = _rows(name, chain(sample[start:], lines), separator, limit)
    header = _header(sample[: start + 1], separator)
    spare = len(header) - values.shape[1]
    if spare > 0 and separator != SPACES and sample[start].text.count(separator) >= len(header) - 1:
        # The last columns are named, and empty in every row.
        values = np.pad(values, ((0, 0), (0, spare)), constant_values=np.nan)
    # A tab at the start of every line is an indent, and so is an unused first column of a sheet.
    unused = int(np.isnan(values).all(axis=0).argmin())
    if not any(header[:unused]):
        header = header[unused:]
    elif len(header) == values.shape[1]:
        unused = 0
    return Table(name, values[:, unused:], source, header, first_column=unused)


def _content(stream: BinaryIO, name: str, limit: Limit) -> Iterator[Line]:
    """The lines that are neither empty nor comments.

    Numbers are ASCII in every code page, so an unknown one can only spoil words.
    """
    encoding = detect_encoding(stream.read(256))
    stream.seek(0)
    longest = CELL_WIDTH * (limit.sites + 1000)
    comment = ""
    with io.TextIOWrapper(stream, encoding, errors="replace") as file:
        for number in count(1):
            if not (text := file.readline(longest)):
                return
            if not is_text(text[:1000]):
                raise InputError(
                    f"{name}: line {number} is not text, and the file is not .npy, .npz, HDF5 or "
                    "MATLAB; save the table in one of these formats, or as CSV"
                )
            if len(text) == longest:
                limit.refuse(name, f"line {number}, with over {longest} characters,")
            text = text.rstrip("\n" + END_OF_FILE)
            if not text.isascii():
                text = _GROUPED_DIGITS.sub("'", re.sub("[\ufeff\u200b]", "", text))
            if mark := _COMMENT_LINE.match(text):
                comment = text[mark.end() :].strip(" ")
            elif not _NO_DATA.fullmatch(text):
                if any(sign in text for sign in "#%!/") and (mark := _END_COMMENT.search(text)):
                    text = text[: mark.start()]
                yield Line(number, text, comment)
                comment = ""


def _first_row(name: str, sample: list[Line], separator: str) -> int:
    """Where the data starts. In doubt a line is data, so that a bad row is refused, not skipped."""
    rows = [split_cells(line.text, separator) for line in sample]
    for index, row in enumerate(rows):
        cells = list(filter(None, row))
        numbers = sum(map(is_like_number, cells))
        fits = len(row) == len(rows[-1])
        sentence = len(cells) == 1 and re.search(r"\s[^\W\d]{3}", cells[0])
        if not sentence and (2 * numbers > len(cells) or (numbers and fits)):
            return index
        if numbers:
            log.warning(f"{name}: line {sample[index].number} is taken as a title, and skipped")
    raise InputError(
        f"{name}: found no rows of numbers; give numbers separated by commas, semicolons, tabs or "
        f"spaces, below at most {SAMPLE_LINES - 1} lines of titles"
    )


def _header(lines: list[Line], separator: str) -> tuple[str, ...]:
    """The cells of the line above the last of `lines`: a header, a title or a comment.

    A line of units, such as (um) (um), is passed over.
    """
    above = [
        line.text for line in lines[:-1] if not re.fullmatch(r"(\W*[(\[].*?[)\]])+", line.text)
    ]
    text = above[-1] if above else lines[-1].comment
    text = without_units(text)
    if separator == SPACES or separator not in text:
        separator = next((mark for mark in ",;" if mark in text), SPACES)
    return (
        () if separator == SPACES and _PROSE.search(text) else tuple(split_cells(text, separator))
    )


def _rows(name: str, lines: Iterator[Line], separator: str, limit: Limit) -> tuple[Floats, Source]:
    numbers, lengths, line_numbers = array("d"), array("q"), array("q")
    texts: list[str] = []
    marks = _DecimalMarks(name)
    width = 0
    for line in lines:
        cells = split_cells(line.text, separator)
        if len(cells) > width or len(texts) >= limit.sites:
            width = max(width, len(cells))
            limit.check(name, (len(texts) + 1, width))
        marks.note(line.number, "\n".join(cells))
        numbers.extend(parse_numbers(cells) if cells else ())
        lengths.append(len(cells))
        line_numbers.append(line.number)
        texts.append(line.text)
    marks.check()
    values = np.frombuffer(numbers)
    if len(values) < len(texts) * width:
        filled = np.arange(width) < np.asarray(lengths)[:, None]
        values = np.full(filled.shape, np.nan)
        values[filled] = numbers
    return values.reshape(-1, width), Source(line_numbers, texts, separator)


class _DecimalMarks:
    """Refuses a file in which a comma or a point might separate thousands."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.comma = self.point = ""
        self.comma_is_decimal = False

    def note(self, line: int, cells: str) -> None:
        if not self.comma_is_decimal and "," in cells:
            for cell in _COMMA_NUMBER.findall(cells):
                self.comma = self.comma or f'"{cell}" on line {line}'
                self.comma_is_decimal |= not _THOUSANDS.fullmatch(cell)
        if not self.point and "." in cells and (match := _POINT_NUMBER.search(cells)):
            self.point = f'"{match[0]}" on line {line}'

    def check(self) -> None:
        if self.comma and self.point:
            problem = f"{self.comma} has a comma and {self.point} a point, which is ambiguous"
        elif self.comma and not self.comma_is_decimal:
            problem = f"{self.comma} is ambiguous: its comma may mark decimals or thousands"
        else:
            return
        raise InputError(
            f"{self.name}: {problem}; write decimal points, and no thousands separators"
        )
