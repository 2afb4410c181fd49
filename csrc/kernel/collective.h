/* Collective decay at order 2, on vectors. Gamma_ii is among the decoherence, and zero here.
 *
 * With d = x or y, let T_d turn a vector v into (T_d v)^d = v^z and (T_d v)^z = -v^d. Then
 *
 *   f_i^d        = sum_k Gamma_ik a_k^d
 *   H_ij^dn      = sum_k Gamma_ik c_kj^dn
 *   M_ij         = c_ij + a_i a_j^T
 *   da_i/dt     += (1/2) T_d (f_i^d a_i + H_ii^d.)
 *   dc_ij/dt    += E_ij + E_ji^T + Gamma_ij T_d M_ij T_d^T
 *   E_ij^{.n}    = (1/2) T_d [(f_i^d - Gamma_ij a_j^d) c_ij^{.n}
 *                             + (H_ij^dn + Gamma_ij delta_dn) a_i - Gamma_ij a_j^n M_ij^{.d}]
 *
 * With one rate for all, H_ij^dn = Gamma (sum_k c_kj^dn - c_ij^dn) needs no product. */
#ifndef BBGKY_COLLECTIVE_H
#define BBGKY_COLLECTIVE_H

#include "../api.h"
#include "simd.h"

/* The numbers of H_ij, which is kept as [3 d + n]. */
enum { RADIATED = 6 };

typedef struct {
    vec a[3];
    vec drive[2]; /* f */
} Emitter;

/* The Spec whose channels xx and yy are Gamma. Its B and G are f and H. */
INLINE Spec collective_spec(const Spec *spec)
{
    return (Spec){.sites = spec->sites,
                  .channels = 2,
                  .couplings = 1,
                  .channel = {{.row = 0, .column = 0}, {.row = 1, .column = 1}},
                  .coupling = {spec->collective.coupling},
                  .axes = 3,
                  .threads = spec->threads,
                  .dgemm = spec->dgemm,
                  .sgemm = spec->sgemm};
}

/* Add to da_i/dt, where `own` is H_ii. */
INLINE void collective_site(const Emitter *i, const vec own[RADIATED], vec slope[3])
{
    UNROLLED(d, 2) {
        slope[d] += (real)0.5 * (i->drive[d] * i->a[2] + own[3 * d + 2]);
        slope[2] -= (real)0.5 * (i->drive[d] * i->a[d] + own[3 * d + d]);
    }
}

/* Add twice E_ij^mn to sum[m * first + n * second], with c_ij^mn and M_ij^mn at the same place. */
INLINE void collective_half(const Emitter *i, const Emitter *j, vec rate, const vec h[RADIATED],
                            const vec *c, const vec *moment, vec *sum, const int first,
                            const int second)
{
#define AT(m, n) ((m) * first + (n) * second)
    UNROLLED(d, 2) {
        const vec others = i->drive[d] - rate * j->a[d];
        const vec from_z = rate * moment[AT(2, d)], from_d = rate * moment[AT(d, d)];
        UNROLLED(n, 3) {
            const vec driven = n == d ? h[3 * d + n] + rate : h[3 * d + n];
            sum[AT(d, n)] += others * c[AT(2, n)] + driven * i->a[2] - from_z * j->a[n];
            sum[AT(2, n)] -= others * c[AT(d, n)] + driven * i->a[d] - from_d * j->a[n];
        }
    }
#undef AT
}

/* Add to dc_ij^mn/dt at slope[3 m + n], where `forward` is H_ij and `backward` H_ji. */
INLINE void collective_pair(const Emitter *i, const Emitter *j, vec rate,
                            const vec forward[RADIATED], const vec backward[RADIATED], const vec *c,
                            vec *slope)
{
    vec moment[9], sum[9] = {0};
    UNROLLED(e, 9)
        moment[e] = c[e] + i->a[e / 3] * j->a[e % 3];
    collective_half(i, j, rate, forward, c, moment, sum, 3, 1);
    collective_half(j, i, rate, backward, c, moment, sum, 1, 3);
    UNROLLED(d, 2) {
        sum[4 * d] += 2 * rate * moment[8];
        sum[3 * d + 2] -= 2 * rate * moment[6 + d];
        sum[6 + d] -= 2 * rate * moment[3 * d + 2];
        sum[8] += 2 * rate * moment[4 * d];
    }
    UNROLLED(e, 9)
        slope[e] += (real)0.5 * sum[e];
}

/* H_ij and H_ji under one rate, from sum_k c_ki^dn and sum_k c_kj^dn. */
INLINE void uniform_products(vec rate, const vec with_i[RADIATED], const vec with_j[RADIATED],
                             const vec *c, vec forward[RADIATED], vec backward[RADIATED])
{
    UNROLLED(e, RADIATED) {
        forward[e] = rate * (with_j[e] - c[e]);
        backward[e] = rate * (with_i[e] - c[3 * (e % 3) + e / 3]);
    }
}

#endif
