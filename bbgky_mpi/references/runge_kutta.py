"""A state under an equation that changes in time or is not unitary, by SciPy's DOP853."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import DOP853

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.algebra import Complexes

#: The error of one step, relative to the norm of the state.
_TOLERANCE = 1e-12
#: Arrays of the state's size that the integrator and its interpolant hold at once.
HELD_STATES = 30


def propagate(
    derivative: Callable[[float, Complexes], Complexes],
    state: Complexes,
    start: float,
    times: Floats,
) -> Iterator[Complexes]:
    """The solution of d state/dt = derivative(t, state) at each time, from `start` on."""
    shape = state.shape
    solver = DOP853(
        lambda time, flat: derivative(time, flat.reshape(shape)).ravel(),
        start,
        state.ravel(),
        times[-1],
        rtol=_TOLERANCE,
        atol=_TOLERANCE * np.linalg.norm(state) / np.sqrt(state.size),
    )
    interpolant = None
    for time in times:
        while solver.t < time:
            interpolant = None
            solver.step()
        if time == solver.t:
            yield solver.y.reshape(shape)
        else:
            interpolant = interpolant or solver.dense_output()
            yield interpolant(time).reshape(shape)
    # The solver refers to itself, so its arrays would otherwise wait for the garbage collector.
    vars(solver).clear()
