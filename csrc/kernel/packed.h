/* Products with J packed once into panels: the register tile that BLAS has at its core, without
 * the packing that BLAS repeats in every call. */
#ifndef BBGKY_PACKED_H
#define BBGKY_PACKED_H

#include "../api.h"
#include "../arena.h"
#include "channels.h"
#include "equations.h"
#include "prefetch.h"

/* Rows of a register tile that is three vectors wide. It fills three quarters of the registers. */
enum { TILE_ROWS = VECTOR_REGISTERS / 4 };

/* table[(p * N + k) * width + r] = J_{p * width + r, k}, and zero past the last site. */
INLINE const real *packed_table(const Coupling *coupling, int sites, int width, Arena *arena)
{
    real *table = TAKE(arena, real, (size_t)ceil_div(sites, width) * width * sites);
    for (int i = 0; table && i < sites; i++) {
        const double *row = coupling->row(coupling->source, i);
        real *first = table + (size_t)(i - i % width) * sites + i % width;
        for (size_t k = 0; k < (size_t)sites; k++)
            first[k * width] = (real)row[k];
    }
    return table;
}

/* Each channel's table at packed[row][column], which stays NULL where there is no channel. */
INLINE void packed_reserve(const real *packed[3][3], const Spec *spec, int width, Arena *arena)
{
    for (int c = 0; c < spec->couplings; c++) {
        const real *table = packed_table(&spec->coupling[c], spec->sites, width, arena);
        EACH_CHANNEL(spec, channel)
            if (channel->coupling == c)
                packed[channel->row][channel->column] = table;
    }
}

/* sum[r * columns + c] += j[r] * x[c]. `rows` and `columns` are constants. */
INLINE void packed_step(const int rows, const int columns, const real *j, const vec *x, vec *sum)
{
    UNROLLED(r, rows)
        UNROLLED(c, columns)
            sum[r * columns + c] += j[r] * x[c];
}

INLINE void packed_store(const int rows, const int columns, const vec *sum, int adds, vec *out)
{
    if (adds) {
        UNROLLED(e, rows * columns)
            out[e / columns * 3 + e % columns] += sum[e];
    } else {
        UNROLLED(e, rows * columns)
            out[e / columns * 3 + e % columns] = sum[e];
    }
}

/* out[3 r + c] becomes, or if `adds` gains, sum_k j[k * width + r] x[3 k + c]. */
INLINE void packed_multiply(const int rows, const int columns, int depth, const real *j,
                            const int width, const vec *x, int adds, vec *out)
{
    vec sum[3 * TILE_ROWS];
    UNROLLED(e, rows * columns)
        sum[e] = (vec){0};
    for (int k = 0; k < depth; k++, j += width, x += 3)
        packed_step(rows, columns, j, x, sum);
    packed_store(rows, columns, sum, adds, out);
}

/* Set three columns likewise, working off a prefetch queue meanwhile. If x is not in the L1
 * cache, it is fetched `ahead` rows early. */
INLINE void packed_multiply_fetching(const int rows, const int ahead, int depth, const real *j,
                                     const int width, const vec *x, vec *out, Prefetch *queue)
{
    vec sum[3 * TILE_ROWS];
    UNROLLED(e, 3 * rows)
        sum[e] = (vec){0};
    while (depth) {
        const char *line = (const char *)x;
        const int steps = queue->next < queue->count ? prefetch_take(queue, depth, &line) : depth;
        /* More than a line a step would take the fill buffers that x itself needs. */
        for (int k = 0; k < steps; k++, j += width, x += 3, line += CACHE_LINE) {
            prefetch_line(line);
            for (int byte = 0; ahead && byte < 3 * VECTOR_BYTES; byte += CACHE_LINE)
                __builtin_prefetch((const char *)(x + 3 * ahead) + byte);
            packed_step(rows, 3, j, x, sum);
        }
        depth -= steps;
    }
    UNROLLED(e, 3 * rows)
        out[e] = sum[e];
}

#endif
