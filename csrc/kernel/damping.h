/* Damping of the cumulants between sites, or between clusters:
 *
 *   dc_IK/dt -= (R_I + R_K) P c_IK       R_I = eta g_I sum_K |c_IK|^2
 *
 * In the 3 x 3 cumulants of two sites, P spares those of the conserved components of the total
 * spin, and the part along J_ij, which carries their energy. */
#ifndef BBGKY_DAMPING_H
#define BBGKY_DAMPING_H

#include "../api.h"
#include "simd.h"

#include <math.h>

/* What P spares. It is `diagonal` if that is all among c^xx, c^yy and c^zz. */
typedef struct {
    int conserved, diagonal;
    real along[9]; /* n^m n^n of the one conserved axis */
    real scale[9]; /* brings J^mn to order 1; zero where it is absent or spared anyway */
} Spared;

INLINE Spared spared_of(const Spec *spec)
{
    const Damping *damping = &spec->damping;
    Spared self = {.conserved = damping->conserved,
                   .diagonal = !spec->off_diagonal && damping->conserved < 3};
    for (int e = 0; damping->conserved == 1 && e < 9; e++) {
        self.along[e] = (real)(damping->axis[e / 3] * damping->axis[e % 3]);
        self.diagonal &= e % 4 == 0 || self.along[e] == 0;
    }
    for (int c = 0; c < spec->channels; c++) {
        const int e = 3 * spec->channel[c].row + spec->channel[c].column;
        self.scale[e] = self.diagonal && self.along[e] ? 0 : (real)(1 / damping->largest);
    }
    return self;
}

/* R_I, from eta g_I and sum_K |c_IK|^2. It follows the size of a drive on the couplings. */
INLINE vec damping_rate(vec coefficient, vec strength, vec squares)
{
    return vec_abs(strength) * coefficient * squares;
}

/* Let a System's peak cover the root mean square of the `count` cumulants of a site or cluster. */
INLINE void raise_peak(double *peak, double squares, double count)
{
    if (squares > *peak * *peak * count)
        *peak = sqrt(squares / count);
}

/* Far below the square of any scaled coupling that matters. */
#define NO_COUPLING ((real)1e-30)

/* (1 - P) c for `diagonal`, from c^bb and J^bb. */
INLINE void spared_diagonal(const Spared *self, const vec coupling[3], const vec c[3], vec out[3])
{
    vec u[3], overlap = {0}, norm = splat(NO_COUPLING);
    UNROLLED(b, 3) {
        u[b] = self->scale[4 * b] * coupling[b];
        overlap += u[b] * c[b];
        norm += u[b] * u[b];
    }
    overlap /= norm;
    UNROLLED(b, 3)
        out[b] = self->along[4 * b] * c[b] + overlap * u[b];
}

/* (1 - P) c in general. */
INLINE void spared_part(const Spared *self, const vec coupling[9], const vec c[9], vec out[9])
{
    if (self->conserved == 3) {
        /* Then J_ij is a multiple of 1, and is spared with the symmetric part. */
        UNROLLED(e, 9)
            out[e] = (real)0.5 * (c[e] + c[e % 3 * 3 + e / 3]);
        return;
    }
    vec u[9], of_c = {0}, of_j = {0}, overlap = {0}, norm = splat(NO_COUPLING);
    UNROLLED(e, 9) {
        u[e] = self->scale[e] * coupling[e];
        of_c += self->along[e] * c[e];
        of_j += self->along[e] * u[e];
    }
    UNROLLED(e, 9) {
        u[e] -= self->along[e] * of_j;
        overlap += u[e] * (c[e] - self->along[e] * of_c);
        norm += u[e] * u[e];
    }
    /* Where J lies along the axis, u is rounding alone, and must spare nothing. */
    overlap /= norm + (real)(REAL_BYTES == 8 ? 1e-20 : 1e-9) * of_j * of_j;
    UNROLLED(e, 9)
        out[e] = self->along[e] * of_c + overlap * u[e];
}

/* slope -= rate P c for two sites. If `diagonal`, only J^bb is read. */
INLINE void damp_pair(const int diagonal, const Spared *self, vec rate, const vec coupling[9],
                      const vec *c, vec *slope)
{
    vec spared[9] = {0};
    if (diagonal) {
        vec part[3];
        spared_diagonal(self, (vec[]){coupling[0], coupling[4], coupling[8]},
                        (vec[]){c[0], c[4], c[8]}, part);
        UNROLLED(b, 3)
            spared[4 * b] = part[b];
    } else {
        spared_part(self, coupling, c, spared);
    }
    UNROLLED(e, 9)
        slope[e] -= rate * (c[e] - spared[e]);
}

/* The sum of the squares of `count` vectors, a multiple of three. */
INLINE vec sum_of_squares(const vec *c, const int count)
{
    vec sum[3] = {0};
    for (int at = 0; at < count; at += 3)
        UNROLLED(e, 3)
            sum[e] += c[at + e] * c[at + e];
    return sum[0] + sum[1] + sum[2];
}

/* The sums of a LANES x LANES block over its rows, and over its lanes. The block is overwritten. */
INLINE void block_sums(vec block[LANES], vec *by_lane, vec *by_row)
{
    vec sum[2] = {0};
    UNROLLED(r, LANES)
        sum[0] += block[r];
    transpose(block, 1, block, 1);
    UNROLLED(r, LANES)
        sum[1] += block[r];
    *by_row = sum[1];
    *by_lane = sum[0];
}

#endif
