"""The numbers in the rows of a text table."""

import io
import re
from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.tables.cells import SPACES, parse_complex, parse_numbers, split_cells
from bbgky_mpi.tables.lines import Line
from bbgky_mpi.tables.table import Limit, Source, truly_complex

#: The cells that NumPy is given at once.
_BATCH_CELLS = 2**14

_COMMA_NUMBER = re.compile(r"^[^\w\n]?\d*,\d+(?:[eEdD][+-]?\d+)?$", re.M)
_POINT_NUMBER = re.compile(r"^[^\w\n]?\d*\.\d+(?:[eEdD][+-]?\d+)?$", re.M)
_THOUSANDS = re.compile(r"\W?[1-9]\d{0,2},\d{3}")


def read_rows(
    name: str, lines: Iterator[Line], separator: str, limit: Limit
) -> tuple[Floats, Source]:
    rows = _Rows(name, separator, limit)
    while batch := list(islice(lines, 1 + _BATCH_CELLS // rows.width if rows.width else 1)):
        if not rows.add_plain(batch):
            for line in batch:
                rows.add(line)
    return rows.values(), rows.source


class _Rows:
    def __init__(self, name: str, separator: str, limit: Limit) -> None:
        self.name, self.separator, self.limit = name, separator, limit
        self.numbers, self.lengths, self.lines = array("d"), array("q"), array("q")
        self.texts: list[str] = []
        self.source = Source(self.lines, self.texts, separator)
        self.marks = _DecimalMarks(name)
        self.width = 0
        #: The cells with an imaginary part: their places in `numbers`, and their values.
        self.complex_cells: dict[int, complex] = {}

    def add(self, line: Line) -> None:
        cells = split_cells(line.text, self.separator)
        if len(cells) > self.width or len(self.texts) >= self.limit.sites:
            self.width = max(self.width, len(cells))
            self.limit.check(self.name, (len(self.texts) + 1, self.width))
        self.marks.note(line.number, "\n".join(cells))
        numbers = parse_numbers(cells) if cells else []
        if "j" in line.text or "i" in line.text:
            for k, value in enumerate(map(parse_complex, cells)):
                if value is not None:
                    self.complex_cells[len(self.numbers) + k] = value
        self.numbers.extend(numbers)
        self.lengths.append(len(cells))
        self.lines.append(line.number)
        self.texts.append(line.text)

    def add_plain(self, batch: list[Line]) -> bool:
        """Add full rows of plain numbers many times faster than `add`, or add nothing."""
        texts = [line.text for line in batch]
        text = "\n".join(texts)
        if not self.width or not self.limit.allows(len(self.texts) + len(batch), self.width):
            return False
        if not text.isascii() or text.encode().translate(None, b"0123456789+-.eE \t\n,;"):
            return False
        delimiter = None if self.separator == SPACES else self.separator
        try:
            values = np.loadtxt(io.StringIO(text), delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return False
        if values.shape != (len(batch), self.width):
            return False
        self.limit.check(self.name, (len(self.texts) + len(batch), self.width))
        if not self.marks.point and "." in text:
            for line in batch:
                self.marks.note(line.number, "\n".join(split_cells(line.text, self.separator)))
        self.numbers.frombytes(np.where(np.isfinite(values), values, np.inf).tobytes())
        self.lengths.extend([self.width] * len(batch))
        self.lines.extend([line.number for line in batch])
        self.texts += texts
        return True

    def values(self) -> Floats:
        self.marks.check()
        values = np.frombuffer(self.numbers)
        if self.complex_cells:
            values[list(self.complex_cells)] = self._real_parts()
        if len(values) < len(self.texts) * self.width:
            filled = np.arange(self.width) < np.asarray(self.lengths)[:, None]
            values = np.full(filled.shape, np.nan)
            values[filled] = self.numbers
        return values.reshape(-1, self.width)

    def _real_parts(self) -> Floats:
        """Those of the complex cells, with inf where the imaginary part is more than rounding."""
        values = np.array(list(self.complex_cells.values()))
        with np.errstate(over="ignore"):
            single = values.astype(np.complex64)
        refused = truly_complex(single if (single == values).all() else values)
        return np.where(refused, np.inf, values.real)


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
