#include "lanes.h"

#include <string.h>

/* Sites that are summed in the working precision, before the sum moves to double. */
enum { SITES_AT_ONCE = 24 };

static void load(System *system, int reg, int lane, const double *point)
{
    const Registers *self = (Registers *)system;
    vec *state = registers_part(self, reg, lane / LANES, HEAD);
    const size_t given = point ? 3 * self->spec.sites : 0;
    for (size_t e = 0; e < self->head + self->body; e++)
        state[e][lane % LANES] = e < given ? (real)point[e] : 0;
}

static void copy_lane(System *system, int to, int from, int lane)
{
    const Registers *self = (Registers *)system;
    const vec *source = registers_part(self, from, lane / LANES, HEAD);
    vec *target = registers_part(self, to, lane / LANES, HEAD);
    for (size_t e = 0; e < self->head + self->body; e++)
        target[e][lane % LANES] = source[e][lane % LANES];
}

static void observe_group(Lanes *self, const Blend *blend, int group)
{
    Registers *registers = &self->registers;
    const int sites = registers->spec.sites;
    vec *head = self->observed + group * registers->head, peak[3] = {0};
    vec_sum totals[9] = {0};
    registers_blend(registers, blend, group, HEAD, 0, registers->head, head);
    for (int first = 0; first < sites; first += SITES_AT_ONCE) {
        vec sums[9] = {0};
        for (int i = first; i < min_int(first + SITES_AT_ONCE, sites); i++) {
            const vec *a = head + 3 * i;
            UNROLLED(m, 3) {
                sums[m] += a[m];
                peak[m] = vec_max(vec_abs(a[m]), peak[m]);
            }
            UNROLLED(e, 6) sums[3 + e] += a[MOMENT_ROW[e]] * a[MOMENT_COLUMN[e]];
        }
        UNROLLED(e, 9) sum_add(&totals[e], sums[e]);
    }
    const vec highest = vec_max(peak[0], vec_max(peak[1], peak[2]));
    for (int l = 0; l < LANES; l++) {
        double total[9], cumulants[6];
        UNROLLED(e, 9) total[e] = totals[e][l];
        UNROLLED(e, 6) cumulants[e] = head[self->spins + e][l];
        registers_report(registers, group * LANES + l, total, total + 3, cumulants);
        registers->system.peak[group * LANES + l] = highest[l];
    }
}

static void observe(System *system, const Blend *blend, const char *wanted)
{
    Lanes *self = (Lanes *)system;
    for (int group = 0; group < self->registers.groups; group++)
        if (memchr(wanted + group * LANES, 1, LANES))
            observe_group(self, blend, group);
}

static void add_sites(System *system, int lane, double weight, double *sums)
{
    const Lanes *self = (Lanes *)system;
    const real *a = (real *)(self->observed + lane / LANES * self->registers.head) + lane % LANES;
    for (int e = 0; e < 3 * self->registers.spec.sites; e++)
        sums[e] += weight * a[e * LANES];
}

static void add_pairs(System *system, const Blend *blend, int lane, double weight, double *sums)
{
    const Lanes *self = (Lanes *)system;
    const Registers *registers = &self->registers;
    const int sites = registers->spec.sites, group = lane / LANES, l = lane % LANES;
    const vec *a = self->observed + group * registers->head;
    vec c[UNIT] = {0};
    size_t at = 0;
    for (int i = 0; i < sites; i++)
        for (int j = i + 1; j < sites; j++, at += UNIT) {
            double *pair = sums + ((size_t)i * sites + j) * 9;
            if (registers->body)
                registers_blend(registers, blend, group, BODY, at, UNIT, c);
            UNROLLED(e, 9)
                pair[e] += weight * (c[e][l] + (double)a[3 * i + e / 3][l] * a[3 * j + e % 3][l]);
        }
}

void lanes_report_errors(Lanes *self, int group, const vec errors[2])
{
    for (int l = 0; l < LANES; l++)
        for (int e = 0; e < 2; e++)
            self->registers.system.errors[2 * (group * LANES + l) + e] = errors[e][l];
}

void lanes_reserve(Lanes *self, const Spec *spec, int groups, size_t body, Arena *arena)
{
    self->spins = ceil_div(3 * spec->sites, UNIT) * UNIT;
    self->registers = (Registers){
        .system = {.lanes = groups * LANES, .load = load, .copy_lane = copy_lane,
                   .observe = observe, .add_sites = add_sites, .add_pairs = add_pairs},
        .spec = *spec, .groups = groups, .head = self->spins + UNIT, .body = body};
    registers_reserve(&self->registers, arena);
    self->observed = TAKE(arena, vec, groups * self->registers.head);
    self->field = TAKE(arena, real, self->spins);
    for (int e = 0; self->field && e < 3 * spec->sites; e++)
        self->field[e] = (real)spec->field[e];
}
