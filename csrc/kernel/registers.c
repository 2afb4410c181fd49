#include "registers.h"

enum {
    /* Vectors that go through one update before the next. All registers' fit the L1 cache. */
    APPLIED = 4 * UNIT,
    SHORT_SUM = 3,
};

static real *lay_out(const Registers *self, const double *arrays, int count, Arena *arena)
{
    const size_t sites = self->spec.sites;
    real *laid = TAKE(arena, real, count * self->site_values);
    for (int n = 0; laid && n < count; n++)
        for (size_t i = 0; i < sites; i++)
            UNROLLED(m, 3)
                laid[n * self->site_values + site_index(self, (int)i, m)] =
                    (real)arrays[3 * (sites * n + i) + m];
    return laid;
}

void registers_reserve(Registers *self, Arena *arena)
{
    System *system = &self->system;
    system->indices = TAKE(arena, int64_t, system->lanes);
    system->step = TAKE(arena, double, system->lanes);
    const size_t factors = 1 + self->spec.drives + self->spec.local_fields;
    system->factors = TAKE(arena, double, factors * system->lanes);
    system->errors = TAKE(arena, double, 2 * system->lanes);
    system->moments = TAKE(arena, double, MOMENTS * system->lanes);
    system->peak = TAKE(arena, double, system->lanes);
    for (int r = 0; r < self->spec.registers; r++) {
        const size_t size = self->head + (self->spec.has_body[r] ? self->body : 0);
        self->reg[r] = TAKE(arena, vec, self->groups * size);
    }
    self->fields = lay_out(self, self->spec.fields, 1 + self->spec.drives, arena);
    if (self->spec.local_fields)
        self->local = TAKE(arena, real, self->site_values * system->lanes);
    if (self->spec.decoherence)
        self->decoherence = lay_out(self, self->spec.decoherence, 2, arena);
}

vec *registers_part(const Registers *self, int reg, int group, Part part)
{
    if (reg == NO_REGISTER || (part == BODY && !self->spec.has_body[reg]))
        return NULL;
    const size_t size = self->head + (self->spec.has_body[reg] ? self->body : 0);
    return self->reg[reg] + group * size + (part == BODY ? self->head : 0);
}

/* A number for each trajectory, as a vector that matches a group's layout. */
static vec by_lane(const Registers *self, const double *values, int group)
{
    if (self->system.lanes == 1)
        return splat((real)values[0]);
    vec spread = {0};
    UNROLLED(l, LANES)
        spread[l] = (real)values[group * LANES + l];
    return spread;
}

void registers_blend(const Registers *self, const Blend *blend, int group, Part part, size_t offset,
                     size_t count, vec *out)
{
    const vec *base = registers_part(self, blend->base, group, part) + offset, *term[MAX_TERMS];
    vec weight[MAX_TERMS];
    for (int t = 0; t < blend->count; t++) {
        term[t] = registers_part(self, blend->reg[t], group, part) + offset;
        weight[t] = by_lane(self, blend->weight + t * self->system.lanes, group);
    }
    for (size_t at = 0; at < count; at += UNIT) {
        vec sum[UNIT] = {0};
        for (int t = 0; t < blend->count; t++)
            UNROLLED(e, UNIT)
                sum[e] += weight[t] * term[t][at + e];
        UNROLLED(e, UNIT)
            out[at + e] = base[at + e] + sum[e];
    }
}

void registers_report(Registers *self, int lane, const double spin[3], const double squares[6],
                      const double cumulants[6])
{
    double *moments = self->system.moments + MOMENTS * lane;
    for (int m = 0; m < 3; m++)
        moments[m] = spin[m];
    for (int e = 0; e < 6; e++) {
        moments[3 + e] = spin[MOMENT_ROW[e]] * spin[MOMENT_COLUMN[e]] + cumulants[e];
        if (self->spec.exact_diagonal)
            moments[3 + e] += (e < 3 ? self->spec.sites : 0) - squares[e];
    }
}

void rotate_tensor(real *tensor, size_t stride, int rank, const double *matrix, int matrix_stride)
{
    const int size = rank == 1 ? 3 : rank == 2 ? 9 : 27;
    for (int place = 1; place < size; place *= 3)
        for (int outer = 0; outer < size; outer += 3 * place)
            for (int inner = 0; inner < place; inner++) {
                real *x = tensor + (outer + inner) * stride;
                const double old[3] = {x[0], x[place * stride], x[2 * place * stride]};
                UNROLLED(m, 3) {
                    const double *row = matrix + m * matrix_stride;
                    x[m * place * stride] =
                        (real)(row[0] * old[0] + row[1] * old[1] + row[2] * old[2]);
                }
            }
}

void rotate_sums(real *sums, size_t stride, const double *matrix, int matrix_stride)
{
    real full[3][3];
    for (int e = 0; e < 6; e++)
        full[MOMENT_ROW[e]][MOMENT_COLUMN[e]] = full[MOMENT_COLUMN[e]][MOMENT_ROW[e]] =
            sums[e * stride];
    rotate_tensor((real *)full, 1, 2, matrix, matrix_stride);
    for (int e = 0; e < 6; e++)
        sums[e * stride] = full[MOMENT_ROW[e]][MOMENT_COLUMN[e]];
}

double initial_sum(const Spec *spec, int component)
{
    double sum = 0;
    for (size_t pair = 0; spec->cumulants && pair < (size_t)spec->sites * spec->sites; pair++)
        sum += spec->cumulants[9 * pair + 3 * MOMENT_ROW[component] + MOMENT_COLUMN[component]];
    return sum;
}

static void sum_bind(BoundSum *bound, const Registers *self, const Sum *sum, int group, Part part)
{
    bound->own = (real)sum->own;
    bound->count = sum->count;
    for (int t = 0; t < sum->count; t++) {
        bound->reg[t] = registers_part(self, sum->reg[t], group, part);
        bound->weight[t] = (real)sum->weight[t];
    }
}

/* Bring the integrator's local fields into a group's layout. */
static void set_local(const Registers *self, int group, real *local)
{
    const int lanes = self->system.lanes;
    const double *values = self->system.factors + (1 + self->spec.drives) * lanes;
    for (int k = 0; k < self->spec.local_fields; k++, values += lanes) {
        const int entry = self->spec.local_entry[k];
        const size_t e = site_index(self, entry / 3, entry % 3);
        if (lanes == 1)
            local[e] = (real)*values;
        else
            ((vec *)local)[e] = by_lane(self, values, group);
    }
}

void pass_bind(Pass *pass, const Registers *self, const Stage *stage, int group, Part part)
{
    pass->input = registers_part(self, stage->input, group, part);
    pass->slope = registers_part(self, stage->slope, group, part);
    pass->updates = stage->updates;
    pass->estimate = stage->estimate;
    pass->step = by_lane(self, self->system.step, group);
    pass->strength = by_lane(self, self->system.factors, group);
    for (int d = 0; d < self->spec.drives; d++)
        pass->amplitude[d] =
            by_lane(self, self->system.factors + (1 + d) * self->system.lanes, group);
    real *local = self->local ? self->local + group * self->site_values * LANES : NULL;
    if (local && part == HEAD && pass->input)
        set_local(self, group, local);
    pass->local = local;
    pass->rtol = (real)stage->rtol;
    pass->atol = (real)stage->atol;
    for (int u = 0; u < stage->updates; u++) {
        pass->out[u] = registers_part(self, stage->update[u].out, group, part);
        pass->base[u] = registers_part(self, stage->update[u].base, group, part);
        sum_bind(&pass->sum[u], self, &stage->update[u].sum, group, part);
    }
    for (int e = 0; stage->estimate && e < 2; e++)
        sum_bind(&pass->error[e], self, &stage->error[e], group, part);
}

static void list_stream(Pass *pass, const vec *reg)
{
    for (int s = 0; s < pass->streams; s++)
        if (pass->stream[s] == reg)
            return;
    if (reg)
        pass->stream[pass->streams++] = reg;
}

void pass_list_streams(Pass *pass)
{
    pass->streams = 0;
    list_stream(pass, pass->input);
    for (int u = 0; u < pass->updates; u++) {
        list_stream(pass, pass->base[u]);
        for (int t = 0; t < pass->sum[u].count; t++)
            list_stream(pass, pass->sum[u].reg[t]);
        list_stream(pass, pass->out[u]);
    }
    for (int t = 0; pass->estimate && t < pass->error[0].count; t++)
        list_stream(pass, pass->error[0].reg[t]);
    list_stream(pass, pass->slope);
}

INLINE void sum_unit(const BoundSum *sum, size_t at, const vec *slope, vec total[UNIT])
{
    UNROLLED(e, UNIT)
        total[e] = sum->own * slope[e];
    for (int t = 0; t < sum->count; t++) {
        const vec *term = sum->reg[t] + at, weight = splat(sum->weight[t]);
        UNROLLED(e, UNIT)
            total[e] += weight * term[e];
    }
}

INLINE void estimate_unit(const Pass *pass, size_t at, const vec *slope, vec errors[2])
{
    vec inverse_scale[UNIT], total[UNIT];
    UNROLLED(e, UNIT) {
        const vec size = vec_max(vec_abs(pass->base[0][at + e]), vec_abs(pass->out[0][at + e]));
        inverse_scale[e] = 1 / (pass->atol + pass->rtol * size);
    }
    for (int which = 0; which < 2; which++) {
        vec squares = {0};
        if (!pass->error[which].count)
            continue;
        sum_unit(&pass->error[which], at, slope, total);
        UNROLLED(e, UNIT) {
            const vec scaled = total[e] * inverse_scale[e];
            squares += scaled * scaled;
        }
        errors[which] += squares;
    }
}

/* An update whose number of terms is a constant, so that its weights stay in CPU registers. */
INLINE void update_short(const int terms, const BoundSum *sum, const vec *base, vec step, vec *out,
                         size_t at, size_t count, const vec *slope)
{
    const vec own = splat(sum->own), *term[SHORT_SUM] = {0};
    vec weight[SHORT_SUM] = {0};
    UNROLLED(t, terms) {
        term[t] = sum->reg[t] + at;
        weight[t] = splat(sum->weight[t]);
    }
    for (size_t first = 0; first < count; first += 3) {
        vec total[3];
        UNROLLED(e, 3) {
            total[e] = own * slope[first + e];
            UNROLLED(t, terms)
                total[e] += weight[t] * term[t][first + e];
            if (base)
                total[e] = base[at + first + e] + step * total[e];
        }
        UNROLLED(e, 3)
            out[at + first + e] = total[e];
    }
}

INLINE void update_span(const Pass *pass, int u, size_t at, size_t count, const vec *slope)
{
    const BoundSum *sum = &pass->sum[u];
    const vec *base = pass->base[u], step = pass->step;
    vec *out = pass->out[u];
    UNROLLED(terms, SHORT_SUM + 1)
        if (sum->count == terms) {
            update_short(terms, sum, base, step, out, at, count, slope);
            return;
        }
    for (size_t done = 0; done < count; done += UNIT, at += UNIT) {
        vec total[UNIT];
        sum_unit(sum, at, slope + done, total);
        if (base)
            UNROLLED(e, UNIT)
                total[e] = base[at + e] + step * total[e];
        UNROLLED(e, UNIT)
            out[at + e] = total[e];
    }
}

void pass_apply(const Pass *pass, size_t offset, size_t count, const vec *slope, vec errors[2])
{
    static const vec no_slope[APPLIED];
    for (size_t done = 0; done < count; done += APPLIED) {
        const size_t at = offset + done, span = count - done < APPLIED ? count - done : APPLIED;
        const vec *fresh = slope ? slope + done : no_slope;
        for (int u = 0; u < pass->updates; u++)
            update_span(pass, u, at, span, fresh);
        for (size_t e = 0; pass->estimate && errors && e < span; e += UNIT)
            estimate_unit(pass, at + e, fresh + e, errors);
        for (size_t first = 0; pass->slope && first < span; first += UNIT) {
            vec *kept = pass->slope + at + first;
            UNROLLED(e, UNIT)
                kept[e] = fresh[first + e];
        }
    }
}
