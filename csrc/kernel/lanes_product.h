/* B and G for the engines that keep each pair i < j once, with trajectories in the lanes. */
#ifndef BBGKY_LANES_PRODUCT_H
#define BBGKY_LANES_PRODUCT_H

#include "lanes.h"
#include "packed.h"
#include "product.h"

/* Rows of J in a panel. Few, because N is small and the last panel is padded. */
enum { LANES_PANEL = 4 };

typedef struct {
    int sites;
    int rows; /* N, padded to whole panels */
    const real *packed[3][3];
    Product unpacked; /* in their place, where there are no pairs and J is not packed */
    vec *product[3];  /* G, three components at a time: see lanes_product_at */
    vec *column;      /* of the operand, (rows, 3) */
    Site *site;
} LanesProduct;

/* `components` of a site enter the product: none where there are no pairs. */
INLINE void lanes_product_reserve(LanesProduct *self, const Spec *spec, int components,
                                  Arena *arena)
{
    self->sites = spec->sites;
    self->rows = ceil_div(spec->sites, LANES_PANEL) * LANES_PANEL;
    if (all_products(spec, PRODUCT_PACKED))
        packed_reserve(self->packed, spec, LANES_PANEL, arena);
    else
        product_reserve(&self->unpacked, spec, arena);
    EACH_COUPLED(spec->axes, b)
        self->product[b] =
            TAKE(arena, vec, (size_t)ceil_div(components, 3) * 3 * self->sites * self->rows);
    self->column = TAKE(arena, vec, 3 * self->rows);
    self->site = TAKE(arena, Site, spec->sites);
}

/* G_ij^bn, with the next components up to a multiple of three behind it. */
INLINE vec *lanes_product_at(const LanesProduct *self, int b, int i, int j, int n)
{
    return self->product[b] + (((size_t)(n / 3) * self->sites + j) * self->rows + i) * 3 + n % 3;
}

/* J^bd_ij, of a channel that the model has. */
INLINE real lanes_coupling(const LanesProduct *self, int b, int d, int i, int j)
{
    const size_t panel = i / LANES_PANEL;
    return self->packed[b][d][(panel * self->sites + j) * LANES_PANEL + i % LANES_PANEL];
}

/* A channel's part of out[3 i + c] = sum_k J_ik x[3 k + c], for `columns` values of c. */
INLINE void lanes_multiply(const LanesProduct *self, const Channel *channel, const int columns,
                           const vec *x, vec *out)
{
    const real *j = self->packed[channel->row][channel->column];
    for (int i = 0; i < self->sites; i += LANES_PANEL)
        packed_multiply(LANES_PANEL, columns, self->sites, j + (size_t)i * self->sites, LANES_PANEL,
                        x, channel->adds, out + 3 * i);
}

/* Set each site's a and B. */
INLINE void lanes_product_sites(const LanesProduct *self, const Registers *registers,
                                const Pass *head)
{
    const Spec *spec = &registers->spec;
    const Columns shape = {1, 3, 3};
    EACH_CHANNEL(spec, channel) {
        const vec *a = head->input + channel->column;
        if (all_products(spec, PRODUCT_PACKED))
            lanes_multiply(self, channel, 1, a, self->column + channel->row);
        else
            product_apply(&self->unpacked, spec, channel, &shape, a, self->column + channel->row);
    }
    for (int i = 0; i < self->sites; i++)
        UNROLLED(b, 3) {
            vec field = lanes_field(registers, head, 3 * i + b);
            if (COUPLED(spec->axes, b))
                field += head->strength * self->column[3 * i + b];
            self->site[i].a[b] = head->input[3 * i + b];
            self->site[i].field[b] = field;
        }
}

/* A channel's part of G, from pairs that lie `pair_size` apart, with c^mn at
 * [m * components + n]. */
INLINE void lanes_product_pairs(const LanesProduct *self, const Channel *channel, vec strength,
                                const vec *c, const int components, const int pair_size)
{
    const int sites = self->sites, d = channel->column;
    vec *column = self->column;
    for (int j = 0; j < sites; j++)
        for (int first = 0; first < components; first += 3) {
            int n[3];
            UNROLLED(e, 3)
                n[e] = min_int(first + e, components - 1);
            for (int k = 0; k < j; k++) {
                const vec *pair = c + pair_size * pair_index(sites, k, j);
                UNROLLED(e, 3)
                    column[3 * k + e] = strength * pair[d * components + n[e]];
            }
            UNROLLED(e, 3)
                column[3 * j + e] = (vec){0};
            for (int k = j + 1; k < sites; k++) {
                const vec *pair = c + pair_size * pair_index(sites, j, k);
                UNROLLED(e, 3)
                    column[3 * k + e] = strength * pair[n[e] * components + d];
            }
            lanes_multiply(self, channel, 3, column,
                           lanes_product_at(self, channel->row, 0, j, first));
        }
}

#endif
