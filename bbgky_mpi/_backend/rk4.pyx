"""The classical Runge-Kutta method with a fixed step, in three whole registers."""

from libc.string cimport memset

from bbgky_mpi._backend cimport capi
from bbgky_mpi._backend.stepper cimport Stepper

cdef enum:
    STATE, RESULT, TRIAL, FIRST_SLOPE

cdef double[3] TRIAL_WEIGHTS = [1 / 2.0, 1 / 2.0, 1]
cdef double[4] RESULT_WEIGHTS = [1 / 6.0, 1 / 3.0, 1 / 3.0, 1 / 6.0]


cdef class Rk4(Stepper):
    """Steps of each segment's own size. Between them, the method's own cubic continuous extension."""

    def __init__(self, *stepper):
        super().__init__(*stepper)
        self.state, self.result = STATE, RESULT
        self.blend.count = 4
        for s in range(4):
            self.blend.reg[s] = FIRST_SLOPE + s

    @staticmethod
    def registers(pairs):
        """Which registers need a body. The slopes serve dense output only."""
        return [True] * 3 + [pairs] * 4

    cdef int step(self) except -1 nogil:
        cdef capi.Stage stage
        cdef capi.Update *total
        cdef int s, index
        cdef bint keeps_slopes = self.has_output()
        memset(&stage, 0, sizeof(stage))
        for s in range(4):
            stage.input = TRIAL if s else self.state
            stage.slope = FIRST_SLOPE + s if keeps_slopes else capi.NO_REGISTER
            stage.updates = 2 if s < 3 else 1
            if s < 3:
                stage.update[0].out, stage.update[0].base = TRIAL, self.state
                stage.update[0].sum.own = TRIAL_WEIGHTS[s]
            total = &stage.update[stage.updates - 1]
            total.out, total.base = self.result, self.result if s else self.state
            total.sum.own = RESULT_WEIGHTS[s]
            self.advance(&stage, TRIAL_WEIGHTS[s - 1] if s else 0)
        # Nothing inside a step that ends beyond the bound can be trusted, except its start.
        self.mark_lost()
        for index in range(self.lanes):
            if self.lane[index].lost:
                self.lane[index].end = self.lane[index].time
        self.emit()
        self.commit()
        return 0

    cdef void weigh(self, double x, double *weights) noexcept nogil:
        weights[0] = x * (1 + x * (-1.5 + x * 2 / 3.0))
        weights[1] = weights[2] = x * x * (1 - x * 2 / 3.0)
        weights[3] = x * x * (-0.5 + x * 2 / 3.0)
