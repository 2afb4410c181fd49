"""Dormand and Prince's adaptive method of order 8, with dense output of order 7.

The coefficients, the error norm and the step control are those of SciPy's DOP853.

Its stages combine up to ten slopes, and at large N memory, not arithmetic, limits that. So a
leading stage reads the slopes once for up to three stages ahead, which only add the newest.
"""

from libc.math cimport INFINITY, isfinite, sqrt

import numpy as np
import scipy

from bbgky_mpi._backend cimport capi
from bbgky_mpi._backend.stepper cimport IDLE, Adaptive, Lane

cdef enum:
    STAGES = 12    # of a step; the next evaluates its end, and three more serve dense output
    SLOPES = 16
    DEGREE = 7

cdef double SAFETY = 0.9

cdef enum:
    STATE, RESULT
    REGISTERS = 14

# Each stage has a register for its input, which its slope then overwrites. Stages 0 and 12
# evaluate the state and the result. Slopes 1 to 4 are not read after stage 8, so stages 9 to 11
# and the result take their registers.
cdef int[SLOPES] STAGE_REGISTER = [2, 3, 4, 5, RESULT, 6, 7, 8, 9, 3, 4, 5, 10, 11, 12, 13]
# The stage that begins the input of each stage.
cdef int[SLOPES] LEADER = [-1, 0, 0, 2, 2, 2, 5, 5, 5, 8, 8, 8, 11, 12, 12, 12]


def _tableau(method):
    """Row s holds the weights of the slopes in the input of stage s."""
    rows = np.zeros((SLOPES, SLOPES))
    rows[:STAGES, :STAGES] = method.A
    rows[STAGES, :STAGES] = method.B
    rows[STAGES + 1:] = method.A_EXTRA
    return rows


def _interpolant(method):
    """Weights F_d of the slopes in y(x) - y(0) = x (F_0 + (1 - x) (F_1 + x (F_2 + ...)))."""
    whole, start, end = _tableau(method)[STAGES], np.eye(SLOPES)[0], np.eye(SLOPES)[STAGES]
    return np.vstack([whole, start - whole, 2 * whole - start - end, method.D])


cdef class Dop853(Adaptive):
    cdef double[:, ::1] tableau, interpolant, estimators
    cdef double[::1] nodes
    cdef int slope[SLOPES]
    cdef int blended[SLOPES]

    def __init__(self, *stepper, rtol, atol):
        super().__init__(*stepper, rtol=rtol, atol=atol)
        method = scipy.integrate.DOP853
        self.tableau, self.interpolant = _tableau(method), _interpolant(method)
        self.nodes = np.concatenate([method.C, [1], method.C_EXTRA])
        self.estimators = np.array([method.E5, method.E3])
        self.state, self.result = STATE, RESULT
        self.slope = STAGE_REGISTER

    @staticmethod
    def registers(pairs):
        """Which registers need a body."""
        return [True] * REGISTERS

    cdef void collect(self, capi.Sum *total, const double *weights, int first, int own) noexcept nogil:
        """Sum the slopes from `first` to `own`, the one that the stage itself evaluates."""
        cdef int s
        total.own, total.count = weights[own], 0
        for s in range(first, own):
            if weights[s]:
                total.reg[total.count], total.weight[total.count] = self.slope[s], weights[s]
                total.count += 1

    cdef void prepare(self, capi.Stage *stage, int s, int later) noexcept nogil:
        """Have stage s add the slopes that are known by then to the input of a later stage."""
        cdef capi.Update *update = &stage.update[stage.updates]
        cdef bint leads = LEADER[later] == s
        stage.updates += 1
        update.out = self.result if later == STAGES else self.slope[later]
        update.base = self.state if leads else update.out
        self.collect(&update.sum, &self.tableau[later, 0], 0 if leads else LEADER[later] + 1, s)

    cdef int run_stage(self, int s, int stages) except -1 nogil:
        """Stage s of so many. The first reuses the last step's final slope, if it can."""
        cdef capi.Stage stage
        cdef capi.Sum *total
        cdef int later, e
        stage.input = self.state if s == 0 else self.result if s == STAGES else self.slope[s]
        stage.slope = self.slope[s]
        stage.updates = 0
        for later in range(s + 1, stages):
            if later == s + 1 or LEADER[later] == s:
                self.prepare(&stage, s, later)
        if s == 0 and not self.fresh:
            stage.input = stage.slope = capi.NO_REGISTER
            for e in range(stage.updates):
                total = &stage.update[e].sum
                total.count, total.reg[0], total.weight[0] = 1, self.slope[0], total.own
        stage.estimate = s + 1 == STAGES
        stage.rtol, stage.atol = self.rtol, self.atol
        if stage.estimate:
            for e in range(2):
                self.collect(&stage.error[e], &self.estimators[e, 0], 0, s)
        return self.advance(&stage, self.nodes[s])

    cdef bint judge(self) noexcept nogil:
        """Accept or reject each lane's step, and propose its next. Was any accepted?"""
        cdef double fifth, third, error
        cdef bint any_accepted = False
        cdef int index
        for index in range(self.lanes):
            if self.lane[index].trajectory == IDLE:
                continue
            fifth, third = self.system.errors[2 * index], self.system.errors[2 * index + 1]
            error = self.system.step[index] * fifth
            if error:
                error /= sqrt((fifth + 0.01 * third) * self.system.unknowns)
            self.judge_lane(index, error if isfinite(fifth + third) else INFINITY, 8, SAFETY)
            any_accepted |= self.lane[index].accepted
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
        cdef int s
        self.slope[4] = self.result
        for s in range(STAGES):
            self.run_stage(s, STAGES + 1)
        self.fresh = False
        if not self.judge():
            return 0

        cdef int known = SLOPES if self.needs_interior() else STAGES + self.goes_on()
        for s in range(STAGES, known):
            self.run_stage(s, known)
        self.blend.count = 0
        for s in range(known):
            if s == 0 or s > 4:
                self.blended[self.blend.count] = s
                self.blend.reg[self.blend.count] = self.slope[s]
                self.blend.count += 1
        self.emit()
        self.mark_lost()

        self.restore(self.result, self.state)
        self.restore(self.slope[STAGES], self.slope[0])
        self.commit()
        self.slope[0], self.slope[STAGES] = self.slope[STAGES], self.slope[0]
        return 0

    cdef void weigh(self, double x, double *weights) noexcept nogil:
        cdef int term, d
        for term in range(self.blend.count):
            weights[term] = 0
            for d in reversed(range(DEGREE)):
                weights[term] += self.interpolant[d, self.blended[term]]
                weights[term] *= 1 - x if d % 2 else x
