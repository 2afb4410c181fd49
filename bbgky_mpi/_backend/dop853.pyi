from typing import Any

from bbgky_mpi._backend.stepper import Stepper

class Dop853(Stepper):
    def __init__(self, *stepper: Any, rtol: float, atol: float) -> None: ...
    @staticmethod
    def registers(pairs: bool) -> list[bool]: ...
