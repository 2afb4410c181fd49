/* Products with J in compressed rows. Each sets `count` rows of y, or if `adds` adds to them, from
 * the rows of J that start at `first`. y points at the first of those rows. */
#ifndef BBGKY_SPARSE_H
#define BBGKY_SPARSE_H

#include "../api.h"
#include "simd.h"

/* For up to three columns of vectors, side by side in rows that lie a stride apart. */
INLINE void sparse_multiply(const int columns, const Coupling *coupling, int first, int count,
                            const vec *x, size_t x_stride, int adds, vec *y, size_t y_stride)
{
    const int64_t *start = coupling->sparse.start + first;
    const int *column = coupling->sparse.column;
    const real *value = coupling->sparse.value, factor = (real)coupling->factor;
    for (int i = 0; i < count; i++, y += y_stride) {
        vec sum[3] = {0};
        for (int64_t e = start[i]; e < start[i + 1]; e++)
            UNROLLED(c, columns)
                sum[c] += value[e] * x[column[e] * x_stride + c];
        UNROLLED(c, columns)
            y[c] = adds ? y[c] + factor * sum[c] : factor * sum[c];
    }
}

/* For one number a site. */
INLINE void sparse_multiply_sites(const Coupling *coupling, int first, int count, const real *x,
                                  int adds, real *y)
{
    const int64_t *start = coupling->sparse.start + first;
    const int *column = coupling->sparse.column;
    const real *value = coupling->sparse.value, factor = (real)coupling->factor;
    for (int i = 0; i < count; i++) {
        real sum = 0;
        for (int64_t e = start[i]; e < start[i + 1]; e++)
            sum += value[e] * x[column[e]];
        y[i] = adds ? y[i] + factor * sum : factor * sum;
    }
}

#endif
