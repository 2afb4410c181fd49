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
#include "order1_decay.h"
#include "order1_noise.h"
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
    vec *mean_field[3]; /* J a, for each coupled axis */
    vec *blended;
    const vec *observed;         /* `blended`, or the register itself if the blend was only that */
    int uniform[1 + MAX_DRIVES]; /* whether a field is the same at every site */
    LocalNoise noise;
    Decay decay;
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
    const vec *decoherence = (const vec *)registers->decoherence;
    const size_t row = self->row;
    for (int at = first; at < first + SPAN; at++) {
        Site site;
        vec da[3];
        UNROLLED(b, 3) {
            site.a[b] = pass->input[b * row + at];
            site.field[b] = field_at(self, 0, b, at);
            for (int d = 0; d < registers->spec.drives; d++)
                site.field[b] += pass->amplitude[d] * field_at(self, 1 + d, b, at);
            if (pass->local)
                site.field[b] += ((const vec *)pass->local)[b * row + at];
            if (self->mean_field[b])
                site.field[b] += pass->strength * self->mean_field[b][at];
        }
        site_slope(&site, da);
        if (self->decay.field)
            decay_add_slope(&self->decay, 0, at, site.a, da);
        UNROLLED(b, 3) {
            if (decoherence)
                da[b] += decoherence[(3 + b) * row + at] - decoherence[b * row + at] * site.a[b];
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
        for (size_t b = 0; b < 3; b++) {
            const size_t at = b * self->row + first;
            for (int s = 0; s < pass->streams; s++)
                prefetch_vectors(pass->stream[s] + at + SPAN, SPAN);
            pass_apply(pass, at, SPAN, pass->input ? slope[b] : NULL, errors);
        }
    }
    for (int e = 0; e < 2; e++) {
        vec_sum total = {0};
        sum_add(&total, errors[e]);
        self->block[block].errors[e] = sum_total(&total);
    }
    subnormals_restore(mode);
}

/* For `count` channels that have the same sparse rows. */
static void multiply_block(const Sites *self, const Channel *channels, int count, const vec *input,
                           int block)
{
    const Spec *spec = &self->registers.spec;
    const SparseRows *rows = &spec->coupling[channels->coupling].sparse;
    const int first = block * BLOCK * LANES, sites = min_int(BLOCK * LANES, spec->sites - first);
    const unsigned mode = subnormals_flush();
    SiteColumn column[3];
    for (int c = 0; c < count; c++)
        column[c] =
            (SiteColumn){(const real *)(input + (size_t)channels[c].column * self->row),
                         (real *)self->mean_field[channels[c].row],
                         (real)spec->coupling[channels[c].coupling].factor, channels[c].adds};
    if (count == 3)
        sparse_multiply_sites(3, rows, first, sites, column, 0);
    else if (count == 2)
        sparse_multiply_sites(2, rows, first, sites, column, 0);
    else if (count == 1)
        sparse_multiply_sites(1, rows, first, sites, column, 0);
    subnormals_restore(mode);
}

static void multiply(const Sites *self, const vec *input)
{
    const Spec *spec = &self->registers.spec;
    const Channel *channel = spec->channel, *end = channel + spec->channels;
    for (int count = 1; channel < end; channel += count, count = 1) {
        const Coupling *coupling = &spec->coupling[channel->coupling];
        if (coupling->product == PRODUCT_FFT) {
            lattice_product_apply(&self->product, spec, channel,
                                  (const real *)(input + (size_t)channel->column * self->row),
                                  (real *)self->mean_field[channel->row]);
            continue;
        }
        while (count < 3 && channel + count < end &&
               spec->coupling[channel[count].coupling].sparse.start == coupling->sparse.start)
            count++;
        SHARE_OUT(spec->threads, block, self->blocks,
                  multiply_block(self, channel, count, input, block));
    }
}

static void advance(System *system, const Stage *stage)
{
    const Sites *self = (Sites *)system;
    Pass pass;
    pass_bind(&pass, &self->registers, stage, 0, HEAD);
    pass_list_streams(&pass);
    if (pass.input)
        multiply(self, pass.input);
    if (pass.input && self->decay.field)
        decay_prepare(&self->decay, &self->registers, stage->input);
    SHARE_OUT(self->registers.spec.threads, block, self->blocks, advance_block(self, &pass, block));
    for (int e = 0; stage->estimate && e < 2; e++) {
        system->errors[e] = 0;
        for (int block = 0; block < self->blocks; block++)
            system->errors[e] += self->block[block].errors[e];
    }
}

static void add_noise(System *system, int reg, const NoiseDraw *draws)
{
    const Sites *self = (Sites *)system;
    local_noise_add(&self->noise, &self->registers, reg, draws);
    decay_draw(&self->decay, &self->registers, draws);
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

static void rotate_sites(System *system, int reg, int lane, const double *matrices,
                         const int *choice)
{
    const Registers *registers = (Registers *)system;
    (void)lane;
    for (int i = 0; i < registers->spec.sites; i++)
        rotate_tensor((real *)registers->reg[reg] + i, registers->axis_stride, 1,
                      matrices + (choice ? 9 * choice[i] : 0), 3);
}

static void blend_span(const Sites *self, const Blend *blend, int first)
{
    for (size_t m = 0; m < 3; m++) {
        const size_t at = m * self->row + first;
        for (int t = 0; t < blend->count; t++)
            prefetch_vectors(self->registers.reg[blend->reg[t]] + at + SPAN, SPAN);
        registers_blend(&self->registers, blend, 0, HEAD, at, SPAN, self->blended + at);
    }
    if (self->noise.rest)
        local_noise_align(&self->noise, &self->registers, blend, (Stretch){0, first, first + SPAN},
                          self->blended);
}

static void observe_block(const Sites *self, const Blend *blend, int block)
{
    vec_sum totals[MOMENTS] = {0};
    vec peak = {0};
    for (int first = block * BLOCK; first < block_end(self, block); first += SPAN) {
        const vec *x = self->observed + first, *a[3] = {x, x + self->row, x + 2 * self->row};
        vec sums[MOMENTS] = {0};
        if (blend->count)
            blend_span(self, blend, first);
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
    self->observed = blend->count ? self->blended : self->registers.reg[blend->base];
    SHARE_OUT(self->registers.spec.threads, block, self->blocks, observe_block(self, blend, block));
    for (const Block *share = self->block; share < self->block + self->blocks; share++) {
        for (int e = 0; e < MOMENTS; e++)
            totals[e] += share->sums[e];
        peak = share->peak > peak ? share->peak : peak;
    }
    registers_report(&self->registers, 0, totals, totals + 3, no_cumulants);
    system->peak[0] = peak;
}

INLINE double observed_at(const Sites *self, size_t site, int axis)
{
    return ((const real *)self->observed)[axis * self->registers.axis_stride + site];
}

static void add_block(const Sites *self, int block, double weight, double *sums)
{
    const size_t end = min_int(block_end(self, block) * LANES, self->registers.spec.sites);
    for (size_t i = (size_t)block * BLOCK * LANES; i < end; i++)
        UNROLLED(m, 3)
            sums[3 * i + m] += weight * observed_at(self, i, m);
}

static void add_sites(System *system, int lane, double weight, double *sums)
{
    const Sites *self = (Sites *)system;
    (void)lane;
    SHARE_OUT(self->registers.spec.threads, block, self->blocks,
              add_block(self, block, weight, sums));
}

static void add_pairs(System *system, const Blend *blend, int lane, double weight, double *sums)
{
    const Sites *self = (Sites *)system;
    const size_t sites = self->registers.spec.sites;
    (void)blend;
    (void)lane;
    for (size_t i = 0; i < sites; i++)
        for (size_t j = i + 1; j < sites; j++)
            UNROLLED(e, 9)
                sums[(i * sites + j) * 9 + e] +=
                    weight * observed_at(self, i, e / 3) * observed_at(self, j, e % 3);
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
                                             .rotate_sites = rotate_sites,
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
    self->blended = TAKE(&arena, vec, 3 * row);
    lattice_product_reserve(&self->product, spec, &arena);
    self->block = TAKE(&arena, Block, self->blocks);
    local_noise_reserve(&self->noise, &self->registers, &arena);
    decay_reserve(&self->decay, &self->registers, &arena);
    if (spec->noise.present)
        self->registers.system.add_noise = add_noise;
    for (int field = 0; memory && field <= spec->drives; field++)
        self->uniform[field] = is_uniform(spec->fields + 3 * sites * field, sites);
    return arena.used;
}
