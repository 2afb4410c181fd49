"""Dormand and Prince's adaptive method of order 8, with dense output of order 7.

The coefficients, the error norm and the step control are those of SciPy's DOP853.
"""

from libc.math cimport fmax, fmin, isfinite, pow, sqrt
from libc.string cimport memset

import numpy as np
from scipy.integrate import DOP853

from bbgky_mpi._backend cimport capi
from bbgky_mpi._backend.stepper cimport IDLE, Lane, Stepper

cdef enum:
    STAGES = 12    # of a step; the next evaluates its end, and three more serve dense output
    SLOPES = 16
    DEGREE = 7

cdef double SAFETY = 0.9, LEAST_FACTOR = 0.2, GREATEST_FACTOR = 10
# A trajectory whose step has shrunk to this fraction of its segment's first is running into a pole.
cdef double STALLED = 1e-7

# Slopes 1 to 4 are not read after stage 11, so later slopes and the result take their registers.
cdef enum:
    STATE, RESULT, TRIAL
    REGISTERS = 14

cdef int[SLOPES] SLOPE_REGISTER = [3, 4, 5, 6, RESULT, 7, 8, 9, 10, 11, 12, 13, 6, 4, 5, TRIAL]


def _tableau():
    """Row s holds the weights of the slopes in the input of stage s."""
    rows = np.zeros((SLOPES, SLOPES))
    rows[:STAGES, :STAGES] = DOP853.A
    rows[STAGES, :STAGES] = DOP853.B
    rows[STAGES + 1:] = DOP853.A_EXTRA
    return rows


def _interpolant():
    """Weights F_d of the slopes in y(x) - y(0) = x (F_0 + (1 - x) (F_1 + x (F_2 + ...)))."""
    whole, start, end = _tableau()[STAGES], np.eye(SLOPES)[0], np.eye(SLOPES)[STAGES]
    return np.vstack([whole, start - whole, 2 * whole - start - end, DOP853.D])


cdef double[:, ::1] TABLEAU = _tableau()
cdef double[::1] NODES = np.concatenate([DOP853.C, [1], DOP853.C_EXTRA])
cdef double[:, ::1] INTERPOLANT = _interpolant()
cdef double[:, ::1] ESTIMATORS = np.array([DOP853.E5, DOP853.E3])


cdef class Dop853(Stepper):
    cdef double rtol, atol
    cdef int slope[SLOPES]
    cdef int blended[SLOPES]

    def __init__(self, *stepper, rtol, atol):
        super().__init__(*stepper)
        self.rtol, self.atol = rtol, atol
        self.state, self.result = STATE, RESULT
        self.slope = SLOPE_REGISTER

    @staticmethod
    def registers(pairs):
        """Which registers need a body."""
        return [True] * REGISTERS

    cdef void begin_segment(self, Lane *lane) noexcept nogil:
        """The step carries over an edge, unless it is far too long for the drives beyond."""
        lane.proposal = fmin(lane.proposal, GREATEST_FACTOR * self.steps[lane.segment])

    cdef void collect(self, capi.Sum *total, const double *weights, int own) noexcept nogil:
        """Sum slopes up to `own`, the one that the stage itself evaluates."""
        cdef int s
        total.own, total.count = weights[own], 0
        for s in range(own):
            if weights[s]:
                total.reg[total.count], total.weight[total.count] = self.slope[s], weights[s]
                total.count += 1

    cdef int run_stage(self, int s, bint prepare_next) except -1 nogil:
        cdef capi.Stage stage
        cdef int e
        stage.input = self.state if s == 0 else self.result if s == STAGES else TRIAL
        stage.slope = self.slope[s]
        stage.updates = prepare_next
        if prepare_next:
            stage.update[0].out = self.result if s + 1 == STAGES else TRIAL
            stage.update[0].base = self.state
            self.collect(&stage.update[0].sum, &TABLEAU[s + 1, 0], s)
        stage.estimate = s + 1 == STAGES
        stage.rtol, stage.atol = self.rtol, self.atol
        if stage.estimate:
            for e in range(2):
                self.collect(&stage.error[e], &ESTIMATORS[e, 0], s)
        return self.advance(&stage, NODES[s])

    cdef int reuse_first_slope(self) except -1 nogil:
        cdef capi.Stage stage
        memset(&stage, 0, sizeof(stage))
        stage.input = stage.slope = capi.NO_REGISTER
        stage.updates = 1
        stage.update[0].out, stage.update[0].base = TRIAL, self.state
        self.collect(&stage.update[0].sum, &TABLEAU[1, 0], 1)
        return self.advance(&stage, 0)

    cdef bint judge(self) noexcept nogil:
        """Accept or reject each lane's step, and propose its next. Was any accepted?"""
        cdef double fifth, third, error, factor, floor
        cdef bint any_accepted = False
        cdef Lane *lane
        cdef int index
        for index in range(self.lanes):
            lane = &self.lane[index]
            if lane.trajectory == IDLE:
                continue
            fifth, third = self.system.errors[2 * index], self.system.errors[2 * index + 1]
            error = self.system.step[index] * fifth
            if error:
                error /= sqrt((fifth + 0.01 * third) * self.system.unknowns)
            lane.accepted = error < 1 and isfinite(third)
            factor = SAFETY * pow(error, -1 / 8.0) if isfinite(fifth + third) else 0
            factor = fmax(LEAST_FACTOR, fmin(factor, 1 if lane.rejected else GREATEST_FACTOR))
            # A step that an edge cut short says nothing against the longer one proposed.
            floor = lane.proposal if lane.accepted and factor >= 1 else 0
            lane.proposal = fmax(floor, self.system.step[index] * factor)
            lane.rejected = not lane.accepted
            lane.lost = lane.rejected and (
                lane.proposal < STALLED * self.steps[lane.segment]
                or lane.time + lane.proposal == lane.time
            )
            any_accepted |= lane.accepted
        return any_accepted

    cdef bint goes_on(self) noexcept nogil:
        """Whether an accepted step has another after it that can reuse its last slope."""
        cdef Lane *lane
        cdef int index
        for index in range(self.lanes):
            lane = &self.lane[index]
            if lane.accepted and lane.end < self.edges[lane.segment + 1]:
                return True
        return False

    cdef int step(self) except -1 nogil:
        cdef int s, index
        self.slope[4] = self.result
        if self.fresh:
            self.run_stage(0, True)
        else:
            self.reuse_first_slope()
        self.fresh = False
        for s in range(1, STAGES):
            self.run_stage(s, True)
        if not self.judge():
            return 0

        cdef int known = SLOPES if self.needs_interior() else STAGES + self.goes_on()
        for s in range(STAGES, known):
            self.run_stage(s, s + 1 < known)
        self.blend.count = 0
        for s in range(known):
            if s == 0 or s > 4:
                self.blended[self.blend.count] = s
                self.blend.reg[self.blend.count] = self.slope[s]
                self.blend.count += 1
        self.emit()
        self.mark_lost()

        for index in range(self.lanes):
            if self.lane[index].trajectory != IDLE and self.lane[index].rejected:
                self.system.copy_lane(self.system, self.result, self.state, index)
                self.system.copy_lane(self.system, self.slope[STAGES], self.slope[0], index)
        self.commit()
        self.slope[0], self.slope[STAGES] = self.slope[STAGES], self.slope[0]
        self.slope[3] = self.slope[STAGES]
        return 0

    cdef void weigh(self, double x, double *weights) noexcept nogil:
        cdef int term, d
        for term in range(self.blend.count):
            weights[term] = 0
            for d in reversed(range(DEGREE)):
                weights[term] += INTERPOLANT[d, self.blended[term]]
                weights[term] *= 1 - x if d % 2 else x
