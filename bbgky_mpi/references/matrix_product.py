"""Matrix product operators and states as plain arrays: H goes in, expectation values come out."""

from collections.abc import Iterator, Sequence

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.algebra import Complexes
from bbgky_mpi.models.model import Model
from bbgky_mpi.references.spin import PAULI

#: The compressed J^m differs from the given one by at most this, as a root of the summed squares
#: over all pairs, in units of the largest |J^m_ij|.
COUPLING_TOLERANCE = 1e-5

#: The channels of an operator's bond in which no term has begun, and in which one has ended.
WAITING, DONE = 0, 1


def hamiltonian_tensors(model: Model) -> tuple[list[Complexes], list[Ints]]:
    """H as tensors (left, right, ket, bra), and the axis of each channel on the N + 1 bonds.

    A channel of axis m carries a term -J^m_ij s_i^m s_j^m from i to j. WAITING and DONE count as z.
    """
    factors = {m: _factorize(model.coupled[m]) for m in sorted(model.coupled, reverse=True)}
    tensors, bonds = [], [np.array([2, 2])]
    for field in model.field:
        pieces = {m: next(factor) for m, factor in factors.items()}
        left = bonds[-1]
        right = np.array([2, 2, *(m for m, (start, _, _) in pieces.items() for _ in start)])
        tensor = np.zeros((len(left), len(right), 2, 2), complex)
        tensor[WAITING, WAITING] = tensor[DONE, DONE] = np.eye(2)
        tensor[WAITING, DONE] = -np.tensordot(field, PAULI, 1)
        for m, (start, carry, end) in pieces.items():
            rows, columns = (2 + np.flatnonzero(bond[2:] == m) for bond in (left, right))
            tensor[WAITING, columns] = np.multiply.outer(start, PAULI[m])
            tensor[np.ix_(rows, columns)] = np.multiply.outer(carry, np.eye(2))
            tensor[rows, DONE] = -np.multiply.outer(end, PAULI[m])
        tensors.append(tensor)
        bonds.append(right)
    return tensors, bonds


def _factorize(couplings: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
    """(start, carry, end) for each site, with J_ij = start_i carry_{i+1} ... carry_{j-1} end_j.

    Each bond keeps the leading singular vectors of the block of J that crosses it.
    """
    sites = len(couplings)
    allowed = (COUPLING_TOLERANCE * np.abs(couplings).max()) ** 2 / sites
    crossing = np.empty((0, sites))
    for site in range(sites):
        end = crossing[:, 0]
        block = np.vstack([crossing[:, 1:], couplings[site, site + 1 :]])
        vectors, values, _ = np.linalg.svd(block, full_matrices=False)
        kept = vectors[:, : np.count_nonzero(np.cumsum(values[::-1] ** 2) > allowed)]
        crossing = kept.T @ block
        yield kept[-1], kept[:-1], end


def measure(tensors: Sequence[Complexes], pair: Floats | None) -> tuple[Floats, Floats]:
    """<s_i^m> and sum_{i != j} <s_i^m s_j^n>, from right-canonical tensors (left, spin, right).

    Fills `pair` with <s_i^m s_j^n> if it is given. That costs O(N^2); the sum alone costs O(N).
    """
    site_spin = np.empty((len(tensors), 3))
    ordered = np.zeros((3, 3))
    # The sites so far, contracted to (bra, ket): bare, and with s_i^m for each i or summed over i.
    bare = np.ones((1, 1), complex)
    marked = np.zeros((0, 3, 1, 1), complex)
    for j, tensor in enumerate(tensors):
        images = np.einsum("mst,atb->masb", PAULI, tensor)
        closed = np.tensordot(tensor.conj(), images, ([1, 2], [2, 3])).swapaxes(0, 1)
        site_spin[j] = np.tensordot(closed, bare, 2).real
        earlier = np.tensordot(marked, closed, ([2, 3], [1, 2])).real
        ordered += earlier.sum(axis=0)
        marked = np.concatenate(
            [_transfer(marked, tensor, tensor), [[_transfer(bare, tensor, ket) for ket in images]]]
        )
        bare = _transfer(bare, tensor, tensor)
        if pair is None:
            marked = marked.sum(axis=0, keepdims=True)
        else:
            pair[:j, j], pair[j, :j], pair[j, j] = earlier, earlier.swapaxes(1, 2), np.eye(3)
    return site_spin, ordered + ordered.T


def _transfer(environments: Complexes, bra: Complexes, ket: Complexes) -> Complexes:
    """Extend contractions (..., bra, ket) by one site."""
    left, spin, right = ket.shape
    half = np.tensordot(environments, ket, 1).reshape(*environments.shape[:-2], left * spin, right)
    return bra.reshape(left * spin, right).conj().T @ half
