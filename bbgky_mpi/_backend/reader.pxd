from libc.stdint cimport int64_t

from bbgky_mpi._backend cimport capi
from bbgky_mpi._backend.system cimport System


cdef struct Sink:
    # Where one kind of number is summed: at sums + (its group and time) * stride.
    double *sums
    size_t stride


cdef class Reader:
    cdef System owner
    cdef capi.System *system
    cdef object keep, error
    cdef const int64_t[::1] groups
    cdef const double[::1] weights
    cdef int64_t times

    # Of each lane: its group and time, or -1; its weight; and where its numbers go.
    cdef int64_t[::1] slot
    cdef double[::1] weight, ones
    cdef double **target

    cdef Sink components[3]
    cdef Sink tallies
    cdef int spectra
    cdef capi.Spectrum *spectrum
    cdef Sink *spectrum_sinks
    cdef double[::1] scratch

    cdef int64_t held
    cdef int[::1] held_axes
    cdef int64_t[::1] held_slot
    cdef double[::1] held_weight
    cdef double[:, :, ::1] held_spins
    cdef double[:, ::1] held_inner

    cdef void note(self, int lane, int64_t trajectory, int output) noexcept nogil
    cdef void read(self, const capi.Blend *blend) noexcept nogil

    cdef void aim(self, Sink sink) noexcept nogil
    cdef void add_sums(self) noexcept nogil
    cdef void hold(self, const capi.Blend *blend) noexcept nogil
    cdef void read_spins(self, int lane, int64_t row) noexcept nogil
    cdef void hand_over(self) noexcept nogil
