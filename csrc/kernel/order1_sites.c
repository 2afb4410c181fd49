/* Order 1 for one trajectory of very many spins, with sites in the lanes. J is a convolution or
 * sparse, so time and memory grow about as N.
 *
 * A head holds a^x, a^y and a^z as three rows, each padded to whole units. Sites past the last
 * have a = 0, and keep it. Threads take whole blocks of sites, whose sums are added in order, so
 * the number of threads changes nothing. */
#include "channels.h"
#include "convolution.h"
#include "engines.h"
#include "equations.h"
#include "registers.h"
#include "sparse.h"

#include <string.h>

enum {
    /* Vectors of each row whose derivative is held at once, and that are summed in the working
     * precision before the sum moves to double. */
    SPAN = UNIT,
    BLOCK = 64 * SPAN,
};

/* A block's share of the totals. */
typedef struct {
    double errors[2], sums[MOMENTS], peak;
} Block;

typedef struct {
    Registers registers;
    int row; /* its vectors */
    int blocks;
    Block *block;
    LatticeProduct product;
    vec *mean_field[3];          /* J a, for each coupled axis */
    int uniform[1 + MAX_DRIVES]; /* whether a field is the same at every site */
} Sites;

INLINE int block_end(const Sites *self, int block)
{
    return min_int((block + 1) * BLOCK, self->row);
}

/* Component b of a field, at the vector `at` of a row. A uniform one is not read from memory. */
INLINE vec field_at(const Sites *self, int field, int b, int at)
{
    const vec *row = (const vec *)self->registers.fields + (size_t)(3 * field + b) * self->row;
    return row[self->uniform[field] ? 0 : at];
}

static void evaluate(const Sites *self, const Pass *pass, int first, vec slope[3][SPAN])
{
    const Registers *registers = &self->registers;
    const vec *damping = (const vec *)registers->damping;
    const size_t row = self->row;
    for (int at = first; at < first + SPAN; at++) {
        Site site;
        vec da[3];
        UNROLLED(b, 3) {
            site.a[b] = pass->input[b * row + at];
            site.field[b] = field_at(self, 0, b, at);
            for (int d = 0; d < registers->spec.drives; d++)
                site.field[b] += pass->amplitude[d] * field_at(self, 1 + d, b, at);
            if (self->mean_field[b])
                site.field[b] += pass->strength * self->mean_field[b][at];
        }
        site_slope(&site, da);
        UNROLLED(b, 3) {
            if (damping)
                da[b] += damping[(3 + b) * row + at] - damping[b * row + at] * site.a[b];
            slope[b][at - first] = da[b];
        }
    }
}

static void advance_block(const Sites *self, const Pass *pass, int block)
{
    const unsigned mode = subnormals_flush();
    vec errors[2] = {0};
    for (int first = block * BLOCK; first < block_end(self, block); first += SPAN) {
        vec slope[3][SPAN];
        if (pass->input)
            evaluate(self, pass, first, slope);
        for (size_t b = 0; b < 3; b++)
            pass_apply(pass, b * self->row + first, SPAN, pass->input ? slope[b] : NULL, errors);
    }
    for (int e = 0; e < 2; e++) {
        vec_sum total = {0};
        sum_add(&total, errors[e]);
        self->block[block].errors[e] = sum_total(&total);
    }
    subnormals_restore(mode);
}

static void multiply_block(const Sites *self, const Channel *channel, const real *a, int block)
{
    const Spec *spec = &self->registers.spec;
    const int first = block * BLOCK * LANES;
    const unsigned mode = subnormals_flush();
    sparse_multiply_sites(&spec->coupling[channel->coupling], first,
                          min_int(BLOCK * LANES, spec->sites - first), a, channel->adds,
                          (real *)self->mean_field[channel->row] + first);
    subnormals_restore(mode);
}

static void multiply(const Sites *self, const vec *input)
{
    const Spec *spec = &self->registers.spec;
    EACH_CHANNEL(spec, channel) {
        const real *a = (const real *)(input + (size_t)channel->column * self->row);
        if (spec->coupling[channel->coupling].product == PRODUCT_FFT)
            lattice_product_apply(&self->product, spec, channel, a,
                                  (real *)self->mean_field[channel->row]);
        else
            SHARE_OUT(spec->threads, block, self->blocks, multiply_block(self, channel, a, block));
    }
}

static void advance(System *system, const Stage *stage)
{
    const Sites *self = (Sites *)system;
    Pass pass;
    pass_bind(&pass, &self->registers, stage, 0, HEAD);
    if (pass.input)
        multiply(self, pass.input);
    SHARE_OUT(self->registers.spec.threads, block, self->blocks, advance_block(self, &pass, block));
    for (int e = 0; stage->estimate && e < 2; e++) {
        system->errors[e] = 0;
        for (int block = 0; block < self->blocks; block++)
            system->errors[e] += self->block[block].errors[e];
    }
}

static void load(System *system, int reg, int lane, const double *point)
{
    const Registers *registers = (Registers *)system;
    const size_t sites = registers->spec.sites, stride = registers->axis_stride;
    real *a = (real *)registers->reg[reg];
    (void)lane;
    for (size_t i = 0; i < sites; i++)
        UNROLLED(m, 3)
            a[m * stride + i] = (real)point[3 * i + m];
    for (int m = 0; m < 3; m++)
        memset(a + m * stride + sites, 0, (stride - sites) * sizeof *a);
}

static void rotate(System *system, int reg, int lane, const double *matrix)
{
    const Registers *registers = (Registers *)system;
    (void)lane;
    for (int i = 0; i < registers->spec.sites; i++)
        rotate_tensor((real *)registers->reg[reg] + i, registers->axis_stride, 1, matrix, 3);
}

/* A blend is formed a span at a time, and never kept. */
static void blend_span(const Sites *self, const Blend *blend, int first, vec a[3][SPAN])
{
    for (size_t m = 0; m < 3; m++)
        registers_blend(&self->registers, blend, 0, HEAD, m * self->row + first, SPAN, a[m]);
}

static void observe_block(const Sites *self, const Blend *blend, int block)
{
    vec_sum totals[MOMENTS] = {0};
    vec peak = {0};
    for (int first = block * BLOCK; first < block_end(self, block); first += SPAN) {
        vec a[3][SPAN], sums[MOMENTS] = {0};
        blend_span(self, blend, first, a);
        for (int at = 0; at < SPAN; at++) {
            UNROLLED(m, 3)
                sums[m] += a[m][at];
            UNROLLED(e, 6)
                sums[3 + e] += a[MOMENT_ROW[e]][at] * a[MOMENT_COLUMN[e]][at];
            const vec transverse = vec_max(vec_abs(a[0][at]), vec_abs(a[1][at]));
            peak = vec_max(vec_max(transverse, vec_abs(a[2][at])), peak);
        }
        UNROLLED(e, MOMENTS)
            sum_add(&totals[e], sums[e]);
    }
    Block *share = &self->block[block];
    for (int e = 0; e < MOMENTS; e++)
        share->sums[e] = sum_total(&totals[e]);
    share->peak = 0;
    for (int l = 0; l < LANES; l++)
        share->peak = peak[l] > share->peak ? peak[l] : share->peak;
}

static void observe(System *system, const Blend *blend, const char *wanted)
{
    static const double no_cumulants[6];
    Sites *self = (Sites *)system;
    double totals[MOMENTS] = {0}, peak = 0;
    (void)wanted;
    SHARE_OUT(self->registers.spec.threads, block, self->blocks, observe_block(self, blend, block));
    for (const Block *share = self->block; share < self->block + self->blocks; share++) {
        for (int e = 0; e < MOMENTS; e++)
            totals[e] += share->sums[e];
        peak = share->peak > peak ? share->peak : peak;
    }
    registers_report(&self->registers, 0, totals, totals + 3, no_cumulants);
    system->peak[0] = peak;
}

static void add_block(const Sites *self, const Blend *blend, int block, double weight, double *sums)
{
    for (int first = block * BLOCK; first < block_end(self, block); first += SPAN) {
        const int count = min_int(SPAN * LANES, self->registers.spec.sites - first * LANES);
        double *sum = sums + (size_t)first * LANES * 3;
        vec a[3][SPAN];
        blend_span(self, blend, first, a);
        for (int i = 0; i < count; i++)
            UNROLLED(m, 3)
                sum[3 * i + m] += weight * ((const real *)a[m])[i];
    }
}

static void add_sites(System *system, const Blend *blend, int lane, double weight, double *sums)
{
    const Sites *self = (Sites *)system;
    (void)lane;
    SHARE_OUT(self->registers.spec.threads, block, self->blocks,
              add_block(self, blend, block, weight, sums));
}

static void add_pairs(System *system, const Blend *blend, int lane, double weight, double *sums)
{
    enum { WIDTH = SPAN * LANES };
    const Sites *self = (Sites *)system;
    const int sites = self->registers.spec.sites;
    vec of_i[3][SPAN], of_j[3][SPAN];
    (void)lane;
    for (int top = 0; top < sites; top += WIDTH) {
        blend_span(self, blend, top / LANES, of_i);
        for (int left = top; left < sites; left += WIDTH) {
            blend_span(self, blend, left / LANES, of_j);
            for (int i = top; i < top + WIDTH; i++)
                for (int j = i < left ? left : i + 1; j < min_int(left + WIDTH, sites); j++)
                    UNROLLED(e, 9)
                        sums[((size_t)i * sites + j) * 9 + e] +=
                            weight * ((const real *)of_i[e / 3])[i - top] *
                            ((const real *)of_j[e % 3])[j - left];
        }
    }
}

static int is_uniform(const double *field, size_t sites)
{
    return !memcmp(field, field + 3, 3 * (sites - 1) * sizeof *field);
}

size_t VARIANT(order1_sites)(const Spec *spec, void *memory)
{
    Arena arena = {memory, 0};
    Sites measured = {0}, *placed = TAKE(&arena, Sites, 1), *self = placed ? placed : &measured;
    const size_t sites = spec->sites, row = ceil_div(spec->sites, SPAN * LANES) * SPAN;
    self->row = (int)row;
    self->blocks = ceil_div(self->row, BLOCK);
    self->registers = (Registers){.system = {.lanes = 1,
                                             .unknowns = 3.0 * spec->sites,
                                             .load = load,
                                             .rotate = rotate,
                                             .advance = advance,
                                             .observe = observe,
                                             .add_sites = add_sites,
                                             .add_pairs = add_pairs},
                                  .spec = *spec,
                                  .groups = 1,
                                  .spins = 3 * row,
                                  .head = 3 * row,
                                  .site_stride = 1,
                                  .axis_stride = row * LANES,
                                  .site_values = 3 * row * LANES};
    registers_reserve(&self->registers, &arena);
    EACH_COUPLED(spec->axes, b)
        self->mean_field[b] = TAKE(&arena, vec, row);
    lattice_product_reserve(&self->product, spec, &arena);
    self->block = TAKE(&arena, Block, self->blocks);
    for (int field = 0; memory && field <= spec->drives; field++)
        self->uniform[field] = is_uniform(spec->fields + 3 * sites * field, sites);
    return arena.used;
}
