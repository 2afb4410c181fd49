/* Order 2 for a few spins, where a row of pairs would not fill a vector: a trajectory in each
 * lane, and each pair i < j stored once. */
#include "engines.h"
#include "lanes.h"
#include "packed.h"

/* Rows of J in a panel. Few, because N is small and the last panel is padded. */
enum { PANEL = 4 };

typedef struct {
    Lanes lanes;
    int rows; /* N, padded to whole panels */
    real *packed[3];
    vec *product[3]; /* G_ij^bn at [b][(j * rows + i) * 3 + n] */
    vec *column;     /* c_kj^bn at [3 k + n], for one j and b */
    vec *slope;      /* of a head, or of one row of pairs */
    Site *sites;
} Small;

INLINE size_t pair_index(int sites, int i, int j)
{
    return (size_t)i * (2 * sites - i - 1) / 2 + j - i - 1;
}

static void multiply(const Small *self, int b, const vec *a, const vec *c)
{
    const int sites = self->lanes.registers.spec.sites;
    vec *column = self->column;
    for (int j = 0; j < sites; j++) {
        for (int k = 0; k < j; k++)
            UNROLLED(n, 3) column[3 * k + n] = c[UNIT * pair_index(sites, k, j) + 3 * b + n];
        UNROLLED(n, 3) column[3 * j + n] = (vec){0};
        for (int k = j + 1; k < sites; k++)
            UNROLLED(n, 3) column[3 * k + n] = c[UNIT * pair_index(sites, j, k) + 3 * n + b];
        for (int i = 0; i < sites; i += PANEL)
            packed_multiply(PANEL, 3, sites, self->packed[b] + i * sites, PANEL, column,
                            self->product[b] + (j * self->rows + i) * 3);
    }
    for (int i = 0; i < sites; i += PANEL)
        packed_multiply(PANEL, 1, sites, self->packed[b] + i * sites, PANEL, a + b, column + 3 * i);
    for (int i = 0; i < sites; i++)
        self->sites[i].field[b] += column[3 * i];
}

INLINE void evaluate_pairs(const int axes, const Small *self, const Pass *pass, vec sums[UNIT],
                           vec errors[2])
{
    const int sites = self->lanes.registers.spec.sites, rows = self->rows;
    size_t at = 0;
    for (int i = 0; i < sites - 1; i++) {
        const size_t count = UNIT * (sites - 1 - i);
        for (int j = i + 1; j < sites; j++) {
            const size_t e = UNIT * (j - i - 1);
            const vec *forward[3], *backward[3];
            vec coupling[3];
            UNROLLED(b, 3) if (COUPLED(axes, b)) {
                coupling[b] = splat(self->packed[b][(i / PANEL * sites + j) * PANEL + i % PANEL]);
                forward[b] = self->product[b] + (j * rows + i) * 3;
                backward[b] = self->product[b] + (i * rows + j) * 3;
            }
            pair_slope(axes, self->sites + i, self->sites + j, coupling, forward, backward,
                       pass->input + at + e, self->slope + e);
        }
        vec row[UNIT] = {0};
        for (size_t e = 0; e < count; e += UNIT)
            UNROLLED(u, UNIT) row[u] += self->slope[e + u];
        UNROLLED(e, 6) {
            const int m = MOMENT_ROW[e], n = MOMENT_COLUMN[e];
            sums[e] += row[3 * m + n] + row[3 * n + m];
        }
        pass_apply(pass, at, count, self->slope, errors);
        at += count;
    }
}

static void evaluate_sites(const Small *self, const Pass *pass, vec errors[2])
{
    const Spec *spec = &self->lanes.registers.spec;
    for (size_t e = 3 * spec->sites; e < self->lanes.spins; e++)
        self->slope[e] = (vec){0};
    for (int i = 0; i < spec->sites; i++) {
        vec *slope = self->slope + 3 * i;
        site_slope(self->sites + i, slope);
        EACH_COUPLED(spec->axes, b) {
            const vec *own = self->product[b] + (i * self->rows + i) * 3;
            slope[(b + 1) % 3] += 2 * own[(b + 2) % 3];
            slope[(b + 2) % 3] -= 2 * own[(b + 1) % 3];
        }
    }
    pass_apply(pass, 0, self->lanes.spins, self->slope, errors);
}

static void evaluate(Small *self, const Pass *head, const Pass *body)
{
    const Spec *spec = &self->lanes.registers.spec;
    vec sums[UNIT] = {0}, errors[2] = {0};
    for (int i = 0; i < spec->sites; i++)
        UNROLLED(b, 3) {
            self->sites[i].a[b] = head->input[3 * i + b];
            self->sites[i].field[b] = splat(self->lanes.field[3 * i + b]);
        }
    EACH_COUPLED(spec->axes, b) multiply(self, b, head->input, body->input);
    WITH_CONSTANT_AXES(spec->axes, evaluate_pairs, self, body, sums, errors)
    evaluate_sites(self, head, errors);
    pass_apply(head, self->lanes.spins, UNIT, sums, NULL);
    if (head->estimate)
        lanes_report_errors(&self->lanes, 0, errors);
}

static void advance(System *system, const Stage *stage)
{
    Small *self = (Small *)system;
    const Registers *registers = &self->lanes.registers;
    const unsigned mode = subnormals_flush();
    Pass head, body;
    pass_bind(&head, registers, stage, 0, HEAD);
    pass_bind(&body, registers, stage, 0, BODY);
    if (head.input) {
        evaluate(self, &head, &body);
    } else {
        pass_apply(&head, 0, registers->head, NULL, NULL);
        pass_apply(&body, 0, registers->body, NULL, NULL);
    }
    subnormals_restore(mode);
}

size_t VARIANT(order2_lanes)(const Spec *spec, void *memory)
{
    Arena arena = {memory, 0};
    Small measured = {0}, *placed = TAKE(&arena, Small, 1), *self = placed ? placed : &measured;
    const size_t sites = spec->sites, body = UNIT * (sites * (sites - 1) / 2);
    lanes_reserve(&self->lanes, spec, 1, body, &arena);
    self->lanes.registers.system.advance = advance;
    self->lanes.registers.system.unknowns = 3.0 * sites + body;
    self->rows = ceil_div(spec->sites, PANEL) * PANEL;
    packed_reserve(self->packed, spec, PANEL, &arena);
    EACH_COUPLED(spec->axes, b) self->product[b] = TAKE(&arena, vec, 3 * sites * self->rows);
    self->column = TAKE(&arena, vec, 3 * self->rows);
    self->slope = TAKE(&arena, vec, UNIT * sites);
    self->sites = TAKE(&arena, Site, sites);
    return arena.used;
}
