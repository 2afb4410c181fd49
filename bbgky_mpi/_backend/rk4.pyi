from bbgky_mpi._backend.stepper import Stepper

class Rk4(Stepper):
    @staticmethod
    def registers(pairs: bool) -> list[bool]: ...
