/* The spins and their spectra, from trajectories in the lanes into a sum for each lane.
 *
 * A lattice is transformed along dimension 0 as a whole. The spins are real, so half of those
 * frequencies say all, and each is then transformed along the others while it is in cache. */
#include "convolution.h"
#include "lanes.h"

#include <string.h>

typedef double sums_unaligned __attribute__((vector_size(LANES * 8), aligned(8)));

/* Vectors on their way to the sums of a group's lanes. */
typedef struct {
    const double *weights;
    double *const *sums;
    size_t at;
    int count;
    vec waiting[LANES];
} Outlet;

static void flush(Outlet *self)
{
    vec by_lane[LANES];
    transpose(self->waiting, 1, by_lane, 1);
    for (int l = 0; l < LANES; l++) {
        if (self->sums[l] && self->count == LANES)
            *(sums_unaligned *)(self->sums[l] + self->at) +=
                self->weights[l] * __builtin_convertvector(by_lane[l], sums_unaligned);
        else if (self->sums[l])
            for (int e = 0; e < self->count; e++)
                self->sums[l][self->at + e] += self->weights[l] * by_lane[l][e];
    }
    self->at += self->count;
    self->count = 0;
}

INLINE void put(Outlet *self, vec x)
{
    self->waiting[self->count++] = x;
    if (self->count == LANES)
        flush(self);
}

static int is_wanted(double *const *sums)
{
    for (int l = 0; l < LANES; l++)
        if (sums[l])
            return 1;
    return 0;
}

void lanes_add_component(System *system, int m, const double *weights, double *const *sums)
{
    const Lanes *self = (Lanes *)system;
    for (int lane = 0; lane < system->lanes; lane += LANES) {
        const vec *a = self->observed + lane / LANES * self->registers.head + m;
        Outlet outlet = {.weights = weights + lane, .sums = sums + lane};
        if (!is_wanted(outlet.sums))
            continue;
        for (size_t i = 0; i < (size_t)self->registers.spec.sites; i++)
            put(&outlet, a[3 * i]);
        flush(&outlet);
    }
}

/* The last sweep of a transform, which has no twiddles. */
INLINE void last_sweep(const int radix, Complex *data, size_t size, size_t inner)
{
    for (Complex *first = data; first < data + size; first += radix * inner)
        for (Complex *x = first; x < first + inner; x++) {
            Complex z[MAX_RADIX];
            UNROLLED(r, radix)
                z[r] = x[r * inner];
            butterfly(radix, 0, z);
            UNROLLED(r, radix)
                x[r * inner] = z[r];
        }
}

/* Transform along a dimension, in `size` numbers among which its points lie `inner` apart. */
static __attribute__((noinline)) void transform(const Grid *grid, int dimension, Complex *data,
                                                size_t size, size_t inner)
{
    const int period = grid->period[dimension], *radix = grid->radices[dimension];
    for (int points = period; points > *radix; points /= *radix++)
        for (Complex *piece = data; piece < data + size; piece += points * inner)
            WITH_CONSTANT_RADIX(*radix, sweep, 0, piece, points / *radix, inner,
                                grid->twiddles[dimension], period / points)
    WITH_CONSTANT_RADIX(*radix, last_sweep, data, size, inner)
}

/* The numbers of the padded grid that share their indices before `dimension`. */
static size_t padded_size(const Grid *grid, int dimension)
{
    size_t size = grid->basis;
    for (int d = dimension; d < grid->dimensions; d++)
        size *= grid->period[d];
    return size;
}

static void transform_first(const Grid *grid, int sites, const vec *a, Complex *data)
{
    const size_t inner = grid_sites(grid, 1), size = grid->period[0] * inner;
    const size_t filled = grid->occupied ? 0 : sites;
    memset(data + filled, 0, (size - filled) * sizeof *data);
    for (size_t i = 0; i < (size_t)sites; i++)
        data[grid->occupied ? (size_t)grid->occupied[i] : i] = (Complex){a[3 * i], {0}};
    transform(grid, 0, data, size, inner);
}

/* Pad a slice, and transform it along the other dimensions. */
static void transform_rest(const Grid *grid, const Complex *from, Complex *to)
{
    const int last = grid->dimensions - 1;
    const size_t size = padded_size(grid, 1), length = grid_sites(grid, last ? last : 1);
    memset(to, 0, size * sizeof *to);
    for (size_t row = 0; row * length < grid_sites(grid, 1); row++) {
        size_t at = 0, rest = row;
        for (int d = last - 1; d > 0; rest /= grid->extent[d--])
            at += rest % grid->extent[d] * padded_size(grid, d + 1);
        memcpy(to + at, from + row * length, length * sizeof *to);
    }
    for (int d = last; d > 0; d--)
        transform(grid, d, to, d > 1 ? size / grid->period[1] * grid->extent[1] : size,
                  padded_size(grid, d + 1));
}

static void put_products(const Spectrum *spectrum, const Complex *x, const Complex *y, size_t size,
                         Outlet *outlet)
{
    const size_t basis = spectrum->grid.basis;
    if (x == y && basis == 1) {
        for (size_t k = 0; k < size; k++)
            put(outlet, x[k].re * x[k].re + x[k].im * x[k].im);
        return;
    }
    for (size_t k = 0; k < size; k += basis)
        for (size_t a = k; a < k + basis; a++)
            for (size_t b = k; b < k + basis; b++) {
                put(outlet, x[a].re * y[b].re + x[a].im * y[b].im);
                put(outlet, x[a].re * y[b].im - x[a].im * y[b].re);
            }
}

void lanes_add_spectrum(System *system, const Spectrum *spectrum, const double *weights,
                        double *const *sums)
{
    const Lanes *self = (Lanes *)system;
    const Grid *grid = &spectrum->grid;
    const int axis[2] = {spectrum->m, spectrum->n}, axes = spectrum->m == spectrum->n ? 1 : 2;
    const size_t inner = grid_sites(grid, 1), slice = padded_size(grid, 1);
    /* For each axis, a padded slice and then the lattice. */
    Complex *work[2] = {spectrum->work, spectrum->work};
    work[1] += (axes - 1) * (slice + grid->period[0] * inner);
    const unsigned mode = subnormals_flush();
    for (int lane = 0; lane < system->lanes; lane += LANES) {
        const vec *a = self->observed + lane / LANES * self->registers.head;
        Outlet outlet = {.weights = weights + lane, .sums = sums + lane};
        if (!is_wanted(outlet.sums))
            continue;
        for (int e = 0; e < axes; e++)
            transform_first(grid, self->registers.spec.sites, a + axis[e], work[e] + slice);
        for (int k = 0; k <= grid->period[0] / 2; k++) {
            for (int e = 0; e < axes; e++)
                transform_rest(grid, work[e] + slice + grid->position[k] * inner, work[e]);
            put_products(spectrum, work[0], work[1], slice, &outlet);
        }
        flush(&outlet);
    }
    subnormals_restore(mode);
}
