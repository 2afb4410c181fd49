/* Order 2 for a few spins, where a row of pairs would not fill a vector. */
#include "engines.h"
#include "pairs.h"

size_t VARIANT(order2_lanes)(const Spec *spec, void *memory)
{
    Arena arena = {memory, 0};
    Pairs measured = {0}, *placed = TAKE(&arena, Pairs, 1);
    pairs_reserve(placed ? placed : &measured, spec, 0, &arena);
    return arena.used;
}
