/* The hierarchy at orders 1 and 2, on vectors. The engines differ in what the lanes hold.
 *
 *   B_i^b       = h_i^b + sum_k J^bd_ik a_k^d
 *   G_ij^bn     = sum_k J^bd_ik c_kj^dn
 *   da_i^m/dt   = -2 e^mbg (B_i^b a_i^g + G_ii^bg)
 *   dc_ij^mn/dt = 2 (F_ij^mn + F_ji^nm)
 *   F_ij^mn     = - e^mbg [(B_i^b - J^bd_ij a_j^d) c_ij^gn + (G_ij^bn + J^bn_ij) a_i^g]
 *                 + e^mbg a_j^n J^bd_ij (c_ij^gd + a_i^g a_j^d)
 *
 * J^bd is the channel with row b and column d, and J^bd_ij = J^db_ji.
 *
 * Decoherence adds drift_i^m - decay_i^m a_i^m to the first, and a cumulant decays at the sum
 * of its sites' rates.
 *
 * With (b, p, q) in cyclic order, -e^mbg is +1 for (m, g) = (p, q) and -1 for (q, p). */
#ifndef BBGKY_EQUATIONS_H
#define BBGKY_EQUATIONS_H

#include "simd.h"

#define COUPLED(axes, b) ((axes) >> (b) & 1)
#define EACH_COUPLED(axes, b)                                                                      \
    for (int b = 0; b < 3; b++)                                                                    \
        if (COUPLED(axes, b))

/* Call `function` with the set of coupled axes as a constant, so that the terms of the others
 * are compiled away. */
#define WITH_CONSTANT_AXES(axes, function, ...)                                                    \
    switch (axes) {                                                                                \
    case 0: function(0, __VA_ARGS__); break;                                                       \
    case 1: function(1, __VA_ARGS__); break;                                                       \
    case 2: function(2, __VA_ARGS__); break;                                                       \
    case 3: function(3, __VA_ARGS__); break;                                                       \
    case 4: function(4, __VA_ARGS__); break;                                                       \
    case 5: function(5, __VA_ARGS__); break;                                                       \
    case 6: function(6, __VA_ARGS__); break;                                                       \
    default: function(7, __VA_ARGS__); break;                                                      \
    }

/* In place of a set of axes: all of them, with all nine J^bd. Those that the model lacks, and the
 * G of an axis that it does not couple, must then be given as zeros. */
enum { OFF_DIAGONAL = 8, ALL_CHANNELS = OFF_DIAGONAL | 7 };

#define HAS_CHANNEL(axes, b, d) ((b) == (d) ? COUPLED(axes, b) : (axes) & OFF_DIAGONAL)

/* The same for the terms of a pair, which depend on the channels themselves. */
#define WITH_CONSTANT_CHANNELS(spec, function, ...)                                                \
    if ((spec)->off_diagonal)                                                                      \
        function(ALL_CHANNELS, __VA_ARGS__);                                                       \
    else                                                                                           \
        WITH_CONSTANT_AXES((spec)->axes, function, __VA_ARGS__)

typedef struct {
    vec a[3];
    vec field[3]; /* B */
} Site;

/* The part of da_i/dt that order 1 has. */
INLINE void site_slope(const Site *i, vec slope[3])
{
    UNROLLED(b, 3) {
        const int p = (b + 1) % 3, q = (b + 2) % 3;
        slope[b] = 2 * (i->a[p] * i->field[q] - i->a[q] * i->field[p]);
    }
}

/* Add F_ij^mn to slope[m * first + n * second], with c_ij^mn and J^mn_ij at the same place in c
 * and in coupling. */
INLINE void pair_half(const int axes, const Site *i, const Site *j, const vec coupling[9],
                      const vec *const product[3], const vec *c, vec *slope, const int first,
                      const int second)
{
#define AT(m, n) ((m) * first + (n) * second)
    UNROLLED(b, 3) {
        const int p = (b + 1) % 3, q = (b + 2) % 3;
        vec field = i->field[b];
        if (COUPLED(axes, b)) {
            vec from_j = coupling[AT(b, b)] * j->a[b];
            vec moment_p = coupling[AT(b, b)] * c[AT(p, b)];
            vec moment_q = coupling[AT(b, b)] * c[AT(q, b)];
            UNROLLED(d, 3)
                if (d != b && HAS_CHANNEL(axes, b, d)) {
                    from_j += coupling[AT(b, d)] * j->a[d];
                    moment_p += coupling[AT(b, d)] * c[AT(p, d)];
                    moment_q += coupling[AT(b, d)] * c[AT(q, d)];
                }
            moment_p += from_j * i->a[p];
            moment_q += from_j * i->a[q];
            field -= from_j;
            UNROLLED(n, 3) {
                vec driven = product[b][n];
                if (HAS_CHANNEL(axes, b, n))
                    driven += coupling[AT(b, n)];
                slope[AT(p, n)] += driven * i->a[q];
                slope[AT(q, n)] -= driven * i->a[p];
                slope[AT(p, n)] -= moment_q * j->a[n];
                slope[AT(q, n)] += moment_p * j->a[n];
            }
        }
        UNROLLED(n, 3) {
            slope[AT(p, n)] += field * c[AT(q, n)];
            slope[AT(q, n)] -= field * c[AT(p, n)];
        }
    }
#undef AT
}

/* dc_ij^mn/dt at slope[3 m + n]. coupling[3 b + d] is J^bd_ij, forward[b][n] is G_ij^bn, and
 * backward[b][n] is G_ji^bn. */
INLINE void pair_slope(const int axes, const Site *i, const Site *j, const vec coupling[9],
                       const vec *const forward[3], const vec *const backward[3], const vec *c,
                       vec *slope)
{
    vec sum[9] = {0};
    pair_half(axes, i, j, coupling, forward, c, sum, 3, 1);
    pair_half(axes, j, i, coupling, backward, c, sum, 1, 3);
    UNROLLED(e, 9)
        slope[e] = 2 * sum[e];
}

#endif
