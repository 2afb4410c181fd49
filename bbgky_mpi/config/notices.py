"""Notices about settings that are valid, but are unlikely to be what was meant."""

from collections.abc import Iterator

import numpy as np

from bbgky_mpi.config.schema import GRIDS
from bbgky_mpi.config.settings import Config
from bbgky_mpi.config.values import DIMERS
from bbgky_mpi.errors import log


def warn_of_slips(config: Config) -> None:
    for rule in (_short_period, _unit_spacing, _bias, _dimers, _unseen):
        for notice in rule(config):
            log.warning(f"{config.name}: {notice}")


def _short_period(config: Config) -> Iterator[str]:
    lattice = config.lattice
    if lattice.kind not in GRIDS or lattice.shape is None:
        return
    sides = np.array(lattice.shape)[np.broadcast_to(lattice.periodic, lattice.directions)]
    if lattice.cell_sites > 1 and 1 in sides:
        yield (
            "a periodic side of one cell joins two sites both ways round, but each pair counts "
            "once, so that bond is not doubled; for a doubled bond, give a coupling matrix"
        )
    elif lattice.cell_sites == 1 and 2 in sides:
        yield (
            "a periodic side of length 2 joins its two sites both ways round, but each pair "
            "counts once, so that bond is not doubled; for a doubled bond, give a coupling matrix"
        )


def _unit_spacing(config: Config) -> Iterator[str]:
    lattice = config.lattice
    is_named = lattice.kind in GRIDS and lattice.kind != "cell"
    if config.couplings.kind == "rydberg" and is_named and lattice.spacing is None:
        yield "the atoms are 1 micrometre apart; set lattice.spacing to their distance"


def _bias(config: Config) -> Iterator[str]:
    method, remedy = config.method, 'set method.diagonal = "exact"'
    if method.diagonal != "sampled":
        return
    if config.decoherence.is_on:
        yield (
            'method.diagonal = "sampled" is not valid with decoherence, whose damping shrinks '
            f"the sampled i = j terms; {remedy}"
        )
    elif method.sampling not in ("1-1", (1, 1)) and (
        method.kind != "auto" or "sampling" in config.given
    ):
        yield (
            'method.diagonal = "sampled" gives the right single-site variances '
            f'only with sampling = "1-1", not "{method.sampling_name}"; {remedy}'
        )


def _dimers(config: Config) -> Iterator[str]:
    method = config.method
    is_order2 = method.kind == "bbgky" and method.order == 2 and method.cluster_size == 1
    if is_order2 and config.initial.pattern in DIMERS and config.lattice.sites != 2:
        yield (
            "coupled dimers make three-spin cumulants at once, which order 2 drops: its error "
            "grows as t^2, and can be as large as the whole change; set method.cluster = 2, "
            "or method.order = 3"
        )


def _unseen(config: Config) -> Iterator[str]:
    last = config.times[-1]
    late = [
        f"pulse.{number}"
        for number, pulse in enumerate(config.pulse, 1)
        if pulse["time"] > last * (1 + 1e-12)
    ]
    if late:
        others = f" and {len(late) - 1} more come" if len(late) > 1 else " comes"
        yield f"{late[0]}{others} after the last output time, {last:g}, and will have no effect"
    for number, drive in enumerate(config.drive, 1):
        if drive.start >= last > 0:
            yield f"drive.{number}.start is not before the last output time, {last:g}"
        if drive.couplings and drive.kind == "step" and drive.value == 1:
            yield f"drive.{number} multiplies the couplings by 1; set drive.{number}.value"
