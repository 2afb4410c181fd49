import itertools

import numpy as np
import pytest

from bbgky_mpi.models.couplings import nearest_neighbours, power_law
from bbgky_mpi.models.lattices import Grid

GRIDS = [
    ("chain", (1,)),
    ("chain", (7,)),
    ("square", (3, 4)),
    ("cubic", (2, 3, 4)),
    ("triangular", (4, 4)),
    ("triangular", (5, 3)),
    ("triangular", (2, 15)),
    ("triangular", (15, 2)),
]


def by_search(kind, shape, periodic):
    """Positions, and distances to the nearest of many images."""
    vectors = np.eye(3)[: len(shape)]
    if kind == "triangular":
        vectors[1] = np.cos(np.pi / 3), np.sin(np.pi / 3), 0
    positions = np.array(list(np.ndindex(*shape))) @ vectors
    periods = itertools.product(range(-6, 7) if periodic else [0], repeat=len(shape))
    shifts = (np.array(list(periods)) * shape) @ vectors
    offsets = positions[:, None, None] - positions[None, :, None] + shifts
    return positions, np.linalg.norm(offsets, axis=-1).min(axis=-1)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("kind", "shape"), GRIDS)
def test_grids_against_a_search_over_images(kind, shape, periodic):
    grid = Grid(kind, shape, periodic)
    positions, r = by_search(kind, shape, periodic)
    np.testing.assert_allclose(grid.positions(), positions, atol=1e-14)
    for alpha in (0, 1.5):
        k = power_law(grid, alpha).dense()
        np.testing.assert_allclose(k, (r + np.eye(len(r))) ** -alpha - np.eye(len(r)), rtol=1e-13)
        assert np.array_equal(k, k.T)
    neighbours = np.isclose(r, 1)
    assert np.array_equal(nearest_neighbours(grid).dense(), neighbours)
    parity = np.array([sum(index) % 2 for index in np.ndindex(*shape)])
    assert grid.is_bipartite() == (parity[:, None] != parity)[neighbours].all()
