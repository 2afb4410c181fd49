from bbgky_mpi._backend cimport capi


cdef class System:
    cdef capi.System *c
    cdef readonly size_t size
    cdef object keep
    cdef readonly int sites, lanes
