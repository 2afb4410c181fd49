"""The coefficients of the damping of the cumulants: Damping in csrc/api.h."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.clusters import Clusters
from bbgky_mpi.operators import Channel

#: A term that breaks a symmetry by less than this share of itself keeps it.
_ROUNDING = 1e-9
#: The generators of turns about x, y and z.
_TURNS = np.cross(np.eye(3)[:, None], np.eye(3))


@dataclass(frozen=True, eq=False)
class Damping:
    """
    Attributes:
        rates: eta g_I of each site or cluster, where g_I^2 is the sum of its J^2 to all others.
        largest: |J_ij|.
        conserved: the axes (0, 1 or 3, 3) along which H conserves the total spin.
    """

    rates: Floats
    largest: float
    conserved: Floats

    @classmethod
    def of(
        cls, strength: float, channels: Sequence[Channel], fields: Floats, clusters: Clusters | None
    ) -> "Damping | None":
        """None where it would do nothing."""
        largest = max((operator.largest() for _, _, operator in channels), default=0.0)
        if not strength or not largest:
            return None
        squares = np.sum([operator.squared_row_sums() for _, _, operator in channels], axis=0)
        if clusters is not None:
            inside = sum(clusters.inside(j).power(2).sum(axis=1) for _, _, j in channels)
            squares = np.bincount(clusters.owner, np.maximum(squares - inside, 0))
        return cls(strength * np.sqrt(squares), largest, conserved_axes(channels, fields))


def conserved_axes(channels: Sequence[Channel], fields: Floats) -> Floats:
    """The n for which a turn about n leaves every 3 x 3 coupling and every field, (1 + drives, N,
    3), as it is. The couplings are tried in random sums, which have a symmetry only if all do."""
    probes = np.random.default_rng(0).standard_normal((fields.shape[1], 2))
    couplings = np.zeros((probes.size, 1, 3, 3))
    for row, column, operator in channels:
        couplings[:, 0, row, column] = operator.apply(probes).ravel()
    changes = [(_TURNS @ couplings - couplings @ _TURNS).swapaxes(0, 1)]
    changes += [_TURNS @ field.T for field in fields]
    sizes = [np.abs(term).max() or 1 for term in (couplings, *fields)]
    scaled = [change.reshape(3, -1) / size for change, size in zip(changes, sizes, strict=True)]
    axes, breaking, _ = np.linalg.svd(np.concatenate(scaled, axis=1), full_matrices=False)
    kept = axes.T[breaking < _ROUNDING]
    return np.eye(3) if len(kept) > 1 else np.where(np.abs(kept) > _ROUNDING, kept, 0.0)
