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
    vec *out[2];
    const vec *base[2];
    BoundSum sum[2], error[2];
    vec step;
    real rtol, atol;
} Pass;

typedef enum { HEAD, BODY } Part;

/* Where the components xx, yy, zz, xy, xz, yz of a symmetric matrix come from. */
static const int MOMENT_ROW[6] = {0, 1, 2, 0, 0, 1}, MOMENT_COLUMN[6] = {0, 1, 2, 1, 2, 2};

#define registers_reserve VARIANT(registers_reserve)
#define registers_part VARIANT(registers_part)
#define registers_blend VARIANT(registers_blend)
#define registers_report VARIANT(registers_report)
#define pass_bind VARIANT(pass_bind)
#define pass_apply VARIANT(pass_apply)

/* Takes the registers and the System's arrays. The sizes, spec and lanes must be set. */
void registers_reserve(Registers *, Arena *);

/* NULL if the register lacks that part. */
vec *registers_part(const Registers *, int reg, int group, Part);

void registers_blend(const Registers *, const Blend *, int group, Part, size_t offset,
                     size_t count, vec *out);

/* Set a lane's moments from S^m, and the six of sum_i a_i^m a_i^n and of sum_{i != j} c_ij^mn. */
void registers_report(Registers *, int lane, const double spin[3], const double squares[6],
                      const double cumulants[6]);

void pass_bind(Pass *, const Registers *, const Stage *, int group, Part);

/* Store and combine `count` vectors of a fresh derivative (NULL if the stage evaluates none),
 * while they are still in the nearest cache. Squared errors are added to `errors`, if given. */
void pass_apply(const Pass *, size_t offset, size_t count, const vec *slope, vec errors[2]);

#endif
