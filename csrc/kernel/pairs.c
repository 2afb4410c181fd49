#include "pairs.h"

static void load(System *system, int reg, int lane, const double *point)
{
    const Registers *registers = (Registers *)system;
    const Spec *spec = &registers->spec;
    real *state = lane_state(registers, reg, lane), *c = state + registers->head * LANES;
    lanes_load(system, reg, lane, point);
    if (!spec->cumulants)
        return;
    for (int e = 0; e < 6; e++)
        state[(registers->spins + e) * LANES] = (real)initial_sum(spec, e);
    for (int i = 0; i < spec->sites; i++)
        for (int j = i + 1; j < spec->sites; j++)
            for (int e = 0; e < UNIT; e++, c += LANES)
                *c = (real)spec->cumulants[((size_t)i * spec->sites + j) * 9 + e];
}

void pairs_rotate(System *system, int reg, int lane, const double *matrix)
{
    const Pairs *self = (Pairs *)system;
    const Registers *registers = &self->lanes.registers;
    real *c = lane_state(registers, reg, lane) + registers->head * LANES;
    lanes_rotate(system, reg, lane, matrix);
    for (size_t at = 0; at < self->size; at += UNIT)
        rotate_tensor(c + at * LANES, LANES, 2, matrix, 3);
}

static void add_pairs(System *system, const Blend *blend, int lane, double weight, double *sums)
{
    const Pairs *self = (Pairs *)system;
    const int sites = self->product.sites;
    for (int i = 0; i < sites; i++)
        for (int j = i + 1; j < sites; j++) {
            vec c[UNIT];
            registers_blend(&self->lanes.registers, blend, 0, BODY, UNIT * pair_index(sites, i, j),
                            UNIT, c);
            lanes_add_pair(&self->lanes, lane, i, j, c, 3, weight, sums);
        }
}

/* dc_ij/dt of the pairs j > i, whose cumulants start at c. */
INLINE void evaluate_row(const int axes, const Pairs *self, int i, vec strength, const vec *c)
{
    static const vec uncoupled[3];
    const LanesProduct *product = &self->product;
    const int partly = axes & OFF_DIAGONAL;
    vec *slope = self->slope;
    for (int j = i + 1; j < product->sites; j++, c += UNIT, slope += UNIT) {
        const vec *forward[3], *backward[3];
        vec coupling[9];
        UNROLLED(b, 3) {
            if (partly && !product->product[b]) {
                forward[b] = backward[b] = uncoupled;
            } else if (COUPLED(axes, b)) {
                forward[b] = lanes_product_at(product, b, i, j, 0);
                backward[b] = lanes_product_at(product, b, j, i, 0);
            }
            UNROLLED(d, 3)
                if (partly && !product->packed[b][d])
                    coupling[3 * b + d] = (vec){0};
                else if (HAS_CHANNEL(axes, b, d))
                    coupling[3 * b + d] = strength * lanes_coupling(product, b, d, i, j);
        }
        pair_slope(axes, product->site + i, product->site + j, coupling, forward, backward, c,
                   slope);
    }
}

static void decohere_row(const Pairs *self, int i, const vec *c)
{
    const real *decoherence = self->lanes.registers.decoherence;
    vec *slope = self->slope;
    for (int j = i + 1; j < self->product.sites; j++, c += UNIT, slope += UNIT)
        UNROLLED(e, UNIT)
            slope[e] -= (decoherence[3 * i + e / 3] + decoherence[3 * j + e % 3]) * c[e];
}

static void sum_squares(const Pairs *self, const vec *c)
{
    const int sites = self->product.sites;
    vec *restrict sums = self->damping;
    for (int i = 0; i < sites; i++)
        sums[i] = (vec){0};
    for (int i = 0; i < sites; i++) {
        vec row = sums[i];
        for (int j = i + 1; j < sites; j++, c += UNIT) {
            const vec squares = sum_of_squares(c, UNIT);
            row += squares;
            sums[j] += squares;
        }
        sums[i] = row;
    }
}

static void set_damping_rates(const Pairs *self, const Pass *body)
{
    const Damping *damping = &self->lanes.registers.spec.damping;
    sum_squares(self, body->input);
    for (int i = 0; i < self->product.sites; i++)
        self->damping[i] =
            damping_rate(splat((real)damping->rates[i]), body->strength, self->damping[i]);
}

INLINE void damp_row(const int diagonal, const Pairs *self, int i, const vec *restrict c)
{
    const LanesProduct *product = &self->product;
    const Spared spared = self->spared;
    vec *restrict slope = self->slope;
    for (int j = i + 1; j < product->sites; j++, c += UNIT, slope += UNIT) {
        vec coupling[9] = {0};
        UNROLLED(e, 9)
            if ((e % 4 == 0 || !diagonal) && spared.scale[e])
                coupling[e] = splat(lanes_coupling(product, e / 3, e % 3, i, j));
        damp_pair(diagonal, &spared, self->damping[i] + self->damping[j], coupling, c, slope);
    }
}

static void observe_damped(System *system, const Blend *blend, const char *wanted)
{
    const Pairs *self = (Pairs *)system;
    const int sites = self->product.sites;
    lanes_observe(system, blend, wanted);
    if (blend->count)
        return;
    const unsigned mode = subnormals_flush();
    vec most = {0};
    sum_squares(self, registers_part(&self->lanes.registers, blend->base, 0, BODY));
    for (int i = 0; i < sites; i++)
        most = vec_max(self->damping[i], most);
    for (int l = 0; l < LANES; l++)
        raise_peak(&system->peak[l], most[l], UNIT * (sites - 1.0));
    subnormals_restore(mode);
}

static void advance_pairs(const Pairs *self, const Pass *pass, const vec *source, vec sums[UNIT],
                          vec errors[2])
{
    const Spec *spec = &self->lanes.registers.spec;
    size_t at = 0;
    for (int i = 0; i < spec->sites - 1; i++) {
        const size_t count = UNIT * (spec->sites - 1 - i);
        WITH_CONSTANT_CHANNELS(spec, evaluate_row, self, i, pass->strength, pass->input + at)
        if (spec->decoherence)
            decohere_row(self, i, pass->input + at);
        if (spec->damping.rates && self->spared.diagonal)
            damp_row(1, self, i, pass->input + at);
        else if (spec->damping.rates)
            damp_row(0, self, i, pass->input + at);
        for (size_t e = 0; source && e < count; e++)
            self->slope[e] += source[at + e];
        vec row[UNIT] = {0};
        for (size_t e = 0; e < count; e += UNIT)
            UNROLLED(u, UNIT)
                row[u] += self->slope[e + u];
        UNROLLED(e, 6)
            sums[e] += both_orders(row, 3, e);
        pass_apply(pass, at, count, self->slope, errors);
        at += count;
    }
}

static void advance_sites(const Pairs *self, const Pass *pass, vec errors[2])
{
    const Registers *registers = &self->lanes.registers;
    const int sites = registers->spec.sites;
    for (size_t e = 3 * sites; e < registers->spins; e++)
        self->slope[e] = (vec){0};
    for (int i = 0; i < sites; i++) {
        vec *slope = self->slope + 3 * i;
        site_slope(self->product.site + i, slope);
        EACH_COUPLED(registers->spec.axes, b) {
            const vec *own = lanes_product_at(&self->product, b, i, i, 0);
            slope[(b + 1) % 3] += 2 * own[(b + 2) % 3];
            slope[(b + 2) % 3] -= 2 * own[(b + 1) % 3];
        }
    }
    lanes_decohere_sites(registers, pass->input, 0, 3 * sites, self->slope);
    pass_apply(pass, 0, registers->spins, self->slope, errors);
}

static void evaluate(const Lanes *lanes, const Pass *head, const Pass *body, vec errors[2])
{
    const Pairs *self = (const Pairs *)lanes;
    vec sums[UNIT] = {0};
    lanes_product_sites(&self->product, &lanes->registers, head);
    EACH_CHANNEL(&lanes->registers.spec, channel)
        lanes_product_pairs(&self->product, channel, body->strength, body->input, 3, UNIT);
    if (lanes->registers.spec.damping.rates)
        set_damping_rates(self, body);
    const vec *source = self->advance_rest ? self->advance_rest(self, body, errors) : NULL;
    advance_pairs(self, body, source, sums, errors);
    advance_sites(self, head, errors);
    pass_apply(head, lanes->registers.spins, UNIT, sums, NULL);
}

static void advance(System *system, const Stage *stage)
{
    lanes_advance((Lanes *)system, stage, evaluate);
}

void pairs_reserve(Pairs *self, const Spec *spec, size_t rest, Arena *arena)
{
    const size_t sites = spec->sites;
    System *system = &self->lanes.registers.system;
    self->size = UNIT * (sites * (sites - 1) / 2);
    lanes_reserve(&self->lanes, spec, 1, self->size + rest, arena);
    system->unknowns = 3.0 * sites + self->size + rest;
    system->load = load;
    system->rotate = pairs_rotate;
    system->advance = advance;
    system->add_pairs = add_pairs;
    lanes_product_reserve(&self->product, spec, 3, arena);
    self->slope = TAKE(arena, vec, UNIT * sites);
    if (spec->damping.rates) {
        self->spared = spared_of(spec);
        self->damping = TAKE(arena, vec, sites);
        system->observe = observe_damped;
    }
}
