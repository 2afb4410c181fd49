/* Orders 1 and 2 for any spin, with a trajectory in each lane. docs/method.md has the equations.
 *
 * A site has D components in the basis of Algebra. Its first three, the spin, are in the head as
 * at spin 1/2. The body holds all sites' other components and then, at order 2, each pair i < j
 * as a D x D block. Only the spin of a site couples to the others, so G has D columns for each
 * site and coupled axis, not D^2.
 *
 * The sums of the head also carry what sum_i {s_i^m, s_i^n} / 2 has beyond N delta_mn. */
#include "engines.h"
#include "lanes_product.h"

#include <string.h>

typedef struct {
    Lanes lanes;
    LanesProduct product;
    int order, components;
    size_t others;    /* vectors of the body before the pairs */
    size_t pair_size; /* D^2, padded to whole units */
    vec *a, *slope;   /* whole sites, (N, D) */
    vec *span;        /* a part of a register, or its slope */
    vec *work;        /* (D + 1, D) */
} Spins;

INLINE const Algebra *algebra_of(const Spins *self)
{
    return &self->lanes.registers.spec.algebra;
}

/* Where component alpha of site i is, counting on from the start of the head. */
INLINE size_t component_index(const Spins *self, int i, int alpha)
{
    if (alpha < 3)
        return 3 * i + alpha;
    return self->lanes.registers.head + (size_t)i * (self->components - 3) + alpha - 3;
}

/* out[row, k] += factor * value * x[column, k] for k < count, each at its own strides. */
static void apply(const Sparse *matrix, vec factor, const vec *x, int x_row, int x_next, vec *out,
                  int out_row, int out_next, int count)
{
    for (int e = 0; e < matrix->count; e++) {
        const vec weight = factor * (real)matrix->value[e], *from = x + matrix->column[e] * x_row;
        vec *to = out + matrix->row[e] * out_row;
        for (int k = 0; k < count; k++)
            to[k * out_next] += weight * from[k * x_next];
    }
}

/* Add what square[m]^{n delta} makes of a site's components to the entry mn of a 3 x 3 block. */
static void add_squares(const Spins *self, const vec *a, vec block[UNIT])
{
    for (int m = 0; m < 3; m++) {
        const Sparse *square = &algebra_of(self)->square[m];
        for (int e = 0; e < square->count; e++)
            if (square->row[e] < 3)
                block[3 * m + square->row[e]] += (real)square->value[e] * a[square->column[e]];
    }
}

/* Add F_ij to the slope. c_ij^{alpha beta} is at c[alpha * first + beta * second]. */
INLINE void pair_part(const int off_diagonal, const Spins *self, int i, int j, vec strength,
                      const vec *c, vec *slope, int first, int second)
{
/* The columns of the channels in row b. */
#define EACH_COLUMN(d)                                                                             \
    for (int d = off_diagonal ? 0 : b; d <= (off_diagonal ? 2 : b); d++)                           \
        if (!off_diagonal || self->product.packed[b][d])
    const Spec *spec = &self->lanes.registers.spec;
    const Algebra *algebra = &spec->algebra;
    const int size = self->components;
    const vec *a_i = self->a + i * size, *a_j = self->a + j * size;
    vec *term = self->work, *driven = term + size * size;
    if (spec->anisotropy)
        apply(&algebra->turn[3], splat((real)spec->anisotropy[i]), c, first, second, slope, first,
              second, size);
    for (int b = 0; b < 3; b++) {
        const vec field = self->product.site[i].field[b];
        if (!COUPLED(spec->axes, b)) {
            apply(&algebra->turn[b], field, c, first, second, slope, first, second, size);
            continue;
        }
        vec coupling[3] = {0}, from_j = {0};
        EACH_COLUMN(d) {
            coupling[d] = strength * lanes_coupling(&self->product, b, d, i, j);
            from_j += coupling[d] * a_j[d];
        }
        for (int beta = 0; beta < size; beta++)
            driven[beta] = *lanes_product_at(&self->product, b, i, j, beta) - from_j * a_j[beta];
        EACH_COLUMN(d) {
            driven[d] += coupling[d] * (real)algebra->norm;
            apply(&algebra->square[d], coupling[d], a_j, 1, 0, driven, 1, 0, 1);
        }
        for (int gamma = 0; gamma < size; gamma++) {
            const vec *row = c + gamma * first;
            vec along = {0};
            EACH_COLUMN(d)
                along += coupling[d] * row[d * second];
            for (int beta = 0; beta < size; beta++)
                term[gamma * size + beta] = (field - from_j) * row[beta * second] +
                                            a_i[gamma] * driven[beta] - along * a_j[beta];
        }
        EACH_COLUMN(d)
            apply(&algebra->square[d], coupling[d], c, second, first, term, 1, size, size);
        apply(&algebra->turn[b], splat(1), term, size, 1, slope, first, second, size);
    }
#undef EACH_COLUMN
}

/* Add F_ij + F_ji^T. */
static __attribute__((noinline)) void pair_change(const Spins *self, int i, int j, vec strength,
                                                  const vec *c, vec *slope)
{
    const int size = self->components;
    if (self->lanes.registers.spec.off_diagonal) {
        for (int side = 0; side < 2; side++)
            pair_part(1, self, side ? j : i, side ? i : j, strength, c, slope, side ? 1 : size,
                      side ? size : 1);
    } else {
        pair_part(0, self, i, j, strength, c, slope, size, 1);
        pair_part(0, self, j, i, strength, c, slope, 1, size);
    }
}

static void advance_pairs(const Spins *self, const Pass *body, vec sums[UNIT], vec errors[2])
{
    const int sites = self->product.sites, size = self->components;
    size_t at = self->others;
    EACH_CHANNEL(&self->lanes.registers.spec, channel)
        lanes_product_pairs(&self->product, channel, body->strength, body->input + at, size,
                            (int)self->pair_size);
    for (int i = 0; i < sites; i++) {
        vec row[6] = {0};
        for (int j = i + 1; j < sites; j++, at += self->pair_size) {
            for (size_t e = 0; e < self->pair_size; e++)
                self->span[e] = (vec){0};
            pair_change(self, i, j, body->strength, body->input + at, self->span);
            UNROLLED(e, 6)
                row[e] += both_orders(self->span, size, e);
            if (self->lanes.tallies.streams)
                tallies_add(&self->lanes.tallies, 0, pair_index(sites, i, j), 1, self->span);
            pass_apply(body, at, self->pair_size, self->span, errors);
        }
        UNROLLED(e, 6)
            sums[e] += row[e];
    }
}

static void evaluate_site(const Spins *self, int i)
{
    const Spec *spec = &self->lanes.registers.spec;
    const int size = self->components;
    const vec *a = self->a + i * size;
    vec *slope = self->slope + i * size;
    for (int alpha = 0; alpha < size; alpha++)
        slope[alpha] = (vec){0};
    if (spec->anisotropy)
        apply(&spec->algebra.turn[3], splat((real)spec->anisotropy[i]), a, 1, 0, slope, 1, 0, 1);
    for (int b = 0; b < 3; b++) {
        for (int gamma = 0; gamma < size; gamma++) {
            self->work[gamma] = self->product.site[i].field[b] * a[gamma];
            if (self->order == 2 && COUPLED(spec->axes, b))
                self->work[gamma] += *lanes_product_at(&self->product, b, i, i, gamma);
        }
        apply(&spec->algebra.turn[b], splat(1), self->work, 1, 0, slope, 1, 0, 1);
    }
}

/* Update `count` components of every site, from the `first`, which fill `length` vectors. */
static void update_sites(const Spins *self, const Pass *pass, int first, int count, size_t length,
                         vec errors[2])
{
    size_t at = 0;
    for (int i = 0; i < self->product.sites; i++)
        for (int alpha = first; alpha < first + count; alpha++)
            self->span[at++] = self->slope[i * self->components + alpha];
    while (at < length)
        self->span[at++] = (vec){0};
    pass_apply(pass, 0, length, self->span, errors);
}

static void evaluate(const Lanes *lanes, const Pass *head, const Pass *body, vec errors[2])
{
    const Spins *self = (const Spins *)lanes;
    const Registers *registers = &lanes->registers;
    const int sites = registers->spec.sites, size = self->components;
    vec sums[UNIT] = {0};
    vec_sum totals[6] = {0};
    for (int i = 0; i < sites; i++)
        for (int alpha = 0; alpha < size; alpha++)
            self->a[i * size + alpha] = head->input[component_index(self, i, alpha)];
    lanes_product_sites(&self->product, registers, head);
    if (self->order == 2)
        advance_pairs(self, body, sums, errors);
    for (int first = 0; first < sites; first += SITES_AT_ONCE) {
        vec squares[UNIT] = {0};
        for (int i = first; i < min_int(first + SITES_AT_ONCE, sites); i++) {
            evaluate_site(self, i);
            if (registers->spec.exact_diagonal)
                add_squares(self, self->slope + i * size, squares);
        }
        UNROLLED(e, 6)
            sum_add(&totals[e], squares[3 * MOMENT_ROW[e] + MOMENT_COLUMN[e]]);
    }
    for (int e = 0; e < 6; e++)
        for (int l = 0; l < LANES; l++)
            sums[e][l] += (real)totals[e][l];
    update_sites(self, head, 0, 3, registers->spins, errors);
    update_sites(self, body, 3, size - 3, self->others, errors);
    pass_apply(head, registers->spins, UNIT, sums, NULL);
    if (lanes->tallies.streams)
        tallies_advance(&lanes->tallies, registers, head);
}

static void advance(System *system, const Stage *stage)
{
    lanes_advance((Lanes *)system, stage, evaluate);
}

/* {s^m, s^n} / 2 - delta_mn of a site with components a. */
static void excess_squares(const Spins *self, const vec *a, vec block[UNIT])
{
    for (int e = 0; e < UNIT; e++)
        block[e] = splat(e % 4 ? 0 : (real)(algebra_of(self)->norm - 1));
    add_squares(self, a, block);
}

/* Add sum_i {s_i^m, s_i^n} / 2 - N delta_mn to the sums of a lane's head. */
static void count_squares(const Spins *self, int reg, int lane)
{
    const Registers *registers = &self->lanes.registers;
    real *state = lane_state(registers, reg, lane);
    double sums[6] = {0};
    if (!registers->spec.exact_diagonal)
        return;
    for (int i = 0; i < registers->spec.sites; i++) {
        vec block[UNIT];
        for (int alpha = 0; alpha < self->components; alpha++)
            self->work[alpha] = splat(state[component_index(self, i, alpha) * LANES]);
        excess_squares(self, self->work, block);
        UNROLLED(e, 6)
            sums[e] += block[3 * MOMENT_ROW[e] + MOMENT_COLUMN[e]][0];
    }
    for (int e = 0; e < 6; e++)
        state[(registers->spins + e) * LANES] += (real)sums[e];
}

static void load(System *system, int reg, int lane, const double *point)
{
    const Spins *self = (Spins *)system;
    real *state = lane_state(&self->lanes.registers, reg, lane);
    lanes_load(system, reg, lane, point);
    for (int i = 0; i < self->product.sites; i++)
        for (int alpha = 0; alpha < self->components; alpha++)
            state[component_index(self, i, alpha) * LANES] = (real)*point++;
    count_squares(self, reg, lane);
}

/* x <- matrix x, for `count` numbers that lie a stride apart. */
static void turn(const Spins *self, const double *matrix, int count, real *x, size_t stride)
{
    real *old = (real *)self->work;
    for (int alpha = 0; alpha < count; alpha++)
        old[alpha] = x[alpha * stride];
    for (int alpha = 0; alpha < count; alpha++) {
        double sum = 0;
        for (int gamma = 0; gamma < count; gamma++)
            sum += matrix[alpha * self->components + gamma] * old[gamma];
        x[alpha * stride] = (real)sum;
    }
}

/* A rotation never mixes the spin with the other components. */
static void rotate(System *system, int reg, int lane, const double *matrices, const int *choice)
{
    const Spins *self = (Spins *)system;
    const Registers *registers = &self->lanes.registers;
    const Rotation rotation = rotation_of(&registers->spec, matrices, choice);
    const int size = self->components;
    real *body = lane_state(registers, reg, lane) + registers->head * LANES;
    real *c = body + self->others * LANES;
    lanes_rotate(system, reg, lane, matrices, choice);
    for (int i = 0; i < rotation.sites; i++) {
        const double *matrix = site_matrix(&rotation, i);
        if (size > 3)
            turn(self, matrix + 3 * size + 3, size - 3, body + (size_t)i * (size - 3) * LANES,
                 LANES);
        for (int j = i + 1; self->order == 2 && j < rotation.sites; j++) {
            for (int alpha = 0; alpha < size; alpha++)
                turn(self, site_matrix(&rotation, j), size, c + alpha * size * LANES, LANES);
            for (int beta = 0; beta < size; beta++)
                turn(self, matrix, size, c + beta * LANES, size * LANES);
            c += self->pair_size * LANES;
        }
    }
    lanes_recount(&self->lanes, reg, lane, !choice);
    if (choice)
        count_squares(self, reg, lane);
}

/* Add the observed excess of each site's squares to (3, 3) blocks that lie a stride apart. */
static void add_excess(const Spins *self, const Blend *blend, int lane, double weight, double *sums,
                       size_t stride)
{
    const int size = self->components;
    registers_blend(&self->lanes.registers, blend, 0, BODY, 0, self->others, self->span);
    for (int i = 0; i < self->product.sites; i++) {
        vec block[UNIT];
        for (int alpha = 0; alpha < size; alpha++)
            self->work[alpha] = alpha < 3 ? self->lanes.observed[3 * i + alpha]
                                          : self->span[i * (size - 3) + alpha - 3];
        excess_squares(self, self->work, block);
        UNROLLED(e, UNIT)
            sums[i * stride + e] += weight * block[e][lane];
    }
}

static void read_inner(System *system, const Blend *blend, int lane, double *moments)
{
    const Spins *self = (Spins *)system;
    memset(moments, 0, sizeof *moments * UNIT * self->product.sites);
    add_excess(self, blend, lane, 1, moments, UNIT);
}

static void add_pairs(System *system, const Blend *blend, int lane, double weight, double *sums)
{
    const Spins *self = (Spins *)system;
    const Registers *registers = &self->lanes.registers;
    const int sites = registers->spec.sites, size = self->components;
    add_excess(self, blend, lane, weight, sums, UNIT * ((size_t)sites + 1));
    /* The spins' own cumulants are in the first three rows of a pair. */
    const size_t rows = ceil_div(3 * size, UNIT) * UNIT;
    for (size_t e = 0; e < rows; e++)
        self->span[e] = (vec){0};
    for (int i = 0; i < sites; i++)
        for (int j = i + 1; j < sites; j++) {
            const size_t at = self->others + self->pair_size * pair_index(sites, i, j);
            if (self->order == 2)
                registers_blend(registers, blend, 0, BODY, at, rows, self->span);
            lanes_add_pair(&self->lanes, lane, i, j, self->span, size, weight, sums);
        }
}

static size_t reserve(const Spec *spec, void *memory, int order)
{
    Arena arena = {memory, 0};
    Spins measured = {0}, *placed = TAKE(&arena, Spins, 1), *self = placed ? placed : &measured;
    const int sites = spec->sites, size = spec->algebra.components;
    const size_t pairs = order == 2 ? (size_t)sites * (sites - 1) / 2 : 0;
    System *system = &self->lanes.registers.system;
    self->order = order;
    self->components = size;
    self->others = ceil_div(sites * (size - 3), UNIT) * UNIT;
    self->pair_size = ceil_div(size * size, UNIT) * UNIT;
    lanes_reserve(&self->lanes, spec, 1, self->others + pairs * self->pair_size, &arena);
    if (order == 2)
        lanes_reserve_pairs(&self->lanes, self->others, (int)self->pair_size, size, &arena);
    system->unknowns = (double)size * (sites + pairs * size);
    system->load = load;
    system->rotate_sites = rotate;
    system->advance = advance;
    system->add_pairs = add_pairs;
    system->read_inner = read_inner;
    lanes_product_reserve(&self->product, spec, order == 2 ? size : 0, &arena);
    self->a = TAKE(&arena, vec, sites * size);
    self->slope = TAKE(&arena, vec, sites * size);
    self->span = TAKE(&arena, vec, sites * size + self->pair_size);
    self->work = TAKE(&arena, vec, (size + 1) * size);
    return arena.used;
}

size_t VARIANT(order1_spins)(const Spec *spec, void *memory)
{
    return reserve(spec, memory, 1);
}

size_t VARIANT(order2_spins)(const Spec *spec, void *memory)
{
    return reserve(spec, memory, 2);
}
