"""Closed forms for the Ising model with fields along z, from any product state.

Every s_k^z is conserved, so s^+ = s^x + i s^y only gathers a phase:

    s_i^+(t) = s_i^+ exp(-2it (h_i + sum_k J_ik s_k^z))

With p_i = (x_i + i y_i) exp(-2it h_i), a_ik = 2t J_ik and phi_k(a) = cos a - i z_k sin a,
where (x_i, y_i, z_i) is the initial Bloch vector,

    <s_i^+>       = p_i prod_{k != i} phi_k(a_ik)
    <s_i^+ s_j^z> = p_i (z_j cos a_ij - i sin a_ij) prod_{k != i, j} phi_k(a_ik)
    <s_i^+ s_j^+> = p_i p_j  prod_{k != i, j} phi_k(a_ik + a_jk)
    <s_i^+ s_j^-> = p_i p_j* prod_{k != i, j} phi_k(a_ik - a_jk)
"""

from collections.abc import Callable, Iterator

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import AXES, Model
from bbgky_mpi.references.cosine_products import (
    pair_products,
    products_without_one,
    spectator_factor,
)
from bbgky_mpi.references.expectations import Expectations, Recorder, covariance_from_pairs
from bbgky_mpi.references.features import refuse_features

_BYTES_PER_PAIR = 200
#: The factors of one tile's columns, for all spectators.
_BYTES_PER_SITE = 40_000


def check(model: Model) -> None:
    """Raise InputError unless all couplings and fields are along z."""
    refuse_features(model, "analytic")
    for axis in (0, 1):
        couplings = model.couplings[axis]
        if couplings is not None and couplings.any():
            found = f"couplings along {AXES[axis]}. Set couplings.j = [0, 0, J]"
        elif model.field[:, axis].any():
            found = f"a transverse field along {AXES[axis]}. Set field.h = [0, 0, h]"
        else:
            continue
        raise InputError(
            'method.kind = "analytic" solves the Ising model with couplings and fields along z, '
            f'and this model has {found}, or use method.kind = "bbgky", "exact" or "mps".'
        )


def memory_bytes(sites: int) -> int:
    """The peak memory, without the output."""
    return _BYTES_PER_PAIR * sites**2 + _BYTES_PER_SITE * sites


def evolve(
    model: Model,
    times: Floats,
    pair_indices: Ints,
    progress: Callable[[int], object] | None = None,
) -> Expectations:
    """Expectation values at `times`, with pairs at `times[pair_indices]`."""
    check(model)
    recorder = Recorder(model.sites, len(times), pair_indices, progress)
    sites = np.arange(model.sites)
    for time in times:
        solution = _Solution(model, time)
        pair = np.empty((model.sites, model.sites, 3, 3)) if recorder.wants_pair else None
        distinct = np.empty((3, 3))
        for m, n, block in solution.pair_blocks():
            distinct[m, n] = distinct[n, m] = block.sum() - block.trace()
            if pair is not None:
                pair[:, :, m, n], pair[:, :, n, m] = block, block.T
        if pair is not None:
            pair[sites, sites] = np.eye(3)
        site_spin = solution.site_spin()
        recorder.add(site_spin, covariance_from_pairs(site_spin, distinct), pair)
    return recorder.expectations()


class _Solution:
    """The closed forms at one time."""

    def __init__(self, model: Model, time: float) -> None:
        couplings = model.couplings[2]
        angles = np.zeros((model.sites,) * 2) if couplings is None else 2 * time * couplings
        self._cos, self._sin = np.cos(angles), np.sin(angles)
        x, y, self._z = model.bloch.T
        self._p = (x + 1j * y) * np.exp(-2j * time * model.field[:, 2])

    def site_spin(self) -> Floats:
        plus = self._p * spectator_factor(self._cos, self._sin, self._z).prod(axis=1)
        return np.column_stack([plus.real, plus.imag, self._z])

    def pair_blocks(self) -> Iterator[tuple[int, int, Floats]]:
        """(m, n, <s_i^m s_j^n>) for m <= n. The entries with i = j have no meaning."""
        cos, sin, z, p = self._cos, self._sin, self._z, self._p
        plus_plus = pair_products(cos, sin, z, +1) * np.outer(p, p)
        plus_minus = pair_products(cos, sin, z, -1) * np.outer(p, p.conj())
        yield 0, 0, (plus_minus.real + plus_plus.real) / 2
        yield 1, 1, (plus_minus.real - plus_plus.real) / 2
        yield 0, 1, (plus_plus.imag - plus_minus.imag) / 2
        plus_z = p[:, None] * (z * cos - 1j * sin)
        plus_z *= products_without_one(spectator_factor(cos, sin, z))
        yield 0, 2, plus_z.real
        yield 1, 2, plus_z.imag
        yield 2, 2, np.outer(z, z)
