/* What all engines share: the registers, and a stage's linear combinations of them. */
#ifndef BBGKY_REGISTERS_H
#define BBGKY_REGISTERS_H

#include "../api.h"
#include "../arena.h"
#include "simd.h"

/* Registers are combined this many vectors at a time: the components of one pair. */
enum { UNIT = 9 };

/* A register is `groups` states in a row, each a head and, if it has one, a body. Sizes count
 * vectors, and are whole units. */
typedef struct {
    System system;
    Spec spec;
    int groups;
    size_t head, body;
    vec *reg[MAX_REGISTERS];
    size_t spins; /* vectors of a head before its sums */
    /* The Spec's arrays of that name, with each (N, 3) laid out as the a_i^m of a trajectory. */
    size_t site_stride, axis_stride, site_values;
    real *fields, *decoherence;
    /* The local fields of each group, laid out likewise: a vector for each number if trajectories
     * are in the lanes. NULL if there are none. */
    real *local;
} Registers;

typedef struct {
    real own;
    int count;
    const vec *reg[MAX_TERMS];
    real weight[MAX_TERMS];
} BoundSum;

/* A Stage, bound to the head or the body of one group. */
typedef struct {
    const vec *input;
    vec *slope;
    int updates, estimate;
    vec *out[MAX_UPDATES];
    const vec *base[MAX_UPDATES];
    BoundSum sum[MAX_UPDATES], error[2];
    int streams; /* the distinct registers among all these */
    const vec *stream[MAX_REGISTERS];
    vec step;
    vec strength, amplitude[MAX_DRIVES]; /* the factors of J, and of the drives' fields */
    const real *local;                   /* the group's local fields, or NULL */
    real rtol, atol;
} Pass;

typedef enum { HEAD, BODY } Part;

/* Where the components xx, yy, zz, xy, xz, yz of a symmetric matrix come from. */
static const int MOMENT_ROW[6] = {0, 1, 2, 0, 0, 1}, MOMENT_COLUMN[6] = {0, 1, 2, 1, 2, 2};

/* x^mn + x^nm for one of those six, with x^mn at x[m * stride + n]. */
INLINE vec both_orders(const vec *x, int stride, int component)
{
    const int m = MOMENT_ROW[component], n = MOMENT_COLUMN[component];
    return x[m * stride + n] + x[n * stride + m];
}

INLINE size_t site_index(const Registers *self, int site, int axis)
{
    return site * self->site_stride + axis * self->axis_stride;
}

/* h at the time of a pass, for e = site_index(i, b). It is the same in all lanes, unless those hold
 * trajectories. */
INLINE vec pass_field(const Registers *self, const Pass *pass, size_t e)
{
    vec field = splat(self->fields[e]);
    for (int d = 0; d < self->spec.drives; d++)
        field += pass->amplitude[d] * self->fields[(1 + d) * self->site_values + e];
    if (pass->local)
        field += self->system.lanes == 1 ? splat(pass->local[e]) : ((const vec *)pass->local)[e];
    return field;
}

#define registers_reserve VARIANT(registers_reserve)
#define registers_part VARIANT(registers_part)
#define registers_blend VARIANT(registers_blend)
#define registers_report VARIANT(registers_report)
#define rotate_tensor VARIANT(rotate_tensor)
#define rotate_sums VARIANT(rotate_sums)
#define initial_sum VARIANT(initial_sum)
#define pass_bind VARIANT(pass_bind)
#define pass_list_streams VARIANT(pass_list_streams)
#define pass_apply VARIANT(pass_apply)

/* Takes the registers and the System's arrays. The sizes, strides, spec and lanes must be set. */
void registers_reserve(Registers *, Arena *);

/* NULL if the register lacks that part. */
vec *registers_part(const Registers *, int reg, int group, Part);

void registers_blend(const Registers *, const Blend *, int group, Part, size_t offset, size_t count,
                     vec *out);

/* Set a lane's moments from S^m, and the six of sum_i a_i^m a_i^n and of sum_{i != j} c_ij^mn. */
void registers_report(Registers *, int lane, const double spin[3], const double squares[6],
                      const double cumulants[6]);

/* Apply a rotation's matrix to each index of a 3 x ... x 3 tensor, whose entries are a stride
 * apart. */
void rotate_tensor(real *tensor, size_t stride, int rank, const double *matrix, int matrix_stride);
/* The same for the six sums of a head. */
void rotate_sums(real *sums, size_t stride, const double *matrix, int matrix_stride);

/* One of the six components of the initial sum_{i != j} c_ij. */
double initial_sum(const Spec *, int component);

void pass_bind(Pass *, const Registers *, const Stage *, int group, Part);

/* Fills `streams`, for an engine that prefetches. */
void pass_list_streams(Pass *);

/* Store and combine `count` vectors of a fresh derivative (NULL if the stage evaluates none),
 * while they are still in the nearest cache. Squared errors are added to `errors`, if given. */
void pass_apply(const Pass *, size_t offset, size_t count, const vec *slope, vec errors[2]);

#endif
