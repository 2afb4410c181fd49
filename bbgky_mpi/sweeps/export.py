"""A sweep as one table."""

import csv
import io
from collections.abc import Callable
from typing import TextIO

from bbgky_mpi.errors import InputError, log
from bbgky_mpi.results.export import NotMeasured
from bbgky_mpi.results.measured import measured
from bbgky_mpi.results.result import Result
from bbgky_mpi.sweeps.scan import Sweep


def write_sweep_csv(sweep: Sweep, stream: TextIO, write: Callable[[Result, TextIO], None]) -> None:
    """The rows that `write` gives for each point, behind the point's values of the keys.

    A point that did not measure what is asked for has no rows.
    """
    lacking: dict[int, NotMeasured] = {}
    rows: list[dict[str, object]] = []
    keys = sweep.grid.all_keys
    cells = {key.name: list(map(_cell, key.coordinates().tolist())) for key in keys}
    for number, result in sorted(sweep.results.items()):
        table, place = io.StringIO(), sweep.grid.place(number)
        try:
            write(result, table)
        except NotMeasured as error:
            lacking[number] = error
        except InputError as error:
            raise InputError(f"at {sweep.grid.label(number)}: {error}") from None
        table.seek(0)
        settings = {key.name: cells[key.name][place[key.axis]] for key in keys}
        rows += [{**settings, **row} for row in csv.DictReader(table)]
    if lacking and len(lacking) == len(sweep.results):
        richest = max(lacking, key=lambda number: len(measured(sweep.results[number])))
        raise InputError(f"at {sweep.grid.label(richest)}: {lacking[richest]}")
    if lacking:
        log.warning(f"Left out, as they did not measure this: {sweep.name_points([*lacking])}.")
    columns = dict.fromkeys([*cells, *(name for row in rows for name in row)])
    writer = csv.DictWriter(stream, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def _cell(value: object) -> object:
    """A spreadsheet would take text that starts like a formula for one."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
