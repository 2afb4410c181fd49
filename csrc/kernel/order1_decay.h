/* Collective decay at order 1, in Stratonovich's form. For m = x and y:
 *
 *   f_i^m     = (1/2) sum_j Gamma_ij a_j^m + xi_i^m       <xi_i^m xi_j^n> = Gamma_ij delta_mn / dt
 *   da_i^m/dt = a_i^z f_i^m                               da_i^z/dt = -a_i^x f_i^x - a_i^y f_i^y
 *
 * xi holds for a step of length dt. It is the square root of Gamma times independent numbers,
 * which are 0 or +-sqrt(3), and have the moments of a Gaussian up to the fifth. Without noise in
 * the Spec, xi is zero. */
#ifndef BBGKY_ORDER1_DECAY_H
#define BBGKY_ORDER1_DECAY_H

#include "convolution.h"
#include "order1_layout.h"

/* An array holds the components x and y of every site, at decay_index. */
typedef struct {
    Spec spec; /* whose couplings are Gamma off its diagonal, and the square root of all of it */
    Product product;
    LatticeProduct lattice;
    size_t site_stride, group_stride, axis_stride, size;
    real *diagonal; /* Gamma_ii, less the one rate if there is one */
    vec *field;     /* f; NULL without collective decay */
    vec *noise;     /* xi; with one rate, only that of the first vector of sites */
    vec *operand, *work[2];
    vec *sums; /* of x and y, in each stretch */
} Decay;

INLINE size_t decay_index(const Decay *self, int group, int at, int m)
{
    return at * self->site_stride + group * self->group_stride + m * self->axis_stride;
}

/* Add to the slope of the vector `at` of a group's sites. */
INLINE void decay_add_slope(const Decay *self, int group, int at, const vec a[3], vec slope[3])
{
    UNROLLED(m, 2) {
        const vec field = self->field[decay_index(self, group, at, m)];
        slope[m] += a[2] * field;
        slope[2] -= a[m] * field;
    }
}

#define decay_reserve VARIANT(decay_reserve)
#define decay_draw VARIANT(decay_draw)
#define decay_prepare VARIANT(decay_prepare)

void decay_reserve(Decay *, const Registers *, Arena *);
/* Set xi, for the trajectories that ask for a new one. */
void decay_draw(const Decay *, const Registers *, const NoiseDraw *);
/* Set f from a register. */
void decay_prepare(const Decay *, const Registers *, int reg);

#endif
