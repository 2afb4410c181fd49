"""The lines of a text file, and those among them that may hold data."""

import io
import re
from collections.abc import Generator, Iterable, Iterator
from itertools import count
from typing import BinaryIO, NamedTuple

from bbgky_mpi.errors import InputError
from bbgky_mpi.tables.cells import count_numbers
from bbgky_mpi.tables.decoding import END_OF_FILE, detect_encoding, is_text
from bbgky_mpi.tables.table import Limit

#: The most characters in a line, for each site that is allowed.
CELL_WIDTH = 64
#: The most lines in a row without data: twice the empty rows that a spreadsheet can export.
MOST_SKIPPED = 2**21

# A spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment.
_HASH = r"\#(?!N/A|[A-Z/0]+[!?]|\#+[,;\t])"
_COMMENT_LINE = re.compile(rf'\s*"?(?:{_HASH}|[%!]|//)[#%!/]*')
_END_COMMENT = re.compile(rf"(?:{_HASH}|(?<=\s)(?:!|//|%\s*[^\W\d]))(?=[^\"]*(\"[^\"]*\"[^\"]*)*$)")
_NO_DATA = re.compile(r'[\s,;|"]*|[\s|+:]*[-=_]{3}[-=_\s|+:]*|"?sep=.*', re.I)
_GROUPED_DIGITS = re.compile(r"(?<=\d)[\xa0\u2009\u202f\ufffd](?=\d{3})")
_ONLY_NUMBERS = re.compile(r"[ \t]*[-+]?[0-9][-+0-9.eE \t,;]*")


class Line(NamedTuple):
    number: int
    text: str
    #: The comment just above, which may name the columns.
    comment: str = ""
    #: Whether an empty line or a comment in words parts it from the line before.
    after_gap: bool = False
    #: Whether it looks like a title or a header.
    is_words: bool = False


def decoded_lines(stream: BinaryIO, name: str, limit: Limit) -> Generator[str, None, None]:
    """Every line, without its end.

    Numbers are ASCII in every code page, so an unknown one can only spoil words.
    """
    encoding = detect_encoding(stream.read(256))
    stream.seek(0)
    longest = CELL_WIDTH * (max(limit.sites, limit.length) + 1000)
    with io.TextIOWrapper(stream, encoding, errors="replace") as file:
        for number in count(1):
            if not (text := file.readline(longest)):
                return
            if not is_text(text[:1000]):
                raise InputError(
                    f"{name}: line {number} is not text, and the file is not .npy, .npz, .xlsx, "
                    "HDF5 or MATLAB; save the table in one of these formats, or as CSV"
                )
            if len(text) == longest:
                limit.refuse(name, f"line {number}, with over {longest} characters,")
            yield text.rstrip("\n" + END_OF_FILE)


def content(texts: Iterable[str], name: str) -> Iterator[Line]:
    """The lines that are neither empty nor comments."""
    comment, gap, last, previous = "", False, 0, ""
    for number, text in enumerate(texts, 1):
        words = False
        if not _ONLY_NUMBERS.fullmatch(text):
            if number - last > MOST_SKIPPED:
                raise InputError(
                    f"{name}: the {MOST_SKIPPED:,} lines from line {last + 1} on hold no data; "
                    "check that this is the right file"
                )
            if not text.isascii():
                text = _GROUPED_DIGITS.sub("'", re.sub("[\ufeff\u200b]", "", text))
            if mark := _COMMENT_LINE.match(text):
                comment = text[mark.end() :].strip(" ")
                # A comment that is like the row before is a row that has been switched off.
                gap = gap or count_numbers(comment) != count_numbers(previous)
                continue
            if _NO_DATA.fullmatch(text):
                gap = True
                continue
            if any(sign in text for sign in "#%!/") and (mark := _END_COMMENT.search(text)):
                text = text[: mark.start()]
            words = not count_numbers(text)[0]
        yield Line(number, text, comment, gap, words)
        comment, gap, last, previous = "", False, number, text
