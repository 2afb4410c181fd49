/* J times many columns at once, by BLAS or as a convolution. */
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
    const real *matrix[3];
    vec *work;
    size_t work_size; /* for each thread */
} Product;

#define product_reserve VARIANT(product_reserve)
#define product_apply VARIANT(product_apply)
#define convolution_work VARIANT(convolution_work)
#define convolution_apply VARIANT(convolution_apply)

void product_reserve(Product *, const Spec *, Arena *);
void product_apply(const Product *, const Spec *, int axis, const Columns *, const vec *x, vec *y);

/* Vectors of work space that one convolution needs. */
size_t convolution_work(const Grid *);
/* Columns `column` and, if there is one, `column + 1` of y = J x. */
void convolution_apply(const Grid *, int axis, const Columns *, int column, const vec *x, vec *y,
                       vec *work);

#endif
