"""The results of a sweep, and the same in words."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.results.cautions import cautions, format_time
from bbgky_mpi.results.measured import measured
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.summary import doubt_at, format_measurement, format_significant, format_table
from bbgky_mpi.sweeps.grid import SweepGrid

#: The observables that the table of points has room for.
_MOST_COLUMNS = 4
#: The points that a message names.
_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Sweep:
    """The results over a grid. `sweep[i, j]` is the Result of one point, or None if it has not run.

    Attributes:
        results: of the points that have run, by their numbers in C order.
    """

    grid: SweepGrid
    results: dict[int, Result]

    def __getitem__(self, place: int | tuple[int, ...]) -> Result | None:
        return self.results.get(int(np.arange(self.grid.size).reshape(self.shape)[place]))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.shape

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        """The values of each swept key."""
        return {key: self.grid.coordinates(axis) for axis, key in enumerate(self.grid.keys)}

    @property
    def complete(self) -> bool:
        return sum(result.complete for result in self.results.values()) == self.grid.size

    def collect(self, read: Callable[[Result], tuple[float, ...]]) -> Floats:
        """The numbers that `read` gives, each over the grid, with NaN where no point has run."""
        found = {number: read(result) for number, result in self.results.items()}
        table = np.full((max(map(len, found.values()), default=0), self.grid.size), np.nan)
        for number, values in found.items():
            table[:, number] = values
        return table.reshape(-1, *self.shape)

    def name_points(self, numbers: Sequence[int]) -> str:
        """The first few by their values of the keys, for a message."""
        labels, rest = map(self.grid.label, numbers[:_MOST_NAMED]), len(numbers) - _MOST_NAMED
        return "; ".join(labels) + f"; and {rest:,} more" * (rest > 0)


def best_squeezing(result: Result) -> tuple[float, float, float]:
    """Its value in dB, its error and its time."""
    if (best := result.best_index()) is None:
        return math.nan, math.nan, math.nan
    return result.squeezing_db[best], result.squeezing_db_err[best], result.time[best]


def best_truncation_error(result: Result) -> float | None:
    """That of the best squeezing, if the result is from `auto`."""
    if result.squeezing_db_sys is None:
        return None
    return math.nan if (best := result.best_index()) is None else result.squeezing_db_sys[best]


def ends_at_best(result: Result) -> bool:
    """Whether the squeezing still improves at the last usable time: its minimum is then unknown."""
    best = result.best_index()
    return best is not None and not np.any(result.time[best + 1 :] <= result.usable_until)


def describe_sweep(sweep: Sweep) -> str:
    """A row for each point that has run, and then every caution with its point."""
    grid, done = sweep.grid, sum(result.complete for result in sweep.results.values())
    rows = []
    cautioned: dict[str, list[str]] = {}
    for number, result in sorted(sweep.results.items()):
        place = grid.place(number)
        row = {key.name: key.values[place[key.axis]] for key in grid.all_keys}
        rows.append(row | _outcome(result) | row)
        for caution in cautions(result):
            cautioned.setdefault(caution, []).append(grid.label(number))
    warnings = [
        f"{'Every point' if len(labels) == len(rows) > 1 else '; '.join(labels)}: {caution}"
        for caution, labels in cautioned.items()
    ]
    names = sorted(dict.fromkeys(name for row in rows for name in row), key=lambda name: not name)
    table = format_table([names, *([row.get(name, "-") for name in names] for row in rows)])
    heading = f"Sweep over {' and '.join(grid.keys)}: {done:,} of {grid.size:,} points are done."
    return "\n\n".join(filter(None, [heading, table, "\n".join(warnings)]))


def _outcome(result: Result) -> dict[str, str]:
    """The cells of a point's row, by their headings."""
    value, error, time = best_squeezing(result)
    cells = {"sites": f"{result.model.sites:,}", "method": str(result.details["method"])}
    cells["best squeezing (dB)"] = format_measurement(value, error, 2)
    if (truncation := best_truncation_error(result)) is not None:
        cells["truncation error (dB)"] = _size(truncation)
    cells["at t"] = "-" if math.isnan(time) else format_time(result, time)
    notes = ["partial"] * (not result.complete) + ["minimum not reached"] * ends_at_best(result)
    numbers = [(name, one) for name, one in measured(result).items() if not one.axis]
    for name, series in numbers[:_MOST_COLUMNS]:
        cells[f"final {name}"] = format_significant(series.value[-1], series.error[-1])
        if series.sys is not None:
            cells[f"truncation error of {name}"] = _size(series.sys[-1])
    if numbers and (doubt := doubt_at(result, result.time[-1])):
        notes.append(f"{doubt} at the end")
    return cells | {"": "; ".join(notes)}


def _size(error: float) -> str:
    return f"{error:.2g}" if math.isfinite(error) else "-"
