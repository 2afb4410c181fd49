"""Correlated states of spin 1/2, as Bloch vectors and two-spin cumulants."""

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.models.algebra import spin_matrices

#: Sampled moments miss the physical range by their noise. Beyond these they are no state at all:
#: the length of a Bloch vector, and the eigenvalues of a two-site density matrix.
_LONGEST, _LOWEST_EIGENVALUE = 1.2, -0.2
_ASYMMETRY = 1e-3

#: A miss of the physical range that is too small for a notice.
_ROUNDING = 1e-6
#: Cumulants up to this size are what rounding leaves of a product state.
_NEGLIGIBLE = 1e-14


def dimers(pairs: Ints, sites: int, axis: Floats, *, triplet: bool) -> tuple[Floats, Floats]:
    """Singlets, or triplets with m = 0 along the unit vector `axis`, where other sites point."""
    if pairs.max() >= sites:
        raise InputError(f"names site {pairs.max()}, but the sites are 0 to {sites - 1}")
    bloch = np.tile(axis, (sites, 1))
    bloch[pairs] = 0.0
    cumulants = np.zeros((sites, sites, 3, 3))
    cumulants[pairs, pairs[:, ::-1]] = (
        np.eye(3) - 2 * np.outer(axis, axis) if triplet else -np.eye(3)
    )
    return bloch, cumulants


def from_moments(bloch: Floats, pairs: Floats, name: str) -> tuple[Floats, Floats | None]:
    """The state with these <s_i^m> and <s_i^m s_j^n>, whose entries for i = j are not used.

    Only a Bloch vector longer than 1 is changed. A product state has the cumulants None.
    `name` is for notices.
    """
    same_site = np.diag_indices(len(bloch))
    pairs = pairs.copy()
    pairs[same_site] = 0.0
    if not (np.isfinite(bloch).all() and np.isfinite(pairs).all()):
        raise InputError("some of the moments are not finite numbers; give those of a state")
    bloch = _within_the_ball(bloch, name)
    pairs = _symmetric(pairs)
    _check_density_matrices(bloch, pairs, name)
    cumulants = pairs - np.einsum("im,jn->ijmn", bloch, bloch)
    cumulants[same_site] = 0.0
    return bloch, cumulants if np.abs(cumulants).max() > _NEGLIGIBLE else None


def _within_the_ball(bloch: Floats, name: str) -> Floats:
    lengths = np.linalg.norm(bloch, axis=1)
    longest = lengths.max()
    if longest > _LONGEST:
        raise InputError(
            f"the Bloch vector of site {lengths.argmax() + 1} (counting from 1) has length "
            f"{longest:.6g}, and a state has at most 1; give the means of the Pauli matrices"
        )
    if longest > 1 + _ROUNDING:
        log.warning(f"{name}: Bloch vectors of length up to {longest:.6g} are shortened to 1")
    return bloch / np.maximum(lengths, 1.0)[:, None]


def _symmetric(pairs: Floats) -> Floats:
    mirrored = pairs.transpose(1, 0, 3, 2)
    gaps = np.abs(pairs - mirrored)
    if gaps.max() > _ASYMMETRY:
        i, j, m, n = np.unravel_index(gaps.argmax(), gaps.shape)
        raise InputError(
            f"the pairs at [{i}, {j}, {m}, {n}] and [{j}, {i}, {n}, {m}] are the same moment, "
            f"but are {pairs[i, j, m, n]:.6g} and {pairs[j, i, n, m]:.6g}; fill in both"
        )
    return (pairs + mirrored) / 2


def _check_density_matrices(bloch: Floats, pairs: Floats, name: str) -> None:
    paulis = np.array([np.eye(2), *spin_matrices(0.5)])
    basis = np.array([[np.kron(a, b) / 4 for b in paulis] for a in paulis])
    lowest = 0.0
    for i in range(1, len(bloch)):
        moments = np.ones((i, 4, 4))
        moments[:, 1:, 0], moments[:, 0, 1:], moments[:, 1:, 1:] = bloch[i], bloch[:i], pairs[i, :i]
        least = np.linalg.eigvalsh(np.tensordot(moments, basis, 2))[:, 0]
        lowest = min(lowest, least.min())
        if lowest < _LOWEST_EIGENVALUE:
            raise InputError(
                f"no state has these moments: the density matrix of sites {least.argmin()} and "
                f"{i} (counting from 0) has the eigenvalue {lowest:.3g}. Give <s_i^m s_j^n> of "
                "the Pauli matrices, without subtracting <s_i^m><s_j^n>"
            )
    if lowest < -_ROUNDING:
        log.warning(
            f"{name}: two-site density matrices have eigenvalues down to {lowest:.3g}, as "
            "sampling noise can cause; the moments are kept as they are"
        )
