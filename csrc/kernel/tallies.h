/* The Spec's sums over cumulants. They are linear, so each has the same sum over dc/dt for its
 * slope, and is integrated in the head. Dense output then needs no body, and a stage reads only the
 * components that are asked for, while their slopes are in the nearest cache. */
#ifndef BBGKY_TALLIES_H
#define BBGKY_TALLIES_H

#include "registers.h"

enum { MAX_SEATS = 4 };

/* Where a body has the cumulants of two sites i < j. */
typedef struct {
    ptrdiff_t block; /* negative if they share a cluster */
    int lane;        /* where the lanes are one trajectory's */
    int seat;
    int mirrored; /* whether it is c_ji that is stored */
} Place;

/* A body as `blocks` of `size` vectors from the `first`. In each, c^mn of a seat's two sites is at
 * corner + m * down + n * across. */
typedef struct {
    size_t first, blocks;
    int size;
    int width; /* LANES if the lanes are one trajectory's, and otherwise 1 */
    int seats, has_mirrors;
    struct {
        int corner, down, across;
    } seat[MAX_SEATS];
    Place (*locate)(const System *, int i, int j);
} PairLayout;

/* One vector of each block, with a weight or a bin for each of its pairs. */
typedef struct {
    int offset;
    size_t first_sum;
    real *weight;
    int *bin; /* counts from 1 */
} TallyStream;

typedef struct {
    PairLayout layout;
    int streams;
    TallyStream *stream;
    size_t sums;
    size_t length; /* the vectors that they take at the end of a head */
    int parts;     /* that threads may fill side by side */
    vec *partial;  /* (parts, length); zero between stages */
} Tallies;

#define tallies_length VARIANT(tallies_length)
#define tallies_reserve VARIANT(tallies_reserve)
#define tallies_add VARIANT(tallies_add)
#define tallies_advance VARIANT(tallies_advance)
#define tallies_recount VARIANT(tallies_recount)
#define tallies_read VARIANT(tallies_read)
#define sum_cumulants VARIANT(sum_cumulants)

size_t tallies_length(const Spec *, int width);
/* The layout must be set, and its `locate` must work once the arena has memory. */
void tallies_reserve(Tallies *, const Registers *, int parts, Arena *);

/* Add `count` blocks of a slope, which starts at the `first` of them. */
void tallies_add(const Tallies *, int part, size_t first, size_t count, const vec *slope);
/* Apply a stage to the tallies, once the whole slope has been added. */
void tallies_advance(const Tallies *, const Registers *, const Pass *head);
/* Set a lane's tallies from its body. */
void tallies_recount(const Tallies *, const Registers *, int reg, int lane);
void tallies_read(const Tallies *, const Registers *, const vec *head, int lane, double *sums);

/* The six components of sum c_ij over the i != j of a lane's body. */
void sum_cumulants(const PairLayout *, const Registers *, int reg, int lane, double sums[6]);

#endif
