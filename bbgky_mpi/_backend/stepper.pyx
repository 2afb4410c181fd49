"""The time loop that the integrators share: lanes, segments, outputs, and retiring what diverges.

Every lane keeps its own clock and step, and takes the next phase point as soon as it is free.
A trajectory therefore comes out the same whatever runs beside it.
"""

from libc.math cimport fmax, fmin, isfinite, pow, sin
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

import numpy as np

from bbgky_mpi._backend cimport capi
from bbgky_mpi._backend.system cimport System

cdef extern from "site_sums.h" nogil:
    void add_powers(size_t count, double weight, double *a, double *sums, double *squares)

cdef double POLL_SECONDS = 0.002
# A step may grow by this fraction to reach the end, and so leave no sliver of rounding.
cdef double STRETCH = 1e-6
cdef double LEAST_FACTOR = 0.2, GREATEST_FACTOR = 10
# A trajectory whose step has shrunk to this fraction of its segment's first is running into a pole.
cdef double STALLED = 1e-7


cdef inline double _now() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec + 1e-9 * now.tv_nsec


cdef class Stepper:
    """Evolves phase points along a Timeline. A subclass supplies `step` and `weigh`."""

    def __init__(self, System system, timeline, double bound):
        self.owner = system
        self.system = system.c
        self.lanes = system.lanes
        self.lane = <Lane *> calloc(self.lanes, sizeof(Lane))
        if not self.lane:
            raise MemoryError
        self.times, self.pair_slot = timeline.times, timeline.pair_slot
        self.edges, self.steps = timeline.edges, timeline.steps
        self.outputs_until = timeline.outputs_until
        self.turns, self.turn_slot = timeline.turns, timeline.turn_slot
        self.choices, self.choice_slot = timeline.choices, timeline.choice_slot
        drives = timeline.drives
        self.drives_first, self.drive, self.piece = drives.first, drives.drive, drives.piece
        self.pieces, self.degrees = drives.pieces, drives.degrees
        self.target_first, self.target_row = drives.target_first, drives.target_row
        self.target_weight = drives.target_weight
        self.factors = 1 + len(drives.whole) + len(drives.local_entries) if len(drives.drive) else 0
        self.stop = timeline.times[len(timeline.times) - 1]
        for index in range(self.lanes):
            self.system.factors[index] = 1
        self.bound = bound
        self.blend_weights = np.zeros((capi.MAX_TERMS, self.lanes))
        self.blend.weight = &self.blend_weights[0, 0]
        self.spins = np.zeros(3 * system.sites)
        self.wanted = np.zeros(self.lanes, np.byte)

    def __dealloc__(self):
        free(self.lane)

    def evolve(
        self, points, indices, weights, moments, reached, site_sums, pair_sums, poll,
        site_squares=None, reader=None,
    ):
        """Evolve `points` (n, N, 3), which are the run's trajectories `indices` (n).

        `moments` (n, T, 9) is filled up to the `reached` (n) output times at which each
        trajectory is alive. Those are also added, times `weights` (n), to `site_sums` (T, N, 3)
        and to the i < j part of `pair_sums` (T', N, N, 3, 3), unless these are None. With
        `site_sums`, `site_squares` likewise takes the squares. A `reader` is shown every output.
        `poll` is called between stages, every few milliseconds; what it raises ends the call.
        """
        cdef double[:, :, ::1] sites = site_sums, squares = site_squares
        cdef double[:, :, :, :, ::1] pairs = pair_sums
        cdef int index
        self.points, self.weights, self.moments, self.reached = points, weights, moments, reached
        self.indices = indices
        self.site_sums = &sites[0, 0, 0] if site_sums is not None else NULL
        self.pair_sums = &pairs[0, 0, 0, 0, 0] if pair_sums is not None else NULL
        self.site_squares = &squares[0, 0, 0] if site_squares is not None else NULL
        self.poll, self.reader = poll, reader
        self.started = self.busy = 0
        for index in range(self.lanes):
            self.lane[index].trajectory = IDLE
            self.lane[index].lost = False
        try:
            with nogil:
                self.refill()
                while self.busy:
                    self.plan_steps()
                    self.step()
                    self.refill()
        finally:
            self.poll = self.reader = None

    def covered(self):
        """How many trajectories' worth of time the call of `evolve` under way has covered."""
        cdef double total = self.started
        cdef int index
        for index in range(self.lanes):
            if self.lane[index].trajectory != IDLE and self.stop:
                total -= 1 - self.lane[index].time / self.stop
        return total

    def running(self):
        """The indices of the trajectories under way."""
        return [
            self.system.indices[index]
            for index in range(self.lanes)
            if self.lane[index].trajectory != IDLE
        ]

    cdef int step(self) except -1 nogil:
        """Try one step in every lane, from `state` to `result`; then `emit` and `commit`."""
        with gil:
            raise NotImplementedError

    cdef void weigh(self, double fraction, double *weights) noexcept nogil:
        """The weights of the blend's registers at a fraction of a step of size 1."""

    cdef void begin_segment(self, Lane *lane) noexcept nogil:
        lane.proposal = self.steps[lane.segment]

    cdef double piece_value(self, int64_t piece, double time) noexcept nogil:
        """A row of `pieces` is start, level, slope, amplitude, omega, phase, and the bends."""
        cdef const double *row = &self.pieces[piece, 0]
        cdef double x = time - row[0], value = 0
        cdef int64_t power
        for power in range(self.degrees[piece], 1, -1):
            value = (value + row[4 + power]) * x
        value = row[1] + (row[2] + value) * x
        return value + row[3] * sin(row[4] * time + row[5]) if row[3] else value

    cdef void set_factors(self, double node) noexcept nogil:
        """The drives' values at a fraction of each lane's step. Those of the couplings multiply."""
        cdef double *factors = self.system.factors
        cdef double time, value
        cdef int64_t entry, target, drive, lanes = self.lanes
        cdef int index, segment
        memset(factors + lanes, 0, (self.factors - 1) * lanes * sizeof(double))
        for index in range(lanes):
            if self.lane[index].trajectory == IDLE:
                continue
            segment = self.lane[index].segment
            time = self.lane[index].time + node * self.system.step[index]
            factors[index] = 1
            for entry in range(self.drives_first[segment], self.drives_first[segment + 1]):
                drive, value = self.drive[entry], self.piece_value(self.piece[entry], time)
                for target in range(self.target_first[drive], self.target_first[drive + 1]):
                    if self.target_row[target]:
                        factors[self.target_row[target] * lanes + index] += (
                            self.target_weight[target] * value
                        )
                    else:
                        factors[index] *= value

    cdef void pulse(self, int index) noexcept nogil:
        """Apply the pulses at the start of a lane's segment."""
        cdef int64_t slot = self.turn_slot[self.lane[index].segment]
        cdef int64_t choice = self.choice_slot[self.lane[index].segment]
        if slot >= 0:
            self.system.rotate_sites(
                self.system, self.state, index, &self.turns[slot, 0, 0],
                &self.choices[choice, 0] if choice >= 0 else NULL,
            )

    cdef int advance(self, const capi.Stage *stage, double node) except -1 nogil:
        """Run a stage whose derivative belongs to a fraction `node` of the step."""
        if self.factors:
            self.set_factors(node)
        self.system.advance(self.system, stage)
        if stage.input != capi.NO_REGISTER:
            self.evaluations += self.busy
        if _now() >= self.next_poll:
            with gil:
                self.poll()
            self.next_poll = _now() + POLL_SECONDS
        return 0

    cdef void refill(self) noexcept nogil:
        """Start the next phase point in each lane that is done or lost, and the next segment, with
        its pulses, in each that is at an edge."""
        cdef Lane *lane
        cdef int index
        for index in range(self.lanes):
            lane = &self.lane[index]
            if lane.trajectory != IDLE and (lane.lost or lane.output == self.times.shape[0]):
                self.reached[lane.trajectory] = lane.output
                lane.trajectory = IDLE
                self.busy -= 1
            if lane.trajectory == IDLE and self.started < self.points.shape[0]:
                lane[0] = Lane(self.started, 0, 0, 0, 0, 0, self.steps[0], False, False, False)
                lane.index = self.system.indices[index] = self.indices[self.started]
                self.system.load(self.system, self.state, index, &self.points[self.started, 0, 0])
                self.started += 1
                self.busy += 1
            elif lane.trajectory != IDLE and lane.time == self.edges[lane.segment + 1]:
                lane.segment += 1
                self.begin_segment(lane)
                self.pulse(index)
            else:
                continue
            self.fresh = True

    cdef void plan_steps(self) noexcept nogil:
        cdef Lane *lane
        cdef int index
        for index in range(self.lanes):
            lane = &self.lane[index]
            lane.accepted = lane.trajectory != IDLE and lane.output < self.times.shape[0]
            if not lane.accepted:
                lane.end = lane.time
            elif lane.time + lane.proposal * (1 + STRETCH) < self.edges[lane.segment + 1]:
                lane.end = lane.time + lane.proposal
            else:
                lane.end = self.edges[lane.segment + 1]
            self.system.step[index] = lane.end - lane.time

    cdef bint has_output(self) noexcept nogil:
        """Whether a step under way holds an output time, at its ends or inside."""
        cdef int index
        for index in range(self.lanes):
            if self.lane[index].accepted:
                if self.times[self.lane[index].output] <= self.lane[index].end:
                    return True
        return False

    cdef bint needs_interior(self) noexcept nogil:
        """Whether an accepted step has an output time strictly inside it."""
        cdef Lane *lane
        cdef int index, output
        for index in range(self.lanes):
            lane = &self.lane[index]
            if lane.accepted:
                output = lane.output + (self.times[lane.output] == lane.time)
                if output < self.times.shape[0] and self.times[output] < lane.end:
                    return True
        return False

    cdef bint within_bound(self, int index) noexcept nogil:
        cdef double total = 0
        cdef int m
        for m in range(capi.MOMENTS):
            total += self.system.moments[capi.MOMENTS * index + m]
        return isfinite(total) and self.system.peak[index] <= self.bound

    cdef void mark_lost(self) noexcept nogil:
        """Mark the accepted steps that end beyond the bound."""
        cdef capi.Blend whole
        cdef int index
        whole.base, whole.count = self.result, 0
        for index in range(self.lanes):
            self.wanted[index] = self.lane[index].accepted
        self.system.observe(self.system, &whole, &self.wanted[0])
        for index in range(self.lanes):
            if self.lane[index].accepted and not self.within_bound(index):
                self.lane[index].lost = True

    cdef bint want_outputs(self) noexcept nogil:
        """Weigh the blend for each lane's next output time, if its step holds one."""
        cdef double weights[capi.MAX_TERMS]
        cdef double size, fraction, weighed = -1
        cdef bint any_wanted = False
        cdef Lane *lane
        cdef int index, term
        for index in range(self.lanes):
            lane = &self.lane[index]
            self.wanted[index] = (
                lane.accepted
                and lane.output < self.outputs_until[lane.segment]
                and self.times[lane.output] <= lane.end
            )
            if self.wanted[index]:
                any_wanted = True
                size = self.system.step[index]
                fraction = (self.times[lane.output] - lane.time) / size if size else 0
                if fraction != weighed:
                    self.weigh(fraction, weights)
                    weighed = fraction
                for term in range(self.blend.count):
                    self.blend_weights[term, index] = size * weights[term]
        return any_wanted

    cdef void record(self, int index) noexcept nogil:
        cdef Lane *lane = &self.lane[index]
        cdef double weight = self.weights[lane.trajectory]
        cdef size_t sites = self.owner.sites
        cdef int64_t slot = self.pair_slot[lane.output]
        cdef int m
        for m in range(capi.MOMENTS):
            self.moments[lane.trajectory, lane.output, m] = (
                self.system.moments[capi.MOMENTS * index + m]
            )
        if self.site_sums and self.site_squares:
            self.system.add_sites(self.system, index, 1, &self.spins[0])
            add_powers(
                3 * sites, weight, &self.spins[0], self.site_sums + 3 * sites * lane.output,
                self.site_squares + 3 * sites * lane.output,
            )
        elif self.site_sums:
            self.system.add_sites(
                self.system, index, weight, self.site_sums + 3 * sites * lane.output
            )
        if self.pair_sums and slot >= 0:
            self.system.add_pairs(
                self.system, &self.blend, index, weight, self.pair_sums + 9 * sites * sites * slot
            )
        if self.reader is not None:
            self.reader.note(index, lane.trajectory, lane.output)
        lane.output += 1

    cdef void emit(self) noexcept nogil:
        """Record the output times in the accepted steps, up to the first beyond the bound."""
        cdef int index
        self.blend.base = self.state
        while self.want_outputs():
            self.system.observe(self.system, &self.blend, &self.wanted[0])
            for index in range(self.lanes):
                if not self.wanted[index]:
                    continue
                if self.within_bound(index):
                    self.record(index)
                else:
                    self.lane[index].lost = True
                    self.lane[index].accepted = False
            if self.reader is not None:
                self.reader.read(&self.blend)

    cdef void commit(self) noexcept nogil:
        """Make `result` the state, and move the clocks of the accepted lanes."""
        cdef int index
        self.state, self.result = self.result, self.state
        for index in range(self.lanes):
            if self.lane[index].accepted:
                self.lane[index].time = self.lane[index].end


cdef class Adaptive(Stepper):
    """A Stepper that chooses each lane's step from an estimate of its error, as SciPy does."""

    def __init__(self, *stepper, rtol, atol):
        super().__init__(*stepper)
        self.rtol, self.atol = rtol, atol

    cdef void begin_segment(self, Lane *lane) noexcept nogil:
        """The step carries over an edge, unless it is far too long for the drives beyond."""
        lane.proposal = fmin(lane.proposal, GREATEST_FACTOR * self.steps[lane.segment])

    cdef void judge_lane(self, int index, double error, int order, double safety) noexcept nogil:
        """Accept or reject a step, and propose the next. The `error` is in units of the tolerance,
        and grows as the step to the power `order`. The proposal is the share `safety` of the step
        that would just pass."""
        cdef Lane *lane = &self.lane[index]
        cdef double factor = safety * pow(error, -1.0 / order) if isfinite(error) else 0
        lane.accepted = error < 1
        factor = fmax(LEAST_FACTOR, fmin(factor, 1 if lane.rejected else GREATEST_FACTOR))
        # A step that an edge cut short says nothing against the longer one proposed.
        cdef double floor = lane.proposal if lane.accepted and factor >= 1 else 0
        lane.proposal = fmax(floor, self.system.step[index] * factor)
        lane.rejected = not lane.accepted
        lane.lost = lane.rejected and (
            lane.proposal < STALLED * self.steps[lane.segment]
            or lane.time + lane.proposal == lane.time
        )

    cdef void restore(self, int to, int source) noexcept nogil:
        """Copy a register in the lanes whose step fell."""
        cdef int index
        for index in range(self.lanes):
            if self.lane[index].trajectory != IDLE and self.lane[index].rejected:
                self.system.copy_lane(self.system, to, source, index)
