"""The tables of what an experiment does over time: drives and pulses."""

# ruff: noqa: RUF009 (`key` returns a dataclass field)

from dataclasses import dataclass

from bbgky_mpi.config import values as read
from bbgky_mpi.config.arrays import Array
from bbgky_mpi.config.section import Section, key
from bbgky_mpi.config.values import Triple

_SITES = read.optional(read.site_list)


@dataclass(frozen=True, eq=False)
class DriveKeys(Section):
    """A waveform, which multiplies either a field `h` or all couplings."""

    alternatives = (
        (("h",), ("h_hz",), ("rabi_mhz",), ("detuning_mhz",), ("couplings",)),
        (("frequency",), ("frequency_hz",), ("omega",)),
        (("times", "values"), ("file",)),
    )

    kind: str | None = key(None, read.choice("sine", "ramp", "step", "table"))
    h: Triple | Array | None = key(None, read.triples)
    h_hz: Triple | Array | None = key(None, read.triples)
    rabi_mhz: float | Array | None = key(None, read.site_numbers())
    rabi_phase: float | Array | None = key(None, read.site_numbers())
    detuning_mhz: float | Array | None = key(None, read.site_numbers())
    couplings: bool = key(False, read.flag)
    sites: tuple[int, ...] | None = key(None, _SITES)
    start: float = key(0.0, read.not_negative)
    stop: float | None = key(None, read.optional_positive)
    amplitude: float = key(1.0, read.number())
    frequency: float | None = key(None, read.not_negative)
    frequency_hz: float | None = key(None, read.not_negative)
    omega: float | None = key(None, read.not_negative)
    phase: float = key(0.0, read.number())
    offset: float = key(0.0, read.number())
    from_: float | None = key(None, read.number())
    to: float | None = key(None, read.number())
    value: float = key(1.0, read.number())
    times: tuple[float, ...] | None = key(None, read.increasing_times)
    values: tuple[float, ...] | None = key(None, read.curve_values)
    file: str | None = key(None, read.text)
    dataset: str | None = key(None, read.text)
    column: str | int | None = key(None, read.column)
    interpolation: str = key("linear", read.choice("linear", "hold", "smooth"))


@dataclass(frozen=True, eq=False)
class PulseKeys(Section):
    time: float | None = key(None, read.not_negative)
    axis: Triple | None = key(None, read.rotation_axis)
    angle: float | None = key(None, read.number())
    sites: tuple[int, ...] | None = key(None, _SITES)
