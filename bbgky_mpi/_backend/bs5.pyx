"""Bogacki and Shampine's adaptive method of order 5, in six whole registers.

The pair is that of P. Bogacki and L. F. Shampine, Comput. Math. Appl. 32 (6), 15 (1996), with its
coefficients as the package extensisq 0.6 lists them. Its error is so small for its seven stages
that it needs fewer evaluations than DOP853 at moderate tolerances.

Only the first of its two error estimates is used, and the dense output is derived here, of order
4. Neither needs the slope at the end of a step, so a step owes nothing to the one before it.

One register moves from each stage's input to the next, and ends as the result. Four more hold the
first slopes, and from stage 3 on only the sums of them that the later stages need.
"""

from libc.math cimport sqrt
from libc.string cimport memset

import numpy as np

from bbgky_mpi._backend cimport capi
from bbgky_mpi._backend.stepper cimport IDLE, Adaptive

cdef enum:
    STAGES = 7
    JUDGE = 5  # the stage that completes the error estimate
    DEGREE = 5

cdef enum:
    STATE, RESULT, P, Q, R, ERROR, FIRST_SLOPE

# The usual 0.9 lets one step in ten fall, which costs a tenth more evaluations at equal error.
cdef double SAFETY = 0.75

#: Row s holds the weights of the slopes in the input of stage s, and the last those in the result.
_ROWS = [
    [],
    [1 / 6.0],
    [2 / 27.0, 4 / 27.0],
    [183 / 1372.0, -162 / 343.0, 1053 / 1372.0],
    [68 / 297.0, -4 / 11.0, 42 / 143.0, 1960 / 3861.0],
    [597 / 22528.0, 81 / 352.0, 63099 / 585728.0, 58653 / 366080.0, 4617 / 20480.0],
    [174197 / 959244.0, -30942 / 79937.0, 8152137 / 19744439.0, 666106 / 1039181.0,
     -29421 / 29068.0, 482048 / 414219.0],
    [587 / 8064.0, 0, 4440339 / 15491840.0, 24353 / 124800.0, 387 / 44800.0, 2152 / 5985.0,
     7267 / 94080.0],
]
_ESTIMATOR = [-3 / 1280.0, 0, 6561 / 632320.0, -343 / 20800.0, 243 / 12800.0, -1 / 95.0, 0]
#: Slope 1 is only of first order, and so takes no part in the dense output.
_BLENDED = [0, 2, 3, 4, 5, 6]


def tableau():
    """The rows (8, 7), the estimator's weights (7), and the dense output's (DEGREE, 7): those of
    x, x^2, ... at a fraction x of the step."""
    rows = np.array([row + [0] * (STAGES - len(row)) for row in _ROWS], float)
    return rows, np.array(_ESTIMATOR), _interpolant(rows[:STAGES])


def _interpolant(a):
    """It meets the conditions up to order 4. That leaves a multiple of the estimator free, which
    makes the error of order 5 least. At x = 1 there is none, and the weights are the result's."""
    c = a.sum(axis=1)
    ac, acc, aac = a @ c, a @ c**2, a @ a @ c
    # For each rooted tree: its order, its weights, its density and its symmetry.
    trees = [
        (1, c**0, 1, 1), (2, c, 2, 1), (3, c**2, 3, 2), (3, ac, 6, 1),
        (4, c**3, 4, 6), (4, c * ac, 8, 1), (4, acc, 12, 2), (4, aac, 24, 1),
        (5, c**4, 5, 24), (5, c**2 * ac, 10, 2), (5, c * acc, 15, 2), (5, c * aac, 30, 1),
        (5, ac**2, 20, 2), (5, a @ c**3, 20, 6), (5, a @ (c * ac), 40, 1), (5, a @ acc, 60, 2),
        (5, a @ aac, 120, 1),
    ]
    orders, weights, densities, symmetries = map(np.array, zip(*trees))
    left = weights / symmetries[:, None]
    right = np.eye(DEGREE)[orders - 1] / (densities * symmetries)[:, None]
    low, free = orders < 5, np.array(_ESTIMATOR)
    found = np.zeros((STAGES, DEGREE))
    found[_BLENDED] = np.linalg.lstsq(left[low][:, _BLENDED], right[low], rcond=1e-10)[0]
    effect = left[~low] @ free
    found += np.outer(free, effect @ (right - left @ found)[~low] / (effect @ effect))
    return np.ascontiguousarray(found.T)


def _plan(rows, estimator):
    """For each stage, its sums in turn: the register that takes one, the weights of the slopes in
    it, and the registers from which it is made. The first moves RESULT on to the next input."""
    move, slope = np.diff(rows, axis=0), np.eye(STAGES)
    early = np.arange(STAGES) <= 3
    return [
        [(RESULT, move[0], []), (P, slope[0], [])],
        [(RESULT, move[1], [P]), (Q, slope[1], [])],
        [(RESULT, move[2], [P, Q]), (R, slope[2], [])],
        [
            (RESULT, move[3], [P, Q, R]),
            (ERROR, estimator * early, [P, R]),
            (Q, move[4] * early, [P, Q, R]),
            (P, rows[6] * early, [P, Q, R]),
            (R, move[6] * early, [P, Q, R]),
        ],
        [(RESULT, move[4], [Q]), (Q, slope[4], [])],
        # This one starts from the state again, which the scale of the error needs anyway.
        [(RESULT, rows[6], [P, Q]), (P, move[6] * ~early * (1 - slope[6]), [Q])],
        [(RESULT, move[6], [P, R])],
    ]


cdef int _express(capi.Sum *total, weights, sources, int own, dict held) except -1:
    """Make a sum of slopes from the stage's `own` and from what the `sources` hold."""
    columns = np.transpose([np.eye(STAGES)[own], *[held[source] for source in sources]])
    factors = np.linalg.lstsq(columns, weights, rcond=None)[0]
    total.own, total.count = factors[0], len(sources)
    for term, source in enumerate(sources):
        total.reg[term], total.weight[term] = source, factors[1 + term]
    return 0


cdef class Bs5(Adaptive):
    cdef capi.Stage stage[STAGES]
    cdef double nodes[STAGES]
    cdef int kept[STAGES]
    cdef double[:, ::1] interpolant

    def __init__(self, *stepper, rtol, atol):
        super().__init__(*stepper, rtol=rtol, atol=atol)
        self.state, self.result = STATE, RESULT
        rows, estimator, interpolant = tableau()
        self.interpolant = np.ascontiguousarray(interpolant[:, _BLENDED])
        self.blend.count = len(_BLENDED)
        self.kept[1] = capi.NO_REGISTER
        for term, s in enumerate(_BLENDED):
            self.kept[s] = self.blend.reg[term] = FIRST_SLOPE + term

        cdef capi.Stage *stage
        held = {}
        memset(self.stage, 0, sizeof(self.stage))
        for s, sums in enumerate(_plan(rows, estimator)):
            stage = &self.stage[s]
            self.nodes[s], stage.updates = rows[s].sum(), len(sums)
            for u, (out, weights, sources) in enumerate(sums):
                stage.update[u].out, stage.update[u].base = out, capi.NO_REGISTER
                _express(&stage.update[u].sum, weights, sources, s, held)
                held[out] = weights
            if s == JUDGE:
                stage.estimate, stage.rtol, stage.atol = True, rtol, atol
                _express(&stage.error[0], estimator, [ERROR, Q], s, held)

    @staticmethod
    def registers(pairs):
        """Which registers need a body. The slopes serve dense output only."""
        return [True] * FIRST_SLOPE + [pairs] * len(_BLENDED)

    cdef int run_stage(self, int s, bint keeps_slope) except -1 nogil:
        cdef capi.Stage *stage = &self.stage[s]
        stage.input = self.result if s else self.state
        stage.slope = self.kept[s] if keeps_slope else capi.NO_REGISTER
        stage.update[0].out = self.result
        stage.update[0].base = self.state if s == JUDGE else stage.input
        return self.advance(stage, self.nodes[s])

    cdef bint judge(self) noexcept nogil:
        """Accept or reject each lane's step, and propose its next. Was any accepted?"""
        cdef bint any_accepted = False
        cdef double error
        cdef int index
        for index in range(self.lanes):
            if self.lane[index].trajectory != IDLE:
                error = sqrt(self.system.errors[2 * index] / self.system.unknowns)
                self.judge_lane(index, self.system.step[index] * error, 5, SAFETY)
                any_accepted |= self.lane[index].accepted
        return any_accepted

    cdef int step(self) except -1 nogil:
        cdef bint keeps_slopes = self.has_output()
        cdef int s
        for s in range(STAGES):
            self.run_stage(s, keeps_slopes)
            if s == JUDGE and not self.judge():
                return 0
        self.emit()
        self.mark_lost()
        self.restore(self.result, self.state)
        self.commit()
        return 0

    cdef void weigh(self, double x, double *weights) noexcept nogil:
        cdef int term, d
        for term in range(self.blend.count):
            weights[term] = 0
            for d in reversed(range(DEGREE)):
                weights[term] = x * (weights[term] + self.interpolant[d, term])
