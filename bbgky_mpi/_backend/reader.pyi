from collections.abc import Sequence
from typing import Any

from bbgky_mpi._backend.system import System
from bbgky_mpi.arrays import Floats, Ints

def has_spectra(system: System) -> bool: ...

class Reader:
    def __init__(
        self,
        system: System,
        groups: Ints,
        weights: Floats,
        times: int,
        components: Sequence[Floats | None],
        tallies: Floats | None,
        spectra: Sequence[tuple[Any, Floats]],
        held: Any,
    ) -> None: ...
    def drain(self) -> None: ...
