"""The model in a result file. What a model lacks is left out, and reads back as its default."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.couplings import share_axes
from bbgky_mpi.models.model import RATES, Disorder, Model
from bbgky_mpi.models.protocol import Drive, Pulse, Waveform

#: The root attributes that belong to the model, with the model's own name for each.
MODEL_ATTRIBUTES = {"lattice_shape": "shape", "lattice_spin": "spin", "time_unit": "time_unit"}

#: The arrays that are stored as they are, with the names of their axes.
_ARRAYS = {
    "field": ("site", "axis"),
    "bloch": ("site", "axis"),
    "positions": ("site", "axis"),
    "anisotropy": ("site",),
    "levels": ("site",),
    "cumulants": ("site", "other_site", "axis", "other_axis"),
}
_REQUIRED = ("field", "bloch")
_PULSE_COLUMNS = tuple(entry.name for entry in fields(Pulse))


def write_model(file: hdf5.File, model: Model) -> None:
    """The file must already have its dimension scales for sites and axes."""
    for attribute, name in MODEL_ATTRIBUTES.items():
        if value := getattr(model, name):
            file.attrs[attribute] = value
    for name, dimensions in _ARRAYS.items():
        hdf5.store_on_axes(file, name, getattr(model, name), dimensions)
    _write_couplings(file, model)
    if model.rates is not None:
        for name, rates in zip(RATES, model.rates.T, strict=True):
            hdf5.store_on_axes(file, name, rates, ("site",))
    for number, drive in enumerate(model.drives, 1):
        for name, array in (vars(drive.waveform) | {"field": drive.field}).items():
            if array is not None:
                hdf5.store(file, f"drives/{number}/{name}", array)
    if model.pulses:
        for name in _PULSE_COLUMNS:
            column = [getattr(pulse, name) for pulse in model.pulses]
            hdf5.store(file, f"pulses/{name}", np.array(column, float))
    if model.disorder is not None:
        file.create_group("disorder").attrs.update(asdict(model.disorder))


def _write_couplings(file: hdf5.File, model: Model) -> None:
    """An uncoupled axis takes no room: chunks that are never written read as zero."""
    shape, rows = (3, model.sites, model.sites), min(model.sites, 2**17 // model.sites + 1)
    couplings = file.create_dataset(
        "couplings", shape, float, chunks=(1, rows, model.sites), fletcher32=True
    )
    for axis, matrix in model.coupled.items():
        couplings[axis] = matrix
    hdf5.name_axes(couplings, ("axis", "site", "other_site"))


def read_model(file: hdf5.File) -> Model:
    def matrix(axis: int) -> Floats | None:
        values = file["couplings"][axis]
        return values if values.any() else None

    parts = {name: file[name][()] for name in _ARRAYS if name in file or name in _REQUIRED}
    for attribute, name in MODEL_ATTRIBUTES.items():
        if attribute in file.attrs:
            parts[name] = _plain(file.attrs[attribute])
    if any(name in file for name in RATES):
        parts["rates"] = np.column_stack([file[name][()] for name in RATES])
    if "drives" in file:
        numbers = range(1, len(file["drives"]) + 1)
        parts["drives"] = tuple(_read_drive(file[f"drives/{number}"]) for number in numbers)
    if "pulses" in file:
        columns = (_plain(file["pulses"][name][()]) for name in _PULSE_COLUMNS)
        parts["pulses"] = tuple(map(Pulse, *columns))
    if "disorder" in file:
        attributes = file["disorder"].attrs
        parts["disorder"] = Disorder(*(_plain(attributes[part.name]) for part in fields(Disorder)))
    return Model(couplings=share_axes([matrix(axis) for axis in range(3)]), **parts)


def _read_drive(group: hdf5.Group) -> Drive:
    waveform = Waveform(group["starts"][()], group["pieces"][()])
    return Drive(waveform, group["field"][()] if "field" in group else None)


def _plain(value: Any) -> Any:
    """Python's own numbers and tuples in place of NumPy's."""
    if isinstance(value, np.ndarray):
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value
