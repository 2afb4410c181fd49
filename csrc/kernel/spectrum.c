/* The spins and their spectra, from trajectories in the lanes into a sum for each lane.
 *
 * A lattice is transformed along dimension 0 as a whole. The spins are real, so two columns ride as
 * one complex one, and half of the frequencies say all. Each of those is a slice, which is
 * transformed along the other dimensions while it is in cache. */
#include "convolution.h"
#include "lanes.h"

#include <string.h>

typedef double sums_unaligned __attribute__((vector_size(LANES * 8), aligned(8)));

/* Vectors on their way to the sums of a group's lanes. */
typedef struct {
    const double *weights;
    double *const *sums;
    unsigned joins_next; /* a bit for each lane whose weight and sums the next has too */
    size_t at;
    int count;
    vec waiting[LANES];
} Outlet;

/* Neighbouring lanes that share their sums are added first. */
static void flush(Outlet *self)
{
    vec by_lane[LANES], sum = {0};
    transpose(self->waiting, 1, by_lane, 1);
    for (int l = 0; l < LANES; l++) {
        double *sums = self->sums[l];
        if (!sums)
            continue;
        sum += by_lane[l];
        if (self->joins_next >> l & 1)
            continue;
        if (self->count == LANES)
            *(sums_unaligned *)(sums + self->at) +=
                self->weights[l] * __builtin_convertvector(sum, sums_unaligned);
        else
            for (int e = 0; e < self->count; e++)
                sums[self->at + e] += self->weights[l] * sum[e];
        sum = (vec){0};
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

/* For the group that starts at these weights and sums. Is any of its lanes wanted? */
static int open_outlet(Outlet *self, const double *weights, double *const *sums)
{
    int is_wanted = 0;
    *self = (Outlet){.weights = weights, .sums = sums};
    for (int l = 0; l < LANES; l++) {
        is_wanted |= sums[l] != NULL;
        if (l + 1 < LANES && sums[l] == sums[l + 1] && weights[l] == weights[l + 1])
            self->joins_next |= 1u << l;
    }
    return is_wanted;
}

void lanes_add_component(System *system, int m, const double *weights, double *const *sums)
{
    const Lanes *self = (Lanes *)system;
    for (int lane = 0; lane < system->lanes; lane += LANES) {
        const vec *a = self->observed + lane / LANES * self->registers.head + m;
        Outlet outlet;
        if (!open_outlet(&outlet, weights + lane, sums + lane))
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

INLINE size_t column_pairs(const Grid *grid)
{
    return (grid_sites(grid, 1) + 1) / 2;
}

/* Of half the spins, since parting the columns doubles them. */
static void transform_first(const Grid *grid, int sites, const vec *a, Complex *data)
{
    const unsigned columns = (unsigned)grid_sites(grid, 1);
    const size_t pairs = column_pairs(grid), size = grid->period[0] * pairs;
    const size_t filled = grid->occupied || columns % 2 ? 0 : sites / 2;
    memset(data + filled, 0, (size - filled) * sizeof *data);
    for (int i = 0; i < sites; i++) {
        unsigned place = grid->occupied ? grid->occupied[i] : i;
        if (columns % 2)
            place += place / columns;
        ((vec *)data)[place] = (real)0.5 * a[3 * (size_t)i];
    }
    transform(grid, 0, data, size, pairs);
}

/* With Z = U + i V: 2 U(k) = Z(k) + conj Z(-k), and 2 i V(k) = Z(k) - conj Z(-k). */
INLINE Complex part_column(const Complex *ahead, const Complex *behind, size_t column)
{
    const Complex z = ahead[column / 2], w = behind[column / 2];
    return column % 2 ? (Complex){z.im + w.im, w.re - z.re} : (Complex){z.re + w.re, z.im - w.im};
}

/* Pad the slice of frequency k, and transform it along the other dimensions. */
static void transform_slice(const Grid *grid, int k, const Complex *data, Complex *to)
{
    const int last = grid->dimensions - 1;
    const size_t size = padded_size(grid, 1), length = grid_sites(grid, last ? last : 1);
    const Complex *ahead = data + grid->position[k] * column_pairs(grid);
    const Complex *behind = data + grid->position[k ? grid->period[0] - k : 0] * column_pairs(grid);
    const size_t filled = last > 1 ? 0 : length;
    memset(to + filled, 0, (size - filled) * sizeof *to);
    for (size_t row = 0; row * length < grid_sites(grid, 1); row++) {
        size_t at = 0, rest = row;
        for (int d = last - 1; d > 0; rest /= grid->extent[d--])
            at += rest % grid->extent[d] * padded_size(grid, d + 1);
        for (size_t e = 0; e < length; e++)
            to[at + e] = part_column(ahead, behind, row * length + e);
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
    const size_t slice = padded_size(grid, 1);
    /* For each axis, a padded slice and then the lattice. */
    Complex *work[2] = {spectrum->work, spectrum->work};
    work[1] += (axes - 1) * (slice + grid->period[0] * column_pairs(grid));
    const unsigned mode = subnormals_flush();
    for (int lane = 0; lane < system->lanes; lane += LANES) {
        const vec *a = self->observed + lane / LANES * self->registers.head;
        Outlet outlet;
        if (!open_outlet(&outlet, weights + lane, sums + lane))
            continue;
        for (int e = 0; e < axes; e++)
            transform_first(grid, self->registers.spec.sites, a + axis[e], work[e] + slice);
        for (int k = 0; k <= grid->period[0] / 2; k++) {
            for (int e = 0; e < axes; e++)
                transform_slice(grid, k, work[e] + slice, work[e]);
            put_products(spectrum, work[0], work[1], slice, &outlet);
        }
        flush(&outlet);
    }
    subnormals_restore(mode);
}
