/* What the engines with a trajectory in each vector lane share.
 *
 * A head holds a_i^m at [3 i + m], padded to whole units, and then one unit with the six
 * components of sum_{i != j} c_ij. No operation mixes lanes, so one that diverges leaves the
 * others exactly as they would have been. */
#ifndef BBGKY_LANES_H
#define BBGKY_LANES_H

#include "equations.h"
#include "registers.h"

typedef struct {
    Registers registers;
    size_t spins;  /* vectors of a head before the sums */
    vec *observed; /* a head for each group */
    real *field;   /* h, (N, 3) */
} Lanes;

#define lanes_reserve VARIANT(lanes_reserve)
#define lanes_report_errors VARIANT(lanes_report_errors)

/* Sets up all but `advance` and `unknowns`. A body, if there is one, starts with the pairs
 * i < j in row order, a unit each. */
void lanes_reserve(Lanes *, const Spec *, int groups, size_t body, Arena *);
void lanes_report_errors(Lanes *, int group, const vec errors[2]);

#endif
