import numpy as np
import pytest

from bbgky_mpi.errors import InputError
from bbgky_mpi.models import couplings
from bbgky_mpi.models.lattices import Grid


def test_power_law_of_positions_is_in_their_unit():
    k = couplings.power_law(np.array([[0.0, 0, 0], [3, 0, 0], [0, 0, 4]]), 2)
    np.testing.assert_allclose(k, [[0, 1 / 9, 1 / 16], [1 / 9, 0, 1 / 25], [1 / 16, 1 / 25, 0]])


@pytest.mark.parametrize("grid", [Grid("square", (5, 4)), Grid("triangular", (4, 5))])
def test_neighbours_of_measured_positions(grid):
    noise = np.random.default_rng(1).uniform(-0.01, 0.01, (20, 3))
    found = couplings.nearest_neighbours(20 * (grid.positions() + noise))
    assert np.array_equal(found, couplings.nearest_neighbours(grid))


def test_a_site_without_neighbours_is_reported(caplog):
    positions = np.outer([0.0, 1, 2, 5], [1, 0, 0])
    assert couplings.nearest_neighbours(positions).sum(axis=1).tolist() == [1, 2, 1, 0]
    assert "1 of 4 sites have no neighbour" in caplog.text
    assert couplings.nearest_neighbours(positions, 3).sum(axis=1).tolist() == [2, 2, 3, 1]


@pytest.mark.parametrize("build", [couplings.power_law, couplings.nearest_neighbours])
def test_coincident_sites_are_refused(build):
    with pytest.raises(InputError, match="sites 1 and 3"):
        build(np.outer([0.0, 1, 0], [1, 0, 0]), 1)


def test_scales_of_couplings_with_both_signs():
    k = np.array([[0.0, 3, -3], [3, 0, 0], [-3, 0, 0]])
    assert couplings.kac_factor(k) == 1 / 4
    with pytest.raises(InputError, match="sum to zero"):
        couplings.row_sum_factor(k, 1)


def test_equal_axes_share_an_array():
    x, y, z = couplings.scale_axes(1 - np.eye(2), [2, -1, 2])
    assert x is z and (x[0, 1], y[0, 1]) == (2, -1)
    assert couplings.scale_axes(np.zeros((2, 2)), [1, 0, 1]) == (None, None, None)
    x, y, z = couplings.share_axes([1 - np.eye(2), np.zeros((2, 2)), 1 - np.eye(2)])
    assert x is z and y is None
