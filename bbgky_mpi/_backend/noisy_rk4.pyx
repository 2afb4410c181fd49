"""RK4 with noise between its steps: see csrc/kernel/order1_noise.h and order1_decay.h.

Noise is drawn once in each of a segment's noise steps. Those are the run's own steps, which a rerun
divides further, so both see the same noise. Local noise runs ahead to the middle of the noise step,
and catches up with the trajectory at the end of a segment, before the pulses there.
"""

from libc.math cimport fabs, floor
from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport calloc, free

from bbgky_mpi._backend cimport capi
from bbgky_mpi._backend.rk4 cimport Rk4
from bbgky_mpi._backend.stepper cimport Lane


cdef struct Progress:
    uint32_t draws  # of the trajectory so far
    int64_t step    # the noise step of the segment that was drawn last, or -1
    double time     # up to which local noise has been added


cdef class NoisyRk4(Rk4):
    cdef const double[::1] noise_steps
    cdef Progress *progress
    cdef capi.NoiseDraw *draws

    def __init__(self, system, timeline, bound):
        super().__init__(system, timeline, bound)
        self.noise_steps = timeline.noise_steps
        self.progress = <Progress *> calloc(self.lanes, sizeof(Progress))
        self.draws = <capi.NoiseDraw *> calloc(self.lanes, sizeof(capi.NoiseDraw))
        if not (self.progress and self.draws):
            raise MemoryError

    def __dealloc__(self):
        free(self.progress)
        free(self.draws)

    cdef int step(self) except -1 nogil:
        self.emit_starts()
        self.begin_noise()
        Rk4.step(self)
        self.end_noise()
        return 0

    cdef void emit_starts(self) noexcept nogil:
        """An output at the start of a segment comes before any of its noise."""
        cdef int index, terms = self.blend.count
        cdef bint any_start = False
        cdef Lane *lane
        for index in range(self.lanes):
            lane = &self.lane[index]
            any_start |= lane.accepted and self.times[lane.output] == lane.time
        if not any_start:
            return
        for index in range(self.lanes):
            self.lane[index].end = self.lane[index].time
        self.blend.count = 0
        self.emit()
        self.blend.count = terms
        self.plan_steps()

    cdef void draw(self, int index, double until, double collective) noexcept nogil:
        cdef Progress *progress = &self.progress[index]
        self.draws[index] = capi.NoiseDraw(progress.draws, until - progress.time, collective, 0)
        progress.draws += 1
        progress.time = until

    cdef void meet_boundary(self, int index, double boundary) noexcept nogil:
        """End exactly there if only rounding is between. An output at that time then falls on the
        same side of the noise in a run and in its rerun."""
        cdef Lane *lane = &self.lane[index]
        if lane.end < self.edges[lane.segment + 1] and fabs(boundary - lane.end) < lane.proposal / 4:
            lane.end = boundary
            self.system.step[index] = boundary - lane.time

    cdef void begin_noise(self) noexcept nogil:
        cdef double edge, length
        cdef int64_t step
        cdef Progress *progress
        cdef Lane *lane
        cdef int index
        for index in range(self.lanes):
            lane, progress = &self.lane[index], &self.progress[index]
            self.draws[index] = capi.NoiseDraw(0, 0, 0, 0)
            if not lane.accepted:
                continue
            edge, length = self.edges[lane.segment], self.noise_steps[lane.segment]
            if lane.time == edge:
                progress[0] = Progress(progress.draws if lane.time else 0, -1, edge)
            if lane.end > lane.time:
                step = <int64_t> floor(((lane.time + lane.end) / 2 - edge) / length)
                self.meet_boundary(index, edge + (step + 1) * length)
                if step > progress.step:
                    progress.step = step
                    self.draw(index, edge + (step + 0.5) * length, length)
            self.draws[index].lead = progress.time - lane.time
        self.system.add_noise(self.system, self.state, self.draws)

    cdef void end_noise(self) noexcept nogil:
        cdef Lane *lane
        cdef int index
        for index in range(self.lanes):
            lane = &self.lane[index]
            self.draws[index] = capi.NoiseDraw(0, 0, 0, 0)
            if lane.accepted and lane.output < self.times.shape[0]:
                if lane.time == self.edges[lane.segment + 1]:
                    self.draw(index, lane.time, 0)
        self.system.add_noise(self.system, self.state, self.draws)
