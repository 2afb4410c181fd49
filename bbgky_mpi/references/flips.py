"""The products over spectator spins that flip at random, in the Ising model's closed forms.

s_k^z is then a telegraph signal, which falls at the rate gamma_ud and rises at gamma_du. With

    phi_k(w) = <exp(-iw int s_k^z dt)>        psi_k(w) = <s_k^z(t) exp(-iw int s_k^z dt)>

and g = gamma_du + gamma_ud, d = gamma_du - gamma_ud, the pair starts at (1, z_k) and obeys

    d phi/dt = -iw psi                        d psi/dt = (d - iw) phi - g psi
"""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.algebra import Complexes
from bbgky_mpi.references.chebyshev import bessel_terms


class FlippingSpectators:
    """The spectators after the `spans` of time. Over a negative span, up and down are exchanged.

    Args:
        frequencies: w_ik = 2 J_ik, (N, N).
        z: the initial <s_k^z>, (N).
        rates: gamma_ud and gamma_du, (N, 2).
    """

    def __init__(self, frequencies: Floats, z: Floats, rates: Floats, spans: Floats) -> None:
        self._frequencies, self._start, self._spans = frequencies, z, spans
        self._relaxation, self._drift = rates.sum(axis=1), rates[:, 1] - rates[:, 0]
        self.z = self._solve(np.zeros(len(z)), slice(None))[1].real

    def factors(self) -> tuple[Complexes, Complexes]:
        """phi_k(w_ik) and psi_k(w_ik), for each i and k."""
        return self._solve(self._frequencies, slice(None))

    def pair_products(self, sign: int) -> Complexes:
        """prod_{k != i, j} phi_k(w_ik + sign w_jk). The diagonal has no meaning."""
        products = np.ones(self._frequencies.shape, complex)
        for k, frequencies in enumerate(self._frequencies):
            nodes, weights = _interpolation(frequencies, np.abs(self._spans).sum())
            on_nodes, _ = self._solve(np.add.outer(nodes, sign * nodes), k)
            right = on_nodes @ weights.T
            factor = (weights @ right.view(np.float64)).view(complex)
            factor[k] = factor[:, k] = 1
            products *= factor
        return products

    def _solve(self, w: Floats, k: int | slice) -> tuple[Complexes, Complexes]:
        """phi_k(w) and psi_k(w), by the exponential of their equation's matrix A:

        exp(At) = exp(-gt/2) [cosh qt + (A + g/2) sinh(qt) / q]      q^2 = g^2/4 - w^2 - iwd
        """
        phi: Complexes = np.ones(w.shape, complex)
        psi: Complexes = np.full(w.shape, self._start[k], complex)
        half = self._relaxation[k] / 2
        for span in self._spans:
            time, drift = abs(span), np.sign(span) * self._drift[k]
            q = np.sqrt(half**2 - w * (w + 1j * drift))
            # 0 <= Re q <= g/2, so neither exponential can overflow.
            slow, gap = np.exp((q - half) * time), np.expm1(-2 * q * time)
            cosh = slow * (1 + gap / 2)
            sinh = slow * np.divide(-gap, 2 * q, out=np.full_like(q, time), where=q != 0)
            phi, psi = (
                cosh * phi + sinh * (half * phi - 1j * w * psi),
                cosh * psi + sinh * ((drift - 1j * w) * phi - half * psi),
            )
        return phi, psi


def _interpolation(frequencies: Floats, time: float) -> tuple[Floats, Floats]:
    """Few nodes, and weights with phi(frequencies) = weights @ phi(nodes) to rounding.

    phi(w) is a mean of exp(-iwu) over |u| <= t, so its Chebyshev series ends where theirs does.
    """
    reach = np.abs(frequencies).max() or 1.0
    if reach * time >= len(frequencies):
        return frequencies, np.eye(len(frequencies))
    degree = len(bessel_terms(np.array([reach * time])))
    nodes = chebpts1(degree + 1)
    to_series = np.linalg.inv(chebvander(nodes, degree))
    return reach * nodes, chebvander(frequencies / reach, degree) @ to_series
