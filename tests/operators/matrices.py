"""Random operators, each with the plain matrix that its definition gives."""

import itertools

import numpy as np

from bbgky_mpi.operators import Convolution, Dense, Sparse


def matrix_of(stencil, cells, periodic, factor=1.0, occupied=None):
    sites = list(itertools.product(*map(range, cells), range(len(stencil))))
    if occupied is not None:
        sites = [sites[number] for number in occupied]
    matrix = np.empty((len(sites), len(sites)))
    for (i, (*r, a)), (j, (*s, b)) in itertools.product(enumerate(sites), repeat=2):
        index = [
            (to - start) % n if wraps else to - start + n - 1
            for start, to, n, wraps in zip(r, s, cells, periodic, strict=True)
        ]
        matrix[i, j] = factor * stencil[a, b, *index]
    return matrix


def random_stencil(rng, cells, periodic, basis=1, density=1.0):
    lengths = [n if wraps else 2 * n - 1 for n, wraps in zip(cells, periodic, strict=True)]
    stencil = rng.normal(size=(basis, basis, *lengths))
    stencil[rng.random(stencil.shape) >= density] = 0
    origin = [0 if wraps else n - 1 for n, wraps in zip(cells, periodic, strict=True)]
    stencil[range(basis), range(basis), *origin] = 0
    return stencil


def random_convolution(rng):
    dimensions = rng.integers(1, 4)
    cells = tuple(rng.integers(1, (24, 7, 4)[dimensions - 1], dimensions).tolist())
    periodic = tuple((rng.random(dimensions) < 0.5).tolist())
    basis = rng.choice([1, 1, 2, 3])
    stencil = random_stencil(rng, cells, periodic, basis, rng.choice([0.02, 0.1, 1.0]))
    sites = basis * np.prod(cells)
    occupied = rng.permutation(sites)[: rng.integers(1, sites + 1)] if rng.random() < 0.5 else None
    arguments = stencil, cells, periodic, rng.choice([1.0, -0.7]), occupied
    return Convolution(*arguments), matrix_of(*arguments)


def random_operators(seed):
    """One matrix, and the three kinds of operator for it."""
    convolution, matrix = random_convolution(np.random.default_rng(seed))
    return matrix, (convolution, Dense(matrix.copy()), Sparse(matrix))


def power_law(cells, periodic, exponent=3.0, reach=np.inf):
    """1 / r^exponent on a square lattice, by the nearest image."""
    lines = [
        np.minimum(np.arange(n), n - np.arange(n)) if wraps else np.arange(1 - n, n)
        for n, wraps in zip(cells, periodic, strict=True)
    ]
    distance = np.sqrt(sum(line**2 for line in np.ix_(*lines)))
    distance[(distance == 0) | (distance > reach)] = np.inf
    return Convolution((distance**-exponent)[None, None], cells, periodic)
