from libc.stdint cimport int64_t

from bbgky_mpi._backend cimport capi
from bbgky_mpi._backend.reader cimport Reader
from bbgky_mpi._backend.system cimport System


cdef struct Lane:
    int64_t trajectory  # its place in the batch; IDLE when the lane has none
    int64_t index       # its index in the whole run
    int output          # the next output time
    int segment
    double time
    double end          # of the step under way
    double proposal     # the size of its next step
    bint accepted       # whether the step under way stands
    bint rejected       # whether the try before it fell
    bint lost


cdef enum:
    IDLE = -1


cdef class Stepper:
    cdef System owner
    cdef capi.System *system
    cdef Lane *lane
    cdef int lanes
    cdef int state, result
    cdef bint fresh
    cdef double bound, stop
    cdef capi.Blend blend
    cdef readonly int64_t evaluations

    cdef const double[::1] times
    cdef const int64_t[::1] pair_slot
    cdef const double[::1] edges, steps
    cdef const int64_t[::1] outputs_until, turn_slot, choice_slot
    cdef const double[:, :, ::1] turns
    cdef const int[:, ::1] choices
    cdef const int64_t[::1] drives_first, drive, piece, degrees, target_first, target_row
    cdef const double[:, ::1] pieces
    cdef const double[::1] target_weight
    cdef int factors    # rows of the System's that the drives set; none without drives
    cdef double[:, ::1] blend_weights
    cdef double[::1] spins  # one lane's a_i^m on their way to the sums; else zero
    cdef char[::1] wanted

    cdef const double[:, :, ::1] points
    cdef const int64_t[::1] indices
    cdef const double[::1] weights
    cdef double[:, :, ::1] moments
    cdef int64_t[::1] reached
    cdef double *site_sums
    cdef double *site_squares
    cdef double *pair_sums
    cdef int64_t started
    cdef int busy
    cdef Reader reader
    cdef object poll
    cdef double next_poll

    cdef int step(self) except -1 nogil
    cdef void weigh(self, double fraction, double *weights) noexcept nogil

    cdef int advance(self, const capi.Stage *stage, double node) except -1 nogil
    cdef void begin_segment(self, Lane *lane) noexcept nogil
    cdef void plan_steps(self) noexcept nogil
    cdef bint has_output(self) noexcept nogil
    cdef bint needs_interior(self) noexcept nogil
    cdef void mark_lost(self) noexcept nogil
    cdef void emit(self) noexcept nogil
    cdef void commit(self) noexcept nogil

    cdef double piece_value(self, int64_t piece, double time) noexcept nogil
    cdef void set_factors(self, double node) noexcept nogil
    cdef void pulse(self, int index) noexcept nogil
    cdef bint within_bound(self, int index) noexcept nogil
    cdef bint want_outputs(self) noexcept nogil
    cdef void record(self, int index) noexcept nogil
    cdef void refill(self) noexcept nogil


cdef class Adaptive(Stepper):
    cdef double rtol, atol

    cdef void judge_lane(self, int index, double error, int order, double safety) noexcept nogil
    cdef void restore(self, int to, int source) noexcept nogil
