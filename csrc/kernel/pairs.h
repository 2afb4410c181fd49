/* The sites and pairs of spin 1/2, with a trajectory in each lane: the whole of order 2, and the
 * lower part of a higher order. A body starts with the pairs i < j, a unit each. */
#ifndef BBGKY_PAIRS_H
#define BBGKY_PAIRS_H

#include "collective_lanes.h"
#include "damping.h"
#include "lanes_product.h"

typedef struct Pairs Pairs;
struct Pairs {
    Lanes lanes;
    LanesProduct product;
    size_t size; /* vectors of the body that hold pairs */
    vec *slope;  /* of a head, or of one row of pairs */
    LanesDecay decay;
    Spared spared;
    /* Where P is diagonal: for each pair, the unit vector in c^xx, c^yy, c^zz that has its energy.
     */
    real (*energy)[3];
    vec *damping; /* R_i */
    vec *squares; /* sum_j |c_ij|^2, which each stage finds for the register of its first update */
    int summed;   /* the register that they belong to */
    /* If set, advances the rest of the body once B and G are known, and returns what that adds
     * to dc_ij/dt, laid out as the pairs. */
    const vec *(*advance_rest)(const Pairs *, const Pass *body, vec errors[2]);
};

#define pairs_reserve VARIANT(pairs_reserve)
#define pairs_rotate VARIANT(pairs_rotate)

/* A whole System, with `rest` more vectors in its body. */
void pairs_reserve(Pairs *, const Spec *, size_t rest, Arena *);
void pairs_rotate(System *, int reg, int lane, const double *matrices, const int *choice);

#endif
