#include "tiles.h"
#include "packed.h"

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

void tiles_publish(Tiles *self, int reg)
{
    const vec *c = registers_part(&self->registers, reg, 0, BODY);
    for (size_t t = 0; t < self->registers.body / TILE; t++)
        publish_tile(self, self->tile[t], c + t * TILE, self->operand);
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
    EACH_COUPLED(registers->spec.axes, b)
        memset(self->spare[b], 0, operand_size(self) * sizeof(vec));
    for (int e = 0; e < 3 * registers->spec.sites; e++)
        head[site_index(registers, e / 3, e % 3)] = (real)point[e];
    for (int e = 0; e < 6; e++)
        head[registers->spins * LANES + e] = (real)self->initial_sums[e];
    for (size_t t = 0; registers->spec.cumulants && t < registers->body / TILE; t++)
        load_cumulants(self, self->tile[t], registers_part(registers, reg, 0, BODY) + t * TILE);
    self->published = NO_REGISTER;
}

static void rotate(System *system, int reg, int lane, const double *matrix)
{
    Tiles *self = (Tiles *)system;
    const Registers *registers = &self->registers;
    real *head = (real *)registers->reg[reg], *c = head + registers->head * LANES;
    (void)lane;
    for (int i = 0; i < registers->spec.sites; i++)
        rotate_tensor(head + i, registers->axis_stride, 1, matrix, 3);
    rotate_sums(head + registers->spins * LANES, 1, matrix, 3);
    for (size_t row = 0; row < registers->body; row += UNIT)
        for (int j = 0; j < LANES; j++)
            rotate_tensor(c + row * LANES + j, LANES, 2, matrix, 3);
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
                               .rotate = rotate,
                               .observe = observe,
                               .add_sites = add_sites,
                               .add_pairs = add_pairs},
                    .spec = *spec,
                    .groups = 1,
                    .spins = spins,
                    .head = spins + UNIT,
                    .body = tiles * TILE,
                    .site_stride = 1,
                    .axis_stride = panels * LANES,
                    .site_values = spins * LANES};
    registers_reserve(&self->registers, arena);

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
    if (!arena->memory)
        return;
    for (int i = 0; self->damping && i < spec->sites; i++)
        ((real *)self->damping)[i] = (real)spec->damping.rates[i];
    order_tiles(self, rows);
    for (int e = 0; e < 6; e++)
        self->initial_sums[e] = initial_sum(spec, e);
}
