/* Collective decay at order 2, with a trajectory in each lane. */
#ifndef BBGKY_COLLECTIVE_LANES_H
#define BBGKY_COLLECTIVE_LANES_H

#include "collective.h"
#include "lanes_product.h"

typedef struct {
    int sites;
    real rate;
    Spec *spec; /* of Gamma as a matrix; NULL under one rate */
    LanesProduct product;
    Emitter *emitter;        /* NULL without collective decay */
    vec (*totals)[RADIATED]; /* sum_k c_ki^dn, under one rate */
} LanesDecay;

#define lanes_decay_reserve VARIANT(lanes_decay_reserve)
#define lanes_decay_prepare VARIANT(lanes_decay_prepare)
#define lanes_decay_row VARIANT(lanes_decay_row)
#define lanes_decay_sites VARIANT(lanes_decay_sites)

void lanes_decay_reserve(LanesDecay *, const Spec *, Arena *);
/* Find f and H of a state. */
void lanes_decay_prepare(const LanesDecay *, const vec *a, const vec *c);
/* Add to the slopes of the pairs j > i, whose cumulants start at c. */
void lanes_decay_row(const LanesDecay *, int i, const vec *c, vec *slope);
/* Add to the slopes of all sites. */
void lanes_decay_sites(const LanesDecay *, vec *slope);

#endif
