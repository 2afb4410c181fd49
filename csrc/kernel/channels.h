/* Going through the channels of a Spec. */
#ifndef BBGKY_CHANNELS_H
#define BBGKY_CHANNELS_H

#include "../api.h"
#include "simd.h"

#define EACH_CHANNEL(spec, name)                                                                   \
    for (const Channel *name = (spec)->channel; name < (spec)->channel + (spec)->channels; name++)

INLINE int count_products(const Spec *spec, ProductKind kind)
{
    int count = 0;
    for (int c = 0; c < spec->couplings; c++)
        count += spec->coupling[c].product == kind;
    return count;
}

INLINE int any_product(const Spec *spec, ProductKind kind)
{
    return count_products(spec, kind) > 0;
}

/* True of every kind where nothing is coupled. */
INLINE int all_products(const Spec *spec, ProductKind kind)
{
    return count_products(spec, kind) == spec->couplings;
}

#endif
