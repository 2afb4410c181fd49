"""A table of numbers that remembers where they came from, and the limit on its size."""

import math
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import DOUBLE_ROUNDING, MAX_TABLE_BYTES, MAX_UNPACKED_BYTES, SINGLE_ROUNDING
from bbgky_mpi.tables.cells import parse_complex, split_cells

#: The columns of an edge list with an index. Only so narrow a table has more rows than sites.
NARROW = 4
#: The most numbers for each site in a table of vectors that has more sites than a matrix may.
SLENDER = 64


@dataclass(frozen=True)
class Limit:
    """The largest table to read: `sites` long and wide, with labels, or a list of their pairs.

    Attributes:
        sparse_sites: of an edge list or a sparse matrix. If 0, sparse arrays are made dense.
        length: of a table of vectors, which is slender in one direction. 0 for other tables.
    """

    sites: int
    pairs: bool = False
    noun: str = "sites"
    sparse_sites: int = 0
    length: int = 0

    @property
    def sparse(self) -> "Limit":
        return Limit(max(self.sites, self.sparse_sites))

    def allows(self, rows: int, columns: int) -> bool:
        if self.pairs and columns <= NARROW:
            return rows <= max(self.sites, self.sparse_sites) ** 2 + 1
        if self.length and min(rows, columns) <= SLENDER:
            return max(rows, columns) <= self.length + 1
        return rows <= self.sites + 1 and columns <= max(self.sites + 1, NARROW)

    def check(self, name: str, shape: Sequence[int]) -> None:
        rows, columns = (*shape, 1, 1)[:2]
        if not self.allows(rows, columns):
            passed = Limit(self.length) if self.length and min(rows, columns) <= SLENDER else self
            passed.refuse(name, f"a table of {rows} x {columns} or more")
        if 8 * math.prod(shape) > MAX_TABLE_BYTES:
            raise too_many_bytes(name, 8 * math.prod(shape))

    def check_sites(self, name: str, sites: float) -> None:
        if sites > self.sites:
            self.refuse(name, f"a table for {sites:.15g} sites")

    def refuse(self, name: str, what: str) -> None:
        raise InputError(
            f"{name}: {what} is beyond the limit of {self.sites} {self.noun}; "
            "check that this is the right file, or use a smaller model"
        )


def too_many_bytes(name: str, size: int) -> InputError:
    return InputError(
        f"{name}: {size / 2**30:.3g} GiB is beyond the limit of {MAX_TABLE_BYTES / 2**30:g} GiB "
        "for a table; check that this is the right file, and save a large matrix as .npy"
    )


def too_large_unpacked(name: str, remedy: str) -> InputError:
    return InputError(
        f"{name}: holds more than {MAX_UNPACKED_BYTES / 2**20:g} MiB, the limit for this format; "
        f"check that this is the right file, and {remedy}"
    )


def warn_of_idle_dataset(name: str, dataset: str) -> None:
    log.warning(f'{name}: holds one table, so dataset = "{dataset}" has no effect')


@dataclass
class Block:
    """Rows of text with no gap between them, from a line on. A word above them is their name."""

    line: int
    name: str = ""
    rows: int = 0
    has_title: bool = False


@dataclass(frozen=True)
class Source:
    """The text behind a table: each row's line number and text, and the separator of cells."""

    lines: Sequence[int]
    texts: Sequence[str]
    separator: str


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers in rows and columns. From text, an empty cell is NaN and any other non-number is inf.

    Attributes:
        name: the file, for messages.
        values: shape (rows, columns).
        source: the text, or None for an array.
        header: the cells of the title, header or comment above the first row. It may be anything.
        first_row, first_column: how many rows and columns of labels have been cut off.
        blocks: those of the text, if there are several.
    """

    name: str
    values: Floats
    source: Source | None = None
    header: tuple[str, ...] = ()
    first_row: int = 0
    first_column: int = 0
    blocks: tuple[Block, ...] = ()

    @property
    def rows(self) -> int:
        return self.values.shape[0]

    @property
    def columns(self) -> int:
        return self.values.shape[1]

    @property
    def names(self) -> tuple[str, ...]:
        """The header if it has a cell for each column, and otherwise nothing."""
        return self.header if len(self.header) == self.columns else ()

    def cells(self, row: int) -> list[str]:
        """A row as it was written, without the empty cells at its end."""
        if self.source is None:
            return list(map(str, self.values[row]))
        text = self.source.texts[row + self.first_row]
        return split_cells(text, self.source.separator)[self.first_column :]

    def cell(self, row: int, column: int) -> str:
        return "".join(self.cells(row)[column : column + 1])

    def place(self, row: int, column: int | None = None) -> str:
        """Where an entry is in the file, counting from 1."""
        row += self.first_row
        line = f"line {self.source.lines[row]}" if self.source else f"row {row + 1}"
        return line if column is None else f"{line}, column {column + self.first_column + 1}"

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}")

    def with_header(self) -> "Table":
        """The first row becomes the header."""
        header = tuple(self.cells(0))
        return replace(self, values=self.values[1:], header=header, first_row=self.first_row + 1)

    def without_index(self) -> "Table":
        """The first column goes."""
        header = self.names[1:] or self.header
        values = self.values[:, 1:]
        return replace(self, values=values, header=header, first_column=self.first_column + 1)

    def require_numbers(self, columns: Sequence[int]) -> None:
        for row, column in first_entry(~np.isfinite(self.values[:, columns])):
            raise self.bad_entry(row, columns[column])

    def bad_entry(self, row: int, column: int) -> InputError:
        """The error for an entry that is not a finite number."""
        cells = self.cells(row)
        if column >= len(cells):
            longest = int((~np.isnan(self.values)).sum(axis=1).argmax())
            if len(others := self.cells(longest)) > len(cells):
                return self.error(
                    f"{self.place(row)} has {len(cells)} entries, but {self.place(longest)} has "
                    f"{len(others)}; make all rows equally long, writing 0 for nothing, or start "
                    "a line with # if it is not data"
                )
        if (number := parse_complex(self.cell(row, column))) and number.imag:
            return self.error(f"{self.place(row, column)} is complex, {number}; give real numbers")
        if not self.cell(row, column):
            return self.error(f"{self.place(row, column)} is empty; write 0 if that is meant")
        return self.error(
            f"{self.place(row, column)} is {reprlib.repr(cells[column])}, not a finite number; "
            "write a plain real number, such as -1.5e3"
        )


def first_entry(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The row and column of the first true entry, as a list of one or none."""
    return [divmod(int(mask.argmax()), mask.shape[1])] if mask.any() else []


def check_array_type(name: str, shape: Sequence[int], dtype: np.dtype) -> None:
    """Refuse what is not one table of numbers, before it is read."""
    if dtype.kind not in "biufc":
        content = "Python objects, which are never unpickled" if dtype.hasobject else dtype
        raise InputError(f"{name}: holds {content}, not numbers; save a plain array of floats")
    if len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(
            f"{name}: an array of shape {tuple(shape)} is not a table; "
            "give one with rows and columns"
        )


def truly_complex(array: NDArray) -> NDArray[np.bool_]:
    """Where the imaginary part of a complex array is more than rounding."""
    rounding = SINGLE_ROUNDING if array.dtype.itemsize == 8 else DOUBLE_ROUNDING
    largest = np.abs(array.real).max(initial=0, where=np.isfinite(array.real))
    return ~(np.abs(array.imag) <= rounding * largest)


def real_part(name: str, array: NDArray) -> NDArray:
    """A view of the array in rows and columns. An imaginary part beyond rounding is refused."""
    array = array.reshape(len(array), -1)
    if array.dtype.kind == "c":
        for row, column in first_entry(truly_complex(array)):
            raise InputError(
                f"{name}: row {row + 1}, column {column + 1} is complex, {array[row, column]}; "
                "give real numbers"
            )
    return array.real
