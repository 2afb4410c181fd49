/* Order 2 on clusters of two sites. After the products, one pass over the tiles evaluates the
 * derivative, applies the stage's updates and prepares the next products. */
#include "cluster_tiles.h"
#include "engines.h"
#include "packed.h"
#include "sparse.h"

#include <string.h>

/* Registers up to this size stay near enough that prefetching them only costs time. */
enum { CACHED_BYTES = 1 << 20 };

/* Three columns of G, for all channels. */
static void multiply_columns(const ClusterTiles *self, int triple)
{
    const Spec *spec = &self->registers.spec;
    const int sites = spec->sites;
    const unsigned mode = subnormals_flush();
    EACH_CHANNEL(spec, channel) {
        const vec *x = self->operand[channel->column] + triple * self->shape.panel_stride;
        vec *y = self->driving[channel->row] + triple * self->shape.panel_stride;
        const real *j = self->packed[channel->row][channel->column];
        if (!j)
            sparse_multiply(3, 0, &spec->coupling[channel->coupling], 0, sites, x, 3, channel->adds,
                            0, y, 3);
        for (size_t i = 0; j && i < (size_t)sites; i += TILE_ROWS)
            if (sites - i > TILE_ROWS / 2)
                packed_multiply(TILE_ROWS, 3, sites, j + i * sites, TILE_ROWS, x, channel->adds,
                                y + 3 * i);
            else
                packed_multiply(TILE_ROWS / 2, 3, sites, j + i * sites, TILE_ROWS, x, channel->adds,
                                y + 3 * i);
    }
    subnormals_restore(mode);
}

static void multiply(const ClusterTiles *self)
{
    const Spec *spec = &self->registers.spec;
    if (all_products(spec, PRODUCT_PACKED) || all_products(spec, PRODUCT_SPARSE))
        SHARE_OUT(spec->threads, triple, ceil_div(self->shape.columns, 3),
                  multiply_columns(self, triple));
    else
        EACH_CHANNEL(spec, channel)
            product_apply(&self->product, spec, channel, &self->shape,
                          self->operand[channel->column], self->driving[channel->row]);
}

/* A cluster's a, which also goes into the operands' last column. */
static void read_strings(const ClusterTiles *self, const Pass *head, int i)
{
    Cluster *cluster = self->row + i;
    const vec *a = head->input + i / self->width * PANEL_HEAD;
    cluster->a[0] = splat(1);
    for (int alpha = 1; alpha < STRINGS; alpha++)
        cluster->a[alpha] = of_cluster(self, a + alpha, i);
    for (int b = 0; b < 6; b++)
        if (COUPLED(self->terms.axes, b % 3))
            self->operand[b % 3][product_index(self, self->site[i][b / 3], self->panels)] =
                cluster->a[spin_string(b)];
}

/* The rest of a Cluster, once the products are known. */
static void set_rates(const ClusterTiles *self, const Pass *head, int i, vec squares)
{
    const Registers *registers = &self->registers;
    const Damping *damping = &registers->spec.damping;
    Cluster *cluster = self->row + i;
    for (int e = 0; e < 9; e++)
        cluster->inside[e] = 2 * head->strength * self->inside[i][e];
    for (int b = 0; b < 6; b++) {
        const int s = b / 3, m = b % 3, e = 3 * self->site[i][s] + m;
        vec field = pass_field(registers, head, e);
        if (COUPLED(self->terms.axes, m))
            field += head->strength *
                     self->driving[m][product_index(self, self->site[i][s], self->panels)];
        field *= 2;
        for (int n = 0; n < 3; n++)
            field -=
                cluster->inside[s ? 3 * n + m : 3 * m + n] * cluster->a[spin_string(3 * !s + n)];
        cluster->field[b] = field;
        if (registers->decoherence) {
            cluster->decay[b] = splat(registers->decoherence[e]);
            cluster->drift[s] = splat(registers->decoherence[registers->site_values + e - m + 2]);
        }
    }
    if (damping->rates)
        cluster->damping = damping_rate(splat((real)damping->rates[i]), head->strength,
                                        of_cluster(self, &squares, i));
}

/* Copy `count` vectors of a cluster into its lane of its panel's. */
static void set_lane(const ClusterTiles *self, int i, const vec *from, int count, vec *to)
{
    for (int e = 0; e < count; e++)
        if (self->width > 1)
            to[e][i % LANES] = from[e][0];
        else
            to[e] = from[e];
}

/* da_I/dt. G_II has nothing from I's own sites, since c_II = 0. */
static void evaluate_strings(const ClusterTiles *self, vec strength, int i)
{
    const Cluster *cluster = self->row + i;
    vec sum[STRINGS] = {0};
    turn_locally(&self->terms, cluster, cluster->field, cluster->a, sum);
    UNROLLED(b, 6)
        if (COUPLED(self->terms.axes, b % 3)) {
            const vec *g =
                self->driving[b % 3] + product_index(self, self->site[i][b / 3], i / self->width);
            vec own[SIDE];
            for (int e = 0; e < SIDE; e++)
                own[e] = of_cluster(self, g + self->offset[1 + e], i);
            turn(spin_string(b), 2 * strength, own, 1, sum);
        }
    set_lane(self, i, sum, STRINGS, self->slope + i / self->width * PANEL_HEAD);
}

static void prepare_panel(const ClusterTiles *self, const Pass *head, int panel)
{
    const vec squares =
        self->registers.spec.damping.rates ? cluster_squares(self, panel) : (vec){0};
    for (int i = panel * self->width; i < panel * self->width + panel_rows(self, panel); i++) {
        set_rates(self, head, i, squares);
        evaluate_strings(self, head->strength, i);
        if (self->width > 1)
            set_lane(self, i, (const vec *)(self->row + i), sizeof(Cluster) / sizeof(vec),
                     (vec *)(self->column + panel));
    }
}

/* G_KI of a tile with the K in the lanes, as [I][b][beta]. */
typedef vec Mirrored[LANES][6][STRINGS];

static void fetch_mirrored(const ClusterTiles *self, int row, int column, Mirrored out)
{
    EACH_COUPLED(self->terms.axes, m)
        for (int t = 0; t < 2; t++) {
            const vec *from[LANES];
            UNROLLED(l, LANES)
                from[l] =
                    self->driving[m] + product_index(self, self->site[column * LANES + l][t], row);
            for (int beta = 1; beta < STRINGS; beta++) {
                vec block[LANES];
                UNROLLED(l, LANES)
                    block[l] = from[l][self->offset[beta]];
                transpose(block, 1, &out[0][3 * t + m][beta], 6 * STRINGS);
            }
        }
}

static Driving driving_of(const ClusterTiles *self, int i, int panel)
{
    Driving g = {.offset = self->offset};
    UNROLLED(b, 6)
        if (COUPLED(self->terms.axes, b % 3))
            g.row[b] = self->driving[b % 3] + product_index(self, self->site[i][b / 3], panel);
    return g;
}

/* J^bd of a block times a factor, for the channels that there are. */
static void fetch_coupling(const ClusterTiles *self, int i, int panel, vec factor, vec out[36])
{
    const size_t length = (size_t)self->panels * self->width;
    EACH_CHANNEL(&self->registers.spec, channel)
        UNROLLED(e, 4) {
            const real *j = self->between[channel->coupling] + panel * self->width +
                            (2 * self->site[i][e / 2] + e % 2) * length;
            out[6 * (e / 2 * 3 + channel->row) + e % 2 * 3 + channel->column] =
                factor * (self->width > 1 ? *(const vec *)j : splat(*j));
        }
}

static __attribute__((noinline)) void evaluate_block(const Terms *terms, const Cluster *i,
                                                     const Cluster *k, const vec *coupling,
                                                     const Driving g[2], vec strength, const vec *c,
                                                     vec *slope, const Ahead *ahead)
{
    const vec rate = i->damping + k->damping;
    cluster_half(0, terms, i, k, coupling, &g[0], 2 * strength, rate, c, slope, ahead);
    cluster_half(1, terms, k, i, coupling, &g[1], 2 * strength, rate, c, slope, ahead);
}

/* The whole block has been damped. Give back what P spares, for each two of its sites. */
static void spare_block(const Spared *spared, vec rate, const vec coupling[36], const vec *c,
                        vec *slope)
{
    for (int pair = 0; pair < 4; pair++) {
        const int s = pair / 2, t = pair % 2, down = s ? SIDE : 4 * SIDE, across = t ? 1 : 4;
        const size_t first = block_index(spin_string(3 * s), spin_string(3 * t));
        const vec *j = coupling + 18 * s + 3 * t;
        const int count = spared->diagonal ? 3 : 9;
        vec between[9], x[9], part[9];
        int at[9];
        for (int e = 0; e < count; e++) {
            const int m = spared->diagonal ? e : e / 3, n = e % 3;
            at[e] = (int)first + m * down + n * across;
            between[e] = j[6 * m + n];
            x[e] = c[at[e]];
        }
        if (spared->diagonal)
            spared_diagonal(spared, between, x, part);
        else
            spared_part(spared, between, x, part);
        for (int e = 0; e < count; e++)
            slope[at[e]] += rate * part[e];
    }
}

/* Keep c_II = 0 in a tile on the diagonal. */
static void clear_lane(vec *slope, int lane)
{
    vec_bits kept = ~(vec_bits){0};
    kept[lane] = 0;
    for (int e = 0; e < BLOCK; e++)
        slope[e] = (vec)((vec_bits)slope[e] & kept);
}

INLINE void add_site_sums(const vec *slope, vec total[UNIT])
{
    UNROLLED(b, 6)
        UNROLLED(d, 6)
            total[b % 3 * 3 + d % 3] += slope[block_index(spin_string(b), spin_string(d))];
}

/* `mirrored` is NULL if the width is 1. Entries of `coupling` without a channel stay zero. */
static void slope_of_block(const ClusterTiles *self, const Pass *pass, int i, int column,
                           size_t block, const vec (*mirrored)[STRINGS], vec coupling[36],
                           vec *slope)
{
    static const size_t in_order[STRINGS] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    const vec *c = pass->input + block * BLOCK;
    const int is_coupled = self->is_coupled[block];
    const int is_large = self->registers.body * sizeof(vec) > CACHED_BYTES;
    const Ahead ahead = {is_large ? pass->streams : 0, pass->stream, (block + 1) * BLOCK};
    Driving g[2] = {driving_of(self, i, column), {.offset = in_order}};
    for (int b = 0; mirrored && b < 6; b++)
        g[1].row[b] = mirrored[b];
    if (!mirrored)
        g[1] = driving_of(self, column, i);
    if (is_coupled)
        fetch_coupling(self, i, column, 2 * pass->strength, coupling);
    evaluate_block(&self->terms, self->row + i, self->column + column, is_coupled ? coupling : NULL,
                   g, pass->strength, c, slope, &ahead);
    if (self->registers.spec.damping.rates && (is_coupled || self->spared.conserved)) {
        fetch_coupling(self, i, column, splat(1), coupling);
        spare_block(&self->spared, self->row[i].damping + self->column[column].damping, coupling, c,
                    slope);
    }
}

static void advance_row(const ClusterTiles *self, const Pass *pass, int row)
{
    const unsigned mode = subnormals_flush();
    RowTotals *totals = self->totals + row;
    Mirrored mirrored;
    vec slope[BLOCK], coupling[36] = {0};
    memset(totals, 0, sizeof *totals);
    for (int column = 0; column < row_tiles(self, row); column++) {
        const real share = row == column ? (real)0.5 : 1;
        vec total[UNIT] = {0}, squares[2] = {0};
        if (pass->input && self->width > 1)
            fetch_mirrored(self, row, column, mirrored);
        for (int r = 0; r < panel_rows(self, row); r++) {
            const size_t block = first_block(self, row, column) + r;
            if (pass->input) {
                slope_of_block(self, pass, row * self->width + r, column, block,
                               self->width > 1 ? mirrored[r] : NULL, coupling, slope);
                if (row == column)
                    clear_lane(slope, r);
                add_site_sums(slope, total);
                if (self->tallies.streams)
                    tallies_add(&self->tallies, self->width > 1 ? row : 0, block, 1, slope);
            }
            pass_apply(pass, block * BLOCK, BLOCK, pass->input ? slope : NULL, squares);
        }
        UNROLLED(e, 6)
            sum_add(&totals->sums[e], share * both_orders(total, 3, e));
        UNROLLED(e, 2)
            sum_add(&totals->errors[e], share * squares[e]);
        if (pass->updates)
            cluster_tile_publish(self, row, column, pass->out[0]);
    }
    subnormals_restore(mode);
}

/* The rows' shares are added in order, so the number of threads changes nothing. */
static void advance_head(ClusterTiles *self, const Pass *head)
{
    const size_t spins = self->registers.spins;
    const vec *slope = head->input ? self->slope : NULL;
    System *system = &self->registers.system;
    RowTotals all = self->totals[0];
    vec squares[2] = {0};
    for (int row = 1; row < self->panels; row++) {
        for (int e = 0; e < 6; e++)
            all.sums[e] += self->totals[row].sums[e];
        for (int e = 0; e < 2; e++)
            all.errors[e] += self->totals[row].errors[e];
    }
    for (int e = 0; e < 6; e++)
        for (int l = 0; l < LANES; l++)
            self->slope[spins + e][l] = (real)all.sums[e][l];
    pass_apply(head, 0, spins, slope, squares);
    pass_apply(head, spins, UNIT, slope ? slope + spins : NULL, NULL);
    if (self->tallies.streams)
        tallies_advance(&self->tallies, &self->registers, head);
    for (int e = 0; head->estimate && e < 2; e++) {
        sum_add(&all.errors[e], squares[e]);
        for (int lane = 0; lane < system->lanes; lane++)
            system->errors[2 * lane + e] =
                self->width > 1 ? sum_total(&all.errors[e]) : all.errors[e][lane];
    }
}

static void advance(System *system, const Stage *stage)
{
    ClusterTiles *self = (ClusterTiles *)system;
    const unsigned mode = subnormals_flush();
    Pass head, body;
    pass_bind(&head, &self->registers, stage, 0, HEAD);
    pass_bind(&body, &self->registers, stage, 0, BODY);
    pass_list_streams(&body);
    if (head.input) {
        cluster_tiles_publish(self, stage->input);
        for (int i = 0; i < self->clusters; i++)
            read_strings(self, &head, i);
        multiply(self);
        for (int panel = 0; panel < self->panels; panel++)
            prepare_panel(self, &head, panel);
    }
    /* The longest rows go first. */
    SHARE_OUT(self->registers.spec.threads, row, self->panels,
              advance_row(self, &body, self->panels - 1 - row));
    advance_head(self, &head);
    if (stage->updates)
        self->published = stage->update[0].out;
    else if (stage->slope == self->published)
        self->published = NO_REGISTER;
    subnormals_restore(mode);
}

static size_t reserve(const Spec *spec, void *memory, int width)
{
    Arena arena = {memory, 0};
    ClusterTiles measured = {0}, *placed = TAKE(&arena, ClusterTiles, 1);
    ClusterTiles *self = placed ? placed : &measured;
    cluster_tiles_reserve(self, spec, width, &arena);
    self->registers.system.advance = advance;
    return arena.used;
}

size_t VARIANT(order2_cluster_lanes)(const Spec *spec, void *memory)
{
    return reserve(spec, memory, 1);
}

size_t VARIANT(order2_cluster_tiles)(const Spec *spec, void *memory)
{
    return reserve(spec, memory, LANES);
}
