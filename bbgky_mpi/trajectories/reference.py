"""The equations of motion in plain NumPy: the reference for tests and benchmarks.

a[i, m] is a_i^m, and c[m, n, i, j] is c_ij^mn, with c_ii = 0 and c_ij^mn = c_ji^nm. J^bd is the
channel with row b and column d. There are no drives here, and no decoherence of single sites,
which Gamma_ii counts among.
"""

from typing import Any

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.noise import Collective

#: The non-zero entries (m, b, g, e^mbg) of the Levi-Civita symbol.
LEVI_CIVITA = [(m, (m + s) % 3, (m + 2 * s) % 3, s) for m in range(3) for s in (1, -1)]

#: T_x and T_y, with (T_d v)^d = v^z and (T_d v)^z = -v^d.
_DECAY_TURNS = np.array([np.outer(d, [0, 0, 1]) - np.outer([0, 0, 1], d) for d in np.eye(3)[:2]])


def mean_field(equations: Equations, a: Floats) -> Floats:
    """B_i^b = h_i^b + sum_k J^bd_ik a_k^d"""
    field = equations.fields[0].copy()
    for b, d, operator in equations.channels:
        field[:, b] += operator.apply(a[:, d])
    return field


def first_order(equations: Equations, a: Floats) -> Floats:
    """da_i^m/dt = -2 e^mbg B_i^b a_i^g"""
    return -2 * np.cross(mean_field(equations, a), a)


def second_order(equations: Equations, a: Floats, c: Floats) -> tuple[Floats, Floats]:
    """da/dt and dc/dt, with G_ij^bn = sum_k J^bd_ik c_kj^dn:

    da_i^m/dt   = -2 e^mbg (B_i^b a_i^g + G_ii^bg)
    dc_ij^mn/dt = 2 (F_ij^mn + F_ji^nm)
    F_ij^mn     = - e^mbg [(B_i^b - J^bd_ij a_j^d) c_ij^gn + (G_ij^bn + J^bn_ij) a_i^g]
                  + e^mbg a_j^n J^bd_ij (c_ij^gd + a_i^g a_j^d)
    """
    field = mean_field(equations, a)
    a_i, a_j = a.T[:, :, None], a.T[:, None, :]
    da = -2 * np.cross(field, a)
    f = np.zeros_like(c)
    for m, b, g, sign in LEVI_CIVITA:
        f[m] -= sign * field[:, b, None] * c[g]
    for row, d, operator in equations.channels:
        j = operator.dense()
        product = j @ c[d]
        for m, _, g, sign in (entry for entry in LEVI_CIVITA if entry[1] == row):
            da[:, m] -= 2 * sign * product[g].diagonal()
            f[m, d] -= sign * j * a_i[g]
            f[m] += sign * (j * a_j[d] * c[g] - product * a_i[g])
            f[m] += sign * a_j * (j * (c[g, d] + a_i[g] * a_j[d]))
    dc = 2 * (f + f.transpose(1, 0, 3, 2))
    if equations.collective is not None:
        decay = collective_decay(equations.collective, a, c)
        da, dc = da + decay[0], dc + decay[1]
    return da, dc * (1 - np.eye(equations.sites))


def collective_decay(collective: Collective, a: Floats, c: Floats) -> tuple[Floats, Floats]:
    """What the Gamma_ij with i != j add to da/dt, and to dc_ij/dt for i != j. d is x or y,
    f_i^d = sum_k Gamma_ik a_k^d, H_ij^dn = sum_k Gamma_ik c_kj^dn and M_ij = c_ij + a_i a_j^T:

    da_i/dt   = (1/2) T_d (f_i^d a_i + H_ii^d.)
    dc_ij/dt  = E_ij + E_ji^T + Gamma_ij T_d M_ij T_d^T
    E_ij^{.n} = (1/2) T_d [(f_i^d - Gamma_ij a_j^d) c_ij^{.n} + (H_ij^dn + Gamma_ij delta_dn) a_i
                           - Gamma_ij a_j^n M_ij^{.d}]
    """
    rates = collective.apply(np.eye(len(a))) * (1 - np.eye(len(a)))
    a_i, a_j = a.T[:, None, :, None], a.T[None, :, None, :]
    moment = c + a_i * a_j
    da, dc = np.zeros_like(a), np.zeros_like(c)
    for d, turn in enumerate(_DECAY_TURNS):
        f, h = rates @ a[:, d], rates @ c[d]
        da += (f[:, None] * a + h.diagonal(0, 1, 2).T) @ turn.T / 2
        bracket = (f[:, None] - rates * a[:, d]) * c - rates * a_j * moment[:, d, None]
        bracket += (h + rates * np.eye(3)[d, :, None, None]) * a_i
        e = np.einsum("mg,gnij->mnij", turn, bracket) / 2
        dc += e + e.transpose(1, 0, 3, 2)
        dc += rates * np.einsum("mg,ghij,nh->mnij", turn, moment, turn)
    return da, dc


def integrate(
    equations: Equations, point: Floats, times: Floats, order: int = 2, **options: Any
) -> tuple[Floats, Floats]:
    """One trajectory under SciPy's DOP853: a (T, N, 3) and c (T, 3, 3, N, N)."""
    spins, pairs = 3 * equations.sites, (3, 3, equations.sites, equations.sites)

    def slope(_: float, y: Floats) -> Floats:
        a = y[:spins].reshape(-1, 3)
        if order == 1:
            return first_order(equations, a).ravel()
        da, dc = second_order(equations, a, y[spins:].reshape(pairs))
        return np.concatenate([da.ravel(), dc.ravel()])

    start = np.concatenate([point.ravel(), np.zeros(spins**2 if order == 2 else 0)])
    span = 0, times[-1]
    y = scipy.integrate.solve_ivp(slope, span, start, "DOP853", t_eval=times, **options).y.T
    c = y[:, spins:].reshape(-1, *pairs) if order == 2 else np.zeros((len(y), *pairs))
    return y[:, :spins].reshape(len(y), -1, 3), c
