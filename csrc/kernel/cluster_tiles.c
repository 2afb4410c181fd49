#include "cluster_tiles.h"
#include "packed.h"
#include "rotation.h"

#include <string.h>

/* c_IK^{d beta} goes to the rows of I's sites. */
static void publish_block(const ClusterTiles *self, int i, int column, const vec *c)
{
    EACH_COUPLED(self->terms.axes, m)
        for (int s = 0; s < 2; s++) {
            vec *out = self->operand[m] + product_index(self, self->site[i][s], column);
            const vec *from = c + block_index(spin_string(3 * s + m), 1);
            UNROLLED(e, SIDE)
                out[self->offset[1 + e]] = from[e];
        }
}

/* c_IK^{alpha d} goes to the rows of K's sites. */
static void publish_mirror(const ClusterTiles *self, int row, int column, const vec *c)
{
    const int rows = panel_rows(self, row);
    EACH_COUPLED(self->terms.axes, m)
        for (int t = 0; t < 2; t++) {
            const vec *from = c + block_index(1, spin_string(3 * t + m));
            vec *out[LANES];
            for (int l = 0; l < self->width; l++)
                out[l] = self->operand[m] +
                         product_index(self, self->site[column * self->width + l][t], row);
            for (int e = 0; self->width == 1 && e < SIDE; e++)
                out[0][self->offset[1 + e]] = from[e * SIDE];
            for (int e = 0; self->width > 1 && e < SIDE; e++) {
                vec block[LANES];
                UNROLLED(r, LANES)
                    block[r] = r < rows ? from[r * BLOCK + e * SIDE] : (vec){0};
                transpose(block, 1, block, 1);
                UNROLLED(l, LANES)
                    out[l][self->offset[1 + e]] = block[l];
            }
        }
}

static void publish_squares(const ClusterTiles *self, int row, int column, const vec *c)
{
    vec squares[LANES], *by_lane = self->squares + (size_t)column * self->panels + row;
    vec *by_row = self->squares + (size_t)row * self->panels + column;
    for (int r = 0; r < self->width; r++) {
        vec sum[SIDE] = {0};
        for (int at = 0; r < panel_rows(self, row) && at < BLOCK; at += SIDE)
            UNROLLED(e, SIDE)
                sum[e] += c[r * BLOCK + at + e] * c[r * BLOCK + at + e];
        UNROLLED(e, SIDE - 1)
            sum[0] += sum[1 + e];
        squares[r] = sum[0];
    }
    if (self->width > 1)
        block_sums(squares, by_lane, by_row);
    else
        *by_lane = *by_row = squares[0];
}

void cluster_tile_publish(const ClusterTiles *self, int row, int column, const vec *body)
{
    const vec *c = body + first_block(self, row, column) * BLOCK;
    for (int r = 0; r < panel_rows(self, row); r++)
        publish_block(self, row * self->width + r, column, c + r * BLOCK);
    if (row != column)
        publish_mirror(self, row, column, c);
    if (self->registers.spec.damping.rates)
        publish_squares(self, row, column, c);
}

void cluster_tiles_publish(ClusterTiles *self, int reg)
{
    const vec *body = registers_part(&self->registers, reg, 0, BODY);
    for (int row = 0; reg != self->published && row < self->panels; row++)
        for (int column = 0; column < row_tiles(self, row); column++)
            cluster_tile_publish(self, row, column, body);
    self->published = reg;
}

vec cluster_squares(const ClusterTiles *self, int panel)
{
    vec sum = {0};
    for (int other = 0; other < self->panels; other++)
        sum += self->squares[(size_t)panel * self->panels + other];
    return sum;
}

/* The vector lane in which a trajectory has a cluster. */
INLINE int lane_of(const ClusterTiles *self, int lane, int cluster)
{
    return self->width > 1 ? cluster % LANES : lane;
}

/* A cluster's strings in a head, which lie LANES apart. */
INLINE real *strings_in(const ClusterTiles *self, vec *head, int lane, int cluster)
{
    return (real *)(head + cluster / self->width * PANEL_HEAD) + lane_of(self, lane, cluster);
}

INLINE size_t block_of(const ClusterTiles *self, int i, int panel)
{
    return first_block(self, i / self->width, panel) + i % self->width;
}

/* c_ij^mn at the start as (4, 4), with zeros for the identity. */
static void site_cumulants(const ClusterTiles *self, int i, int j, double c[4][4])
{
    const Spec *spec = &self->registers.spec;
    memset(c, 0, 16 * sizeof(double));
    for (int e = 0; i != self->absent && j != self->absent && e < 9; e++)
        c[1 + e / 3][1 + e % 3] = spec->cumulants[((size_t)i * spec->sites + j) * 9 + e];
}

/* The cumulants of two clusters, where those of three and four spins vanish. */
static void load_block(const ClusterTiles *self, int i, int k, const double *point, real *c)
{
    const double *a = point + STRINGS * i, *b = point + STRINGS * k;
    double x[2][2][4][4];
    for (int e = 0; e < 4; e++)
        site_cumulants(self, self->site[i][e / 2], self->site[k][e % 2], x[e / 2][e % 2]);
    for (int alpha = 1; alpha < STRINGS; alpha++)
        for (int beta = 1; beta < STRINGS; beta++) {
            const int m = alpha / 4, n = alpha % 4, p = beta / 4, q = beta % 4;
            c[block_index(alpha, beta) * LANES] =
                (real)(x[0][0][m][p] * (a[n] * b[q] + x[1][1][n][q]) +
                       x[0][1][m][q] * (a[n] * b[4 * p] + x[1][0][n][p]) +
                       a[4 * m] * (x[1][0][n][p] * b[q] + x[1][1][n][q] * b[4 * p]));
        }
}

static void load_cumulants(const ClusterTiles *self, vec *head, int lane, const double *point)
{
    const Registers *registers = &self->registers;
    double sums[6] = {0}, c[4][4];
    for (int i = 0; i < self->clusters; i++) {
        const int end = min_int(row_tiles(self, i / self->width) * self->width, self->clusters);
        for (int k = 0; k < end; k++) {
            vec *block = head + registers->head + block_of(self, i, k / self->width) * BLOCK;
            if (k != i)
                load_block(self, i, k, point, (real *)block + lane_of(self, lane, k));
        }
        site_cumulants(self, self->site[i][0], self->site[i][1], c);
        for (int e = 0; e < 6; e++)
            sums[e] += c[1 + MOMENT_ROW[e]][1 + MOMENT_COLUMN[e]] +
                       c[1 + MOMENT_COLUMN[e]][1 + MOMENT_ROW[e]];
    }
    for (int e = 0; e < 6; e++)
        head[registers->spins + e][lane] = (real)(initial_sum(&registers->spec, e) - sums[e]);
}

/* A phase point is (clusters, STRINGS). */
static void load(System *system, int reg, int lane, const double *point)
{
    ClusterTiles *self = (ClusterTiles *)system;
    const size_t size = self->registers.head + self->registers.body;
    vec *head = self->registers.reg[reg];
    if (self->width > 1)
        memset(head, 0, size * sizeof(vec));
    for (size_t e = 0; self->width == 1 && e < size; e++)
        head[e][lane] = 0;
    for (int i = 0; i < self->clusters; i++)
        for (int alpha = 1; alpha < STRINGS; alpha++)
            strings_in(self, head, lane, i)[alpha * LANES] = (real)point[STRINGS * i + alpha];
    if (self->registers.spec.cumulants) {
        load_cumulants(self, head, lane, point);
        tallies_recount(&self->tallies, &self->registers, reg, lane);
    }
    self->published = NO_REGISTER;
}

/* Turn both sites of a cluster, with x^alpha at x[(alpha - 1) * stride]. */
static void rotate_strings(const Rotation *rotation, const int site[2], real *x, size_t stride)
{
    rotate_index(rotation, site[0], x + 3 * stride, stride, 12, 4);
    for (int other = 0; other < 4; other++)
        rotate_index(rotation, site[1], x + 4 * other * stride, stride, 3, 1);
}

static void rotate_blocks(const ClusterTiles *self, const Rotation *rotation, vec *body, int lane)
{
    for (int i = 0; i < self->clusters; i++)
        for (int k = 0; k < row_tiles(self, i / self->width) * self->width; k++) {
            vec *block = body + block_of(self, i, k / self->width) * BLOCK;
            real *c = (real *)block + lane_of(self, lane, k);
            for (int e = 0; e < SIDE; e++)
                rotate_strings(rotation, self->site[i], c + e * LANES, SIDE * LANES);
            for (int e = 0; e < SIDE; e++)
                rotate_strings(rotation, self->site[k], c + e * SIDE * LANES, LANES);
        }
}

static void rotate(System *system, int reg, int lane, const double *matrices, const int *choice)
{
    ClusterTiles *self = (ClusterTiles *)system;
    const Registers *registers = &self->registers;
    const Rotation rotation = rotation_of(&registers->spec, matrices, choice);
    vec *head = registers->reg[reg];
    double sums[6];
    for (int i = 0; i < self->clusters; i++)
        rotate_strings(&rotation, self->site[i], strings_in(self, head, lane, i) + LANES, LANES);
    rotate_blocks(self, &rotation, head + registers->head, lane);
    if (choice)
        sum_cumulants(&self->tallies.layout, registers, reg, lane, sums);
    for (int l = lane; l < lane + self->width; l++) {
        real *kept = (real *)(head + registers->spins) + l;
        for (int e = 0; choice && e < 6; e++)
            kept[e * LANES] = l == lane ? (real)sums[e] : 0;
        if (!choice)
            rotate_sums(kept, LANES, matrices, 3);
    }
    tallies_recount(&self->tallies, registers, reg, lane);
    self->published = NO_REGISTER;
}

static void copy_lane(System *system, int to, int from, int lane)
{
    ClusterTiles *self = (ClusterTiles *)system;
    const Registers *registers = &self->registers;
    for (size_t e = 0; e < registers->head + registers->body; e++)
        registers->reg[to][e][lane] = registers->reg[from][e][lane];
    if (to == self->published)
        self->published = NO_REGISTER;
}

static void observe_lane(ClusterTiles *self, int lane)
{
    double spin[3] = {0}, squares[6] = {0}, cumulants[6] = {0}, peak = 0;
    for (int i = 0; i < self->clusters; i++) {
        const real *strings = strings_in(self, self->observed, lane, i);
        double a[STRINGS];
        UNROLLED(alpha, STRINGS)
            a[alpha] = strings[alpha * LANES];
        UNROLLED(b, 6) {
            spin[b % 3] += a[spin_string(b)];
            peak = fabs(a[spin_string(b)]) > peak ? fabs(a[spin_string(b)]) : peak;
        }
        UNROLLED(e, 6) {
            const int m = 1 + MOMENT_ROW[e], n = 1 + MOMENT_COLUMN[e];
            squares[e] += a[4 * m] * a[4 * n] + a[m] * a[n];
            cumulants[e] += a[4 * m + n] + a[4 * n + m] - a[4 * m] * a[n] - a[4 * n] * a[m];
        }
    }
    for (int e = 0; e < 6; e++)
        for (int l = lane; l < lane + self->width; l++)
            cumulants[e] += self->observed[self->registers.spins + e][l];
    registers_report(&self->registers, lane, spin, squares, cumulants);
    self->registers.system.peak[lane] = peak;
}

static void watch_cumulants(ClusterTiles *self, int reg)
{
    const unsigned mode = subnormals_flush();
    const vec *body = registers_part(&self->registers, reg, 0, BODY);
    double *peak = self->registers.system.peak;
    if (self->registers.spec.damping.rates)
        cluster_tiles_publish(self, reg);
    else
        for (int row = 0; row < self->panels; row++)
            for (int column = 0; column < row_tiles(self, row); column++)
                publish_squares(self, row, column, body + first_block(self, row, column) * BLOCK);
    for (int panel = 0; panel < self->panels; panel++) {
        const vec squares = cluster_squares(self, panel);
        for (int l = 0; l < LANES; l++)
            raise_peak(peak + l / self->width, squares[l], BLOCK * (self->clusters - 1.0));
    }
    subnormals_restore(mode);
}

static void observe(System *system, const Blend *blend, const char *wanted)
{
    ClusterTiles *self = (ClusterTiles *)system;
    registers_blend(&self->registers, blend, 0, HEAD, 0, self->registers.head, self->observed);
    for (int lane = 0; lane < system->lanes; lane++)
        if (wanted[lane])
            observe_lane(self, lane);
    if (!blend->count)
        watch_cumulants(self, blend->base);
}

static void add_sites(System *system, int lane, double weight, double *sums)
{
    const ClusterTiles *self = (ClusterTiles *)system;
    for (int i = 0; i < self->clusters; i++) {
        const real *a = strings_in(self, self->observed, lane, i);
        UNROLLED(b, 6)
            if (self->site[i][b / 3] != self->absent)
                sums[3 * self->site[i][b / 3] + b % 3] += weight * a[spin_string(b) * LANES];
    }
}

/* Add <s_i^m s_j^n> at its place among the pairs i < j. */
INLINE void add_moment(const ClusterTiles *self, int i, int j, int m, int n, double value,
                       double *sums)
{
    const size_t sites = self->registers.spec.sites;
    if (i != self->absent && j != self->absent)
        sums[i < j ? (i * sites + j) * 9 + 3 * m + n : (j * sites + i) * 9 + 3 * n + m] += value;
}

/* Only 36 entries of a block are wanted, so they are blended one by one. */
static void add_pairs(System *system, const Blend *blend, int lane, double weight, double *sums)
{
    const ClusterTiles *self = (ClusterTiles *)system;
    const Registers *registers = &self->registers;
    for (int i = 0; i < self->clusters; i++) {
        const real *a = strings_in(self, self->observed, lane, i);
        for (int e = 0; e < 9; e++)
            add_moment(self, self->site[i][0], self->site[i][1], e / 3, e % 3,
                       weight * a[bond_string(e / 3, e % 3) * LANES], sums);
        for (int k = 0; k < i; k++) {
            const real *b = strings_in(self, self->observed, lane, k);
            const size_t at = block_of(self, i, k / self->width) * BLOCK;
            double c[36] = {0};
            for (int t = -1; t < blend->count; t++) {
                const int reg = t < 0 ? blend->base : blend->reg[t];
                const double share = t < 0 ? 1 : blend->weight[t * system->lanes + lane];
                const real *term =
                    (real *)(registers_part(registers, reg, 0, BODY) + at) + lane_of(self, lane, k);
                UNROLLED(p, 6)
                    UNROLLED(q, 6)
                        c[6 * p + q] +=
                            share * term[block_index(spin_string(p), spin_string(q)) * LANES];
            }
            for (int p = 0; p < 6; p++)
                UNROLLED(q, 6) {
                    const double means =
                        (double)a[spin_string(p) * LANES] * b[spin_string(q) * LANES];
                    add_moment(self, self->site[i][p / 3], self->site[k][q / 3], p % 3, q % 3,
                               weight * (c[6 * p + q] + means), sums);
                }
        }
    }
}

static void read_tallies(System *system, int lane, double *sums)
{
    const ClusterTiles *self = (ClusterTiles *)system;
    tallies_read(&self->tallies, &self->registers, self->observed, lane, sums);
}

static void read_inner(System *system, const Blend *blend, int lane, double *moments)
{
    const ClusterTiles *self = (ClusterTiles *)system;
    (void)blend;
    for (int i = 0; i < self->clusters; i++) {
        const real *a = strings_in(self, self->observed, lane, i);
        for (int e = 0; self->site[i][1] != self->absent && e < 9; e++)
            *moments++ = a[bond_string(e / 3, e % 3) * LANES];
    }
}

/* The seat of site s of I and site t of K is 2 s + t. */
static Place locate(const System *system, int i, int j)
{
    const ClusterTiles *self = (const ClusterTiles *)system;
    const int mirrored = self->owner[i] < self->owner[j];
    const int later = self->owner[mirrored ? j : i], earlier = self->owner[mirrored ? i : j];
    if (later / 2 == earlier / 2)
        return (Place){.block = -1};
    return (Place){block_of(self, later / 2, earlier / 2 / self->width),
                   lane_of(self, 0, earlier / 2), 2 * (later % 2) + earlier % 2, mirrored};
}

static void reserve_tallies(ClusterTiles *self, size_t blocks, Arena *arena)
{
    PairLayout *layout = &self->tallies.layout;
    *layout = (PairLayout){.blocks = blocks,
                           .size = BLOCK,
                           .width = self->width,
                           .seats = 4,
                           .has_mirrors = 1,
                           .locate = locate};
    for (int seat = 0; seat < 4; seat++) {
        const int s = seat / 2, t = seat % 2;
        layout->seat[seat].corner = (int)block_index(spin_string(3 * s), spin_string(3 * t));
        layout->seat[seat].down = s ? SIDE : 4 * SIDE;
        layout->seat[seat].across = t ? 1 : 4;
    }
    tallies_reserve(&self->tallies, &self->registers, self->width > 1 ? self->panels : 1, arena);
}

static void list_sites(ClusterTiles *self, const Clusters *clusters)
{
    for (int i = 0; i < self->panels * self->width; i++)
        for (int s = 0; s < 2; s++) {
            const int exists =
                i < self->clusters && clusters->start[i] + s < clusters->start[i + 1];
            self->site[i][s] = exists ? clusters->site[clusters->start[i] + s] : self->absent;
        }
}

/* Sort a row of a coupling into `between` and `inside`. */
static void read_row(ClusterTiles *self, int coupling, int i, int s)
{
    const Spec *spec = &self->registers.spec;
    const int site = self->site[i][s], width = self->width;
    const double *row = spec->coupling[coupling].row(spec->coupling[coupling].source, site);
    for (int k = 0; k < self->clusters; k++)
        for (int t = 0; t < 2; t++) {
            const real j = self->site[k][t] == self->absent ? 0 : (real)row[self->site[k][t]];
            if (k != i) {
                self->between[coupling][(size_t)(2 * site + t) * self->panels * width + k] = j;
                if (j != 0 && k / width < row_tiles(self, i / width))
                    self->is_coupled[block_of(self, i, k / width)] = 1;
            } else if (s < t) {
                EACH_CHANNEL(spec, channel)
                    if (channel->coupling == coupling)
                        self->inside[i][3 * channel->row + channel->column] = j;
            }
        }
}

/* In the order of the sites, in which an operator gives its rows quickest. */
static void read_couplings(ClusterTiles *self)
{
    int *owner = self->owner;
    const Spec *spec = &self->registers.spec;
    for (int e = 0; e < 2 * self->clusters; e++)
        owner[self->site[e / 2][e % 2]] = e;
    for (int coupling = 0; coupling < spec->couplings; coupling++)
        for (int site = 0; site < spec->sites; site++)
            read_row(self, coupling, owner[site] / 2, owner[site] % 2);
}

static void reserve_products(ClusterTiles *self, const Spec *spec, Arena *arena)
{
    const int columns = SIDE * self->panels + 1, triples = ceil_div(columns, 3);
    const size_t rows = self->absent + 1;
    /* Odd strides keep the rows of a tile in different cache sets. */
    if (any_product(spec, PRODUCT_BLAS))
        self->shape = (Columns){columns, 3 * triples | 1, 3};
    else
        self->shape = (Columns){columns, 3, 3 * rows | 1};
    const size_t size = max_size(rows * self->shape.row_stride, triples * self->shape.panel_stride);
    for (int beta = 1; beta < STRINGS; beta++)
        self->offset[beta] = column_start(&self->shape, beta - 1);
    EACH_COUPLED(spec->axes, m) {
        self->operand[m] = TAKE(arena, vec, size);
        self->driving[m] = TAKE(arena, vec, size);
    }
    if (all_products(spec, PRODUCT_PACKED))
        packed_reserve(self->packed, spec, TILE_ROWS, arena);
    product_reserve(&self->product, spec, arena);
}

void cluster_tiles_reserve(ClusterTiles *self, const Spec *spec, int width, Arena *arena)
{
    const int clusters = spec->clusters.count, panels = ceil_div(clusters, width);
    self->clusters = clusters;
    self->width = width;
    self->panels = panels;
    self->absent = ceil_div(spec->sites, TILE_ROWS) * TILE_ROWS;
    self->published = NO_REGISTER;
    const size_t blocks = first_block(self, panels - 1, row_tiles(self, panels - 1));
    self->registers =
        (Registers){.system = {.lanes = LANES / width,
                               .unknowns = SIDE * (1 + SIDE * (clusters - 1) / 2.0) * clusters,
                               .load = load,
                               .rotate_sites = rotate,
                               .copy_lane = copy_lane,
                               .observe = observe,
                               .add_sites = add_sites,
                               .add_pairs = add_pairs,
                               .read_tallies = read_tallies,
                               .read_inner = read_inner},
                    .spec = *spec,
                    .groups = 1,
                    .spins = PANEL_HEAD * panels,
                    .head = PANEL_HEAD * panels + UNIT + tallies_length(spec, width),
                    .body = blocks * BLOCK,
                    .site_stride = 3,
                    .axis_stride = 1,
                    .site_values = 3 * (self->absent + 1)};
    registers_reserve(&self->registers, arena);
    reserve_products(self, spec, arena);
    for (int c = 0; c < spec->couplings; c++)
        self->between[c] = TAKE(arena, real, (size_t)2 * (self->absent + 1) * panels * width);
    self->site = arena_take(arena, sizeof *self->site * panels * width);
    self->inside = arena_take(arena, sizeof *self->inside * clusters);
    self->is_coupled = TAKE(arena, char, blocks);
    self->squares = TAKE(arena, vec, (size_t)panels * panels);
    self->row = TAKE(arena, Cluster, clusters);
    self->column = width > 1 ? TAKE(arena, Cluster, panels) : self->row;
    self->totals = TAKE(arena, RowTotals, panels);
    self->slope = TAKE(arena, vec, self->registers.head);
    self->observed = TAKE(arena, vec, self->registers.head);
    self->owner = TAKE(arena, int, self->absent + 1);
    if (arena->memory) {
        self->terms = terms_of(spec);
        if (spec->damping.rates)
            self->spared = spared_of(spec);
        list_sites(self, &spec->clusters);
        read_couplings(self);
    }
    reserve_tallies(self, blocks, arena);
}
