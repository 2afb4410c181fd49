/* What the engines with a trajectory in each vector lane share.
 *
 * A head holds a_i^m at [3 i + m], padded to whole units, and then one unit with the six
 * components of sum_{i != j} c_ij, and any tallies. No operation mixes lanes, so one that diverges
 * leaves the others exactly as they would have been. */
#ifndef BBGKY_LANES_H
#define BBGKY_LANES_H

#include "equations.h"
#include "registers.h"
#include "rotation.h"
#include "tallies.h"

/* Sites that are summed in the working precision, before the sum moves to double. */
enum { SITES_AT_ONCE = 24 };

typedef struct {
    Registers registers;
    vec *observed; /* a head for each group */
    Tallies tallies;
} Lanes;

/* Where the pair i < j stands among all, in row order. */
INLINE size_t pair_index(int sites, int i, int j)
{
    return (size_t)i * (2 * sites - i - 1) / 2 + j - i - 1;
}

/* h_i^b at the time of the pass, with e = 3 i + b. */
INLINE vec lanes_field(const Registers *self, const Pass *pass, int e)
{
    return pass_field(self, pass, e);
}

/* Add the decoherence of `count` components of a, from the `first`, to their slope. */
INLINE void lanes_decohere_sites(const Registers *self, const vec *a, int first, int count,
                                 vec *slope)
{
    for (int e = first; self->decoherence && e < first + count; e++)
        slope[e - first] += self->decoherence[self->site_values + e] - self->decoherence[e] * a[e];
}

/* One lane's numbers in a register, which lie LANES apart. */
INLINE real *lane_state(const Registers *self, int reg, int lane)
{
    return (real *)registers_part(self, reg, lane / LANES, HEAD) + lane % LANES;
}

#define lanes_reserve VARIANT(lanes_reserve)
#define lanes_reserve_pairs VARIANT(lanes_reserve_pairs)
#define lanes_advance VARIANT(lanes_advance)
#define lanes_load VARIANT(lanes_load)
#define lanes_rotate VARIANT(lanes_rotate)
#define lanes_recount VARIANT(lanes_recount)
#define lanes_copy VARIANT(lanes_copy)
#define lanes_observe VARIANT(lanes_observe)
#define lanes_report VARIANT(lanes_report)
#define lanes_add_component VARIANT(lanes_add_component)
#define lanes_add_spectrum VARIANT(lanes_add_spectrum)
#define lanes_add_pair VARIANT(lanes_add_pair)
#define lanes_report_errors VARIANT(lanes_report_errors)

/* Sets up a System whose `load`, `rotate_sites` and `add_pairs` know of the head alone. */
void lanes_reserve(Lanes *, const Spec *, int groups, size_t body, Arena *);
/* For a body that has the pairs i < j from the vector `first` on, in blocks of `size` whose rows
 * have so many `components`. */
void lanes_reserve_pairs(Lanes *, size_t first, int size, int components, Arena *);

/* A stage of an engine with one group. `evaluate` does the work, if there is a derivative. */
typedef void Evaluate(const Lanes *, const Pass *head, const Pass *body, vec errors[2]);
void lanes_advance(Lanes *, const Stage *, Evaluate *evaluate);

/* Clear a lane, and set its head from the first three of each site's components. */
void lanes_load(System *, int reg, int lane, const double *point);
void lanes_rotate(System *, int reg, int lane, const double *matrices, const int *choice);
/* Bring a head up to date with a body that has been turned: its tallies, and its sums too unless
 * all sites have turned alike. */
void lanes_recount(const Lanes *, int reg, int lane, int turned_alike);
void lanes_copy(System *, int to, int from, int lane);
void lanes_observe(System *, const Blend *, const char *wanted);
/* The moments and the peaks of a group's observed head. */
void lanes_report(Lanes *, int group);
void lanes_add_component(System *, int m, const double *weights, double *const *sums);
void lanes_add_spectrum(System *, const Spectrum *, const double *weights, double *const *sums);

/* Add c_ij^mn + a_i^m a_j^n of the last observed state, with c^mn at c[m * stride + n]. */
void lanes_add_pair(const Lanes *, int lane, int i, int j, const vec *c, int stride, double weight,
                    double *sums);
void lanes_report_errors(Lanes *, int group, const vec errors[2]);

#endif
