/* One depth-first recursion keeps each part of the grid in cache from its way down to its way up.
 * J is real, which lets two columns ride as the real and imaginary parts of one. */
#include "convolution.h"

#include <string.h>

typedef struct {
    const Grid *grid;
    const real *spectrum; /* moves on as the recursion uses it */
    int by_lane;          /* whether each number of the spectrum is a vector */
    Complex *cell;        /* the basis at one frequency */
    Complex *padded[MAX_DIMENSIONS];
    size_t inner[MAX_DIMENSIONS]; /* sites in the dimensions after this one */
} Convolution;

INLINE vec spectrum_at(const int by_lane, const real *spectrum, size_t index)
{
    return by_lane ? ((const vec_unaligned *)spectrum)[index] : splat(spectrum[index]);
}

/* The last split, the product with a real spectrum and the first join, in registers. */
INLINE void turn_around(const int radix, const int by_lane, Convolution *self, Complex *data)
{
    Complex z[MAX_RADIX];
    UNROLLED(r, radix)
        z[r] = data[r];
    butterfly(radix, 0, z);
    UNROLLED(r, radix) {
        const vec factor = spectrum_at(by_lane, self->spectrum, r);
        z[r] = (Complex){z[r].re * factor, z[r].im * factor};
    }
    butterfly(radix, 1, z);
    UNROLLED(r, radix)
        data[r] = z[r];
    self->spectrum += by_lane ? radix * LANES : radix;
}

/* Multiply the basis at one frequency by its complex matrix. */
static void mix_basis(Convolution *self, Complex *data)
{
    const size_t basis = self->grid->basis;
    for (size_t b = 0; b < basis; b++)
        self->cell[b] = data[b];
    for (size_t a = 0; a < basis; a++) {
        Complex sum = {{0}, {0}};
        for (size_t b = 0; b < basis; b++) {
            const vec re = spectrum_at(self->by_lane, self->spectrum, 2 * b);
            const vec im = spectrum_at(self->by_lane, self->spectrum, 2 * b + 1);
            sum.re += re * self->cell[b].re - im * self->cell[b].im;
            sum.im += re * self->cell[b].im + im * self->cell[b].re;
        }
        data[a] = sum;
        self->spectrum += 2 * basis * (self->by_lane ? LANES : 1);
    }
}

static void descend(Convolution *self, int dimension, const int *radices, int points,
                    Complex *data);

/* Convolve over this dimension and those after it, in place. */
static void convolve(Convolution *self, int dimension, Complex *data)
{
    const Grid *grid = self->grid;
    const size_t inner = self->inner[dimension], filled = grid->extent[dimension] * inner;
    const int period = grid->period[dimension];
    Complex *padded = period == grid->extent[dimension] ? data : self->padded[dimension];
    if (padded != data)
        memcpy(padded, data, filled * sizeof *data);
    memset(padded + filled, 0, (period * inner - filled) * sizeof *data);
    descend(self, dimension, grid->radices[dimension], period, padded);
    if (padded != data)
        memcpy(data, padded, filled * sizeof *data);
}

INLINE void descend_by(const int radix, Convolution *self, int dimension, const int *radices,
                       int points, Complex *data)
{
    const Grid *grid = self->grid;
    const size_t inner = self->inner[dimension];
    const int part = points / radix, last = dimension + 1 == grid->dimensions;
    if (part == 1 && last && grid->real_spectrum) {
        if (self->by_lane)
            turn_around(radix, 1, self, data);
        else
            turn_around(radix, 0, self, data);
        return;
    }
    const int twiddle_step = grid->period[dimension] / points;
    sweep(radix, 0, data, part, inner, grid->twiddles[dimension], twiddle_step);
    for (int r = 0; r < radix; r++) {
        Complex *piece = data + r * part * inner;
        if (part > 1)
            descend(self, dimension, radices + 1, part, piece);
        else if (last)
            mix_basis(self, piece);
        else
            convolve(self, dimension + 1, piece);
    }
    sweep(radix, 1, data, part, inner, grid->twiddles[dimension], twiddle_step);
}

static void descend(Convolution *self, int dimension, const int *radices, int points, Complex *data)
{
    WITH_CONSTANT_RADIX(radices[0], descend_by, self, dimension, radices, points, data)
}

static size_t work_from(const Grid *grid, int first)
{
    size_t size = grid->basis;
    for (int d = first; d < grid->dimensions; d++)
        size += grid->period[d] * grid_sites(grid, d + 1);
    return 2 * size;
}

static Convolution begin(const Grid *grid, int first, vec *work)
{
    Convolution self = {.grid = grid, .spectrum = grid->spectrum, .cell = (Complex *)work};
    Complex *next = self.cell + grid->basis;
    for (int d = grid->dimensions - 1; d >= first; d--) {
        self.inner[d] = grid_sites(grid, d + 1);
        self.padded[d] = next;
        next += grid->period[d] * self.inner[d];
    }
    return self;
}

size_t convolution_work(const Grid *grid)
{
    return work_from(grid, 0);
}

void convolution_apply(const Coupling *coupling, int sites, const Columns *shape, int column,
                       const vec *x, int adds, vec *y, vec *work)
{
    const Grid *grid = &coupling->grid;
    const int *occupied = grid->occupied;
    const real factor = (real)coupling->factor;
    Convolution self = begin(grid, 0, work);
    /* An odd column out is its own partner. */
    const size_t re = column_start(shape, column), stride = shape->row_stride;
    const size_t im = column_start(shape, min_int(column + 1, shape->columns - 1));
    Complex *data = self.padded[0];
    if (occupied)
        memset(data, 0, grid_sites(grid, 0) * sizeof *data);
    for (int k = 0; k < sites; k++)
        data[occupied ? occupied[k] : k] = (Complex){x[re + k * stride], x[im + k * stride]};
    convolve(&self, 0, data);
    for (int k = 0; k < sites; k++) {
        Complex z = scaled(factor, data[occupied ? occupied[k] : k]);
        if (adds)
            z = plus(z, (Complex){y[re + k * stride], y[im + k * stride]});
        y[re + k * stride] = z.re;
        y[im + k * stride] = z.im;
    }
}

size_t convolution_slice_work(const Grid *grid)
{
    return work_from(grid, 1);
}

void convolution_slice(const Grid *grid, int slice, Complex *data, vec *work)
{
    Convolution self = begin(grid, 1, work);
    size_t numbers = grid->real_spectrum ? 1 : 2 * (size_t)grid->basis * grid->basis;
    for (int d = 1; d < grid->dimensions; d++)
        numbers *= grid->period[d];
    self.by_lane = 1;
    self.spectrum += slice * numbers * LANES;
    convolve(&self, 1, data);
}
