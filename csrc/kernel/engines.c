#include "engines.h"

#define QUOTE_(word) #word
#define QUOTE(word) QUOTE_(word)

static const Engine engines[] = {
    /* With trajectories in the lanes, unless the name says sites or tiles. */
    {"order1_batch", VARIANT(order1_batch)},
    {"order1_sites", VARIANT(order1_sites)},
    {"order2_lanes", VARIANT(order2_lanes)},
    {"order2_tiles", VARIANT(order2_tiles)},
    {"order3_lanes", VARIANT(order3_lanes)},
    {"order1_spins", VARIANT(order1_spins)},
    {"order2_spins", VARIANT(order2_spins)},
    {"order1_cluster_vectors", VARIANT(order1_cluster_vectors)},
    {"order1_cluster_strings", VARIANT(order1_cluster_strings)},
    {"order2_cluster_lanes", VARIANT(order2_cluster_lanes)},
    {"order2_cluster_tiles", VARIANT(order2_cluster_tiles)},
    {NULL, NULL},
};

const Kernel VARIANT(kernel) = {QUOTE(INSTRUCTIONS), REAL_BYTES, LANES, engines};
