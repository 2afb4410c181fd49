"""Distances to the nearest periodic image.

A step is its x, y and z as three arrays that broadcast together, which keeps those of a large
rectangular lattice small. `periods` has one row for each direction in which the sites repeat.
"""

import functools
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.operators.base import blocks

Steps = Sequence[Floats]

#: Images whose squared distances agree to this share are equally near.
_TIE = 1e-9


def nearest_image(
    steps: Steps, periods: Floats, axis: Sequence[float] | None = None
) -> tuple[Floats, Floats | None]:
    """r^2 of the nearest image, and the square of its component along the unit vector `axis`.

    Where several images are equally near, as halfway round an even side, the second is their mean.
    Any one of them would break the lattice's symmetry.
    """
    steps, shifts = _wrapped(steps, shortest_basis(periods), with_ties=axis is not None)

    def images() -> Iterator[Steps]:
        return ([step + s for step, s in zip(steps, shift, strict=True)] for shift in shifts)

    squares = functools.reduce(np.minimum, map(_squared, images()))
    if axis is None:
        return squares, None
    along, count = np.zeros(squares.shape), np.zeros(squares.shape)
    for image in images():
        is_nearest = _squared(image) <= squares * (1 + _TIE)
        along += is_nearest * np.square(combination(axis, image))
        count += is_nearest
    return squares, along / count


def pair_steps(positions: Floats) -> Iterator[tuple[slice, Steps]]:
    """The steps from a block of sites to all sites, block by block."""
    for rows in blocks(len(positions), 4 * len(positions)):
        yield rows, [place - place[rows, None] for place in positions.T]


def squared_distance_matrix(positions: Floats, periods: Floats) -> Floats:
    """r^2 from every site to the nearest image of every other, (N, N)."""
    squares = np.empty((len(positions),) * 2)
    for rows, steps in pair_steps(positions):
        squares[rows] = nearest_image(steps, periods)[0]
    return np.minimum(squares, squares.T)


def combination(factors: Sequence[float] | Floats, arrays: Steps) -> Floats:
    """sum_k factors[k] arrays[k], no larger in shape than its terms need."""
    return sum((f * a for f, a in zip(factors, arrays, strict=True) if f), np.zeros(()))


def shortest_basis(vectors: Floats) -> Floats:
    """The same lattice in Minkowski's reduced basis, where no vector gets shorter by adding the
    others. Rounding a step's coordinates in it misses the nearest image by one cell at most."""
    basis = np.array(vectors, float).reshape(-1, 3)
    is_reduced = len(basis) < 2
    while not is_reduced:
        is_reduced = True
        for row in range(len(basis)):
            others = np.delete(basis, row, axis=0)
            shifts = np.array(list(product((-1, 0, 1), repeat=len(others))))
            centre = np.rint(np.linalg.lstsq(others.T, basis[row], rcond=None)[0])
            trials = basis[row] - np.vstack([shifts, centre + shifts]) @ others
            squares = np.square(trials).sum(axis=1)
            if squares.min() < (1 - _TIE) * basis[row] @ basis[row]:
                basis[row], is_reduced = trials[squares.argmin()], False
    return basis


def _wrapped(steps: Steps, periods: Floats, *, with_ties: bool) -> tuple[Steps, Floats]:
    """The steps moved into the central cell, and the shifts that may lead to a nearest image."""
    if not len(periods):
        return steps, np.zeros((1, 3))
    gram = periods @ periods.T
    coordinates = [combination(dual, steps) for dual in np.linalg.solve(gram, periods)]
    cells = [np.rint(coordinate) for coordinate in coordinates]
    wrapped = [step - combination(periods[:, m], cells) for m, step in enumerate(steps)]
    is_oblique = bool(np.triu(gram, 1).any())
    choices = [
        (0, -1, 1) if is_oblique or (with_ties and np.abs(t - n).max() > 0.5 - 1e-6) else (0,)
        for t, n in zip(coordinates, cells, strict=True)
    ]
    return wrapped, np.array(list(product(*choices))) @ periods


def _squared(steps: Steps) -> Floats:
    x, y, z = steps
    return x * x + y * y + z * z
