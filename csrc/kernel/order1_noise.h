/* Local decoherence as noise along each trajectory of order 1. Each site on its own:
 *
 *   - turns about z by a random angle, so that a^x and a^y decay at gamma_el / 2 on average;
 *   - jumps to a^z = -1 at the rate gamma_ud, and to +1 at the rate gamma_du;
 *   - in half of those jumps also takes a new (a^x, a^y) = (+-1, +-1).
 *
 * Over any stretch of time the mean of that is the exact decay of a spin. It comes between the
 * integrator's steps, and leads them by half a step, which is Strang's splitting. Sites have
 * independent noise. So for an output inside a step, the noise that is missing or in excess changes
 * the mean of a_i and of a_i a_j only through its own mean, and `local_noise_align` applies that.
 */
#ifndef BBGKY_ORDER1_NOISE_H
#define BBGKY_ORDER1_NOISE_H

#include "order1_layout.h"

typedef struct {
    /* Of each site: sqrt(gamma_el), gamma_ud + gamma_du, and the a^z that they lead to. All are
     * NULL without local noise. */
    real *root_dephasing, *relaxation, *rest;
    int jumps;    /* whether any site does */
    int uniform;  /* whether all have the same rates */
    double *lead; /* (lanes), of the last draw */
} LocalNoise;

#define local_noise_reserve VARIANT(local_noise_reserve)
#define local_noise_add VARIANT(local_noise_add)
#define local_noise_align VARIANT(local_noise_align)

void local_noise_reserve(LocalNoise *, const Registers *, Arena *);
void local_noise_add(const LocalNoise *, const Registers *, int reg, const NoiseDraw *);
/* Bring the noise in a stretch of `head`, which holds the blend, to the blend's time. */
void local_noise_align(const LocalNoise *, const Registers *, const Blend *, Stretch, vec *head);

#endif
