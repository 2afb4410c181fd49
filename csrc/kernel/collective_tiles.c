/* Collective decay at order 2, on tiles. order2_tiles.c does the products with a matrix Gamma. */
#include "tiles.h"

void tiles_decay_publish(const Tiles *self, Tile tile, const vec *c)
{
    vec *by_lane = self->decay.partial[(size_t)tile.column * self->panels + tile.row];
    vec *by_row = self->decay.partial[(size_t)tile.row * self->panels + tile.column];
    for (int e = 0; e < RADIATED; e++) {
        vec block[LANES], sum[2] = {0};
        transpose(c + 3 * (e % 3) + e / 3, UNIT, block, 1);
        UNROLLED(r, LANES) {
            sum[0] += c[UNIT * r + e];
            sum[1] += block[r];
        }
        by_row[e] = sum[1];
        by_lane[e] = sum[0];
    }
}

void tiles_decay_sum(const Tiles *self, const vec *a)
{
    const TilesDecay *decay = &self->decay;
    const int panels = self->panels;
    for (int d = 0; d < 2; d++) {
        vec_sum sum = {0};
        for (int panel = 0; panel < panels; panel++)
            sum_add(&sum, a[d * panels + panel]);
        const real spin = (real)sum_total(&sum);
        for (int e = d * panels; e < (d + 1) * panels; e++)
            decay->drive[e] = decay->rate[e - d * panels] * (spin - a[e]);
    }
    for (int panel = 0; panel < panels; panel++) {
        vec sum[RADIATED] = {0};
        for (int other = 0; other < panels; other++)
            UNROLLED(e, RADIATED)
                sum[e] += decay->partial[(size_t)panel * panels + other][e];
        UNROLLED(e, RADIATED)
            decay->totals[panel][e] = sum[e];
    }
}

static Emitter panel_emitters(const Tiles *self, const vec *a, int panel)
{
    const int panels = self->panels;
    return (Emitter){{a[panel], a[panels + panel], a[2 * panels + panel]},
                     {self->decay.drive[panel], self->decay.drive[panels + panel]}};
}

static void add_sites(const Tiles *self, int panel, const Emitter *sites, const TileProduct *h)
{
    vec own[RADIATED] = {0}, slope[3] = {0};
    for (int e = 0; e < RADIATED; e++) {
        for (int r = 0; h && r < LANES; r++)
            own[e][r] = h->forward[e / 3][3 * r + e % 3][r];
        if (!h)
            own[e] = self->decay.rate[panel] * self->decay.totals[panel][e];
    }
    collective_site(sites, own, slope);
    UNROLLED(m, 3)
        self->slope[m * self->panels + panel] += slope[m];
}

void tiles_decay_add(const Tiles *self, Tile tile, const vec *a, const TileProduct *h, const vec *c,
                     vec *slope)
{
    const TilesDecay *decay = &self->decay;
    const int sites = self->registers.spec.sites, top = tile.row * LANES;
    const Emitter rows = panel_emitters(self, a, tile.row),
                  j = panel_emitters(self, a, tile.column);
    const vec *rates = h ? coupling_panel(decay->matrix, 0, 0, tile.column) + top : NULL;
    for (int r = 0; r < min_int(LANES, sites - top); r++, c += UNIT, slope += UNIT) {
        const vec rate = h ? rates[r] : decay->rate[tile.column];
        vec forward[RADIATED], backward[RADIATED];
        Emitter i;
        UNROLLED(m, 3)
            i.a[m] = splat(rows.a[m][r]);
        UNROLLED(d, 2)
            i.drive[d] = splat(rows.drive[d][r]);
        if (h) {
            UNROLLED(e, RADIATED) {
                forward[e] = h->forward[e / 3][3 * r + e % 3];
                backward[e] = h->backward[e / 3][3 * r + e % 3];
            }
        } else {
            vec with_i[RADIATED];
            UNROLLED(e, RADIATED)
                with_i[e] = splat(decay->totals[tile.row][e][r]);
            uniform_products(rate, with_i, decay->totals[tile.column], c, forward, backward);
        }
        collective_pair(&i, &j, rate, forward, backward, c, slope);
        for (int e = 0; tile.row == tile.column && e < UNIT; e++)
            slope[e][r] = 0;
    }
    if (tile.row == tile.column)
        add_sites(self, tile.row, &j, h);
}
