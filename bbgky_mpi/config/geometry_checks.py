"""Checks across the keys that say where the sites are, and how their couplings follow from that."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bbgky_mpi.config.entries import DATA_KEYS
from bbgky_mpi.config.schema import (
    DISTANCE_LAWS,
    GRIDS,
    CouplingsKeys,
    DecoherenceKeys,
    DisorderKeys,
    LatticeKeys,
    members,
)
from bbgky_mpi.config.section import require
from bbgky_mpi.config.values import DIMERS
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_FILLING, MAX_IONS, MAX_SITES, MAX_SPARSE_SITES

_MOVABLE = (*DISTANCE_LAWS, "none")
_LAWS = '"power_law" or "dipolar", or [rydberg]'


def check_geometry(tables: Mapping[str, Any]) -> None:
    lattice, couplings, disorder = tables["lattice"], tables["couplings"], tables["disorder"]
    _check_lattice(lattice)
    _check_rydberg(tables)
    if couplings.kind != "none":
        _check_couplings(couplings, lattice)
    elif lattice.kind is None and isinstance(tables["decoherence"].collective, float | None):
        raise InputError("nothing says how many sites there are; add [lattice] with shape = [100]")
    _check_free_space(tables["decoherence"], lattice)
    if lattice.kind == "cloud":
        _check_cloud(lattice, couplings, disorder)
        if (pattern := tables["initial"].pattern) in ("neel", *DIMERS):
            raise InputError(
                f'initial.bloch = "{pattern}" needs fixed neighbours, which a cloud does not have; '
                'give Bloch vectors, or "domain_wall"'
            )
    is_placeless = couplings.kind == "none" and not tables["decoherence"].wavelength
    if np.any(disorder.jitter) and is_placeless:
        raise InputError(
            "disorder.jitter would change nothing: there are no [couplings], and no decay into "
            "free space. Remove it"
        )
    if np.any(disorder.jitter) and couplings.kind not in _MOVABLE:
        raise InputError(
            f'disorder.jitter needs couplings.kind = {_LAWS}, not "{couplings.kind}": only '
            "there does J follow from the distance. Remove it, or change the couplings"
        )


def _check_lattice(lattice: LatticeKeys) -> None:
    if lattice.kind == "file" and lattice.file is None and lattice.positions is None:
        raise InputError('lattice.file is missing; name the table of positions, as in "sites.csv"')
    if lattice.kind in ("file", None):
        return
    if lattice.kind == "cell":
        require('lattice.kind = "cell"', "lattice", lattice, "vectors")
    lengths = lattice.directions if lattice.kind in GRIDS else 1
    if lattice.shape is None or len(lattice.shape) != lengths:
        raise InputError(
            f"lattice.shape: a {lattice.kind} lattice needs {lengths} "
            f"{'number' if lengths == 1 else 'numbers'}, as in shape = {[8] * lengths}"
        )
    if lattice.kind == "penning" and not 2 <= lattice.shape[0] <= MAX_IONS:
        raise InputError(
            f"lattice.shape: a crystal has from 2 to {MAX_IONS:,} ions, not {lattice.shape[0]:,}"
        )
    if isinstance(lattice.periodic, tuple) and len(lattice.periodic) != lattice.directions:
        raise InputError(
            f"lattice.periodic has {len(lattice.periodic)} entries, and this {lattice.kind} "
            f"lattice needs {lattice.directions}; give true or false for each direction"
        )
    # The couplings hold a number for each site and each place in the basis.
    most, sites = MAX_SPARSE_SITES // lattice.cell_sites, lattice.sites or 0
    if sites > most:
        raise InputError(
            f"lattice.shape: makes {sites:,} sites, and with {lattice.cell_sites} in a cell the "
            f"limit is {most:,}"
        )


def _check_couplings(couplings: CouplingsKeys, lattice: LatticeKeys) -> None:
    subject = f'couplings.kind = "{couplings.kind}"'

    def needs(*keys: str) -> None:
        require(subject, "couplings", couplings, *keys)

    for key in ("mean_row_sum", "mean_row_sum_hz"):
        if couplings[key] == 0:
            raise InputError(f"couplings.{key}: must not be 0; for free spins set j = [0, 0, 0]")
    if couplings.kind == "file":
        needs(*DATA_KEYS["couplings"])
    elif lattice.kind is None:
        raise InputError(
            f"{'[rydberg]' if couplings.kind == 'rydberg' else subject} needs a lattice; "
            'add [lattice] with, for example, kind = "chain" and shape = [11]'
        )
    elif couplings.kind == "power_law":
        needs("alpha")
    elif couplings.kind == "shells":
        needs("shells")
        if lattice.kind == "penning":
            raise InputError(
                f"{subject} needs equal distances, which an ion crystal does not have; "
                'use "nearest" or "power_law"'
            )
    elif couplings.kind == "penning":
        if lattice.kind != "penning":
            raise InputError(f'{subject} needs lattice.kind = "penning", not "{lattice.kind}"')
        needs("detuning_hz", "exponent")
        needs("force_newton", "mean_row_sum", "mean_row_sum_hz", "kac")


def _check_cloud(lattice: LatticeKeys, couplings: CouplingsKeys, disorder: DisorderKeys) -> None:
    for key in ("density", "min_distance"):
        require("a cloud", "lattice", lattice, key)
    require("a cloud is drawn anew in each realisation, and", "disorder", disorder, "realisations")
    assert lattice.density and lattice.min_distance and lattice.sites
    if lattice.sites > MAX_SITES:
        raise InputError(
            f"lattice.shape: a cloud has at most {MAX_SITES:,} sites, not {lattice.sites:,}"
        )
    ball = math.pi / 4 if lattice.dimensions == 2 else math.pi / 6
    most = MAX_FILLING[lattice.dimensions] / ball
    if lattice.density * lattice.min_distance**lattice.dimensions > most:
        raise InputError(
            f"lattice.density = {lattice.density:g} is too high for sites that fall at random and "
            f"stay {lattice.min_distance:g} apart; lower it below "
            f"{most / lattice.min_distance**lattice.dimensions:.3g}, or lattice.min_distance below "
            f"{(most / lattice.density) ** (1 / lattice.dimensions):.3g}"
        )
    if couplings.kind not in _MOVABLE:
        raise InputError(
            f'a cloud needs couplings.kind = {_LAWS}, not "{couplings.kind}": only there does J '
            "follow from the distance"
        )
    for key in couplings.scale_keys:
        if couplings[key]:
            raise InputError(
                f"couplings.{key} would differ in each realisation of a cloud; remove it, and set "
                "the scale with couplings.j"
            )
    if np.any(disorder.jitter):
        raise InputError("disorder.jitter: the sites of a cloud are random already; remove it")


def _check_free_space(decoherence: DecoherenceKeys, lattice: LatticeKeys) -> None:
    if decoherence.wavelength or decoherence.linewidth or decoherence.linewidth_hz:
        subject = "decay into free space"
        require(subject, "decoherence", decoherence, "wavelength")
        require(subject, "decoherence", decoherence, "linewidth", "linewidth_hz")
        if lattice.kind is None:
            raise InputError(f"{subject} needs the atoms' positions; add [lattice]")


def _check_rydberg(tables: Mapping[str, Any]) -> None:
    rydberg, kind = tables["rydberg"], tables["couplings"].kind
    drives = {name: tables[name] for name in members(tables, "drive")}
    if kind != "rydberg":
        if rydberg != type(rydberg)():
            raise InputError(
                f'[rydberg] and couplings.kind = "{kind}" both set the couplings; remove one of '
                "the two tables"
            )
        for name, drive in drives.items():
            for key in ("rabi_mhz", "detuning_mhz"):
                if drive[key] is not None:
                    raise InputError(f"{name}.{key} needs [rydberg]; add it, or give {name}.h_hz")
        return
    require("[rydberg]", "rydberg", rydberg, "c6_mhz", "c3_mhz")
    if tables["lattice"].spin > 0.5:
        raise InputError("[rydberg] describes atoms with two levels; remove lattice.spin")
    for name, drive in drives.items():
        if drive.couplings and rydberg.c6_mhz:
            raise InputError(
                f"{name}.couplings cannot scale rydberg.c6_mhz, which also brings a field; "
                "drive rabi_mhz or detuning_mhz, or state the model in [couplings] and [field]"
            )
