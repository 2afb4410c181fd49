"""The sheets of an .xlsx workbook, which are then read as text is."""

import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any, BinaryIO

from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_UNPACKED_BYTES
from bbgky_mpi.tables.cells import is_like_number
from bbgky_mpi.tables.table import Limit, Table, too_large_unpacked
from bbgky_mpi.tables.text import read_text
from bbgky_mpi.tables.variables import reporting_damage

#: A sheet with no number in so many rows holds notes.
_SAMPLE_ROWS = 1000


def is_workbook(stream: BinaryIO, name: str) -> bool:
    """Whether a zip file is one."""
    with reporting_damage(name), zipfile.ZipFile(stream) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read_sheet(stream: BinaryIO, name: str, dataset: str | None, limit: Limit) -> Table:
    """The sheet called `dataset`, or the only one with numbers."""
    with reporting_damage(name):
        with zipfile.ZipFile(stream) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise too_large_unpacked(name, "save the sheet as CSV")
        with closing(_open(stream, False)) as typed, closing(_open(stream, True)) as computed:
            title = _choose(name, typed.worksheets, dataset)
            label = f"{name} ({title})"
            texts = _texts(label, typed[title], computed[title])
            return read_text(texts, label, limit, separator="\t")


def _open(stream: BinaryIO, computed: bool) -> Any:
    import openpyxl  # Slow to import, and seldom needed.

    book = openpyxl.load_workbook(stream, read_only=True, data_only=computed, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table.
    return book


def _choose(name: str, sheets: list[Any], dataset: str | None) -> str:
    titles = [sheet.title for sheet in sheets if _has_numbers(sheet)]
    if not titles:
        raise InputError(f"{name}: no sheet holds numbers; check that this is the right file")
    matches = [title for title in titles if dataset is None or title.lower() == dataset.lower()]
    if len(matches) == 1:
        return str(matches[0])
    problem = "holds several sheets" if dataset is None else f'has no sheet "{dataset}" of numbers'
    choices = ", ".join(f'"{title}"' for title in titles[:20])
    raise InputError(f"{name}: {problem}; set the key dataset to one of {choices}")


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=_SAMPLE_ROWS, values_only=True)
    cells = (str(value) for row in rows for value in row if value is not None)
    return any(is_like_number(cell) or cell.startswith("=") for cell in cells)


def _texts(name: str, typed: Any, computed: Any) -> Iterator[str]:
    """Each row with tabs between its cells. The computed sheet is read only as far as formulas."""
    results = enumerate(computed.iter_rows())
    for index, row in enumerate(typed.iter_rows()):
        if formulas := [k for k, cell in enumerate(row) if cell.data_type == "f"]:
            row = next(cells for k, cells in results if k == index)
        for k in formulas:
            if row[k].value is None and row[k].data_type == "n":
                raise InputError(
                    f"{name}: line {index + 1}, column {k + 1} is a formula without a stored "
                    "value; open the file in a spreadsheet program, and save it again"
                )
        yield "\t".join("" if c.value is None else " ".join(str(c.value).split()) for c in row)
