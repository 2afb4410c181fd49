"""The plane across a direction."""

import numpy as np

from bbgky_mpi.arrays import Floats

#: A direction this close to the z axis lies along it.
POLAR_WIDTH = 1e-8


def transverse_frame(direction: Floats, polar_width: Floats | float = POLAR_WIDTH) -> Floats:
    """Two orthonormal vectors (..., 2, 3) that complete unit vectors (..., 3) to a right-handed
    frame. The second is as near to +z as it can be, so +x gives y and z. Within `polar_width`
    of the z axis, it is as near to +y as it can be."""
    polar = np.hypot(direction[..., :1], direction[..., 1:2]) < polar_width
    first = np.cross(np.where(polar, [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]), direction)
    first /= np.linalg.norm(first, axis=-1, keepdims=True)
    return np.stack([first, np.cross(direction, first)], axis=-2)
