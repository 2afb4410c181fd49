"""Reading a value, an extremum or a sign change off a curve, between its output times."""

import math
from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration.deviation import Estimate
from bbgky_mpi.plots.quantities import find_quantity
from bbgky_mpi.results.result import Result

_MISSING = Estimate(math.nan, math.nan)


@dataclass(frozen=True, eq=False)
class Curve:
    time: Floats
    values: Floats
    errors: Floats

    @classmethod
    def of(cls, result: Result, quantity: str) -> "Curve":
        return cls(result.time, *find_quantity(quantity).read(result))

    def at(self, time: float) -> Estimate:
        value, error = (float(np.interp(time, self.time, y)) for y in (self.values, self.errors))
        return Estimate(value, error)

    def minimum(self) -> Estimate:
        time, value = self._vertex()
        return Estimate(value, self.at(time).error)

    def time_of_minimum(self) -> Estimate:
        """It has no error: that would need the covariance between output times."""
        return Estimate(self._vertex()[0], math.nan)

    def maximum(self) -> Estimate:
        lowest = self._negated().minimum()
        return Estimate(-lowest.value, lowest.error)

    def time_of_maximum(self) -> Estimate:
        return self._negated().time_of_minimum()

    def sign_change(self, number: int) -> Estimate:
        """The time of the first, second, ... zero; its error is the curve's over its slope."""
        places = np.flatnonzero(self.values[:-1] * self.values[1:] < 0)
        if len(places) < number:
            return _MISSING
        k = places[number - 1]
        slope = (self.values[k + 1] - self.values[k]) / (self.time[k + 1] - self.time[k])
        time = float(self.time[k] - self.values[k] / slope)
        return Estimate(time, self.at(time).error / abs(slope))

    def _negated(self) -> "Curve":
        return Curve(self.time, -self.values, self.errors)

    def _vertex(self) -> tuple[float, float]:
        """Of the parabola through the lowest point and its neighbours."""
        k = int(np.nanargmin(self.values))
        near = slice(k - 1, k + 2)
        if not 0 < k < len(self.time) - 1 or np.isnan(self.values[near]).any():
            return float(self.time[k]), float(self.values[k])
        a, b, c = np.polyfit(self.time[near] - self.time[k], self.values[near], 2)
        return float(self.time[k] - b / (2 * a)), float(c - b * b / (4 * a))
