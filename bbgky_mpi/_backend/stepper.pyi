from collections.abc import Callable

from bbgky_mpi._backend.system import System
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.trajectories.timeline import Timeline

class Stepper:
    evaluations: int
    def __init__(self, system: System, timeline: Timeline, bound: float) -> None: ...
    def evolve(
        self,
        points: Floats,
        weights: Floats,
        moments: Floats,
        reached: Ints,
        site_sums: Floats | None,
        pair_sums: Floats | None,
        poll: Callable[[], None],
    ) -> None: ...
    def covered(self) -> float: ...
