/* Order 2 for many spins: one pass over the tiles evaluates the derivative, applies the stage's
 * updates and prepares the next product.
 *
 * Under the packed and the sparse product that pass also multiplies, and G never leaves the L1
 * cache. The registers stream in from memory while a packed product keeps the arithmetic busy. */
#include "engines.h"
#include "packed.h"
#include "sparse.h"
#include "tiles.h"

#include <string.h>

enum {
    ROWS = TILE_ROWS < LANES ? TILE_ROWS : LANES,
    /* Rows of the operand by which its fetch into the L1 cache runs ahead of the product. With
     * narrower vectors the processor's own prefetching keeps up, and this would cost 4%. */
    AHEAD = VECTOR_BYTES == 64 ? 8 : 0,
};

INLINE int multiplies_by_tile(const Spec *spec)
{
    return all_products(spec, PRODUCT_PACKED) || all_products(spec, PRODUCT_SPARSE);
}

INLINE const vec *channel_panel(const Tiles *self, const Channel *channel, int panel)
{
    return coupling_panel(self, channel->row, channel->column, panel);
}

/* A channel's part of G_ij^bn at out[3 i + n], for i in panel `row` and j in panel `column`. */
static __attribute__((noinline)) void multiply_panels(const Tiles *self, const Channel *channel,
                                                      int row, int column, vec *out,
                                                      Prefetch *queue)
{
    const int sites = self->registers.spec.sites, rows = min_int(LANES, sites - row * LANES);
    const real *j = (const real *)channel_panel(self, channel, row);
    const vec *x = self->operand[channel->column] + operand_index(self, 0, column);
    int r = 0;
    for (; rows - r > ROWS / 2; r += ROWS)
        packed_multiply_fetching(ROWS, AHEAD, sites, j + r, LANES, x, out + 3 * r, queue);
    for (; r < rows; r += ROWS / 2)
        packed_multiply_fetching(ROWS / 2, AHEAD, sites, j + r, LANES, x, out + 3 * r, queue);
    for (int e = 3 * r; e < 3 * LANES; e++)
        out[e] = (vec){0};
}

static void multiply_sparse_panels(const Tiles *self, const Channel *channel, int row, int column,
                                   vec *out)
{
    const Spec *spec = &self->registers.spec;
    const int top = row * LANES, rows = min_int(LANES, spec->sites - top);
    const vec *x = self->operand[channel->column] + operand_index(self, 0, column);
    sparse_multiply(3, 0, &spec->coupling[channel->coupling], top, rows, x, 3, 0, top, out, 3);
    for (int e = 3 * rows; e < 3 * LANES; e++)
        out[e] = (vec){0};
}

/* Queue what this tile's updates touch, and its share of the band's next column. */
static void queue_tile(const Tiles *self, const Pass *pass, const Band *band, size_t t,
                       Prefetch *queue)
{
    const Spec *spec = &self->registers.spec;
    const Tile tile = self->tile[t];
    queue->next = queue->count = 0;
    if (tile.column + 1 < self->panels) {
        const int share = ceil_div(spec->sites, band->rows);
        const int first = min_int(tile.row % band->rows * share, spec->sites);
        const int count = min_int(share, spec->sites - first);
        EACH_COUPLED(spec->axes, b) {
            const vec *x = self->operand[b] + operand_index(self, 0, tile.column + 1);
            prefetch_add(queue, x + 3 * first, 3 * count);
        }
        int queued = 0;
        EACH_CHANNEL(spec, channel)
            if (channel->coupling == queued) {
                prefetch_add(queue, channel_panel(self, channel, tile.column + 1) + first, count);
                queued++;
            }
    }
    for (int s = 0; s < pass->streams; s++)
        prefetch_add(queue, pass->stream[s] + t * TILE, TILE);
    EACH_COUPLED(spec->axes, b) {
        prefetch_add(queue, self->spare[b] + operand_index(self, tile.row, tile.column), 3 * LANES);
        prefetch_add(queue, self->spare[b] + operand_index(self, tile.column, tile.row), 3 * LANES);
    }
}

/* Only the packed product has a queue. */
static void multiply_tile(const Tiles *self, Tile tile, TileProduct *g, Prefetch *queue)
{
    const int panel[2] = {tile.row, tile.column}, sides = tile.row == tile.column ? 1 : 2;
    EACH_CHANNEL(&self->registers.spec, channel)
        for (int side = 0; side < sides; side++) {
            vec *sum = (side ? g->backward : g->forward)[channel->row], further[3 * LANES];
            vec *out = channel->adds ? further : sum;
            if (queue)
                multiply_panels(self, channel, panel[side], panel[1 - side], out, queue);
            else
                multiply_sparse_panels(self, channel, panel[side], panel[1 - side], out);
            for (int e = 0; channel->adds && e < 3 * LANES; e++)
                sum[e] += further[e];
        }
    EACH_COUPLED(self->registers.spec.axes, b) {
        const vec *mirror = tile.row == tile.column ? g->forward[b] : g->backward[b];
        for (int n = 0; n < 3; n++)
            transpose(mirror + n, 3, g->backward[b] + n, 3);
    }
}

/* Ask for where a tile will be published, while it is evaluated. */
static void prefetch_spare(const Tiles *self, Tile tile)
{
    EACH_COUPLED(self->registers.spec.axes, b) {
        prefetch_vectors(self->spare[b] + operand_index(self, tile.row, tile.column), 3 * LANES);
        prefetch_vectors(self->spare[b] + operand_index(self, tile.column, tile.row), 3 * LANES);
    }
}

/* Read a tile of the G that a whole product left, and ask for the next one early. */
static void fetch_tile(const Tiles *self, Tile tile, Tile next, TileProduct *g)
{
    const size_t stride = self->shape.row_stride;
    EACH_COUPLED(self->registers.spec.axes, b) {
        const size_t ahead[2] = {operand_index(self, next.row, next.column),
                                 operand_index(self, next.column, next.row)};
        const vec *forward = self->spare[b] + operand_index(self, tile.row, tile.column);
        const vec *backward = self->spare[b] + operand_index(self, tile.column, tile.row);
        for (int i = 0; i < LANES; i++)
            UNROLLED(n, 3) {
                g->forward[b][3 * i + n] = forward[i * stride + n];
                UNROLLED(side, 2)
                    prefetch_line(self->spare[b] + ahead[side] + i * stride + n);
            }
        for (int n = 0; n < 3; n++)
            transpose(backward + n, stride, g->backward[b] + n, 3);
    }
}

/* Multiply a tile, or read its part of a whole product. */
static __attribute__((noinline)) void find_product(const Tiles *self, const Pass *pass,
                                                   const Band *band, size_t t, TileProduct *g)
{
    const Spec *spec = &self->registers.spec;
    const Tile tile = self->tile[t];
    if (all_products(spec, PRODUCT_PACKED)) {
        Prefetch queue;
        queue_tile(self, pass, band, t, &queue);
        multiply_tile(self, tile, g, &queue);
    } else if (multiplies_by_tile(spec)) {
        multiply_tile(self, tile, g, NULL);
        prefetch_spare(self, tile);
    } else {
        fetch_tile(self, tile, self->tile[t + 1 < band->end ? t + 1 : t], g);
    }
}

/* With no product to hide behind, each row asks for its like in the next tile. */
INLINE void evaluate_tile(const int axes, const Tiles *self, const Pass *pass, size_t t,
                          const vec *a, const TileProduct *g, vec *slope)
{
    const Tile tile = self->tile[t];
    const vec *c = pass->input + t * TILE, strength = pass->strength;
    const int streams = all_products(&self->registers.spec, PRODUCT_PACKED) ? 0 : pass->streams;
    const int panels = self->panels, top = tile.row * LANES;
    const int rows = min_int(LANES, self->registers.spec.sites - top);
    Site i, j;
    UNROLLED(b, 3) {
        j.a[b] = a[b * panels + tile.column];
        j.field[b] = self->mean_field[b * panels + tile.column];
    }
    for (int r = 0; r < rows; r++) {
        const vec *forward[3], *backward[3];
        vec coupling[9];
        for (int s = 0; s < streams; s++)
            prefetch_vectors(pass->stream[s] + (t + 1) * TILE + UNIT * r, UNIT);
        UNROLLED(b, 3) {
            i.a[b] = splat(((const real *)(a + b * panels))[top + r]);
            i.field[b] = splat(((const real *)(self->mean_field + b * panels))[top + r]);
            forward[b] = g->forward[b] + 3 * r;
            backward[b] = g->backward[b] + 3 * r;
            /* A panel has its rows in the lanes, and J^bd_ij = J^db_ji. */
            UNROLLED(d, 3)
                if (axes & OFF_DIAGONAL && !self->packed[d][b])
                    coupling[3 * b + d] = (vec){0};
                else if (HAS_CHANNEL(axes, b, d))
                    coupling[3 * b + d] =
                        strength * coupling_panel(self, d, b, tile.column)[top + r];
        }
        pair_slope(axes, &i, &j, coupling, forward, backward, c + UNIT * r, slope + UNIT * r);
    }
    for (int e = UNIT * rows; e < TILE; e++)
        slope[e] = (vec){0};
}

static void scale_product(int axes, TileProduct *g, vec strength)
{
    EACH_COUPLED(axes, b)
        for (int e = 0; e < 3 * LANES; e++) {
            g->forward[b][e] *= strength;
            g->backward[b][e] *= strength;
        }
}

static void decohere_tile(const Tiles *self, Tile tile, const vec *c, vec *slope)
{
    const Registers *registers = &self->registers;
    vec of_j[3];
    UNROLLED(n, 3)
        of_j[n] = ((const vec *)registers->decoherence)[n * self->panels + tile.column];
    for (int r = 0; r < LANES; r++)
        UNROLLED(m, 3) {
            const real of_i =
                registers->decoherence[site_index(registers, tile.row * LANES + r, m)];
            UNROLLED(n, 3)
                slope[UNIT * r + 3 * m + n] -= (of_i + of_j[n]) * c[UNIT * r + 3 * m + n];
        }
}

INLINE void damp_tile(const int diagonal, const Tiles *self, Tile tile, const vec *restrict c,
                      vec *restrict slope)
{
    const Spared spared = self->spared;
    const vec *rates = self->damping + self->panels;
    const int top = tile.row * LANES, rows = min_int(LANES, self->registers.spec.sites - top);
    for (int r = 0; r < rows; r++) {
        vec coupling[9] = {0};
        UNROLLED(e, 9)
            if ((e % 4 == 0 || !diagonal) && spared.scale[e])
                coupling[e] = coupling_panel(self, e % 3, e / 3, tile.column)[top + r];
        damp_pair(diagonal, &spared, rates[tile.row][r] + rates[tile.column], coupling,
                  c + UNIT * r, slope + UNIT * r);
    }
}

/* A tile on the diagonal keeps c_ii = 0, and has the G_ii that da_i/dt needs. */
static void finish_diagonal(const Tiles *self, int panel, const vec *a, const TileProduct *g,
                            vec *slope)
{
    Site site;
    vec da[3];
    UNROLLED(b, 3) {
        site.a[b] = a[b * self->panels + panel];
        site.field[b] = self->mean_field[b * self->panels + panel];
    }
    site_slope(&site, da);
    for (int r = 0; r < LANES; r++) {
        UNROLLED(e, UNIT)
            slope[UNIT * r + e][r] = 0;
        EACH_COUPLED(self->registers.spec.axes, b) {
            const int p = (b + 1) % 3, q = (b + 2) % 3;
            da[p][r] += 2 * g->forward[b][3 * r + q][r];
            da[q][r] -= 2 * g->forward[b][3 * r + p][r];
        }
    }
    UNROLLED(b, 3) {
        const size_t e = b * self->panels + panel;
        const vec *decoherence = (const vec *)self->registers.decoherence;
        self->slope[e] =
            decoherence ? da[b] + decoherence[self->registers.spins + e] - decoherence[e] * a[e]
                        : da[b];
    }
}

static void decay_tile(const Tiles *self, const Pass *pass, const Band *band, size_t t,
                       const vec *a, vec *slope)
{
    TileProduct h;
    if (self->decay.matrix)
        find_product(self->decay.matrix, pass, band, t, &h);
    tiles_decay_add(self, self->tile[t], a, self->decay.matrix ? &h : NULL, pass->input + t * TILE,
                    slope);
}

static void advance_band(const Tiles *self, const Pass *pass, const vec *a, Band *band)
{
    const Spec *spec = &self->registers.spec;
    const unsigned mode = subnormals_flush();
    vec_sum sums[6] = {0}, errors[2] = {0};
    TileProduct g;
    if (spec->off_diagonal)
        memset(&g, 0, sizeof g);
    for (size_t t = band->first; t < band->end; t++) {
        const Tile tile = self->tile[t];
        const real share = tile.row == tile.column ? (real)0.5 : 1;
        vec slope[TILE], squares[2] = {0};
        if (a) {
            find_product(self, pass, band, t, &g);
            if (pass->strength[0] != 1)
                scale_product(spec->axes, &g, pass->strength);
            WITH_CONSTANT_CHANNELS(spec, evaluate_tile, self, pass, t, a, &g, slope)
            if (spec->decoherence)
                decohere_tile(self, tile, pass->input + t * TILE, slope);
            if (self->damping && self->spared.diagonal)
                damp_tile(1, self, tile, pass->input + t * TILE, slope);
            else if (self->damping)
                damp_tile(0, self, tile, pass->input + t * TILE, slope);
            if (tile.row == tile.column)
                finish_diagonal(self, tile.row, a, &g, slope);
            if (self->decay.drive)
                decay_tile(self, pass, band, t, a, slope);
            if (spec->tallies)
                tallies_add(&self->tallies, (int)(band - self->band), t * LANES, LANES, slope);
            vec total[UNIT] = {0};
            for (int r = 0; r < LANES; r++)
                UNROLLED(e, UNIT)
                    total[e] += slope[UNIT * r + e];
            UNROLLED(e, 6)
                sum_add(&sums[e], share * both_orders(total, 3, e));
        }
        pass_apply(pass, t * TILE, TILE, a ? slope : NULL, squares);
        UNROLLED(e, 2)
            sum_add(&errors[e], share * squares[e]);
        if (pass->updates)
            tile_publish(self, tile, pass->out[0] + t * TILE, a != NULL);
    }
    UNROLLED(e, 6)
        band->sums[e] = sum_total(&sums[e]);
    UNROLLED(e, 2)
        band->errors[e] = sum_total(&errors[e]);
    subnormals_restore(mode);
}

/* sum_k J_ik a_k of a channel, for the sites i of a panel. */
static vec multiply_sites(const Tiles *self, const Channel *channel, int panel, const real *a)
{
    const Coupling *coupling = &self->registers.spec.coupling[channel->coupling];
    const int sites = self->registers.spec.sites, top = panel * LANES;
    const vec *j = channel_panel(self, channel, panel);
    vec sum[4] = {0};
    if (coupling->product == PRODUCT_SPARSE) {
        const SiteColumn column = {a, (real *)sum, (real)coupling->factor, 0};
        sparse_multiply_sites(1, &coupling->sparse, top, min_int(LANES, sites - top), &column, top);
        return sum[0];
    }
    int k = 0;
    for (; k + 4 <= sites; k += 4)
        UNROLLED(u, 4)
            sum[u] += j[k + u] * a[k + u];
    for (; k < sites; k++)
        sum[0] += j[k] * a[k];
    return sum[0] + sum[1] + sum[2] + sum[3];
}

/* B for the sites of a band, the f of a matrix Gamma, and their rates of damping. */
static void compute_mean_field(const Tiles *self, const Pass *head, const Band *band)
{
    const Registers *registers = &self->registers;
    const Tiles *matrix = self->decay.matrix;
    const vec *fields = (const vec *)registers->fields;
    const int top = self->tile[band->first].row;
    for (int panel = top; panel < top + band->rows; panel++) {
        for (int b = 0; b < 3; b++) {
            const size_t e = b * self->panels + panel;
            self->mean_field[e] = fields[e];
            for (int d = 0; d < registers->spec.drives; d++)
                self->mean_field[e] += head->amplitude[d] * fields[(1 + d) * registers->spins + e];
            if (head->local)
                self->mean_field[e] += ((const vec *)head->local)[e];
        }
        EACH_CHANNEL(&registers->spec, channel) {
            const real *a = (const real *)(head->input + channel->column * self->panels);
            self->mean_field[channel->row * self->panels + panel] +=
                head->strength * multiply_sites(self, channel, panel, a);
        }
        for (int d = 0; matrix && d < 2; d++)
            self->decay.drive[d * self->panels + panel] =
                multiply_sites(matrix, matrix->registers.spec.channel + d, panel,
                               (const real *)(head->input + d * self->panels));
        if (self->damping)
            self->damping[self->panels + panel] =
                damping_rate(self->damping[panel], head->strength, panel_squares(self, panel));
    }
}

/* The bands' shares are added in order, so the number of threads changes nothing. */
static void advance_head(Tiles *self, const Pass *head)
{
    const vec *slope = head->input ? self->slope : NULL;
    const size_t spins = self->registers.spins;
    vec squares[2] = {0};
    for (int e = 0; e < 6; e++) {
        double sum = 0;
        for (int b = 0; b < self->bands; b++)
            sum += self->band[b].sums[e];
        ((real *)(self->slope + spins))[e] = (real)sum;
    }
    pass_apply(head, 0, spins, slope, squares);
    pass_apply(head, spins, UNIT, slope ? slope + spins : NULL, NULL);
    if (self->registers.spec.tallies)
        tallies_advance(&self->tallies, &self->registers, head);
    for (int e = 0; head->estimate && e < 2; e++) {
        double sum = 0;
        for (int l = 0; l < LANES; l++)
            sum += squares[e][l];
        for (int b = 0; b < self->bands; b++)
            sum += self->band[b].errors[e];
        self->registers.system.errors[e] = sum;
    }
}

static void multiply_whole(const Tiles *self)
{
    const Spec *spec = &self->registers.spec;
    if (!multiplies_by_tile(spec))
        EACH_CHANNEL(spec, channel)
            product_apply(&self->product, spec, channel, &self->shape,
                          self->operand[channel->column], self->spare[channel->row]);
}

static void advance(System *system, const Stage *stage)
{
    Tiles *self = (Tiles *)system;
    const Spec *spec = &self->registers.spec;
    Pass head, body;
    pass_bind(&head, &self->registers, stage, 0, HEAD);
    pass_bind(&body, &self->registers, stage, 0, BODY);
    pass_list_streams(&body);
    if (head.input && stage->input != self->published)
        tiles_publish(self, stage->input);
    if (head.input)
        SHARE_OUT(spec->threads, b, self->bands, compute_mean_field(self, &head, &self->band[b]));
    if (head.input && spec->collective.kind == COLLECTIVE_UNIFORM)
        tiles_decay_sum(self, head.input);
    for (const Tiles *tiles = self; head.input && tiles; tiles = tiles->decay.matrix)
        multiply_whole(tiles);
    SHARE_OUT(spec->threads, b, self->bands, advance_band(self, &body, head.input, &self->band[b]));
    advance_head(self, &head);
    if (stage->updates)
        self->published = stage->update[0].out;
    else if (stage->slope == self->published)
        self->published = NO_REGISTER;
    for (Tiles *tiles = self; head.input && stage->updates && tiles; tiles = tiles->decay.matrix)
        EACH_COUPLED(tiles->registers.spec.axes, b) {
            vec *next = tiles->spare[b];
            tiles->spare[b] = tiles->operand[b];
            tiles->operand[b] = next;
        }
}

size_t VARIANT(order2_tiles)(const Spec *spec, void *memory)
{
    Arena arena = {memory, 0};
    Tiles measured = {0}, *placed = TAKE(&arena, Tiles, 1), *self = placed ? placed : &measured;
    tiles_reserve(self, spec, &arena);
    self->registers.system.advance = advance;
    return arena.used;
}
