#include "product.h"
#include "convolution.h"
#include "packed.h"
#include "sparse.h"

typedef void Gemm(char *, char *, int *, int *, int *, real *, const real *, int *, const real *,
                  int *, real *, real *, int *);

void product_reserve(Product *self, const Spec *spec, Arena *arena)
{
    for (int c = 0; c < spec->couplings; c++) {
        const Coupling *coupling = &spec->coupling[c];
        if (coupling->product == PRODUCT_FFT)
            self->work_size = max_size(self->work_size, convolution_work(&coupling->grid));
        else if (coupling->product == PRODUCT_BLAS && coupling->matrix && REAL_BYTES == 8)
            self->matrix[c] = (const real *)coupling->matrix;
        else if (coupling->product == PRODUCT_BLAS)
            self->matrix[c] = packed_table(coupling, spec->sites, 1, arena);
    }
    self->work = TAKE(arena, vec, self->work_size * spec->threads);
}

/* Fortran sees the row-major y = J x as y^T = x^T J^T. */
static void multiply_dense(const Spec *spec, const real *j, const Columns *shape, int first,
                           int last, const vec *x, int adds, vec *y)
{
    Gemm *gemm = (Gemm *)(REAL_BYTES == 8 ? spec->dgemm : spec->sgemm);
    int sites = spec->sites, width = (last - first) * LANES;
    int stride = (int)shape->row_stride * LANES;
    real one = 1, kept = (real)adds;
    char plain = 'N';
    gemm(&plain, &plain, &width, &sites, &sites, &one, (const real *)(x + first), &stride, j,
         &sites, &kept, (real *)(y + first), &stride);
}

static void apply_part(const Product *self, const Spec *spec, const Channel *channel,
                       const Columns *shape, int first, int count, const vec *x, vec *y)
{
    const Coupling *coupling = &spec->coupling[channel->coupling];
    const int last = min_int(first + count, shape->columns);
    const unsigned mode = subnormals_flush();
    if (coupling->product == PRODUCT_FFT)
        convolution_apply(coupling, spec->sites, shape, first, x, channel->adds, y,
                          self->work + THREAD * self->work_size);
    else if (coupling->product == PRODUCT_BLAS)
        multiply_dense(spec, self->matrix[channel->coupling], shape, first, last, x, channel->adds,
                       y);
    else
        for (int c = first; c < last; c++)
            sparse_multiply_column(coupling, spec->sites, x + column_start(shape, c), channel->adds,
                                   y + column_start(shape, c), shape->row_stride);
    subnormals_restore(mode);
}

/* Threads share out the columns, so BLAS itself always runs on one. */
void product_apply(const Product *self, const Spec *spec, const Channel *channel,
                   const Columns *shape, const vec *x, vec *y)
{
    const int in_twos = spec->coupling[channel->coupling].product == PRODUCT_FFT;
    const int count = in_twos ? 2 : ceil_div(shape->columns, spec->threads);
    SHARE_OUT(spec->threads, part, ceil_div(shape->columns, count),
              apply_part(self, spec, channel, shape, part * count, count, x, y));
}
