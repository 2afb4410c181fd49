from bbgky_mpi._backend.stepper import Adaptive
from bbgky_mpi.arrays import Floats

def tableau() -> tuple[Floats, Floats, Floats]: ...

class Bs5(Adaptive):
    @staticmethod
    def registers(pairs: bool) -> list[bool]: ...
