"""Rydberg atoms, from megahertz and micrometres to the model's fields and couplings.

    H = sum_i [(Omega_i / 2) (e^{i phi_i} s_i^+ + e^{-i phi_i} s_i^-) - delta_i n_i]
      + sum_{i<j} [C6 n_i n_j / r^6 + C3 (1 - 3 cos^2 theta) (s_i^+ s_j^- + s_i^- s_j^+) / r^3]

with n = |r><r| = (1 + s^z) / 2. The term `Couplings` holds the field that n_i n_j brings.
"""

import math

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config
from bbgky_mpi.models.distance_laws import Law
from bbgky_mpi.models.states import unit
from bbgky_mpi.models.units import angular_each_site, at, each_site


def rydberg_laws(config: Config) -> dict[str, Law]:
    table, core, megahertz = config.rydberg, config.couplings.core or 0.0, _megahertz(config)
    axis = unit(np.array(table.axis)).tolist()
    exchange = Law(-megahertz * (table.c3_mhz or 0) / 2, 3, core, *axis)
    return {"x": exchange, "y": exchange, "z": Law(-megahertz * (table.c6_mhz or 0) / 4, 6, core)}


def laser_field(config: Config, sites: int) -> Floats:
    """h (N, 3) of the constant Rabi frequency and detuning."""
    keys = ("rabi_mhz", "phase", "detuning_mhz")
    return _field(config, *(_numbers(config, "rydberg", key, sites) for key in keys))


def drive_field(config: Config, name: str, sites: int) -> Floats:
    """h (N, 3) that the waveform of the drive `name` multiplies."""
    table = config.tables()[name]
    if table["rabi_mhz"] is None and table["detuning_mhz"] is None:
        return angular_each_site(config, name, "h", sites, 3)
    phase = ("rydberg", "phase") if table["rabi_phase"] is None else (name, "rabi_phase")
    keys = (name, "rabi_mhz"), phase, (name, "detuning_mhz")
    return _field(config, *(_numbers(config, *key, sites) for key in keys))


def _numbers(config: Config, name: str, key: str, sites: int) -> Floats:
    value = config.tables()[name][key]
    with at(config, f"{name}.{key}"):
        return each_site(0.0 if value is None else value, sites)


def _field(config: Config, rabi: Floats, phase: Floats, detuning: Floats) -> Floats:
    across = np.array([-np.cos(phase), np.sin(phase)])
    across[np.abs(across) < 1e-15] = 0  # So that a phase of pi / 2 lies along y.
    return _megahertz(config) / 2 * np.column_stack([*(rabi * across), detuning])


def _megahertz(config: Config) -> float:
    """1 MHz in radians per unit of time."""
    return 2e6 * math.pi * config.time.seconds
