from bbgky_mpi._backend.stepper import Adaptive

class Dop853(Adaptive):
    @staticmethod
    def registers(pairs: bool) -> list[bool]: ...
