"""Array types used in annotations, and the form in which a model holds its arrays."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def frozen(array: Floats) -> Floats:
    """The array as the kernels read it: double, in C order, and read-only."""
    array = np.ascontiguousarray(array, float)
    array.setflags(write=False)
    return array
