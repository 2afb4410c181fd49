"""Finding out whether J is a convolution on the lattice, and planning its Fourier transform."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.model import Model

#: How far, relative to the largest coupling, equal offsets may differ: rounding, no more.
_TOLERANCE = 1e-13


@dataclass(frozen=True, eq=False)
class Convolution:
    """What csrc/kernel/convolution.c needs: see Grid in csrc/api.h."""

    extents: tuple[int, ...]
    radices: tuple[NDArray[np.intc], ...]
    twiddles: tuple[NDArray[np.complex128], ...]
    spectra: dict[int, Floats]

    @property
    def points(self) -> int:
        return math.prod(len(twiddles) for twiddles in self.twiddles)


def plan_convolution(model: Model) -> Convolution | None:
    """None unless every J_ij depends only on the offset between i and j."""
    extents = tuple(extent for extent in model.shape or (model.sites,) if extent > 1)
    stencils = {}
    for axis, matrix in model.coupled.items():
        stencil = _stencil(matrix, extents) if extents else None
        if stencil is None:
            return None
        stencils[axis] = stencil
    if not stencils:
        return None
    periods = [_period(list(stencils.values()), d) for d in range(len(extents))]
    radices = [_radices(period) for period in periods]
    offsets = np.ix_(*(np.arange(1 - e, e) % p for e, p in zip(extents, periods, strict=True)))
    order = np.ix_(*map(_transform_order, radices))
    spectra = {}
    for axis, stencil in stencils.items():
        wrapped = np.zeros(periods)
        wrapped[offsets] = stencil
        spectra[axis] = np.ascontiguousarray(np.fft.fftn(wrapped, norm="forward").real[order])
    return Convolution(
        extents,
        tuple(np.array(factors, np.intc) for factors in radices),
        tuple(np.exp(-2j * np.pi * np.arange(period) / period) for period in periods),
        spectra,
    )


def _stencil(matrix: Floats, extents: tuple[int, ...]) -> Floats | None:
    """J at the offsets 1 - extent ... extent - 1 of each dimension, if that is all of J."""
    by_site = matrix.reshape(extents + extents)
    offsets = [np.arange(1 - extent, extent) for extent in extents]
    origins = np.ix_(*(np.maximum(-offset, 0) for offset in offsets))
    targets = np.ix_(*(np.maximum(offset, 0) for offset in offsets))
    stencil = by_site[origins + targets]
    rows = np.flip(sliding_window_view(stencil, extents), tuple(range(len(extents))))
    slack = _TOLERANCE * np.abs(stencil).max()
    if any(np.abs(by_site[site] - rows[site]).max() > slack for site in np.ndindex(extents)):
        return None
    return stencil


def _period(stencils: list[Floats], dimension: int) -> int:
    """The shortest transform, of factors 2 and 3, in which no two different couplings meet.

    That is the extent itself on a periodic lattice, little more for short-range couplings, and
    otherwise about twice the extent.
    """
    lines = [np.moveaxis(stencil, dimension, 0) for stencil in stencils]
    period = (len(lines[0]) + 1) // 2
    while math.prod(_radices(period)) != period or any(
        np.abs(line[period:] - line[:-period]).max(initial=0) > _TOLERANCE * np.abs(line).max()
        for line in lines
    ):
        period += 1
    return period


def _radices(period: int) -> list[int]:
    """The factors 4, 3 and 2 of a period, ending with the 4s, which do most in registers."""
    factors = []
    for radix in (4, 3, 2):
        while period % radix == 0:
            factors.append(radix)
            period //= radix
    return factors[::-1]


def _transform_order(radices: list[int]) -> NDArray[np.intp]:
    """The frequency at each position, after decimation in frequency with no reordering."""
    return np.arange(math.prod(radices)).reshape(radices[::-1]).T.ravel()
