/* Order 1 on clusters of any size, with a trajectory in each lane. Each cluster evolves exactly in
 * the mean field of the others: as two state vectors, or with decoherence as its Pauli strings.
 *
 * A head has the clusters one after another, and is all of the state. So is a phase point. */
#include "engines.h"
#include "lanes_product.h"
#include "pauli_strings.h"
#include "state_vectors.h"

#include <string.h>

/* Sets of axes. */
enum { ALONG_Z = 4, EVERY_AXIS = 7 };

typedef struct {
    Lanes lanes;
    LanesProduct product;
    int has_vectors;
    vec *spin;     /* a_i^m of the state last evaluated or observed, (N, 3) */
    vec *slope;    /* of a cluster, after what is left of a unit from those before */
    vec *diagonal; /* work space */
    vec *inside;   /* <s^m s^n> of each two sites of a cluster, from the state last observed */
    int knows_inside;
} Batch;

/* One cluster, on the way through all. */
typedef struct {
    int index, sites;
    const int *site;
    size_t first, levels; /* rows of the generators */
} Cursor;

static Cursor next_cluster(const Batch *self, Cursor last)
{
    const Clusters *clusters = &self->lanes.registers.spec.clusters;
    Cursor next = {.index = last.index + 1, .first = last.first + last.levels};
    if (next.index < clusters->count) {
        next.site = clusters->site + clusters->start[next.index];
        next.sites = clusters->start[next.index + 1] - clusters->start[next.index];
        next.levels = (size_t)1 << (self->has_vectors ? 1 : 2) * next.sites;
    }
    return next;
}

#define EACH_CLUSTER(self, c)                                                                      \
    for (Cursor c = next_cluster(self, (Cursor){.index = -1}); c.sites; c = next_cluster(self, c))

/* Vectors of a head that so many levels or strings take. */
INLINE size_t length_of(const Batch *self, size_t levels)
{
    return self->has_vectors ? LEVEL * levels : levels;
}

/* Only along the set of `axes`. */
static void measure_spins(const Batch *self, const vec *state, int axes)
{
    EACH_CLUSTER(self, c) {
        const vec *x = state + length_of(self, c.first);
        vec a[MAX_CLUSTER][3]; /* from the last site */
        if (self->has_vectors && axes & ~ALONG_Z)
            vectors_transverse(c.sites, (const Level *)x, a);
        if (self->has_vectors && axes & ALONG_Z)
            vectors_longitudinal(c.sites, (const Level *)x, a, self->diagonal);
        for (int s = 0; s < c.sites; s++)
            EACH_COUPLED(axes, m)
                self->spin[3 * c.site[s] + m] =
                    self->has_vectors ? a[c.sites - 1 - s][m] : x[(1 + m) * digit_of(c.sites, s)];
    }
}

static void evaluate(const Lanes *lanes, const Pass *head, const Pass *body, vec errors[2])
{
    const Batch *self = (const Batch *)lanes;
    const Registers *registers = &lanes->registers;
    const Clusters *clusters = &registers->spec.clusters;
    Pass of_spins = *head;
    size_t done = 0, waiting = 0;
    (void)body;
    of_spins.input = self->spin;
    measure_spins(self, head->input, registers->spec.axes);
    lanes_product_sites(&self->product, registers, &of_spins);
    EACH_CLUSTER(self, c) {
        const vec *x = head->input + length_of(self, c.first);
        vec field[MAX_CLUSTER][3], *slope = self->slope + waiting;
        for (int s = 0; s < c.sites; s++)
            for (int m = 0; m < 3; m++)
                field[s][m] = self->product.site[c.site[s]].field[m] -
                              head->strength *
                                  strings_product(&clusters->inside, 3 * c.site[s] + m, self->spin);
        if (self->has_vectors)
            vectors_slope(c.sites, (const vec(*)[3])field, clusters->generator, c.first,
                          head->strength, (const Level *)x, (Level *)slope, self->diagonal);
        else
            strings_slope(c.sites, (const vec(*)[3])field, clusters->generator, c.first,
                          head->strength, x, slope);
        waiting += length_of(self, c.levels);
        const size_t whole = waiting - waiting % UNIT;
        pass_apply(head, done, whole, self->slope, errors);
        done += whole;
        waiting -= whole;
        for (size_t e = 0; e < waiting; e++)
            self->slope[e] = self->slope[whole + e];
    }
    memset(self->slope + waiting, 0, UNIT * sizeof(vec));
    pass_apply(head, done, registers->head - done, self->slope, errors);
}

static void advance(System *system, const Stage *stage)
{
    lanes_advance((Lanes *)system, stage, evaluate);
}

static void load(System *system, int reg, int lane, const double *point)
{
    const Batch *self = (Batch *)system;
    const Registers *registers = &self->lanes.registers;
    const size_t length = length_of(self, registers->spec.clusters.levels);
    for (size_t e = 0; e < registers->head; e++)
        registers->reg[reg][e][lane] = e < length ? (real)point[e] : 0;
}

static void rotate_sites(System *system, int reg, int lane, const double *matrices,
                         const int *choice)
{
    const Batch *self = (Batch *)system;
    EACH_CLUSTER(self, c) {
        real *x = lane_state(&self->lanes.registers, reg, lane) + length_of(self, c.first) * LANES;
        for (int s = c.sites - 1; s >= 0; s--) {
            const double *matrix = matrices + (choice ? 9 * choice[c.site[s]] : 0);
            double quaternion[4];
            quaternion_of(matrix, quaternion);
            if (self->has_vectors)
                vectors_rotate(c.sites, s, x, quaternion);
            else
                strings_rotate(c.sites, s, x, matrix);
        }
    }
}

/* The largest |a_i^m| that was measured along these axes, or NaN. */
static void report_peak(const Batch *self, int axes)
{
    vec peak = {0}, total = {0};
    for (size_t i = 0; i < (size_t)self->product.sites; i++)
        EACH_COUPLED(axes, m) {
            peak = vec_max(vec_abs(self->spin[3 * i + m]), peak);
            total += self->spin[3 * i + m];
        }
    for (int l = 0; l < LANES; l++)
        self->lanes.registers.system.peak[l] = isnan(total[l]) ? NAN : peak[l];
}

static void report_moments(Batch *self)
{
    Registers *registers = &self->lanes.registers;
    vec_sum totals[9] = {0};
    measure_spins(self, self->lanes.observed, EVERY_AXIS);
    EACH_CLUSTER(self, c) {
        const vec *x = self->lanes.observed + length_of(self, c.first);
        vec spin[3] = {0}, sums[6] = {0};
        for (int s = 0; s < c.sites; s++)
            UNROLLED(m, 3)
                spin[m] += self->spin[3 * c.site[s] + m];
        if (self->has_vectors)
            vectors_moments(c.sites, (const Level *)x, sums);
        else
            strings_moments(c.sites, x, sums);
        for (int m = 0; m < 3; m++)
            sum_add(&totals[m], spin[m]);
        for (int e = 0; e < 6; e++)
            sum_add(&totals[3 + e], spin[MOMENT_ROW[e]] * spin[MOMENT_COLUMN[e]] - sums[e]);
    }
    /* Of the product of the total spins, each cluster's own part gives way to its true moments. */
    for (int l = 0; l < LANES; l++) {
        static const double uncorrelated[6];
        double total[9];
        for (int e = 0; e < 9; e++)
            total[e] = totals[e][l];
        registers_report(registers, l, total, total + 3, uncorrelated);
    }
}

static void observe(System *system, const Blend *blend, const char *wanted)
{
    Batch *self = (Batch *)system;
    const Registers *registers = &self->lanes.registers;
    const unsigned mode = subnormals_flush();
    (void)wanted;
    if (blend->count) {
        registers_blend(registers, blend, 0, HEAD, 0, registers->head, self->lanes.observed);
        report_moments(self);
    } else {
        /* A cluster evolves linearly, and only too long a step makes it grow. a^z shows that. */
        measure_spins(self, registers->reg[blend->base], ALONG_Z);
        memset(system->moments, 0, MOMENTS * LANES * sizeof(double));
    }
    report_peak(self, blend->count ? EVERY_AXIS : ALONG_Z);
    self->knows_inside = 0;
    subnormals_restore(mode);
}

static void add_sites(System *system, int lane, double weight, double *sums)
{
    const Batch *self = (Batch *)system;
    for (size_t e = 0; e < 3 * (size_t)self->product.sites; e++)
        sums[e] += weight * self->spin[e][lane];
}

/* All lanes at once, for the first that asks. */
static void measure_inside(Batch *self)
{
    vec *out = self->inside;
    EACH_CLUSTER(self, c) {
        const vec *x = self->lanes.observed + length_of(self, c.first);
        for (int s = 0; s < c.sites; s++)
            for (int t = s + 1; t < c.sites; t++, out += 9)
                if (self->has_vectors)
                    vectors_pair((const Level *)x, (int)c.levels, 1 << (c.sites - 1 - s),
                                 1 << (c.sites - 1 - t), out);
                else
                    strings_pair(c.sites, x, s, t, out);
    }
    self->knows_inside = 1;
}

static void add_pairs(System *system, const Blend *blend, int lane, double weight, double *sums)
{
    Batch *self = (Batch *)system;
    const size_t sites = self->product.sites;
    const vec *inside = self->inside, *a = self->spin;
    (void)blend;
    if (!self->knows_inside)
        measure_inside(self);
    EACH_CLUSTER(self, c)
        for (int s = 0; s < c.sites; s++)
            for (size_t i = c.site[s], j = i + 1, t = s + 1; j < sites; j++) {
                const int is_inside = t < (size_t)c.sites && j == (size_t)c.site[t];
                double *pair = sums + (i * sites + j) * 9;
                UNROLLED(e, 9)
                    pair[e] += weight * (is_inside ? inside[e][lane]
                                                   : (double)a[3 * i + e / 3][lane] *
                                                         a[3 * j + e % 3][lane]);
                t += is_inside;
                inside += 9 * is_inside;
            }
}

static void read_inner(System *system, const Blend *blend, int lane, double *moments)
{
    Batch *self = (Batch *)system;
    const vec *inside = self->inside;
    (void)blend;
    if (!self->knows_inside)
        measure_inside(self);
    EACH_CLUSTER(self, c)
        for (int e = 0; e < 9 * c.sites * (c.sites - 1) / 2; e++)
            *moments++ = (*inside++)[lane];
}

static size_t reserve(const Spec *spec, void *memory, int has_vectors)
{
    Arena arena = {memory, 0};
    Batch measured = {0}, *placed = TAKE(&arena, Batch, 1), *self = placed ? placed : &measured;
    const Clusters *clusters = &spec->clusters;
    self->has_vectors = has_vectors;
    const size_t length = length_of(self, clusters->levels);
    const size_t most_levels = (size_t)1 << (has_vectors ? 1 : 2) * clusters->largest;
    self->lanes.registers = (Registers){.system = {.lanes = LANES,
                                                   .unknowns = (double)length,
                                                   .load = load,
                                                   .rotate_sites = rotate_sites,
                                                   .advance = advance,
                                                   .copy_lane = lanes_copy,
                                                   .observe = observe,
                                                   .add_sites = add_sites,
                                                   .add_pairs = add_pairs,
                                                   .read_inner = read_inner},
                                        .spec = *spec,
                                        .groups = 1,
                                        .head = (length + UNIT - 1) / UNIT * UNIT,
                                        .site_stride = 3,
                                        .axis_stride = 1,
                                        .site_values = 3 * (size_t)spec->sites};
    registers_reserve(&self->lanes.registers, &arena);
    lanes_product_reserve(&self->product, spec, 0, &arena);
    self->lanes.observed = TAKE(&arena, vec, self->lanes.registers.head);
    self->spin = TAKE(&arena, vec, 3 * (size_t)spec->sites);
    self->slope = TAKE(&arena, vec, length_of(self, most_levels) + 2 * UNIT);
    self->diagonal = TAKE(&arena, vec, most_levels);
    self->inside = TAKE(&arena, vec, (size_t)9 * spec->sites * (clusters->largest - 1) / 2);
    return arena.used;
}

size_t VARIANT(order1_cluster_vectors)(const Spec *spec, void *memory)
{
    return reserve(spec, memory, 1);
}

size_t VARIANT(order1_cluster_strings)(const Spec *spec, void *memory)
{
    return reserve(spec, memory, 0);
}
