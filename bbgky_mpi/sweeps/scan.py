"""The results of a sweep, and the same in words."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.results.cautions import cautions, format_time
from bbgky_mpi.results.result import Result
from bbgky_mpi.results.summary import format_measurement, format_table
from bbgky_mpi.sweeps.grid import SweepGrid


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


def best_squeezing(result: Result) -> tuple[float, float, float]:
    """Its value in dB, its error and its time."""
    if (best := result.best_index()) is None:
        return math.nan, math.nan, math.nan
    return result.squeezing_db[best], result.squeezing_db_err[best], result.time[best]


def describe_sweep(sweep: Sweep) -> str:
    """A row for each point that has run, and then every caution with its point."""
    grid, done = sweep.grid, sum(result.complete for result in sweep.results.values())
    rows = [[*grid.keys, "sites", "method", "best squeezing (dB)", "at t", ""]]
    warnings = []
    for number, result in sorted(sweep.results.items()):
        value, error, time = best_squeezing(result)
        rows.append(
            [
                *(
                    values[index]
                    for values, index in zip(grid.values, grid.place(number), strict=True)
                ),
                f"{result.model.sites:,}",
                str(result.details["method"]),
                format_measurement(value, error, 2),
                "-" if math.isnan(time) else format_time(result, time),
                "" if result.complete else "partial",
            ]
        )
        warnings += [f"{grid.label(number)}: {caution}" for caution in cautions(result)]
    heading = f"Sweep over {' and '.join(grid.keys)}: {done:,} of {grid.size:,} points are done."
    return "\n\n".join(filter(None, [heading, format_table(rows), "\n".join(warnings)]))
