/* A cluster of k sites whose phase point operator is |psi><chi| + |chi><psi|, with a trajectory in
 * each lane. Site s is bit k - 1 - s of a level's number, and 0 is up. */
#ifndef BBGKY_STATE_VECTORS_H
#define BBGKY_STATE_VECTORS_H

#include "equations.h"
#include "fourier.h"
#include "registers.h"

#include <math.h>

typedef struct {
    Complex psi, chi;
} Level;

enum { LEVEL = sizeof(Level) / sizeof(vec) };

/* The real and imaginary parts of x^* y. */
INLINE vec overlap(Complex x, Complex y)
{
    return x.re * y.re + x.im * y.im;
}

INLINE vec twist(Complex x, Complex y)
{
    return x.re * y.im - x.im * y.re;
}

/* The same of the operator's entry in the row of x and the column of y. */
INLINE vec entry_re(const Level *x, const Level *y)
{
    return overlap(y->chi, x->psi) + overlap(y->psi, x->chi);
}

INLINE vec entry_im(const Level *x, const Level *y)
{
    return twist(y->chi, x->psi) + twist(y->psi, x->chi);
}

INLINE void level_add(Level *sum, vec weight, const Level *x)
{
    sum->psi.re += weight * x->psi.re;
    sum->psi.im += weight * x->psi.im;
    sum->chi.re += weight * x->chi.re;
    sum->chi.im += weight * x->chi.im;
}

INLINE Level level_times_i(Level x)
{
    return (Level){{-x.psi.im, x.psi.re}, {-x.chi.im, x.chi.re}};
}

/* The n-th level in which `bit` is clear. */
INLINE int with_bit_clear(int n, int bit)
{
    return n + (n & -bit);
}

/* a^x and a^y of the site with each bit. */
INLINE void vectors_transverse(int sites, const Level *x, vec (*a)[3])
{
    for (int place = 0; place < sites; place++) {
        const int bit = 1 << place;
        vec re = {0}, im = {0};
        for (int n = 0; n < 1 << (sites - 1); n++) {
            const Level *up = x + with_bit_clear(n, bit);
            re += entry_re(up + bit, up);
            im += entry_im(up + bit, up);
        }
        a[place][0] = 2 * re;
        a[place][1] = 2 * im;
    }
}

/* a^z likewise. `weight` is work space, a vector for each level. */
INLINE void vectors_longitudinal(int sites, const Level *x, vec (*a)[3], vec *weight)
{
    for (int n = 0; n < 1 << sites; n++)
        weight[n] = 2 * overlap(x[n].psi, x[n].chi);
    for (int place = sites - 1; place >= 0; place--) {
        vec sum = {0};
        for (int n = 0; n < 1 << place; n++) {
            sum += weight[n] - weight[n + (1 << place)];
            weight[n] += weight[n + (1 << place)];
        }
        a[place][2] = sum;
    }
}

INLINE Level level_product(const SparseRows *matrix, size_t row, const Level *x)
{
    Level sum = {0};
    for (int64_t e = matrix->start[row]; e < matrix->start[row + 1]; e++)
        level_add(&sum, splat(((const real *)matrix->value)[e]), x + matrix->column[e]);
    return sum;
}

/* -i (H - E) on both vectors, with -H = B_s . s_s + strength (inside[0] + i inside[1]), whose rows
 * start at `first`. Any E leaves the operator as it is. That of psi keeps the phases slow.
 * `diagonal` is work space, a vector for each level. */
INLINE void vectors_slope(int sites, const vec (*field)[3], const SparseRows inside[2],
                          size_t first, vec strength, const Level *x, Level *slope, vec *diagonal)
{
    const int levels = 1 << sites,
              is_complex = inside[1].start[first + levels] > inside[1].start[first];
    vec across[MAX_CLUSTER][3], energy = {0};
    diagonal[0] = (vec){0};
    for (int place = 0; place < sites; place++) {
        const vec *b = field[sites - 1 - place];
        across[place][0] = -b[1];
        across[place][1] = b[1];
        across[place][2] = b[0];
        for (int n = 0; n < 1 << place; n++) {
            diagonal[n + (1 << place)] = diagonal[n] - b[2];
            diagonal[n] += b[2];
        }
    }
    for (int n = 0; n < levels; n++) {
        Level re = {0}, im = {0}, part = level_product(&inside[0], first + n, x);
        level_add(&re, diagonal[n], x + n);
        for (int place = 0; place < sites; place++) {
            level_add(&re, across[place][2], x + (n ^ 1 << place));
            level_add(&im, across[place][n >> place & 1], x + (n ^ 1 << place));
        }
        level_add(&re, strength, &part);
        if (is_complex) {
            part = level_product(&inside[1], first + n, x);
            level_add(&im, strength, &part);
        }
        im = level_times_i(im);
        level_add(&re, splat(1), &im);
        energy += overlap(x[n].psi, re.psi);
        slope[n] = re;
    }
    for (int n = 0; n < levels; n++) {
        Level sum = slope[n];
        level_add(&sum, -energy, x + n);
        slope[n] = level_times_i(sum);
    }
}

/* Add the six of sum_{s != t} <s_s^m s_t^n>, from the cluster's total spin on both vectors. */
INLINE void vectors_moments(int sites, const Level *x, vec sums[6])
{
    for (int n = 0; n < 1 << sites; n++) {
        Level spin[3] = {0};
        int along = 0;
        for (int place = 0; place < sites; place++) {
            const int sign = n >> place & 1 ? -1 : 1;
            level_add(&spin[0], splat(1), x + (n ^ 1 << place));
            level_add(&spin[1], splat((real)-sign), x + (n ^ 1 << place));
            along += sign;
        }
        spin[1] = level_times_i(spin[1]);
        level_add(&spin[2], splat((real)along), x + n);
        const vec same_site = (real)sites * entry_re(x + n, x + n);
        UNROLLED(e, 6)
            sums[e] += entry_re(&spin[MOMENT_ROW[e]], &spin[MOMENT_COLUMN[e]]) -
                       (e < 3 ? same_site : (vec){0});
    }
}

/* <s^m s^n> at [3 m + n] of the sites with these bits, the first of which is higher. */
INLINE void vectors_pair(const Level *x, int levels, int high, int low, vec out[9])
{
    vec re[4][4] = {0}, im[4][4] = {0}; /* the two sites' own operator, below its diagonal */
    for (int n = 0; n < levels / 4; n++) {
        const Level *corner = x + with_bit_clear(with_bit_clear(n, low), high);
        const Level *level[4] = {corner, corner + low, corner + high, corner + high + low};
        UNROLLED(row, 4)
            UNROLLED(column, 4)
                if (column <= row) {
                    re[row][column] += entry_re(level[row], level[column]);
                    if (column < row)
                        im[row][column] += entry_im(level[row], level[column]);
                }
    }
    out[0] = 2 * (re[3][0] + re[2][1]);
    out[1] = 2 * (im[3][0] - im[2][1]);
    out[2] = 2 * (re[2][0] - re[3][1]);
    out[3] = 2 * (im[3][0] + im[2][1]);
    out[4] = 2 * (re[2][1] - re[3][0]);
    out[5] = 2 * (im[2][0] - im[3][1]);
    out[6] = 2 * (re[1][0] - re[3][2]);
    out[7] = 2 * (im[1][0] - im[3][2]);
    out[8] = re[0][0] - re[1][1] - re[2][2] + re[3][3];
}

/* (q_0, q) of the unitary q_0 - i q . s that turns Bloch vectors by this matrix. */
INLINE void quaternion_of(const double *matrix, double q[4])
{
    const double trace = matrix[0] + matrix[4] + matrix[8];
    double products[4][4] = {{1 + trace}}; /* 4 q_m q_n */
    int largest = 0;
    for (int m = 0; m < 3; m++) {
        const int p = (m + 1) % 3, r = (m + 2) % 3;
        products[0][1 + m] = products[1 + m][0] = matrix[3 * r + p] - matrix[3 * p + r];
        for (int n = 0; n < 3; n++)
            products[1 + m][1 + n] = matrix[3 * m + n] + matrix[3 * n + m] + (m == n) * (1 - trace);
        largest = products[1 + m][1 + m] > products[largest][largest] ? 1 + m : largest;
    }
    for (int m = 0; m < 4; m++)
        q[m] = products[largest][m] / (2 * sqrt(products[largest][largest]));
}

/* Turn one of the sites of one lane, whose numbers lie LANES apart. */
INLINE void vectors_rotate(int sites, int site, real *x, const double q[4])
{
    const int bit = 1 << (sites - 1 - site);
    for (int n = 0; n < 1 << sites; n++) {
        real *up = x + (with_bit_clear(n / 2, bit) * LEVEL + n % 2 * 2) * LANES;
        real *down = up + bit * LEVEL * LANES;
        const double u[2] = {up[0], up[LANES]}, d[2] = {down[0], down[LANES]};
        up[0] = (real)(q[0] * u[0] + q[3] * u[1] + q[1] * d[1] - q[2] * d[0]);
        up[LANES] = (real)(q[0] * u[1] - q[3] * u[0] - q[1] * d[0] - q[2] * d[1]);
        down[0] = (real)(q[0] * d[0] - q[3] * d[1] + q[1] * u[1] + q[2] * u[0]);
        down[LANES] = (real)(q[0] * d[1] + q[3] * d[0] - q[1] * u[0] + q[2] * u[1]);
    }
}

#endif
