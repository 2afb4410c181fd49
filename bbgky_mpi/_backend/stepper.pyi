from collections.abc import Callable
from typing import Any, Protocol

from bbgky_mpi._backend.reader import Reader
from bbgky_mpi._backend.system import System
from bbgky_mpi.arrays import Floats, Ints

class _Timeline(Protocol):
    @property
    def times(self) -> Floats: ...
    @property
    def pair_slot(self) -> Ints: ...
    @property
    def edges(self) -> Floats: ...
    @property
    def steps(self) -> Floats: ...
    @property
    def outputs_until(self) -> Ints: ...
    @property
    def drives(self) -> Any: ...
    @property
    def turns(self) -> Floats: ...
    @property
    def turn_slot(self) -> Ints: ...
    @property
    def choices(self) -> Any: ...
    @property
    def choice_slot(self) -> Ints: ...

class Stepper:
    evaluations: int
    def __init__(self, system: System, timeline: _Timeline, bound: float) -> None: ...
    def evolve(
        self,
        points: Floats,
        indices: Ints,
        weights: Floats,
        moments: Floats,
        reached: Ints,
        site_sums: Floats | None,
        pair_sums: Floats | None,
        poll: Callable[[], None],
        site_squares: Floats | None = None,
        reader: Reader | None = None,
    ) -> None: ...
    def covered(self) -> float: ...
    def running(self) -> list[int]: ...

class Adaptive(Stepper):
    def __init__(self, *stepper: Any, rtol: float, atol: float) -> None: ...
