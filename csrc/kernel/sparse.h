/* Products with J in compressed rows. Each takes `count` of those from the `first`, and sets their
 * rows of y, or if `adds` adds to them. y starts at row `top`. */
#ifndef BBGKY_SPARSE_H
#define BBGKY_SPARSE_H

#include "../api.h"
#include "prefetch.h"

enum {
    /* Entries by which fetching runs ahead: of the matrix itself, and of the rows of x. */
    MATRIX_AHEAD = 256,
    OPERAND_AHEAD = 24,
};

/* Scattered reads of x leave the CPU's own prefetching no room for the matrix. */
INLINE void sparse_prefetch(const SparseRows *rows, int i)
{
    for (int64_t e = rows->start[i]; e < rows->start[i + 1]; e += CACHE_LINE / REAL_BYTES) {
        __builtin_prefetch((const real *)rows->value + e + MATRIX_AHEAD);
        __builtin_prefetch(rows->column + e + 2 * MATRIX_AHEAD);
    }
}

/* For up to three columns of vectors, side by side in rows that lie a stride apart. If x is large,
 * it is fetched `ahead` entries early. */
INLINE void sparse_multiply(const int columns, const int ahead, const Coupling *coupling, int first,
                            int count, const vec *x, size_t x_stride, int adds, int top, vec *y,
                            size_t y_stride)
{
    const SparseRows rows = coupling->sparse;
    const real *value = rows.value, factor = (real)coupling->factor;
    const int64_t end = rows.start[first + count];
    for (int i = first; i < first + count; i++) {
        vec sum[3] = {0}, *out = y + (rows.row[i] - top) * y_stride;
        if (ahead)
            sparse_prefetch(&rows, i);
        for (int64_t e = rows.start[i]; e < rows.start[i + 1]; e++) {
            if (ahead && e + ahead < end)
                prefetch_line(x + rows.column[e + ahead] * x_stride);
            UNROLLED(c, columns)
                sum[c] += value[e] * x[rows.column[e] * x_stride + c];
        }
        UNROLLED(c, columns)
            out[c] = adds ? out[c] + factor * sum[c] : factor * sum[c];
    }
}

/* All rows, for one column. */
INLINE void sparse_multiply_column(const Coupling *coupling, int sites, const vec *x, int adds,
                                   vec *y, size_t stride)
{
    sparse_multiply(1, OPERAND_AHEAD, coupling, 0, sites, x, stride, adds, 0, y, stride);
}

/* One number a site: y becomes, or if `adds` gains, `factor` times the rows' product with x. */
typedef struct {
    const real *x;
    real *y, factor;
    int adds;
} SiteColumn;

/* For up to three such columns, which share one reading of the matrix. */
INLINE void sparse_multiply_sites(const int columns, const SparseRows *matrix, int first, int count,
                                  const SiteColumn *column, int top)
{
    const SparseRows rows = *matrix;
    const real *value = rows.value;
    for (int i = first; i < first + count; i++) {
        real sum[3] = {0};
        sparse_prefetch(&rows, i);
        for (int64_t e = rows.start[i]; e < rows.start[i + 1]; e++) {
            UNROLLED(c, columns)
                sum[c] += value[e] * column[c].x[rows.column[e]];
            /* Rows are short, and a compiler's vector loop would only slow them. */
            __asm__ volatile("");
        }
        UNROLLED(c, columns) {
            real *out = column[c].y + rows.row[i] - top;
            *out = (column[c].adds ? *out : 0) + column[c].factor * sum[c];
        }
    }
}

#endif
