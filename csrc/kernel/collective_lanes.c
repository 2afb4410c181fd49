#include "collective_lanes.h"

#include <string.h>

void lanes_decay_reserve(LanesDecay *self, const Spec *spec, Arena *arena)
{
    if (spec->collective.kind == COLLECTIVE_NONE)
        return;
    self->sites = spec->sites;
    self->rate = (real)spec->collective.rate;
    self->emitter = TAKE(arena, Emitter, spec->sites);
    if (spec->collective.kind == COLLECTIVE_UNIFORM) {
        self->totals = arena_take(arena, sizeof *self->totals * spec->sites);
        return;
    }
    Spec of_rates = collective_spec(spec);
    of_rates.coupling->product = PRODUCT_PACKED;
    lanes_product_reserve(&self->product, &of_rates, 3, arena);
    if ((self->spec = TAKE(arena, Spec, 1)))
        *self->spec = of_rates;
}

static void sum_uniformly(const LanesDecay *self, const vec *a, const vec *c)
{
    vec spin[2] = {0};
    memset(self->totals, 0, sizeof *self->totals * self->sites);
    for (int i = 0; i < self->sites; i++) {
        vec row[RADIATED] = {0};
        for (int j = i + 1; j < self->sites; j++, c += UNIT)
            UNROLLED(e, RADIATED) {
                self->totals[j][e] += c[e];
                row[e] += c[3 * (e % 3) + e / 3];
            }
        UNROLLED(e, RADIATED)
            self->totals[i][e] += row[e];
        UNROLLED(d, 2)
            spin[d] += a[3 * i + d];
    }
    for (int i = 0; i < self->sites; i++)
        UNROLLED(d, 2)
            self->emitter[i].drive[d] = self->rate * (spin[d] - a[3 * i + d]);
}

void lanes_decay_prepare(const LanesDecay *self, const vec *a, const vec *c)
{
    const LanesProduct *product = &self->product;
    for (int i = 0; i < self->sites; i++)
        UNROLLED(m, 3)
            self->emitter[i].a[m] = a[3 * i + m];
    if (!self->spec) {
        sum_uniformly(self, a, c);
        return;
    }
    EACH_CHANNEL(self->spec, channel) {
        lanes_multiply(product, channel, 1, a + channel->column, product->column);
        for (int i = 0; i < self->sites; i++)
            self->emitter[i].drive[channel->row] = product->column[3 * i];
        lanes_product_pairs(product, channel, splat(1), c, 3, UNIT);
    }
}

INLINE void read_product(const LanesDecay *self, int i, int j, vec h[RADIATED])
{
    UNROLLED(e, RADIATED)
        h[e] = lanes_product_at(&self->product, e / 3, i, j, 0)[e % 3];
}

void lanes_decay_row(const LanesDecay *self, int i, const vec *c, vec *slope)
{
    for (int j = i + 1; j < self->sites; j++, c += UNIT, slope += UNIT) {
        vec rate = splat(self->rate), forward[RADIATED], backward[RADIATED];
        if (self->spec) {
            rate = splat(lanes_coupling(&self->product, 0, 0, i, j));
            read_product(self, i, j, forward);
            read_product(self, j, i, backward);
        } else {
            uniform_products(rate, self->totals[i], self->totals[j], c, forward, backward);
        }
        collective_pair(self->emitter + i, self->emitter + j, rate, forward, backward, c, slope);
    }
}

void lanes_decay_sites(const LanesDecay *self, vec *slope)
{
    for (int i = 0; i < self->sites; i++) {
        vec own[RADIATED];
        if (self->spec)
            read_product(self, i, i, own);
        else
            UNROLLED(e, RADIATED)
                own[e] = self->rate * self->totals[i][e];
        collective_site(self->emitter + i, own, slope + 3 * i);
    }
}
