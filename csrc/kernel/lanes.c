#include "lanes.h"

#include <string.h>

void lanes_load(System *system, int reg, int lane, const double *point)
{
    const Registers *self = (Registers *)system;
    real *state = lane_state(self, reg, lane);
    for (int i = 0; i < self->spec.sites; i++)
        UNROLLED(m, 3)
            state[(size_t)(3 * i + m) * LANES] = (real)point[i * self->spec.algebra.components + m];
    for (size_t e = 3 * self->spec.sites; e < self->head + self->body; e++)
        state[e * LANES] = 0;
}

void lanes_rotate(System *system, int reg, int lane, const double *matrices, const int *choice)
{
    const Registers *self = (Registers *)system;
    const Rotation rotation = rotation_of(&self->spec, matrices, choice);
    real *state = lane_state(self, reg, lane);
    for (int i = 0; i < self->spec.sites; i++)
        rotate_index(&rotation, i, state + (size_t)i * 3 * LANES, LANES, 3, 1);
    rotate_sums(state + self->spins * LANES, LANES, matrices, rotation.size);
}

void lanes_recount(const Lanes *self, int reg, int lane, int turned_alike)
{
    const Registers *registers = &self->registers;
    double sums[6] = {0};
    tallies_recount(&self->tallies, registers, reg, lane);
    if (turned_alike)
        return;
    if (self->tallies.layout.blocks)
        sum_cumulants(&self->tallies.layout, registers, reg, lane, sums);
    for (int e = 0; e < 6; e++)
        lane_state(registers, reg, lane)[(registers->spins + e) * LANES] = (real)sums[e];
}

void lanes_copy(System *system, int to, int from, int lane)
{
    const Registers *self = (Registers *)system;
    const real *source = lane_state(self, from, lane);
    real *target = lane_state(self, to, lane);
    for (size_t e = 0; e < self->head + self->body; e++)
        target[e * LANES] = source[e * LANES];
}

void lanes_report(Lanes *self, int group)
{
    Registers *registers = &self->registers;
    const int sites = registers->spec.sites;
    vec *head = self->observed + group * registers->head, peak[3] = {0};
    vec_sum totals[9] = {0};
    for (int first = 0; first < sites; first += SITES_AT_ONCE) {
        vec sums[9] = {0};
        for (int i = first; i < min_int(first + SITES_AT_ONCE, sites); i++) {
            const vec *a = head + 3 * i;
            UNROLLED(m, 3) {
                sums[m] += a[m];
                peak[m] = vec_max(vec_abs(a[m]), peak[m]);
            }
            UNROLLED(e, 6)
                sums[3 + e] += a[MOMENT_ROW[e]] * a[MOMENT_COLUMN[e]];
        }
        UNROLLED(e, 9)
            sum_add(&totals[e], sums[e]);
    }
    const vec highest = vec_max(peak[0], vec_max(peak[1], peak[2]));
    for (int l = 0; l < LANES; l++) {
        double total[9], cumulants[6];
        UNROLLED(e, 9)
            total[e] = totals[e][l];
        UNROLLED(e, 6)
            cumulants[e] = head[registers->spins + e][l];
        registers_report(registers, group * LANES + l, total, total + 3, cumulants);
        registers->system.peak[group * LANES + l] = highest[l];
    }
}

void lanes_observe(System *system, const Blend *blend, const char *wanted)
{
    Lanes *self = (Lanes *)system;
    const size_t head = self->registers.head;
    for (int group = 0; group < self->registers.groups; group++)
        if (memchr(wanted + group * LANES, 1, LANES)) {
            registers_blend(&self->registers, blend, group, HEAD, 0, head,
                            self->observed + group * head);
            lanes_report(self, group);
        }
}

static void add_sites(System *system, int lane, double weight, double *sums)
{
    const Lanes *self = (Lanes *)system;
    const real *a = (real *)(self->observed + lane / LANES * self->registers.head) + lane % LANES;
    for (size_t e = 0; e < 3 * (size_t)self->registers.spec.sites; e++)
        sums[e] += weight * a[e * LANES];
}

void lanes_add_pair(const Lanes *self, int lane, int i, int j, const vec *c, int stride,
                    double weight, double *sums)
{
    const vec *a = self->observed + lane / LANES * self->registers.head;
    const int l = lane % LANES;
    double *pair = sums + ((size_t)i * self->registers.spec.sites + j) * 9;
    UNROLLED(m, 3)
        UNROLLED(n, 3)
            pair[3 * m + n] +=
                weight * (c[m * stride + n][l] + (double)a[3 * i + m][l] * a[3 * j + n][l]);
}

static void add_pairs(System *system, const Blend *blend, int lane, double weight, double *sums)
{
    static const vec uncorrelated[UNIT];
    const Lanes *self = (Lanes *)system;
    (void)blend;
    for (int i = 0; i < self->registers.spec.sites; i++)
        for (int j = i + 1; j < self->registers.spec.sites; j++)
            lanes_add_pair(self, lane, i, j, uncorrelated, 3, weight, sums);
}

void lanes_report_errors(Lanes *self, int group, const vec errors[2])
{
    for (int l = 0; l < LANES; l++)
        for (int e = 0; e < 2; e++)
            self->registers.system.errors[2 * (group * LANES + l) + e] = errors[e][l];
}

void lanes_advance(Lanes *self, const Stage *stage, Evaluate *evaluate)
{
    const Registers *registers = &self->registers;
    const unsigned mode = subnormals_flush();
    vec errors[2] = {0};
    Pass head, body;
    pass_bind(&head, registers, stage, 0, HEAD);
    pass_bind(&body, registers, stage, 0, BODY);
    if (head.input) {
        pass_list_streams(&body);
        evaluate(self, &head, &body, errors);
    } else {
        pass_apply(&head, 0, registers->head, NULL, NULL);
        pass_apply(&body, 0, registers->body, NULL, NULL);
    }
    if (stage->estimate)
        lanes_report_errors(self, 0, errors);
    subnormals_restore(mode);
}

void lanes_reserve(Lanes *self, const Spec *spec, int groups, size_t body, Arena *arena)
{
    const size_t spins = ceil_div(3 * spec->sites, UNIT) * UNIT;
    self->registers = (Registers){.system = {.lanes = groups * LANES,
                                             .load = lanes_load,
                                             .rotate_sites = lanes_rotate,
                                             .copy_lane = lanes_copy,
                                             .observe = lanes_observe,
                                             .add_sites = add_sites,
                                             .add_pairs = add_pairs,
                                             .add_component = lanes_add_component,
                                             .add_spectrum = lanes_add_spectrum},
                                  .spec = *spec,
                                  .groups = groups,
                                  .spins = spins,
                                  .head = spins + UNIT + tallies_length(spec, 1),
                                  .body = body,
                                  .site_stride = 3,
                                  .axis_stride = 1,
                                  .site_values = spins};
    registers_reserve(&self->registers, arena);
    self->observed = TAKE(arena, vec, groups * self->registers.head);
}

static Place locate(const System *system, int i, int j)
{
    return (Place){.block = pair_index(((const Registers *)system)->spec.sites, i, j)};
}

static void read_tallies(System *system, int lane, double *sums)
{
    const Lanes *self = (Lanes *)system;
    tallies_read(&self->tallies, &self->registers, self->observed, lane, sums);
}

void lanes_reserve_pairs(Lanes *self, size_t first, int size, int components, Arena *arena)
{
    const size_t sites = self->registers.spec.sites;
    self->tallies.layout = (PairLayout){.first = first,
                                        .blocks = sites * (sites - 1) / 2,
                                        .size = size,
                                        .width = 1,
                                        .seats = 1,
                                        .seat = {{0, components, 1}},
                                        .locate = locate};
    self->registers.system.read_tallies = read_tallies;
    tallies_reserve(&self->tallies, &self->registers, 1, arena);
}
