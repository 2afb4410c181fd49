/* Order 1 for a batch of trajectories: the mean fields of all are one matrix product. */
#include "engines.h"
#include "lanes.h"
#include "order1_decay.h"
#include "order1_noise.h"
#include "packed.h"
#include "product.h"
#include "sparse.h"

#include <string.h>

enum {
    /* A panel of J times one vector of lanes fills the register tile. */
    PANEL = 3 * TILE_ROWS,
    /* Sites whose derivative is held at once. Whole units. */
    SPAN = 24,
};

typedef struct {
    Lanes lanes;
    const real *packed[3][3];
    Product product;
    vec *gathered;   /* one component of a, (N, groups); NULL where each group multiplies alone */
    vec *mean_field; /* J a; component b of site i in group g is at the strides below */
    size_t axis_stride, site_stride, group_stride;
    LocalNoise noise;
    Decay decay;
} Batch;

static __attribute__((noinline)) void multiply_packed(const Batch *self, const Channel *channel,
                                                      const vec *a, vec *out)
{
    const int sites = self->lanes.registers.spec.sites, adds = channel->adds;
    for (int i = 0; i < sites; i += PANEL) {
        const real *j = self->packed[channel->row][channel->column] + (size_t)i * sites;
        if (sites - i > PANEL - TILE_ROWS)
            packed_multiply(PANEL, 1, sites, j, PANEL, a, adds, out + 3 * i);
        else
            for (int r = 0; r < sites - i; r += TILE_ROWS)
                packed_multiply(TILE_ROWS, 1, sites, j + r, PANEL, a, adds, out + 3 * (i + r));
    }
}

static void multiply_group(const Batch *self, const vec *a, vec *out)
{
    const Spec *spec = &self->lanes.registers.spec;
    EACH_CHANNEL(spec, channel) {
        const Coupling *coupling = &spec->coupling[channel->coupling];
        if (coupling->product == PRODUCT_PACKED)
            multiply_packed(self, channel, a + channel->column, out + channel->row);
        else
            sparse_multiply_column(coupling, spec->sites, a + channel->column, channel->adds,
                                   out + channel->row, 3);
    }
}

static void multiply_gathered(const Batch *self, const Channel *channel, int input)
{
    const Registers *registers = &self->lanes.registers;
    const int sites = registers->spec.sites, groups = registers->groups;
    const Columns shape = {groups, groups, 3};
    for (int g = 0; g < groups; g++) {
        const vec *a = registers_part(registers, input, g, HEAD) + channel->column;
        for (int i = 0; i < sites; i++)
            self->gathered[(size_t)i * groups + g] = a[3 * i];
    }
    product_apply(&self->product, &registers->spec, channel, &shape, self->gathered,
                  self->mean_field + channel->row * self->axis_stride);
}

INLINE void evaluate(const int axes, const Batch *self, const Pass *pass, int group,
                     const vec *mean_field, vec errors[2])
{
    const Registers *registers = &self->lanes.registers;
    const int sites = registers->spec.sites, padded = (int)registers->spins / 3;
    for (int first = 0; first < padded; first += SPAN) {
        const int count = min_int(SPAN, padded - first);
        vec slope[3 * SPAN];
        for (int i = first; i < first + count; i++) {
            Site site;
            UNROLLED(b, 3) {
                site.a[b] = pass->input[3 * i + b];
                site.field[b] = lanes_field(registers, pass, 3 * i + b);
                if (COUPLED(axes, b))
                    site.field[b] +=
                        pass->strength * mean_field[b * self->axis_stride + i * self->site_stride];
            }
            site_slope(&site, slope + 3 * (i - first));
        }
        for (int i = first; self->decay.field && i < min_int(first + count, sites); i++)
            decay_add_slope(&self->decay, group, i, pass->input + 3 * i, slope + 3 * (i - first));
        lanes_decohere_sites(registers, pass->input, 3 * first, 3 * count, slope);
        pass_apply(pass, 3 * first, 3 * count, slope, errors);
    }
}

static void advance_group(Batch *self, const Stage *stage, int group)
{
    const Registers *registers = &self->lanes.registers;
    vec errors[2] = {0}, *mean_field = self->mean_field + group * self->group_stride;
    Pass pass;
    pass_bind(&pass, registers, stage, group, HEAD);
    if (!pass.input) {
        pass_apply(&pass, 0, registers->spins, NULL, NULL);
        return;
    }
    if (!self->gathered)
        multiply_group(self, pass.input, mean_field);
    WITH_CONSTANT_AXES(registers->spec.axes, evaluate, self, &pass, group, mean_field, errors)
    if (stage->estimate)
        lanes_report_errors(&self->lanes, group, errors);
}

static void advance(System *system, const Stage *stage)
{
    Batch *self = (Batch *)system;
    const Spec *spec = &self->lanes.registers.spec;
    if (stage->input != NO_REGISTER && self->gathered)
        EACH_CHANNEL(spec, channel)
            multiply_gathered(self, channel, stage->input);
    if (stage->input != NO_REGISTER && self->decay.field)
        decay_prepare(&self->decay, &self->lanes.registers, stage->input);
    SHARE_OUT(spec->threads, group, spec->groups, advance_group(self, stage, group));
}

static void add_noise(System *system, int reg, const NoiseDraw *draws)
{
    const Batch *self = (Batch *)system;
    local_noise_add(&self->noise, &self->lanes.registers, reg, draws);
    decay_draw(&self->decay, &self->lanes.registers, draws);
}

static void observe_with_noise(System *system, const Blend *blend, const char *wanted)
{
    Batch *self = (Batch *)system;
    const Registers *registers = &self->lanes.registers;
    for (int group = 0; group < registers->groups; group++) {
        vec *head = self->lanes.observed + group * registers->head;
        if (!memchr(wanted + group * LANES, 1, LANES))
            continue;
        registers_blend(registers, blend, group, HEAD, 0, registers->head, head);
        local_noise_align(&self->noise, registers, blend,
                          (Stretch){group, 0, registers->spec.sites}, head);
        lanes_report(&self->lanes, group);
    }
}

size_t VARIANT(order1_batch)(const Spec *spec, void *memory)
{
    Arena arena = {memory, 0};
    Batch measured = {0}, *placed = TAKE(&arena, Batch, 1), *self = placed ? placed : &measured;
    const size_t groups = spec->groups, rows = ceil_div(spec->sites, PANEL) * PANEL;
    lanes_reserve(&self->lanes, spec, spec->groups, 0, &arena);
    self->lanes.registers.system.advance = advance;
    self->lanes.registers.system.unknowns = 3.0 * spec->sites;
    self->mean_field = TAKE(&arena, vec, 3 * rows * groups);
    if (all_products(spec, PRODUCT_PACKED))
        packed_reserve(self->packed, spec, PANEL, &arena);
    if (all_products(spec, PRODUCT_PACKED) || all_products(spec, PRODUCT_SPARSE)) {
        self->axis_stride = 1;
        self->site_stride = 3;
        self->group_stride = 3 * rows;
    } else {
        product_reserve(&self->product, spec, &arena);
        self->gathered = TAKE(&arena, vec, rows * groups);
        self->axis_stride = rows * groups;
        self->site_stride = groups;
        self->group_stride = 1;
    }
    local_noise_reserve(&self->noise, &self->lanes.registers, &arena);
    decay_reserve(&self->decay, &self->lanes.registers, &arena);
    if (spec->noise.present) {
        self->lanes.registers.system.add_noise = add_noise;
        self->lanes.registers.system.observe = observe_with_noise;
    }
    return arena.used;
}
