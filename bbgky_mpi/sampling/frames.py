"""Each site's own axes, in which its phase points are those of a spin along +x."""

from itertools import product

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.directions import transverse_frame
from bbgky_mpi.models.model import Model

_ROUNDING = 1e-12


def spin_directions(model: Model) -> Floats:
    """Unit vectors along the Bloch vectors, and +x for a fully mixed site."""
    length = np.linalg.norm(model.bloch, axis=1, keepdims=True)
    return np.where(length > 0, model.bloch / np.where(length > 0, length, 1), [1.0, 0.0, 0.0])


def site_frames(model: Model) -> Floats:
    """The two vectors (N, 2, 3) that play the parts of y and z at each site.

    A spin along a coordinate axis takes the other two, unless the couplings have axes of their
    own. Any other takes the principal axes of the couplings in its transverse plane, or failing
    that of the fields, or of the other spins, so that its points turn with the model.
    """
    directions = spin_directions(model)
    frames = transverse_frame(directions)
    is_oblique = np.count_nonzero(np.abs(directions) > _ROUNDING, axis=1) > 1
    undecided = np.flatnonzero(is_oblique | any(m != n for m, n, _ in model.channels))
    if not len(undecided):
        return frames
    for tensor in (_strengths(model), model.field.T @ model.field, model.bloch.T @ model.bloch):
        plane = frames[undecided]
        values, vectors = np.linalg.eigh(plane @ tensor @ plane.swapaxes(1, 2))
        decided = values[:, 1] - values[:, 0] > 1e-6 * np.trace(tensor)
        second = np.einsum("ik,ikm->im", vectors[:, :, 1], plane)[decided]
        sites, undecided = undecided[decided], undecided[~decided]
        frames[sites] = np.stack([np.cross(second, directions[sites]), second], axis=1)
    return frames


def _strengths(model: Model) -> Floats:
    """The root of sum_ij J_ij J_ij^T over the 3 x 3 couplings. It turns with the model, and is the
    norm of J^m on the diagonal where there are no others."""
    squares = np.zeros((3, 3))
    for (m, n, first), (p, q, second) in product(model.channels, repeat=2):
        if n == q:
            overlap = (
                first.norm() ** 2 if m == p else first.sparse().multiply(second.sparse()).sum()
            )
            squares[m, p] += overlap
    values, vectors = np.linalg.eigh(squares)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
