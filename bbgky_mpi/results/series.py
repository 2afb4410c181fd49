"""The outcome of one [[observable]], and its place in the result file."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats

_GROUP = "observables"


@dataclass(frozen=True, eq=False)
class Series:
    """An observable at the T output times: one number for each, or a curve of K.

    Attributes:
        value: (T) or (T, K).
        error: its standard error; 0 where nothing is sampled, and NaN where it is unknown.
        sys: the estimated size of its truncation error; None unless the method was "auto".
        kind: as in the run file.
        description: what it is, in words.
        axis: what a curve runs over, "distance" or "wavevector"; empty for one number.
        coordinates: a curve's distances (K) or wavevectors (K, 3).
        shape: the cells of the lattice, if the wavevectors are its own: sum_d n_d b_d / L_d, in C
            order of the n_d from 0.
        integrator_error: the value less that of a tighter integration, if that was measured.
    """

    value: Floats
    error: Floats
    sys: Floats | None = None
    kind: str = "sum"
    description: str = ""
    axis: str = ""
    coordinates: Floats | None = None
    shape: tuple[int, ...] = ()
    integrator_error: Floats | None = None

    def arrays(self, name: str) -> dict[str, Floats]:
        """Those that depend on time, under their names in the file."""
        found = {name: self.value, f"{name}_err": self.error}
        return found if self.sys is None else found | {f"{name}_sys": self.sys}


def write_series(file: hdf5.File, observables: Mapping[str, Series]) -> None:
    """The file has its dimension scales `time` and `axis` already."""
    if not observables:
        return
    group = file.create_group(_GROUP)
    group.attrs["names"] = list(observables)
    for name, series in observables.items():
        scales = ["time", *_write_coordinates(group, name, series)]
        arrays = series.arrays(name)
        if series.integrator_error is not None:
            arrays[f"{name}_int"] = series.integrator_error
        for label, values in arrays.items():
            hdf5.name_axes(hdf5.store(group, label, values), tuple(scales))
        group[name].attrs.update(kind=series.kind, description=series.description)
        if series.axis:
            group[name].attrs["axis"] = series.axis
        if series.shape:
            group[name].attrs["shape"] = series.shape


def _write_coordinates(group: hdf5.Group, name: str, series: Series) -> list[str]:
    """The path of a curve's dimension scale, if it is one."""
    if series.coordinates is None:
        return []
    scale = coordinates = hdf5.store(group, f"{name}_{series.axis}", series.coordinates)
    if series.coordinates.ndim == 1:
        scale.make_scale(f"{name}_{series.axis}")
    else:
        scale = hdf5.store(group, f"{name}_q", np.arange(len(series.coordinates)))
        scale.make_scale(f"{name}_q")
        hdf5.name_axes(coordinates, (scale.name, "axis"))
    return [scale.name]


def read_series(file: hdf5.File) -> dict[str, Series]:
    if _GROUP not in file:
        return {}
    group = file[_GROUP]
    return {name: _read(group, name) for name in np.atleast_1d(group.attrs["names"]).tolist()}


def _read(group: hdf5.Group, name: str) -> Series:
    attributes = group[name].attrs
    axis = attributes.get("axis", "")
    return Series(
        group[name][()],
        group[f"{name}_err"][()],
        group[f"{name}_sys"][()] if f"{name}_sys" in group else None,
        attributes["kind"],
        attributes["description"],
        axis,
        group[f"{name}_{axis}"][()] if axis else None,
        hdf5.plain(attributes.get("shape", ())),
        group[f"{name}_int"][()] if f"{name}_int" in group else None,
    )
