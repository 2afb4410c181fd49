/* Order 3: the three-spin cumulants t, with a trajectory in each lane. docs/method.md has the
 * equations, for diagonal channels only. Their one sum over a fourth site is a matrix product for
 * each pair:
 *
 *   U_k;ij^bmn = sum_l J^b_kl t_lij^bmn
 *
 * Each triple i > j > l is stored once, in that order. The pairs (i, j) are visited in the same
 * order. By then the products of (i, l) and (j, l) are known for all l < j, so the row of triples
 * (i, j, l) is finished and updated at once, while it is in cache. No later product reads it. */
#include "engines.h"
#include "pairs.h"

enum {
    TRIPLE = 27,
    /* From the first to the last of the components that one value of the middle index picks. */
    MIDDLE_SPAN = 21,
    /* Triples by which a row's prefetching runs ahead. */
    AHEAD = 2,
};

typedef struct {
    Pairs pairs;
    vec *operand, *product; /* of one pair, as [m][k][n] */
    vec *first[3];          /* U_i;jl for every triple */
    vec *second[3];         /* U_j;il for the triples of one i */
    vec *third[3];          /* U_l;ij for the triples of one (i, j) */
    vec *source;            /* what t adds to dc/dt */
} Triples;

/* How many pairs and triples the sites before `site` have. */
INLINE size_t pairs_before(size_t site)
{
    return site * (site - 1) / 2;
}

INLINE size_t triples_before(size_t site)
{
    return site * (site - 1) * (site - 2) / 6;
}

INLINE size_t triple_index(int i, int j, int l)
{
    return triples_before(i) + pairs_before(j) + l;
}

/* t_kij^bmn for all k, from where k is the first, second or third of its triple. */
static void gather(const Triples *self, int b, int i, int j, vec strength, const vec *t)
{
    const int sites = self->pairs.product.sites, block = 3 * self->pairs.product.rows;
    for (int k = 0; k < sites; k++) {
        vec *x = self->operand + 3 * k;
        if (k < j) {
            const vec *from = t + TRIPLE * triple_index(i, j, k) + b;
            UNROLLED(e, 9)
                x[e / 3 * block + e % 3] = strength * from[3 * e];
        } else if (k > i) {
            const vec *from = t + TRIPLE * triple_index(k, i, j) + 9 * b;
            UNROLLED(e, 9)
                x[e / 3 * block + e % 3] = strength * from[e];
        } else if (k != i && k != j) {
            const vec *from = t + TRIPLE * triple_index(i, k, j) + 3 * b;
            UNROLLED(e, 9)
                x[e / 3 * block + e % 3] = strength * from[e / 3 * 9 + e % 3];
        } else {
            UNROLLED(e, 9)
                x[e / 3 * block + e % 3] = (vec){0};
        }
    }
}

/* Send U_k;ij to the triple that needs it. With k = i or j, it belongs to the pair itself. */
static void scatter(const Triples *self, int b, int i, int j)
{
    const int sites = self->pairs.product.sites, block = 3 * self->pairs.product.rows;
    for (int k = 0; k < sites; k++) {
        if (k == i || k == j)
            continue;
        vec *to = k < j   ? self->third[b] + UNIT * k
                  : k < i ? self->second[b] + UNIT * (pairs_before(k) + j)
                          : self->first[b] + UNIT * triple_index(k, i, j);
        UNROLLED(e, 9)
            to[e] = self->product[e / 3 * block + 3 * k + e % 3];
    }
    /* The pair is stored as c_ji. */
    const int p = (b + 1) % 3, q = (b + 2) % 3;
    const vec *at_i = self->product + 3 * i, *at_j = self->product + 3 * j;
    vec *source = self->source + UNIT * pair_index(sites, j, i);
    for (int n = 0; n < 3; n++) {
        source[3 * n + p] += 2 * at_i[q * block + n];
        source[3 * n + q] -= 2 * at_i[p * block + n];
        source[3 * p + n] += 2 * at_j[n * block + q];
        source[3 * q + n] -= 2 * at_j[n * block + p];
    }
}

/* Queue where this pair's products go, and what the next pair gathers. */
static void queue_pair(const Triples *self, int b, int i, int j, const vec *t, Prefetch *queue)
{
    queue->next = queue->count = 0;
    for (int k = j + 1; k < i; k++) {
        prefetch_add(queue, self->second[b] + UNIT * (pairs_before(k) + j), UNIT);
        if (k > j + 1)
            prefetch_add(queue, t + TRIPLE * triple_index(i, k, j + 1) + 3 * b, MIDDLE_SPAN);
    }
    for (int k = i + 1; k < self->pairs.product.sites; k++) {
        prefetch_add(queue, self->first[b] + UNIT * triple_index(k, i, j), UNIT);
        if (j + 1 < i)
            prefetch_add(queue, t + TRIPLE * triple_index(k, i, j + 1) + 9 * b, UNIT);
    }
    if (j + 1 < i)
        prefetch_add(queue, t + TRIPLE * triple_index(i, j + 1, 0), TRIPLE * (j + 1));
}

static void multiply(const Triples *self, int b, Prefetch *queue)
{
    const LanesProduct *lower = &self->pairs.product;
    for (int m = 0; m < 3; m++)
        for (int k = 0; k < lower->sites; k += LANES_PANEL)
            packed_multiply_fetching(LANES_PANEL, 0, lower->sites,
                                     lower->packed[b][b] + k * lower->sites, LANES_PANEL,
                                     self->operand + 3 * m * lower->rows,
                                     self->product + 3 * (m * lower->rows + k), queue);
}

/* Add the terms in which site i precesses, halved, to the slope of the triple {i, j, l}, where
 * j > l. t^gnp of (i, j, l) is at t[g * at_i + n * at_j + p * at_l]. */
INLINE void triple_part(const Triples *self, const int at_i, const int at_j, const int at_l, int i,
                        int j, int l, vec strength, const vec *c, const vec *t,
                        vec *const products[3], size_t product_index, vec *restrict slope)
{
    const LanesProduct *lower = &self->pairs.product;
    const int sites = lower->sites, axes = self->pairs.lanes.registers.spec.axes;
    const vec *a_i = lower->site[i].a, *a_j = lower->site[j].a, *a_l = lower->site[l].a;
    /* A larger stride is a later site, and a pair is stored from its earlier one. */
    const vec *c_ij = c + UNIT * (at_i > at_j ? pair_index(sites, j, i) : pair_index(sites, i, j));
    const vec *c_il = c + UNIT * (at_i > at_l ? pair_index(sites, l, i) : pair_index(sites, i, l));
    const vec *c_lj = c + UNIT * pair_index(sites, l, j);
#define C_IJ(g, n) c_ij[at_i > at_j ? 3 * (n) + (g) : 3 * (g) + (n)]
#define C_IL(g, p) c_il[at_i > at_l ? 3 * (p) + (g) : 3 * (g) + (p)]
#define C_JL(n, p) c_lj[3 * (p) + (n)]
#define AT(g, n, p) ((g) * at_i + (n) * at_j + (p) * at_l)
    UNROLLED(b, 3) {
        const int ahead = (b + 1) % 3, behind = (b + 2) % 3;
        vec field = lower->site[i].field[b];
        if (!COUPLED(axes, b)) {
            UNROLLED(e, 9) {
                slope[AT(ahead, e / 3, e % 3)] += field * t[AT(behind, e / 3, e % 3)];
                slope[AT(behind, e / 3, e % 3)] -= field * t[AT(ahead, e / 3, e % 3)];
            }
            continue;
        }
        const vec j_ij = strength * lanes_coupling(lower, b, b, i, j);
        const vec j_il = strength * lanes_coupling(lower, b, b, i, l);
        const vec from_j = j_ij * a_j[b], from_l = j_il * a_l[b];
        const vec *u = products[b] + UNIT * product_index;
        const vec *g_ij = lanes_product_at(lower, b, i, j, 0),
                  *g_il = lanes_product_at(lower, b, i, l, 0);
        vec with_j[3], with_l[3];
        field -= from_j + from_l;
        UNROLLED(n, 3) {
            with_j[n] = g_ij[n] - j_il * C_JL(n, b) - from_j * a_j[n];
            with_l[n] = g_il[n] - j_ij * C_JL(b, n) - from_l * a_l[n];
        }
        with_j[b] += j_ij;
        with_l[b] += j_il;
        UNROLLED(side, 2) {
            const int g = side ? ahead : behind, m = side ? behind : ahead;
            const vec moment = j_ij * C_IJ(g, b) + j_il * C_IL(g, b) + (from_j + from_l) * a_i[g];
            vec over_j[3], over_l[3];
            UNROLLED(n, 3) {
                over_j[n] = j_ij * (t[AT(g, b, n)] + a_i[g] * C_JL(b, n));
                over_l[n] = j_il * (t[AT(g, n, b)] + a_i[g] * C_JL(n, b));
            }
            UNROLLED(n, 3)
                UNROLLED(p, 3) {
                    const vec term = field * t[AT(g, n, p)] + a_i[g] * u[3 * n + p] +
                                     C_IJ(g, n) * with_l[p] + C_IL(g, p) * with_j[n] -
                                     moment * C_JL(n, p) - a_j[n] * over_j[p] - a_l[p] * over_l[n];
                    slope[AT(m, n, p)] += side ? -term : term;
                }
        }
    }
#undef C_IJ
#undef C_IL
#undef C_JL
#undef AT
}

/* A third of the triple that is AHEAD of this one, in every register. */
INLINE void prefetch_third(const Pass *body, size_t at, int third)
{
    for (int s = 0; s < body->streams; s++)
        prefetch_vectors(body->stream[s] + at + AHEAD * TRIPLE + third * UNIT, UNIT);
}

static void advance_row(const Triples *self, const Pass *body, int i, int j, vec errors[2])
{
    const real *decoherence = self->pairs.lanes.registers.decoherence;
    const vec *c = body->input, strength = body->strength;
    for (int l = 0; l < j; l++) {
        const size_t index = triple_index(i, j, l), at = self->pairs.size + TRIPLE * index;
        const vec *t = body->input + at;
        vec slope[TRIPLE] = {0};
        prefetch_third(body, at, 0);
        triple_part(self, 9, 3, 1, i, j, l, strength, c, t, self->first, index, slope);
        prefetch_third(body, at, 1);
        triple_part(self, 3, 9, 1, j, i, l, strength, c, t, self->second, pairs_before(j) + l,
                    slope);
        prefetch_third(body, at, 2);
        triple_part(self, 1, 9, 3, l, i, j, strength, c, t, self->third, l, slope);
        EACH_COUPLED(self->pairs.lanes.registers.spec.axes, b)
            prefetch_vectors(self->first[b] + UNIT * (index + AHEAD), UNIT);
        UNROLLED(e, TRIPLE)
            slope[e] *= 2;
        for (int e = 0; decoherence && e < TRIPLE; e++)
            slope[e] -= t[e] * (decoherence[3 * i + e / 9] + decoherence[3 * j + e / 3 % 3] +
                                decoherence[3 * l + e % 3]);
        pass_apply(body, at, TRIPLE, slope, errors);
    }
}

static const vec *advance_triples(const Pairs *pairs, const Pass *body, vec errors[2])
{
    const Triples *self = (const Triples *)pairs;
    for (size_t e = 0; e < pairs->size; e++)
        self->source[e] = (vec){0};
    for (int i = 1; i < pairs->product.sites; i++)
        for (int j = 0; j < i; j++) {
            EACH_COUPLED(pairs->lanes.registers.spec.axes, b) {
                gather(self, b, i, j, body->strength, body->input + pairs->size);
                Prefetch queue;
                queue_pair(self, b, i, j, body->input + pairs->size, &queue);
                multiply(self, b, &queue);
                scatter(self, b, i, j);
            }
            advance_row(self, body, i, j, errors);
        }
    return self->source;
}

static void rotate(System *system, int reg, int lane, const double *matrices, const int *choice)
{
    const Pairs *pairs = (Pairs *)system;
    const Registers *registers = &pairs->lanes.registers;
    const Rotation rotation = rotation_of(&registers->spec, matrices, choice);
    real *t = lane_state(registers, reg, lane) + (registers->head + pairs->size) * LANES;
    pairs_rotate(system, reg, lane, matrices, choice);
    for (int i = 0; i < rotation.sites; i++)
        for (int j = 0; j < i; j++)
            for (int l = 0; l < j; l++, t += TRIPLE * LANES) {
                rotate_index(&rotation, l, t, LANES, TRIPLE, 1);
                rotate_index(&rotation, j, t, LANES, TRIPLE, 3);
                rotate_index(&rotation, i, t, LANES, TRIPLE, 9);
            }
}

size_t VARIANT(order3_lanes)(const Spec *spec, void *memory)
{
    Arena arena = {memory, 0};
    Triples measured = {0}, *placed = TAKE(&arena, Triples, 1), *self = placed ? placed : &measured;
    const int sites = spec->sites;
    pairs_reserve(&self->pairs, spec, TRIPLE * triples_before(sites), &arena);
    self->pairs.advance_rest = advance_triples;
    self->pairs.lanes.registers.system.rotate_sites = rotate;
    self->operand = TAKE(&arena, vec, UNIT * self->pairs.product.rows);
    self->product = TAKE(&arena, vec, UNIT * self->pairs.product.rows);
    EACH_COUPLED(spec->axes, b) {
        self->first[b] = TAKE(&arena, vec, UNIT * triples_before(sites));
        self->second[b] = TAKE(&arena, vec, UNIT * pairs_before(sites));
        self->third[b] = TAKE(&arena, vec, UNIT * sites);
    }
    self->source = TAKE(&arena, vec, self->pairs.size);
    return arena.used;
}
