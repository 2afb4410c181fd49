"""A sweep as one table."""

import csv
import io
from collections.abc import Callable
from typing import TextIO

from bbgky_mpi.results.result import Result
from bbgky_mpi.sweeps.scan import Sweep


def write_sweep_csv(sweep: Sweep, stream: TextIO, write: Callable[[Result, TextIO], None]) -> None:
    """The rows that `write` gives for each point, behind the point's values of the keys."""
    rows: list[dict[str, object]] = []
    coordinates = {
        key: list(map(_cell, values.tolist())) for key, values in sweep.coordinates.items()
    }
    for number, result in sorted(sweep.results.items()):
        table, place = io.StringIO(), sweep.grid.place(number)
        write(result, table)
        keys = {key: cells[k] for (key, cells), k in zip(coordinates.items(), place, strict=True)}
        rows += [{**keys, **row} for row in csv.DictReader(table.getvalue().splitlines())]
    columns = dict.fromkeys([*coordinates, *(name for row in rows for name in row)])
    writer = csv.DictWriter(stream, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def _cell(value: object) -> object:
    """A spreadsheet would take text that starts like a formula for one."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
