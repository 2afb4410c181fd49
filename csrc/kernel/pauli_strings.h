/* A cluster of k sites as the means of its 4^k Pauli strings, with a trajectory in each lane. Site
 * s is the digit k - 1 - s of a string's number in base 4, and 0 is the identity. */
#ifndef BBGKY_PAULI_STRINGS_H
#define BBGKY_PAULI_STRINGS_H

#include "equations.h"
#include "registers.h"

/* The number of the string that is s^x of one site. Those of s^y and s^z are its multiples. */
INLINE int digit_of(int sites, int site)
{
    return 1 << 2 * (sites - 1 - site);
}

INLINE vec strings_product(const SparseRows *matrix, size_t row, const vec *x)
{
    vec sum = {0};
    for (int64_t e = matrix->start[row]; e < matrix->start[row + 1]; e++)
        sum += ((const real *)matrix->value)[e] * x[matrix->column[e]];
    return sum;
}

/* Each site turns about its B. inside[0] is what the couplings inside do, and inside[1] the
 * decoherence; their rows start at `first`. */
INLINE void strings_slope(int sites, const vec (*field)[3], const SparseRows inside[2],
                          size_t first, vec strength, const vec *x, vec *slope)
{
    const int strings = 1 << 2 * sites;
    for (int n = 0; n < strings; n++)
        slope[n] = strength * strings_product(&inside[0], first + n, x) +
                   strings_product(&inside[1], first + n, x);
    for (int s = 0; s < sites; s++) {
        const int digit = digit_of(sites, s);
        Site site = {.field = {field[s][0], field[s][1], field[s][2]}};
        for (int n = 0; n < strings / 4; n++) {
            const int identity = n + 3 * (n & -digit);
            vec turned[3];
            UNROLLED(m, 3)
                site.a[m] = x[identity + (1 + m) * digit];
            site_slope(&site, turned);
            UNROLLED(m, 3)
                slope[identity + (1 + m) * digit] += turned[m];
        }
    }
}

/* <s_s^m s_t^n> at [3 m + n]. */
INLINE void strings_pair(int sites, const vec *x, int s, int t, vec out[9])
{
    UNROLLED(e, 9)
        out[e] = x[(1 + e / 3) * digit_of(sites, s) + (1 + e % 3) * digit_of(sites, t)];
}

/* Add the six of sum_{s != t} <s_s^m s_t^n>. */
INLINE void strings_moments(int sites, const vec *x, vec sums[6])
{
    for (int s = 0; s < sites; s++)
        for (int t = s + 1; t < sites; t++) {
            vec pair[9];
            strings_pair(sites, x, s, t, pair);
            UNROLLED(e, 6)
                sums[e] += both_orders(pair, 3, e);
        }
}

/* Turn one of the sites of one lane, whose numbers lie LANES apart. */
INLINE void strings_rotate(int sites, int site, real *x, const double *matrix)
{
    const int digit = digit_of(sites, site);
    for (int n = 0; n < 1 << 2 * (sites - 1); n++)
        rotate_tensor(x + (n + 3 * (n & -digit) + digit) * LANES, digit * LANES, 1, matrix, 3);
}

#endif
