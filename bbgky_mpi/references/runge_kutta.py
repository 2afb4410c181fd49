"""A state under an equation that changes in time or is not unitary, by SciPy's DOP853."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.algebra import Complexes

#: The error of one step, relative to the norm of the state.
_TOLERANCE = 1e-12
#: A rate that changes the state by less than this share in all the time is taken as zero. SciPy's
#: error estimate divides squares of the rates, and finds 0 / 0 where those underflow.
_NEGLIGIBLE = 1e-40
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
    size = float(np.linalg.norm(state) / np.sqrt(state.size))
    smallest = _NEGLIGIBLE * size / (float(times[-1] - start) or 1.0)

    def rate(time: float, flat: Complexes) -> Complexes:
        change = derivative(time, flat.reshape(shape)).ravel()
        parts = change.view(np.float64)
        parts[np.abs(parts) < smallest] = 0
        return change

    solver = scipy.integrate.DOP853(
        rate,
        start,
        state.ravel(),
        times[-1],
        rtol=_TOLERANCE,
        atol=_TOLERANCE * size,
    )
    interpolant = None
    for time in times:
        while solver.t < time:
            interpolant = None
            if failure := solver.step():
                raise InputError(
                    f"exact evolution stops at t = {solver.t:.9g} ({failure}); check that the "
                    "drives, the rates and the times are in matching units"
                )
        if time == solver.t:
            yield solver.y.reshape(shape)
        else:
            interpolant = interpolant or solver.dense_output()
            yield interpolant(time).reshape(shape)
    # The solver refers to itself, so its arrays would otherwise wait for the garbage collector.
    vars(solver).clear()
