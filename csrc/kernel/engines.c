#include "engines.h"

#define QUOTE_(word) #word
#define QUOTE(word) QUOTE_(word)

static const Engine engines[] = {
    {"order1_batch", VARIANT(order1_batch)},
    {"order2_lanes", VARIANT(order2_lanes)},
    {"order2_tiles", VARIANT(order2_tiles)},
    {NULL, NULL},
};

const Kernel VARIANT(kernel) = {QUOTE(INSTRUCTIONS), REAL_BYTES, LANES, engines};
