"""Order 3 in plain NumPy, as reference.py is for the lower orders.

t[m, n, p, i, j, l] is t_ijl^mnp: zero where two sites are one, and symmetric otherwise.
"""

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.reference import LEVI_CIVITA, mean_field, second_order


def third_order(
    equations: Equations, a: Floats, c: Floats, t: Floats
) -> tuple[Floats, Floats, Floats]:
    """da/dt, dc/dt and dt/dt, as docs/method.md gives them for diagonal channels."""
    da, dc = second_order(equations, a, c)
    field, couplings, spins = mean_field(equations, a), equations.dense_couplings(), a.T
    source, acting = np.zeros_like(c), np.zeros_like(t)
    for m, b, g, sign in LEVI_CIVITA:
        j, own = couplings[b, b], np.eye(3)[b]
        u = np.einsum("ik,npkjl->npijl", j, t[b])
        source[m] -= sign * np.einsum("niij->nij", u[g])
        # The terms that single out j; those that single out l are their mirror image.
        through = j @ c[b] + np.einsum("ij,nj->nij", j, own[:, None] - spins * spins[b])
        moment = j * (c[g, b] + np.outer(spins[g], spins[b]))
        over = t[g, b] + np.einsum("i,pjl->pijl", spins[g], c[b])
        half = (
            np.einsum("pil,nij->npijl", c[g], through)
            - np.einsum("ij,nij,pjl->npijl", j, c[g], c[b])
            - np.einsum("ij,j,npijl->npijl", j, spins[b], t[g])
            - np.einsum("ij,npjl->npijl", moment, c)
            - np.einsum("ij,nj,pijl->npijl", j, spins, over)
        )
        whole = field[:, b, None, None] * t[g] + spins[g, :, None, None] * u
        acting[m] -= sign * (whole + half + half.transpose(1, 0, 2, 4, 3))
    apart = 1 - np.eye(equations.sites)
    dc = dc + 2 * (source + source.transpose(1, 0, 3, 2)) * apart
    dt = acting + acting.transpose(1, 0, 2, 4, 3, 5) + acting.transpose(1, 2, 0, 4, 5, 3)
    return da, dc, 2 * dt * apart[:, :, None] * apart[:, None] * apart
