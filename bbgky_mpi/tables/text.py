"""From a text file to a table: comments, titles, the header, and rows of cells."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from bbgky_mpi.errors import InputError, log
from bbgky_mpi.tables import blocks
from bbgky_mpi.tables.cells import (
    SPACES,
    find_separator,
    is_like_number,
    split_cells,
    without_units,
)
from bbgky_mpi.tables.lines import Line, content
from bbgky_mpi.tables.rows import read_rows
from bbgky_mpi.tables.table import Block, Limit, Table

#: The lines that decide on the separator.
SAMPLE_LINES = 100

_PROSE = re.compile(r"\s(in|of|on|at|for|the|and|are|is|with|along)\s", re.I)
_COMMAS_TWO_WAYS = re.compile(r"(?=.*\d,\d)\s*-?\d+(,\d+)?(,\s+-?\d+(,\d+)?)+\s*")


def read_text(
    texts: Iterable[str], name: str, limit: Limit, dataset: str | None = None, separator: str = ""
) -> Table:
    """The table in these lines. Titles and a header of words are taken off; other labels stay."""
    lines: Iterator[Line] = content(texts, name)
    is_whole = dataset == blocks.WHOLE
    if dataset is not None and not is_whole:
        lines = iter(blocks.chosen_lines(lines, name, dataset))
    found: list[Block] = []
    lines = blocks.tracked(lines, found)
    sample = list(islice(lines, SAMPLE_LINES))
    separator = separator or find_separator(line.text for line in sample)
    start = _first_row(name, sample, separator)
    for line in sample[start:]:
        if separator == "," and _COMMAS_TWO_WAYS.fullmatch(line.text):
            raise InputError(
                f"{name}: line {line.number} is ambiguous: its commas seem to mark both decimals "
                "and columns. Write decimal points, or separate the columns with semicolons"
            )
    values, source = read_rows(name, chain(sample[start:], lines), separator, limit)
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
    several = () if is_whole else blocks.several(found, source.lines[0])
    return Table(name, values[:, unused:], source, header, first_column=unused, blocks=several)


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
