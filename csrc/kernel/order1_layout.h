/* Going through the sites of either engine for order 1, and drawing random numbers for them.
 *
 * A vector holds one site of LANES trajectories, or LANES sites of one. The random numbers of a
 * site depend only on the seed, the trajectory, the draw and the site. So they are the same in
 * either layout, at any width of the vectors, and in either precision. */
#ifndef BBGKY_ORDER1_LAYOUT_H
#define BBGKY_ORDER1_LAYOUT_H

#include "registers.h"

/* Vectors of each component that a thread takes at once. */
enum { STRETCH = 512 };

typedef uint32_t Words __attribute__((vector_size(4 * LANES)));
typedef int32_t SignedWords __attribute__((vector_size(4 * LANES)));

/* Vectors first ... end - 1 of each component, in one group. */
typedef struct {
    int group, first, end;
} Stretch;

INLINE int has_site_lanes(const Registers *self)
{
    return self->system.lanes == 1;
}

/* The vectors of one component in one group. */
INLINE int count_vectors(const Registers *self)
{
    return has_site_lanes(self) ? (int)(self->axis_stride / LANES) : self->spec.sites;
}

INLINE int count_stretches(const Registers *self)
{
    return self->groups * ceil_div(count_vectors(self), STRETCH);
}

INLINE Stretch stretch_at(const Registers *self, int index)
{
    const int first = index / self->groups * STRETCH;
    return (Stretch){index % self->groups, first, min_int(first + STRETCH, count_vectors(self))};
}

/* Where a head has component m of its vector `at`. */
INLINE size_t head_index(const Registers *self, int at, int m)
{
    return has_site_lanes(self) ? m * (self->axis_stride / LANES) + at : 3 * (size_t)at + m;
}

/* The trajectory that lane l of a group's vectors belongs to. */
INLINE int owner_of(const Registers *self, int group, int l)
{
    return has_site_lanes(self) ? 0 : group * LANES + l;
}

/* Room for one number a site, which stays zero past the last. */
INLINE real *take_site_values(const Registers *self, Arena *arena)
{
    return TAKE(arena, real, (size_t)count_vectors(self) * (has_site_lanes(self) ? LANES : 1));
}

INLINE vec site_values_at(const Registers *self, const real *values, int at)
{
    return has_site_lanes(self) ? ((const vec *)values)[at] : splat(values[at]);
}

INLINE vec vec_select(vec_bits mask, vec chosen, vec other)
{
    return (vec)(((vec_bits)chosen & mask) | ((vec_bits)other & ~mask));
}

typedef enum { STREAM_LOCAL, STREAM_COLLECTIVE } Purpose;

/* One draw of the trajectories of a group. */
typedef struct {
    Words counter[4]; /* the site, the draw's number, and both halves of the trajectory's index */
    uint32_t key[5];
    uint32_t site_step; /* from one vector to the next */
} Stream;

INLINE Stream stream_of(const Registers *self, const NoiseDraw *draws, int group, Purpose purpose)
{
    const uint64_t seed = self->spec.noise.seed;
    Stream stream = {.key = {(uint32_t)seed, (uint32_t)(seed >> 32), purpose, 0},
                     .site_step = has_site_lanes(self) ? LANES : 1};
    stream.key[4] = 0x1BD11BDA ^ stream.key[0] ^ stream.key[1] ^ stream.key[2];
    for (int l = 0; l < LANES; l++) {
        const int lane = owner_of(self, group, l);
        const uint64_t index = (uint64_t)self->system.indices[lane];
        stream.counter[0][l] = has_site_lanes(self) ? l : 0;
        stream.counter[1][l] = draws[lane].number;
        stream.counter[2][l] = (uint32_t)index;
        stream.counter[3][l] = (uint32_t)(index >> 32);
    }
    return stream;
}

/* Four random words for each lane of the vector `at`, by Threefry-4x32-20 (Salmon, Moraes, Dror
 * and Shaw, SC11). It needs no multiplication, so it is quick with any instruction set. */
INLINE void stream_words(const Stream *stream, int at, Words x[4])
{
    static const int ROTATIONS[8][2] = {{10, 26}, {11, 21}, {13, 27}, {23, 5},
                                        {6, 20},  {17, 11}, {25, 10}, {18, 20}};
    UNROLLED(w, 4)
        x[w] = stream->counter[w] + stream->key[w];
    x[0] += at * stream->site_step;
    UNROLLED(round, 20) {
        UNROLLED(half, 2) {
            const int to = 2 * half, from = half == round % 2 ? 1 : 3;
            const int bits = ROTATIONS[round % 8][half];
            x[to] += x[from];
            x[from] = (x[from] << bits | x[from] >> (32 - bits)) ^ x[to];
        }
        if (round % 4 == 3) {
            UNROLLED(w, 4)
                x[w] += stream->key[(round / 4 + 1 + w) % 5];
            x[3] += (uint32_t)(round / 4 + 1);
        }
    }
}

/* Words below 2^31, as numbers. */
#define WORDS_AS_VEC(words) __builtin_convertvector((SignedWords)(words), vec)

#endif
