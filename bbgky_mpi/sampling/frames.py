"""Each site's own axes, in which its phase points are those of a spin along +x."""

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

    A spin along a coordinate axis takes the other two. Any other takes the principal axes of
    the couplings in its transverse plane, or failing that of the fields, or of the other spins,
    so that its points turn with the model.
    """
    directions = spin_directions(model)
    frames = transverse_frame(directions)
    strengths = [0.0 if j is None else np.linalg.norm(j) for j in model.couplings]
    undecided = np.count_nonzero(np.abs(directions) > _ROUNDING, axis=1) > 1
    for tensor in (np.diag(strengths), model.field.T @ model.field, model.bloch.T @ model.bloch):
        values, vectors = np.linalg.eigh(frames @ tensor @ frames.swapaxes(1, 2))
        decided = undecided & (values[:, 1] - values[:, 0] > 1e-6 * np.trace(tensor))
        second = np.einsum("ik,ikm->im", vectors[:, :, 1], frames)
        frames[decided] = np.stack([np.cross(second, directions), second], axis=1)[decided]
        undecided &= ~decided
    return frames
