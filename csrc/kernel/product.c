#include "product.h"
#include "packed.h"

typedef void Gemm(char *, char *, int *, int *, int *, real *, const real *, int *, const real *,
                  int *, real *, real *, int *);

static const real *matrix_reserve(const Spec *spec, int axis, Arena *arena)
{
#if REAL_BYTES == 8
    (void)arena;
    return spec->couplings[axis];
#else
    const size_t size = (size_t)spec->sites * spec->sites;
    real *rounded = TAKE(arena, real, size);
    for (size_t e = 0; rounded && e < size; e++)
        rounded[e] = (real)spec->couplings[axis][e];
    return rounded;
#endif
}

void product_reserve(Product *self, const Spec *spec, Arena *arena)
{
    if (spec->product == PRODUCT_FFT) {
        self->work_size = convolution_work(&spec->grid);
        self->work = TAKE(arena, vec, self->work_size * spec->threads);
    }
    if (spec->product == PRODUCT_BLAS)
        EACH_COUPLED(spec->axes, b) {
            const int first = first_equal_axis(spec, b);
            self->matrix[b] = first < b ? self->matrix[first] : matrix_reserve(spec, b, arena);
        }
}

/* Fortran sees the row-major y = J x as y^T = x^T J. */
static void multiply(const Spec *spec, const real *j, const Columns *shape, int first, int last,
                     const vec *x, vec *y)
{
    Gemm *gemm = (Gemm *)(REAL_BYTES == 8 ? spec->dgemm : spec->sgemm);
    int sites = spec->sites, width = (last - first) * LANES;
    int stride = (int)shape->row_stride * LANES;
    real one = 1, zero = 0;
    char plain = 'N';
    gemm(&plain, &plain, &width, &sites, &sites, &one, (const real *)(x + first), &stride, j,
         &sites, &zero, (real *)(y + first), &stride);
}

static void apply_part(const Product *self, const Spec *spec, int axis, const Columns *shape,
                       int first, int count, const vec *x, vec *y)
{
    const unsigned mode = subnormals_flush();
    if (spec->product == PRODUCT_FFT)
        convolution_apply(&spec->grid, axis, shape, first, x, y,
                          self->work + THREAD * self->work_size);
    else
        multiply(spec, self->matrix[axis], shape, first, min_int(first + count, shape->columns), x,
                 y);
    subnormals_restore(mode);
}

/* Threads share out the columns, so BLAS itself always runs on one. */
void product_apply(const Product *self, const Spec *spec, int axis, const Columns *shape,
                   const vec *x, vec *y)
{
    const int count = spec->product == PRODUCT_FFT ? 2 : ceil_div(shape->columns, spec->threads);
    SHARE_OUT(spec->threads, part, ceil_div(shape->columns, count),
              apply_part(self, spec, axis, shape, part * count, count, x, y));
}
