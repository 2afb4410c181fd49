"""The closest pairs of a cloud, which set the step unless couplings.core softens them."""

import math

import numpy as np

from bbgky_mpi.config import Config
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.models.clouds import Cloud
from bbgky_mpi.models.distance_laws import Law
from bbgky_mpi.models.units import angular

#: The closest pair of all realisations may turn by so many radians in a run. A notice starts at the
#: lower number, if that pair is also so many times faster than the pairs of the core it advises.
_MOST_TURNING, _SLOW_TURNING, _WORTH_SOFTENING = 1e7, 1e3, 30
#: The share of the spins with a neighbour inside the advised core, and inside one that gets a
#: notice. Softening them changes the mean spin by up to about a third of their share.
_ADVISED_SHARE, _LARGE_SHARE = 0.05, 0.15


def check_close_pairs(config: Config, cloud: Cloud, laws: tuple[Law, ...]) -> None:
    if (core := config.couplings.core) and (share := cloud.share_within(core)) > _LARGE_SHARE:
        log.warning(
            f"{config.name}: couplings.core = {core:g} softens the strongest coupling of "
            f"{share:.0%} of the spins; compare with a smaller one"
        )
    if config.method.kind == "analytic":
        return
    pairs = config.lattice["shape"][0] * config.disorder["realisations"] / 2
    closest, advised = cloud.reach(1 / pairs), cloud.reach(_ADVISED_SHARE)
    remedy = (
        f"couplings.core = {advised:.2g} would soften {_ADVISED_SHARE:.0%} of the spins, or raise "
        "lattice.min_distance"
    )
    _check_turning(config, laws, max(closest, core or 0), advised, remedy)
    if wavelength := config.decoherence.wavelength:
        linewidth = float(angular(config, config.decoherence, "linewidth"))
        near_field = Law(0.75 * linewidth * (wavelength / (2 * math.pi)) ** 3, 3)
        remedy = (
            f"their light couples them, which no core softens. lattice.min_distance = "
            f"{advised:.2g} would move {_ADVISED_SHARE:.0%} of the atoms"
        )
        _check_turning(config, (near_field,), closest, advised, remedy)


def _check_turning(
    config: Config, laws: tuple[Law, ...], closest: float, advised: float, remedy: str
) -> None:
    turning, softened = (config.times[-1] * _coupling(laws, r) for r in (closest, advised))
    if turning < _SLOW_TURNING:
        return
    problem = (
        f"{config.name}: the closest pairs of this cloud, about {closest:.2g} apart, turn by "
        f"{turning:.0e} radians and set the step"
    )
    if turning > _MOST_TURNING and softened < _MOST_TURNING:
        raise InputError(f"{problem}; {remedy}")
    if turning > _WORTH_SOFTENING * softened and math.isfinite(turning):
        log.warning(f"{problem}; {remedy}")


def _coupling(laws: tuple[Law, ...], distance: float) -> float:
    with np.errstate(over="ignore"):
        return sum(abs(j.strength) * np.float64(distance) ** -j.alpha for j in laws if j.strength)
