from bbgky_mpi._backend.stepper cimport Stepper


cdef class Rk4(Stepper):
    pass
