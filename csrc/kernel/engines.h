/* The engines of one variant. See Engine in api.h. */
#ifndef BBGKY_ENGINES_H
#define BBGKY_ENGINES_H

#include "../api.h"
#include "simd.h"

size_t VARIANT(order1_batch)(const Spec *, void *memory);
size_t VARIANT(order1_sites)(const Spec *, void *memory);
size_t VARIANT(order2_lanes)(const Spec *, void *memory);
size_t VARIANT(order2_tiles)(const Spec *, void *memory);
size_t VARIANT(order3_lanes)(const Spec *, void *memory);
size_t VARIANT(order1_spins)(const Spec *, void *memory);
size_t VARIANT(order2_spins)(const Spec *, void *memory);
size_t VARIANT(order1_cluster_vectors)(const Spec *, void *memory);
size_t VARIANT(order1_cluster_strings)(const Spec *, void *memory);
size_t VARIANT(order2_cluster_lanes)(const Spec *, void *memory);
size_t VARIANT(order2_cluster_tiles)(const Spec *, void *memory);

#endif
