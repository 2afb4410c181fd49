/* B and G for the engines that keep each pair i < j once, with trajectories in the lanes. */
#ifndef BBGKY_LANES_PRODUCT_H
#define BBGKY_LANES_PRODUCT_H

#include "lanes.h"
#include "packed.h"

/* Rows of J in a panel. Few, because N is small and the last panel is padded. */
enum { LANES_PANEL = 4 };

typedef struct {
    int sites;
    int rows; /* N, padded to whole panels */
    real *packed[3];
    vec *product[3]; /* G, three components at a time: see lanes_product_at */
    vec *column;     /* of the operand, (rows, 3) */
    Site *site;
} LanesProduct;

/* `components` of a site enter the product: none where there are no pairs. */
INLINE void lanes_product_reserve(LanesProduct *self, const Spec *spec, int components,
                                  Arena *arena)
{
    self->sites = spec->sites;
    self->rows = ceil_div(spec->sites, LANES_PANEL) * LANES_PANEL;
    packed_reserve(self->packed, spec, LANES_PANEL, arena);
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

INLINE real lanes_coupling(const LanesProduct *self, int b, int i, int j)
{
    return self
        ->packed[b][((size_t)(i / LANES_PANEL) * self->sites + j) * LANES_PANEL + i % LANES_PANEL];
}

/* out[3 i + c] = sum_k J^b_ik x[3 k + c], for `columns` values of c. */
INLINE void lanes_multiply(const LanesProduct *self, int b, const int columns, const vec *x,
                           vec *out)
{
    for (int i = 0; i < self->sites; i += LANES_PANEL)
        packed_multiply(LANES_PANEL, columns, self->sites,
                        self->packed[b] + (size_t)i * self->sites, LANES_PANEL, x, out + 3 * i);
}

/* Set each site's a and B. */
INLINE void lanes_product_sites(const LanesProduct *self, const Registers *registers,
                                const Pass *head)
{
    for (int i = 0; i < self->sites; i++)
        UNROLLED(b, 3) {
            self->site[i].a[b] = head->input[3 * i + b];
            self->site[i].field[b] = lanes_field(registers, head, 3 * i + b);
        }
    EACH_COUPLED(registers->spec.axes, b) {
        lanes_multiply(self, b, 1, head->input + b, self->column);
        for (int i = 0; i < self->sites; i++)
            self->site[i].field[b] += head->strength * self->column[3 * i];
    }
}

/* Set G^b from pairs that lie `pair_size` apart, with c^mn at [m * components + n]. */
INLINE void lanes_product_pairs(const LanesProduct *self, int b, vec strength, const vec *c,
                                const int components, const int pair_size)
{
    const int sites = self->sites;
    vec *column = self->column;
    for (int j = 0; j < sites; j++)
        for (int first = 0; first < components; first += 3) {
            int n[3];
            UNROLLED(e, 3)
                n[e] = min_int(first + e, components - 1);
            for (int k = 0; k < j; k++) {
                const vec *pair = c + pair_size * pair_index(sites, k, j);
                UNROLLED(e, 3)
                    column[3 * k + e] = strength * pair[b * components + n[e]];
            }
            UNROLLED(e, 3)
                column[3 * j + e] = (vec){0};
            for (int k = j + 1; k < sites; k++) {
                const vec *pair = c + pair_size * pair_index(sites, j, k);
                UNROLLED(e, 3)
                    column[3 * k + e] = strength * pair[n[e] * components + b];
            }
            lanes_multiply(self, b, 3, column, lanes_product_at(self, b, 0, j, first));
        }
}

#endif
