#include "pairs.h"

static void load(System *system, int reg, int lane, const double *point)
{
    const Registers *registers = (Registers *)system;
    const Spec *spec = &registers->spec;
    real *state = lane_state(registers, reg, lane), *c = state + registers->head * LANES;
    lanes_load(system, reg, lane, point);
    ((Pairs *)system)->summed = NO_REGISTER;
    if (!spec->cumulants)
        return;
    for (int e = 0; e < 6; e++)
        state[(registers->spins + e) * LANES] = (real)initial_sum(spec, e);
    for (int i = 0; i < spec->sites; i++)
        for (int j = i + 1; j < spec->sites; j++)
            for (int e = 0; e < UNIT; e++, c += LANES)
                *c = (real)spec->cumulants[((size_t)i * spec->sites + j) * 9 + e];
    lanes_recount((Lanes *)system, reg, lane, 1);
}

void pairs_rotate(System *system, int reg, int lane, const double *matrices, const int *choice)
{
    Pairs *self = (Pairs *)system;
    const Registers *registers = &self->lanes.registers;
    const Rotation rotation = rotation_of(&registers->spec, matrices, choice);
    real *c = lane_state(registers, reg, lane) + registers->head * LANES;
    lanes_rotate(system, reg, lane, matrices, choice);
    self->summed = NO_REGISTER;
    for (int i = 0; i < rotation.sites; i++)
        for (int j = i + 1; j < rotation.sites; j++, c += UNIT * LANES)
            rotate_pair(&rotation, i, j, c);
    lanes_recount(&self->lanes, reg, lane, !choice);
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

/* Add the pairs j > i, whose cumulants start at c. The rows must come in order. One compiled
 * copy serves all, so that the rounding does not depend on who asks. */
static __attribute__((noinline)) void add_squares(const Pairs *self, int i, const vec *restrict c)
{
    vec *restrict sums = self->squares, row = sums[i];
    for (int j = i + 1; j < self->product.sites; j++, c += UNIT) {
        const vec squares = sum_of_squares(c, UNIT);
        row += squares;
        sums[j] += squares;
    }
    sums[i] = row;
}

static void clear_squares(const Pairs *self)
{
    for (int i = 0; i < self->product.sites; i++)
        self->squares[i] = (vec){0};
}

static void sum_squares(Pairs *self, int reg)
{
    const int sites = self->product.sites;
    if (reg == self->summed)
        return;
    const unsigned mode = subnormals_flush();
    const vec *c = registers_part(&self->lanes.registers, reg, 0, BODY);
    clear_squares(self);
    for (int i = 0; i < sites - 1; i++)
        add_squares(self, i, c + UNIT * pair_index(sites, i, i + 1));
    self->summed = reg;
    subnormals_restore(mode);
}

static void set_damping_rates(const Pairs *self, vec strength)
{
    const double *rates = self->lanes.registers.spec.damping.rates;
    for (int i = 0; i < self->product.sites; i++)
        self->damping[i] = damping_rate(splat((real)rates[i]), strength, self->squares[i]);
    clear_squares(self);
}

static void find_energy_directions(const Pairs *self)
{
    const LanesProduct *product = &self->product;
    real(*unit)[3] = self->energy;
    for (int i = 0; i < product->sites; i++)
        for (int j = i + 1; j < product->sites; j++, unit++) {
            double u[3] = {0};
            for (int b = 0; b < 3; b++)
                if (self->spared.scale[4 * b])
                    u[b] = lanes_coupling(product, b, b, i, j);
            const double norm = sqrt(u[0] * u[0] + u[1] * u[1] + u[2] * u[2]);
            for (int b = 0; norm && b < 3; b++)
                (*unit)[b] = (real)(u[b] / norm);
        }
}

/* It also adds up the slopes, while it has them at hand. */
INLINE void damp_diagonal_row(const Pairs *self, int i, const vec *restrict c, vec row[UNIT])
{
    const int sites = self->product.sites;
    const real *restrict u = self->energy[pair_index(sites, i, i + 1)];
    const vec *restrict rates = self->damping;
    vec *restrict slope = self->slope, share[3];
    UNROLLED(b, 3)
        share[b] = splat(1 - self->spared.along[4 * b]);
    for (int j = i + 1; j < sites; j++, c += UNIT, slope += UNIT, u += 3) {
        const vec rate = rates[i] + rates[j], overlap = u[0] * c[0] + u[1] * c[4] + u[2] * c[8];
        UNROLLED(e, UNIT) {
            slope[e] -= rate * (e % 4 ? c[e] : share[e / 4] * c[e] - overlap * u[e / 4]);
            row[e] += slope[e];
        }
    }
}

static void damp_row(const Pairs *self, int i, const vec *c)
{
    const LanesProduct *product = &self->product;
    vec *slope = self->slope;
    for (int j = i + 1; j < product->sites; j++, c += UNIT, slope += UNIT) {
        vec coupling[9] = {0};
        for (int e = 0; self->spared.conserved < 3 && e < 9; e++)
            if (self->spared.scale[e])
                coupling[e] = splat(lanes_coupling(product, e / 3, e % 3, i, j));
        damp_pair(0, &self->spared, self->damping[i] + self->damping[j], coupling, c, slope);
    }
}

static void observe_damped(System *system, const Blend *blend, const char *wanted)
{
    Pairs *self = (Pairs *)system;
    const int sites = self->product.sites;
    vec most = {0};
    lanes_observe(system, blend, wanted);
    if (blend->count)
        return;
    sum_squares(self, blend->base);
    for (int i = 0; i < sites; i++)
        most = vec_max(self->squares[i], most);
    for (int l = 0; l < LANES; l++)
        raise_peak(&system->peak[l], most[l], UNIT * (sites - 1.0));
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
        if (self->decay.emitter)
            lanes_decay_row(&self->decay, i, pass->input + at, self->slope);
        for (size_t e = 0; source && e < count; e++)
            self->slope[e] += source[at + e];
        vec row[UNIT] = {0};
        if (self->spared.diagonal) {
            damp_diagonal_row(self, i, pass->input + at, row);
        } else {
            if (self->damping)
                damp_row(self, i, pass->input + at);
            for (size_t e = 0; e < count; e += UNIT)
                UNROLLED(u, UNIT)
                    row[u] += self->slope[e + u];
        }
        UNROLLED(e, 6)
            sums[e] += both_orders(row, 3, e);
        if (spec->tallies)
            tallies_add(&self->lanes.tallies, 0, at / UNIT, count / UNIT, self->slope);
        pass_apply(pass, at, count, self->slope, errors);
        if (self->damping && pass->updates)
            add_squares(self, i, pass->out[0] + at);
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
    if (self->decay.emitter)
        lanes_decay_sites(&self->decay, self->slope);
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
    if (self->decay.emitter)
        lanes_decay_prepare(&self->decay, head->input, body->input);
    if (lanes->registers.spec.damping.rates)
        set_damping_rates(self, body->strength);
    const vec *source = self->advance_rest ? self->advance_rest(self, body, errors) : NULL;
    advance_pairs(self, body, source, sums, errors);
    advance_sites(self, head, errors);
    pass_apply(head, lanes->registers.spins, UNIT, sums, NULL);
    if (lanes->registers.spec.tallies)
        tallies_advance(&lanes->tallies, &lanes->registers, head);
}

static void advance(System *system, const Stage *stage)
{
    Pairs *self = (Pairs *)system;
    const int evaluates = stage->input != NO_REGISTER;
    if (self->damping && evaluates)
        sum_squares(self, stage->input);
    lanes_advance(&self->lanes, stage, evaluate);
    self->summed = evaluates && stage->updates ? stage->update[0].out : NO_REGISTER;
}

static void copy_lane(System *system, int to, int from, int lane)
{
    lanes_copy(system, to, from, lane);
    ((Pairs *)system)->summed = NO_REGISTER;
}

void pairs_reserve(Pairs *self, const Spec *spec, size_t rest, Arena *arena)
{
    const size_t sites = spec->sites;
    System *system = &self->lanes.registers.system;
    self->size = UNIT * (sites * (sites - 1) / 2);
    lanes_reserve(&self->lanes, spec, 1, self->size + rest, arena);
    lanes_reserve_pairs(&self->lanes, 0, UNIT, 3, arena);
    system->unknowns = 3.0 * sites + self->size + rest;
    system->load = load;
    system->rotate_sites = pairs_rotate;
    system->advance = advance;
    system->add_pairs = add_pairs;
    lanes_product_reserve(&self->product, spec, 3, arena);
    lanes_decay_reserve(&self->decay, spec, arena);
    self->slope = TAKE(arena, vec, UNIT * sites);
    if (spec->damping.rates) {
        self->spared = spared_of(spec);
        self->damping = TAKE(arena, vec, sites);
        self->energy = arena_take(arena, sizeof *self->energy * self->size / UNIT);
        self->squares = TAKE(arena, vec, sites);
        self->summed = NO_REGISTER;
        system->observe = observe_damped;
        system->copy_lane = copy_lane;
        if (arena->memory)
            find_energy_directions(self);
    }
}
