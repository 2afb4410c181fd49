/* Products with J packed once into panels: the register tile that BLAS has at its core, without
 * the packing that BLAS repeats in every call. */
#ifndef BBGKY_PACKED_H
#define BBGKY_PACKED_H

#include "../api.h"
#include "../arena.h"
#include "equations.h"
#include "prefetch.h"

/* Rows of a register tile that is three vectors wide. It fills three quarters of the registers. */
enum { TILE_ROWS = VECTOR_REGISTERS / 4 };

/* An earlier axis that has the very same matrix, or `axis` itself. */
INLINE int first_equal_axis(const Spec *spec, int axis)
{
    EACH_COUPLED(spec->axes, b)
        if (spec->couplings[b] == spec->couplings[axis])
            return b;
    return axis;
}

/* packed[b][(p * N + k) * width + r] = J^b_{k, p * width + r}, and zero past the last site. */
INLINE void packed_reserve(real *packed[3], const Spec *spec, int width, Arena *arena)
{
    const size_t sites = spec->sites, panels = ceil_div(spec->sites, width);
    EACH_COUPLED(spec->axes, b) {
        const int first = first_equal_axis(spec, b);
        packed[b] = first < b ? packed[first] : TAKE(arena, real, panels * sites * width);
        if (first < b || !packed[b])
            continue;
        for (size_t k = 0; k < sites; k++)
            for (size_t i = 0; i < sites; i++)
                packed[b][(i / width * sites + k) * width + i % width] =
                    (real)spec->couplings[b][k * sites + i];
    }
}

/* sum[r * columns + c] += j[r] * x[c]. `rows` and `columns` are constants. */
INLINE void packed_step(const int rows, const int columns, const real *j, const vec *x, vec *sum)
{
    UNROLLED(r, rows)
        UNROLLED(c, columns)
            sum[r * columns + c] += j[r] * x[c];
}

/* out[3 r + c] = sum_k j[k * width + r] x[3 k + c] */
INLINE void packed_multiply(const int rows, const int columns, int depth, const real *j,
                            const int width, const vec *x, vec *out)
{
    vec sum[3 * TILE_ROWS];
    UNROLLED(e, rows * columns)
        sum[e] = (vec){0};
    for (int k = 0; k < depth; k++, j += width, x += 3)
        packed_step(rows, columns, j, x, sum);
    UNROLLED(r, rows)
        UNROLLED(c, columns)
            out[3 * r + c] = sum[r * columns + c];
}

/* The same for three columns, working off a prefetch queue meanwhile. If x is not in the L1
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
