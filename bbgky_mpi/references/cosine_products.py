"""The products over spectator spins in the Ising model's closed forms.

A spectator k with <s_k^z> = z_k contributes phi_k(a) = <exp(-i a s_k^z)> = cos a - i z_k sin a.
Nothing here divides or takes a logarithm, so a zero of a cosine is an ordinary value.
"""

import numpy as np

from bbgky_mpi.arrays import Floats

#: Spectators handled by one matrix product, of inner dimension 2^_GROUP.
_GROUP = 4
#: The side of a block of pairs that stays in cache while all spectators pass over it.
_TILE = 48 * _GROUP


class FrozenSpectators:
    """Spectators that keep their <s_k^z> = z_k, after each has turned spin i by a_ik."""

    def __init__(self, angles: Floats, z: Floats) -> None:
        self._cos, self._sin, self.z = np.cos(angles), np.sin(angles), z

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """phi_k(a_ik) and psi_k(a_ik) = <s_k^z exp(-i a_ik s_k^z)>, for each i and k."""
        return spectator_factor(self._cos, self._sin, self.z), self.z * self._cos - 1j * self._sin

    def pair_products(self, sign: int) -> np.ndarray:
        return pair_products(self._cos, self._sin, self.z, sign)


def spectator_factor(cos: Floats, sin: Floats, z: Floats) -> np.ndarray:
    """phi(a) from cos a and sin a. It stays real, and so cheaper, if every z is zero."""
    return cos - 1j * z * sin if z.any() else cos


def products_without_one(factors: np.ndarray) -> np.ndarray:
    """prod_{k != j} factors[i, k], for each i and j."""
    products = np.ones_like(factors)
    np.cumprod(factors[:, :-1], axis=1, out=products[:, 1:])
    products[:, :-1] *= np.cumprod(factors[:, :0:-1], axis=1)[:, ::-1]
    return products


def pair_products(cos: Floats, sin: Floats, z: Floats, sign: int) -> np.ndarray:
    """prod_{k != i, j} phi_k(a_ik + sign a_jk), given cos and sin of a symmetric matrix a.

    In (i, j), phi_k(a_ik + b_jk) = cos a_ik phi_k(b_jk) + sin a_ik phi_k'(b_jk) has rank 2, so the
    product over a group of g spectators has rank 2^g and is one matrix product. The diagonal of
    the answer has no meaning.
    """
    sites = len(z)
    padding = -sites % _GROUP
    cos = np.pad(cos, (0, padding), constant_values=1.0)
    sin, z = np.pad(sin, (0, padding)), np.pad(z, (0, padding))
    products = _own_groups(cos, sin, z, sign)
    tiles = [slice(start, start + _TILE) for start in range(0, len(z), _TILE)]
    lefts = [_expand(cos[:, rows], sin[:, rows]).swapaxes(1, 2) for rows in tiles]
    for count, columns in enumerate(tiles, start=1):
        cos_b, sin_b = cos[:, columns], sign * sin[:, columns]
        right = _expand(
            spectator_factor(cos_b, sin_b, z[:, None]), spectator_factor(-sin_b, cos_b, z[:, None])
        )
        for rows, left in zip(tiles[:count], lefts, strict=False):
            products[rows, columns] *= _other_groups(left, right, rows.start, columns.start)
            if rows != columns:
                products[columns, rows] = _exchange(products[rows, columns], sign)
    return products[:sites, :sites]


def _exchange(products: np.ndarray, sign: int) -> np.ndarray:
    """The same products with i and j exchanged: phi(-a) is the conjugate of phi(a)."""
    return products.T if sign > 0 else products.T.conj()


def _expand(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(groups, 2^g, n): every way to multiply a row of `first` or `second` for each spectator."""
    width = first.shape[1]
    choices = np.stack([first, second], axis=1).reshape(-1, _GROUP, 2, width)
    terms = choices[:, 0]
    for member in range(1, _GROUP):
        terms = (terms[:, :, None] * choices[:, member, None]).reshape(len(choices), -1, width)
    return terms


def _other_groups(left: Floats, right: np.ndarray, row: int, column: int) -> np.ndarray:
    """The product over groups that hold neither i nor j, on the tile at (row, column)."""
    tile = np.ones((left.shape[1], right.shape[2]), right.dtype)
    factor = np.empty_like(tile)
    factor_parts, right_parts = factor.view(np.float64), right.view(np.float64)
    for group in range(len(left)):
        np.matmul(left[group], right_parts[group], out=factor_parts)
        for lines, start in ((factor, row), (factor.T, column)):
            own = group * _GROUP - start
            if own >= 0:
                lines[own : own + _GROUP] = 1
        tile *= factor
    return tile


def _own_groups(cos: Floats, sin: Floats, z: Floats, sign: int) -> np.ndarray:
    """The product over the spectators k != i, j that share a group with i or with j."""
    sites = np.arange(len(z))
    group = sites // _GROUP
    beside_i = np.ones_like(spectator_factor(cos, sin, z))
    for shift in range(1, _GROUP):
        k = group * _GROUP + (sites + shift) % _GROUP
        cos_a, sin_a = cos[sites, k, None], sin[sites, k, None]
        cos_b, sin_b = cos[k], sign * sin[k]
        factor = spectator_factor(
            cos_a * cos_b - sin_a * sin_b, sin_a * cos_b + cos_a * sin_b, z[k, None]
        )
        factor[sites, k] = 1
        beside_i *= factor
    return beside_i * np.where(group[:, None] == group, 1, _exchange(beside_i, sign))
