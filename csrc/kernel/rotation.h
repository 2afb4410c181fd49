/* Turning each site by a matrix of its own: see rotate_sites in api.h. */
#ifndef BBGKY_ROTATION_H
#define BBGKY_ROTATION_H

#include "registers.h"

typedef struct {
    const double *matrices;
    const int *choice;
    int size; /* of a matrix's side */
    int sites;
} Rotation;

INLINE Rotation rotation_of(const Spec *spec, const double *matrices, const int *choice)
{
    return (Rotation){matrices, choice, spec->algebra.components, spec->sites};
}

/* Sites past the last hold zeros, which any matrix leaves. */
INLINE const double *site_matrix(const Rotation *self, int site)
{
    const size_t index = self->choice && site < self->sites ? self->choice[site] : 0;
    return self->matrices + index * self->size * self->size;
}

/* Turn the index of a site in a tensor of `count` entries, which lie a stride apart. That index
 * steps by `place` entries. */
INLINE void rotate_index(const Rotation *self, int site, real *tensor, size_t stride, int count,
                         int place)
{
    for (int outer = 0; outer < count; outer += 3 * place)
        for (int inner = 0; inner < place; inner++)
            rotate_tensor(tensor + (outer + inner) * stride, place * stride, 1,
                          site_matrix(self, site), self->size);
}

/* c_ij^mn at c[(3 m + n) * LANES]. */
INLINE void rotate_pair(const Rotation *self, int i, int j, real *c)
{
    rotate_index(self, j, c, LANES, 9, 1);
    rotate_index(self, i, c, LANES, 9, 3);
}

#endif
