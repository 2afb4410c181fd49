"""What `auto` learned on its small copy about the error of the method that it chose.

It is kept in the checkpoint, so that a resumed or merged run estimates its error as a whole one.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats


@dataclass(frozen=True, eq=False)
class Forecast:
    """The arrays are at the run's T output times, and NaN beyond those that the copy reached.

    Attributes:
        tolerance: the distance that ends `accurate_until`.
        second_method: the [method] table of the one that runs beside it; empty for none.
        distance: the least distance from exact to expect, (T).
        spin: the same for the error of <S^m>/L, (T, 3).
        covariance: the same for that of C^mn, as a fraction of `truncation.covariance_scale`.
        squeezing_db: the same for the squeezing, (T).
        gap_factor: the error for each unit of the gap between the two methods, (T).
        local: the largest error of one spin and of one pair along each axis, (T, 2, 3).
    """

    tolerance: float
    second_method: str
    distance: Floats
    spin: Floats
    covariance: Floats
    squeezing_db: Floats
    gap_factor: Floats
    local: Floats | None = None

    def write(self, group: hdf5.Group) -> None:
        for entry in fields(self):
            if isinstance(value := getattr(self, entry.name), np.ndarray):
                hdf5.store(group, entry.name, value)
            elif value is not None:
                group.attrs[entry.name] = value

    @classmethod
    def read(cls, group: hdf5.Group) -> Self:
        scalars = {name: hdf5.plain(value) for name, value in group.attrs.items()}
        return cls(**scalars, **{name: group[name][()] for name in group})
