/* A convolution of one real array, seen as rows along dimension 0 of the grid.
 *
 * 1. Transform down the columns, a strip of 2 LANES at a time: one vector of columns rides as the
 *    real part and the next as the imaginary part. Part the two again. As they are real, half of
 *    the frequencies say all. Transpose those into the lanes, a slice for each LANES of them.
 * 2. Convolve each slice over the other dimensions.
 * 3. Undo the first step. */
#include "channels.h"
#include "convolution.h"
#include "prefetch.h"

#include <string.h>

enum {
    STRIP = 2 * LANES,
    /* Strips that a thread takes at once, so that two seldom write to one cache line. */
    STRIPS_AT_ONCE = 8,
};

typedef struct {
    const LatticeProduct *product;
    const Grid *grid;
    int columns, strips, slices;
    const real *x;
    real *y;
    real factor;
    int adds;
} Job;

INLINE int count_slices(const Grid *grid)
{
    return ceil_div(grid->period[0] / 2 + 1, LANES);
}

INLINE int count_strips(const Grid *grid)
{
    return ceil_div((int)grid_sites(grid, 1), STRIP);
}

INLINE Complex *slice_at(const Job *job, int slice, int strip)
{
    return job->product->slices + ((size_t)slice * job->strips + strip) * STRIP;
}

INLINE vec *own_work(const Job *job)
{
    return job->product->work + THREAD * job->product->work_size;
}

INLINE void butterflies(const int radix, const int inverse, Complex *data, int count)
{
    for (int b = 0; b < count; b++, data += radix) {
        Complex z[MAX_RADIX];
        UNROLLED(r, radix)
            z[r] = data[r];
        butterfly(radix, inverse, z);
        UNROLLED(r, radix)
            data[r] = z[r];
    }
}

/* `count` transforms in a row, of `points` each. */
static void forward(const Grid *grid, const int *radices, int points, int count, Complex *data)
{
    const int radix = radices[0], part = points / radix, step = grid->period[0] / points;
    if (part == 1) {
        WITH_CONSTANT_RADIX(radix, butterflies, 0, data, count)
        return;
    }
    for (int t = 0; t < count; t++, data += points) {
        WITH_CONSTANT_RADIX(radix, sweep, 0, data, part, 1, grid->twiddles[0], step)
        forward(grid, radices + 1, part, radix, data);
    }
}

static void backward(const Grid *grid, const int *radices, int points, int count, Complex *data)
{
    const int radix = radices[0], part = points / radix, step = grid->period[0] / points;
    if (part == 1) {
        WITH_CONSTANT_RADIX(radix, butterflies, 1, data, count)
        return;
    }
    for (int t = 0; t < count; t++, data += points) {
        backward(grid, radices + 1, part, radix, data);
        WITH_CONSTANT_RADIX(radix, sweep, 1, data, part, 1, grid->twiddles[0], step)
    }
}

/* A row need not start at a cache line, so this strip has already touched some of the next. */
INLINE void prefetch_next_strip(const real *row)
{
    prefetch_vectors((const vec *)(row + STRIP + LANES), 2);
}

/* The first `width` numbers of a strip's row, and zeros after them. */
INLINE Complex read_row(const real *row, int width)
{
    Complex z = {{0}, {0}};
    if (width == STRIP)
        return (Complex){*(const vec_unaligned *)row, *(const vec_unaligned *)(row + LANES)};
    memcpy(&z, row, width * sizeof *row);
    return z;
}

INLINE void write_row(real *row, int width, Complex z)
{
    if (width == STRIP) {
        *(vec_unaligned *)row = z.re;
        *(vec_unaligned *)(row + LANES) = z.im;
    } else {
        const Complex copy = z;
        memcpy(row, &copy, width * sizeof *row);
    }
}

/* With Z = U + i V: 2 U(k) = Z(k) + conj Z(-k), and 2 i V(k) = Z(k) - conj Z(-k). */
static void transform_strip(const Job *job, int strip, Complex *data)
{
    const Grid *grid = job->grid;
    const int period = grid->period[0], width = min_int(STRIP, job->columns - strip * STRIP);
    const real *x = job->x + strip * STRIP;
    for (int row = 0; row < grid->extent[0]; row++, x += job->columns) {
        prefetch_next_strip(x);
        data[row] = read_row(x, width);
    }
    memset(data + grid->extent[0], 0, (period - grid->extent[0]) * sizeof *data);
    forward(grid, grid->radices[0], period, 1, data);
    for (int slice = 0; slice < job->slices; slice++) {
        vec block[4][LANES], *out = (vec *)slice_at(job, slice, strip);
        prefetch_vectors((const vec *)slice_at(job, slice + 1, strip), 2 * STRIP);
        for (int l = 0; l < LANES; l++) {
            const int k = min_int(slice * LANES + l, period / 2);
            const Complex z = data[grid->position[k]], w = data[grid->position[k ? period - k : 0]];
            block[0][l] = z.re + w.re;
            block[1][l] = z.im - w.im;
            block[2][l] = z.im + w.im;
            block[3][l] = w.re - z.re;
        }
        for (int part = 0; part < 4; part++)
            transpose(block[part], 1, out + part / 2 * STRIP + part % 2, 2);
    }
}

static void restore_strip(const Job *job, int strip, Complex *data)
{
    const Grid *grid = job->grid;
    const int period = grid->period[0], width = min_int(STRIP, job->columns - strip * STRIP);
    for (int slice = 0; slice < job->slices; slice++) {
        const vec *in = (const vec *)slice_at(job, slice, strip);
        vec block[4][LANES];
        prefetch_vectors((const vec *)slice_at(job, slice + 1, strip), 2 * STRIP);
        for (int part = 0; part < 4; part++)
            transpose(in + part / 2 * STRIP + part % 2, 2, block[part], 1);
        for (int l = 0, k = slice * LANES; l < LANES && k <= period / 2; l++, k++) {
            data[grid->position[k ? period - k : 0]] =
                (Complex){block[0][l] + block[3][l], block[2][l] - block[1][l]};
            data[grid->position[k]] =
                (Complex){block[0][l] - block[3][l], block[2][l] + block[1][l]};
        }
    }
    backward(grid, grid->radices[0], period, 1, data);
    real *y = job->y + strip * STRIP;
    for (int row = 0; row < grid->extent[0]; row++, y += job->columns) {
        prefetch_next_strip(y);
        const Complex z = scaled(job->factor, data[row]);
        write_row(y, width, job->adds ? plus(z, read_row(y, width)) : z);
    }
}

static void each_strip(const Job *job, int share, void (*work)(const Job *, int, Complex *))
{
    const unsigned mode = subnormals_flush();
    const int first = share * STRIPS_AT_ONCE;
    for (int strip = first; strip < min_int(first + STRIPS_AT_ONCE, job->strips); strip++)
        work(job, strip, (Complex *)own_work(job));
    subnormals_restore(mode);
}

static void convolve_slice(const Job *job, int slice)
{
    const unsigned mode = subnormals_flush();
    convolution_slice(job->grid, slice, slice_at(job, slice, 0), own_work(job));
    subnormals_restore(mode);
}

void lattice_product_apply(const LatticeProduct *self, const Spec *spec, const Channel *channel,
                           const real *x, real *y)
{
    const Coupling *coupling = &spec->coupling[channel->coupling];
    const Grid *grid = &coupling->grid;
    const int *occupied = grid->occupied;
    const Job job = {.product = self,
                     .grid = grid,
                     .columns = (int)grid_sites(grid, 1),
                     .strips = count_strips(grid),
                     .slices = count_slices(grid),
                     .x = occupied ? self->lattice : x,
                     .y = occupied ? self->lattice : y,
                     .factor = (real)(coupling->factor / 2),
                     .adds = channel->adds && !occupied};
    const int shares = ceil_div(job.strips, STRIPS_AT_ONCE);
    if (occupied) {
        memset(self->lattice, 0, grid_sites(grid, 0) * sizeof *x);
        for (int i = 0; i < spec->sites; i++)
            self->lattice[occupied[i]] = x[i];
    }
    SHARE_OUT(spec->threads, share, shares, each_strip(&job, share, transform_strip));
    SHARE_OUT(spec->threads, slice, job.slices, convolve_slice(&job, slice));
    SHARE_OUT(spec->threads, share, shares, each_strip(&job, share, restore_strip));
    for (int i = 0; occupied && i < spec->sites; i++)
        y[i] = (channel->adds ? y[i] : 0) + self->lattice[occupied[i]];
}

void lattice_product_reserve(LatticeProduct *self, const Spec *spec, Arena *arena)
{
    size_t slices = 0, lattice = 0;
    for (int c = 0; c < spec->couplings; c++) {
        const Grid *grid = &spec->coupling[c].grid;
        if (spec->coupling[c].product != PRODUCT_FFT)
            continue;
        const size_t work = max_size(2 * (size_t)grid->period[0], convolution_slice_work(grid));
        self->work_size = max_size(self->work_size, work);
        slices = max_size(slices, (size_t)count_slices(grid) * count_strips(grid) * STRIP);
        lattice = max_size(lattice, grid_sites(grid, 0));
    }
    self->slices = TAKE(arena, Complex, slices);
    self->lattice = TAKE(arena, real, lattice);
    self->work = TAKE(arena, vec, self->work_size * spec->threads);
}
