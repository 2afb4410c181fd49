#include "tiles.h"
#include "packed.h"
#include "rotation.h"

#include <math.h>
#include <string.h>

enum {
    /* What a band's own panels may take of the L2 cache under the packed product. */
    BAND_BYTES = 400 << 10,
    /* Under the other products, bands only keep the transposed tiles in few pages. */
    BAND_SITES = 64,
};

static size_t operand_size(const Tiles *self)
{
    const Columns *shape = &self->shape;
    return shape->panel_stride == 3 ? shape->row_stride * self->panels * LANES
                                    : shape->panel_stride * self->panels;
}

/* c_ij^bn goes to row i of the operand, and c_ji^bn = c_ij^nb to row j. */
void tile_publish(const Tiles *self, Tile tile, const vec *c, int to_spare)
{
    vec *const *operand = to_spare ? self->spare : self->operand;
    const size_t stride = self->shape.row_stride;
    EACH_COUPLED(self->registers.spec.axes, b) {
        vec *direct = operand[b] + operand_index(self, tile.row, tile.column);
        vec *mirror = operand[b] + operand_index(self, tile.column, tile.row);
        for (int i = 0; i < LANES; i++)
            UNROLLED(n, 3)
                direct[i * stride + n] = c[UNIT * i + 3 * b + n];
        for (int n = 0; tile.row != tile.column && n < 3; n++)
            transpose(c + 3 * n + b, UNIT, mirror + n, stride);
    }
    if (self->squares) {
        vec block[LANES];
        UNROLLED(i, LANES)
            block[i] = sum_of_squares(c + UNIT * i, UNIT);
        block_sums(block, self->squares + (size_t)tile.column * self->panels + tile.row,
                   self->squares + (size_t)tile.row * self->panels + tile.column);
    }
    if (self->decay.matrix)
        tile_publish(self->decay.matrix, tile, c, to_spare);
    else if (self->decay.drive)
        tiles_decay_publish(self, tile, c);
}

void tiles_publish(Tiles *self, int reg)
{
    const vec *c = registers_part(&self->registers, reg, 0, BODY);
    for (size_t t = 0; t < self->registers.body / TILE; t++)
        tile_publish(self, self->tile[t], c + t * TILE, 0);
    self->published = reg;
}

static void load_cumulants(const Tiles *self, Tile tile, vec *c)
{
    const Spec *spec = &self->registers.spec;
    const int top = tile.row * LANES, left = tile.column * LANES;
    for (int i = top; i < min_int(top + LANES, spec->sites); i++)
        for (int j = left; j < min_int(left + LANES, spec->sites); j++)
            for (int e = 0; e < UNIT; e++)
                c[UNIT * (i - top) + e][j - left] =
                    (real)spec->cumulants[((size_t)i * spec->sites + j) * 9 + e];
}

static void load(System *system, int reg, int lane, const double *point)
{
    Tiles *self = (Tiles *)system;
    const Registers *registers = &self->registers;
    real *head = (real *)registers->reg[reg];
    (void)lane;
    memset(head, 0, (registers->head + registers->body) * sizeof(vec));
    /* No product writes the rows past the last site, where a diverged trajectory leaves NaN. */
    for (const Tiles *tiles = self; tiles; tiles = tiles->decay.matrix)
        EACH_COUPLED(tiles->registers.spec.axes, b)
            memset(tiles->spare[b], 0, operand_size(tiles) * sizeof(vec));
    for (int e = 0; e < 3 * registers->spec.sites; e++)
        head[site_index(registers, e / 3, e % 3)] = (real)point[e];
    for (int e = 0; e < 6; e++)
        head[registers->spins * LANES + e] = (real)self->initial_sums[e];
    for (size_t t = 0; registers->spec.cumulants && t < registers->body / TILE; t++)
        load_cumulants(self, self->tile[t], registers_part(registers, reg, 0, BODY) + t * TILE);
    if (registers->spec.cumulants)
        tallies_recount(&self->tallies, registers, reg, 0);
    self->published = NO_REGISTER;
}

static void rotate(System *system, int reg, int lane, const double *matrices, const int *choice)
{
    Tiles *self = (Tiles *)system;
    const Registers *registers = &self->registers;
    const Rotation rotation = rotation_of(&registers->spec, matrices, choice);
    real *head = (real *)registers->reg[reg], *c = head + registers->head * LANES;
    real *kept = head + registers->spins * LANES;
    for (int i = 0; i < rotation.sites; i++)
        rotate_index(&rotation, i, head + i, registers->axis_stride, 3, 1);
    for (const Tile *tile = self->tile; tile < self->tile + registers->body / TILE; tile++)
        for (int r = 0; r < LANES; r++, c += UNIT * LANES)
            for (int l = 0; l < LANES; l++)
                rotate_pair(&rotation, tile->row * LANES + r, tile->column * LANES + l, c + l);
    if (choice) {
        double sums[6];
        sum_cumulants(&self->tallies.layout, registers, reg, lane, sums);
        for (int e = 0; e < 6; e++)
            kept[e] = (real)sums[e];
    } else {
        rotate_sums(kept, 1, matrices, 3);
    }
    tallies_recount(&self->tallies, registers, reg, lane);
    self->published = NO_REGISTER;
}

static void watch_cumulants(Tiles *self, int reg)
{
    const unsigned mode = subnormals_flush();
    if (reg != self->published)
        tiles_publish(self, reg);
    for (int panel = 0; panel < self->panels; panel++) {
        const vec squares = panel_squares(self, panel);
        for (int l = 0; l < LANES; l++)
            raise_peak(self->registers.system.peak, squares[l],
                       UNIT * (self->registers.spec.sites - 1.0));
    }
    subnormals_restore(mode);
}

static void observe(System *system, const Blend *blend, const char *wanted)
{
    Tiles *self = (Tiles *)system;
    const real *head = (real *)self->observed;
    double spin[3] = {0}, squares[6] = {0}, cumulants[6], peak = 0;
    (void)wanted;
    registers_blend(&self->registers, blend, 0, HEAD, 0, self->registers.head, self->observed);
    for (int i = 0; i < self->registers.spec.sites; i++) {
        double a[3];
        UNROLLED(m, 3) {
            a[m] = head[site_index(&self->registers, i, m)];
            spin[m] += a[m];
            peak = fabs(a[m]) > peak ? fabs(a[m]) : peak;
        }
        UNROLLED(e, 6)
            squares[e] += a[MOMENT_ROW[e]] * a[MOMENT_COLUMN[e]];
    }
    for (int e = 0; e < 6; e++)
        cumulants[e] = head[self->registers.spins * LANES + e];
    registers_report(&self->registers, 0, spin, squares, cumulants);
    system->peak[0] = peak;
    if (self->squares && !blend->count)
        watch_cumulants(self, blend->base);
}

static void add_sites(System *system, int lane, double weight, double *sums)
{
    const Tiles *self = (Tiles *)system;
    (void)lane;
    for (int i = 0; i < self->registers.spec.sites; i++)
        UNROLLED(m, 3)
            sums[3 * i + m] +=
                weight * ((real *)self->observed)[site_index(&self->registers, i, m)];
}

static void add_pairs(System *system, const Blend *blend, int lane, double weight, double *sums)
{
    const Tiles *self = (Tiles *)system;
    const int sites = self->registers.spec.sites;
    const real *a = (real *)self->observed;
    (void)lane;
    for (size_t t = 0; t < self->registers.body / TILE; t++) {
        const int top = self->tile[t].row * LANES, left = self->tile[t].column * LANES;
        vec c[TILE];
        registers_blend(&self->registers, blend, 0, BODY, t * TILE, TILE, c);
        for (int i = top; i < top + LANES; i++)
            for (int j = i < left ? left : i + 1; j < min_int(left + LANES, sites); j++) {
                double *pair = sums + ((size_t)i * sites + j) * 9;
                UNROLLED(e, 9) {
                    const double a_i = a[site_index(&self->registers, i, e / 3)];
                    const double a_j = a[site_index(&self->registers, j, e % 3)];
                    pair[e] += weight * (c[UNIT * (i - top) + e][j - left] + a_i * a_j);
                }
            }
    }
}

static void read_tallies(System *system, int lane, double *sums)
{
    const Tiles *self = (Tiles *)system;
    tallies_read(&self->tallies, &self->registers, self->observed, lane, sums);
}

static int band_rows(const Spec *spec)
{
    if (!all_products(spec, PRODUCT_PACKED) || !spec->axes)
        return BAND_SITES / LANES;
    const size_t panel_bytes = sizeof(vec) * 4 * spec->sites * __builtin_popcount(spec->axes);
    return panel_bytes < BAND_BYTES ? (int)(BAND_BYTES / panel_bytes) : 1;
}

static void order_tiles(Tiles *self, int rows)
{
    size_t t = 0;
    for (int b = 0; b < self->bands; b++) {
        const int top = b * rows, bottom = min_int(top + rows, self->panels);
        self->band[b] = (Band){.rows = bottom - top, .first = t};
        for (int column = top; column < self->panels; column++)
            for (int row = top; row < min_int(bottom, column + 1); row++)
                self->tile[t++] = (Tile){row, column};
        self->band[b].end = t;
    }
}

/* A block is a row of a tile. In a band, each column has one tile more until it has all rows. */
static Place locate(const System *system, int i, int j)
{
    const Tiles *self = (const Tiles *)system;
    const Band *band = self->band + i / LANES / self->band->rows;
    const int top = self->tile[band->first].row, column = j / LANES - top;
    const size_t growing = min_int(column, band->rows);
    const size_t before = growing * (growing + 1) / 2 + (column - growing) * band->rows;
    return (Place){.block = (band->first + before) * LANES + i - top * LANES, .lane = j % LANES};
}

static void reserve_products(Tiles *self, Arena *arena)
{
    const Spec *spec = &self->registers.spec;
    const int panels = self->panels;
    /* Odd strides keep the rows of a tile, and the panels of a band, in different cache sets. */
    if (any_product(spec, PRODUCT_BLAS))
        self->shape = (Columns){3 * panels, 3 * panels | 1, 3};
    else
        self->shape = (Columns){3 * panels, 3, 3 * panels * LANES + 1};
    EACH_COUPLED(spec->axes, b) {
        self->operand[b] = TAKE(arena, vec, operand_size(self));
        self->spare[b] = TAKE(arena, vec, operand_size(self));
    }
    packed_reserve(self->packed, spec, LANES, arena);
    product_reserve(&self->product, spec, arena);
}

static void reserve_decay(Tiles *self, Arena *arena)
{
    const Spec *spec = &self->registers.spec;
    const size_t panels = self->panels;
    TilesDecay *decay = &self->decay;
    decay->drive = TAKE(arena, vec, 2 * panels);
    if (spec->collective.kind == COLLECTIVE_MATRIX) {
        Tiles matrix = {
            .registers.spec = collective_spec(spec), .panels = self->panels, .tile = self->tile};
        reserve_products(&matrix, arena);
        if ((decay->matrix = TAKE(arena, Tiles, 1)))
            *decay->matrix = matrix;
        return;
    }
    decay->rate = TAKE(arena, vec, panels);
    decay->partial = arena_take(arena, sizeof *decay->partial * panels * panels);
    decay->totals = arena_take(arena, sizeof *decay->totals * panels);
    for (int i = 0; decay->rate && i < spec->sites; i++)
        ((real *)decay->rate)[i] = (real)spec->collective.rate;
}

void tiles_reserve(Tiles *self, const Spec *spec, Arena *arena)
{
    const int panels = ceil_div(spec->sites, LANES), rows = band_rows(spec);
    const size_t tiles = (size_t)panels * (panels + 1) / 2;
    const size_t spins = ceil_div(3 * panels, UNIT) * UNIT;
    self->panels = panels;
    self->bands = ceil_div(panels, rows);
    self->registers =
        (Registers){.system = {.lanes = 1,
                               .unknowns = 1.5 * spec->sites * (3.0 * spec->sites - 1),
                               .load = load,
                               .rotate_sites = rotate,
                               .observe = observe,
                               .add_sites = add_sites,
                               .add_pairs = add_pairs,
                               .read_tallies = read_tallies},
                    .spec = *spec,
                    .groups = 1,
                    .spins = spins,
                    .head = spins + UNIT + tallies_length(spec, LANES),
                    .body = tiles * TILE,
                    .site_stride = 1,
                    .axis_stride = panels * LANES,
                    .site_values = spins * LANES};
    registers_reserve(&self->registers, arena);
    reserve_products(self, arena);
    self->mean_field = TAKE(arena, vec, spins);
    self->slope = TAKE(arena, vec, self->registers.head);
    self->observed = TAKE(arena, vec, self->registers.head);
    self->tile = TAKE(arena, Tile, tiles);
    self->band = TAKE(arena, Band, self->bands);
    if (spec->damping.rates) {
        self->spared = spared_of(spec);
        self->squares = TAKE(arena, vec, (size_t)panels * panels);
        self->damping = TAKE(arena, vec, 2 * panels);
    }
    if (spec->collective.kind != COLLECTIVE_NONE)
        reserve_decay(self, arena);
    if (arena->memory) {
        for (int i = 0; self->damping && i < spec->sites; i++)
            ((real *)self->damping)[i] = (real)spec->damping.rates[i];
        order_tiles(self, rows);
        for (int e = 0; e < 6; e++)
            self->initial_sums[e] = initial_sum(spec, e);
    }
    self->tallies.layout = (PairLayout){.blocks = tiles * LANES,
                                        .size = UNIT,
                                        .width = LANES,
                                        .seats = 1,
                                        .seat = {{0, 3, 1}},
                                        .locate = locate};
    tallies_reserve(&self->tallies, &self->registers, self->bands, arena);
}
