/* J times many columns at once, by BLAS, as a convolution, or by sparse rows. */
#ifndef BBGKY_PRODUCT_H
#define BBGKY_PRODUCT_H

#include "../api.h"
#include "../arena.h"
#include "simd.h"

/* A matrix of N rows, whose columns are vectors in panels of three. BLAS needs it row-major,
 * which is a panel stride of 3. */
typedef struct {
    int columns;
    size_t row_stride, panel_stride;
} Columns;

INLINE size_t column_start(const Columns *shape, int column)
{
    return column / 3 * shape->panel_stride + column % 3;
}

typedef struct {
    const real *matrix[MAX_CHANNELS]; /* of each coupling that BLAS applies */
    vec *work;
    size_t work_size; /* for each thread */
} Product;

#define product_reserve VARIANT(product_reserve)
#define product_apply VARIANT(product_apply)

void product_reserve(Product *, const Spec *, Arena *);
/* A channel's part of y = J x: the first of a row sets y, and the others add to it. */
void product_apply(const Product *, const Spec *, const Channel *, const Columns *, const vec *x,
                   vec *y);

#endif
