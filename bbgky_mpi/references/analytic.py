"""Closed forms for the Ising model with fields along z, from any product state.

H conserves every s_k^z, and decoherence only flips it at random. So s^+ = s^x + i s^y decays at
the rate Gamma = (gamma_el + gamma_ud + gamma_du) / 2 and gathers a phase:

    s_i^+(t) = s_i^+ exp(-Gamma_i t - 2it h_i - i sum_k w_ik int s_k^z dt)        w_ik = 2 J_ik

With p_i = (x_i + i y_i) exp(-Gamma_i t - 2it h_i), where (x_i, y_i, z_i) is the initial Bloch
vector, phi_k(w) = <exp(-iw int s_k^z dt)> and psi_k(w) = <s_k^z(t) exp(-iw int s_k^z dt)>,

    <s_i^+>       = p_i prod_{k != i} phi_k(w_ik)
    <s_i^+ s_j^z> = p_i psi_j(w_ij) prod_{k != i, j} phi_k(w_ik)
    <s_i^+ s_j^+> = p_i p_j  prod_{k != i, j} phi_k(w_ik + w_jk)
    <s_i^+ s_j^-> = p_i p_j* prod_{k != i, j} phi_k(w_ik - w_jk)

These hold in the frame that turns with the pulses. There, a pi pulse about a transverse axis
reverses h and exchanges gamma_ud with gamma_du.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import AXES, Model
from bbgky_mpi.models.terms.couplings import Couplings
from bbgky_mpi.models.terms.decoherence import Decoherence
from bbgky_mpi.models.terms.field import Field
from bbgky_mpi.models.terms.product_state import ProductState
from bbgky_mpi.models.terms.pulses import Pulses
from bbgky_mpi.references.cosine_products import FrozenSpectators, products_without_one
from bbgky_mpi.references.expectations import Expectations, Observe, Recorder, covariance_from_pairs
from bbgky_mpi.references.flips import FlippingSpectators
from bbgky_mpi.references.pulse_frames import History, check_flips, histories
from bbgky_mpi.references.spin import GENERAL_SOLVERS, refuse_higher_spin

_BYTES_PER_PAIR = 240
#: The factors of one tile's columns, for all spectators.
_BYTES_PER_SITE = 40_000
#: A pulse that tilts the z axis by less than this keeps it, but for rounding.
_LARGEST_TILT = 1e-9

TERMS = (Couplings, Field, Decoherence, Pulses, ProductState)


def check(model: Model) -> None:
    """Raise InputError unless all couplings and fields are along z, and pulses keep that axis."""
    refuse_higher_spin(model, "analytic")
    model.refuse_unknown(TERMS, 'method.kind = "analytic"', GENERAL_SOLVERS)
    for pulse in model.pulses:
        tilt = np.hypot(
            *scipy.spatial.transform.Rotation.from_rotvec(pulse.vector).apply([0, 0, 1])[:2]
        )
        if pulse.time > 0 and tilt > _LARGEST_TILT:
            raise InputError(
                f'method.kind = "analytic" cannot treat the [[pulse]] at time {pulse.time:g}, '
                f"which tilts the z axis. Give it angle = {np.pi} and an axis in the xy plane, or "
                'use method.kind = "bbgky" or "exact".'
            )
    check_flips(model)
    for axis in (0, 1):
        if any(row == axis and j.largest() for row, _, j in model.channels):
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
    *,
    observe: Observe | None = None,
) -> Expectations:
    """Expectation values at `times`, with pairs at `times[pair_indices]`."""
    check(model)
    recorder = Recorder(model.sites, len(times), pair_indices, progress, observe)
    sites = np.arange(model.sites)
    for history in histories(model, np.asarray(times, float)):
        solution, frames = _Solution(model, history), history.frames
        pair = np.empty((model.sites, model.sites, 3, 3)) if recorder.wants_pair else None
        distinct = np.zeros((3, 3))
        for m, n, block in solution.pair_blocks():
            block[sites, sites] = 0
            part = frames[:, :, m].T @ np.ascontiguousarray(block) @ frames[:, :, n]
            distinct += (part + part.T) / (1 + (m == n))
            if pair is not None:
                pair[:, :, m, n], pair[:, :, n, m] = block, block.T
        if pair is not None:
            if model.pulses:
                for row, frame in zip(pair, frames, strict=True):
                    row[:] = frame @ row @ frames.transpose(0, 2, 1)
            pair[sites, sites] = np.eye(3)
        site_spin = np.einsum("imn,in->im", frames, solution.site_spin())
        recorder.add(site_spin, covariance_from_pairs(site_spin, distinct), pair)
    return recorder.expectations()


class _Solution:
    """The closed forms at one time, in the frame that turns with the pulses."""

    def __init__(self, model: Model, history: History) -> None:
        couplings, time = model.couplings[2], history.lengths.sum()
        couplings = np.zeros((model.sites,) * 2) if couplings is None else couplings
        rates = np.zeros((model.sites, 3)) if model.rates is None else model.rates
        x, y, z = history.bloch.T
        exponent = rates.sum(axis=1) / 2 * time + 2j * history.field_times * model.field[:, 2]
        self._p = (x + 1j * y) * np.exp(-exponent)
        self._spectators = (
            FlippingSpectators(2 * couplings, z, rates[:, 1:], history.common_spans())
            if rates[:, 1:].any()
            else FrozenSpectators(2 * history.coupling_times * couplings, z)
        )

    def site_spin(self) -> Floats:
        plus = self._p * self._spectators.factors()[0].prod(axis=1)
        return np.column_stack([plus.real, plus.imag, self._spectators.z])

    def pair_blocks(self) -> Iterator[tuple[int, int, Floats]]:
        """(m, n, <s_i^m s_j^n>) for m <= n. The entries with i = j have no meaning."""
        spectators, p = self._spectators, self._p
        plus_plus = spectators.pair_products(+1) * np.outer(p, p)
        plus_minus = spectators.pair_products(-1) * np.outer(p, p.conj())
        yield 0, 0, (plus_minus.real + plus_plus.real) / 2
        yield 1, 1, (plus_minus.real - plus_plus.real) / 2
        yield 0, 1, (plus_plus.imag - plus_minus.imag) / 2
        phi, plus_z = spectators.factors()
        plus_z *= p[:, None]
        plus_z *= products_without_one(phi)
        yield 0, 2, plus_z.real
        yield 1, 2, plus_z.imag
        yield 2, 2, np.outer(spectators.z, spectators.z)
