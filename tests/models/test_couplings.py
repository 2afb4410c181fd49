import numpy as np
import pytest

from bbgky_mpi.errors import InputError
from bbgky_mpi.models import couplings
from bbgky_mpi.models.couplings import nearest_neighbours
from bbgky_mpi.models.distance_laws import Law
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.operators import Dense


def power_law(positions, alpha):
    return Law(1.0, alpha).matrix(positions, np.empty((0, 3)))


def test_power_law_of_positions_is_in_their_unit():
    k = power_law(np.array([[0.0, 0, 0], [3, 0, 0], [0, 0, 4]]), 2)
    np.testing.assert_allclose(
        k.dense(), [[0, 1 / 9, 1 / 16], [1 / 9, 0, 1 / 25], [1 / 16, 1 / 25, 0]]
    )


@pytest.mark.parametrize("grid", [Grid("square", (5, 4)), Grid("triangular", (4, 5))])
def test_neighbours_of_measured_positions(grid):
    noise = np.random.default_rng(1).uniform(-0.01, 0.01, (20, 3))
    found = couplings.nearest_neighbours(20 * (grid.positions() + noise))
    assert np.array_equal(found.dense(), couplings.nearest_neighbours(grid).dense())


def test_a_site_without_neighbours_is_reported(caplog):
    positions = np.outer([0.0, 1, 2, 5], [1, 0, 0])
    assert couplings.nearest_neighbours(positions).absolute_row_sums().tolist() == [1, 2, 1, 0]
    assert "1 of 4 sites have no neighbour" in caplog.text
    assert couplings.nearest_neighbours(positions, 3).absolute_row_sums().tolist() == [2, 2, 3, 1]


@pytest.mark.parametrize("build", [power_law, couplings.nearest_neighbours])
def test_coincident_sites_are_refused(build):
    with pytest.raises(InputError, match="sites 1 and 3"):
        build(np.outer([0.0, 1, 0], [1, 0, 0]), 1)


def test_scales_of_couplings_with_both_signs():
    k = Dense(np.array([[0.0, 3, -3], [3, 0, 0], [-3, 0, 0]]))
    assert couplings.kac_factor(k) == 1 / 4
    with pytest.raises(InputError, match="sum to zero"):
        couplings.row_sum_factor(k, 1)


def test_equal_axes_share_an_array():
    x, y, z = couplings.scale_axes(Dense(1 - np.eye(2)), {"x": 2, "y": -1, "z": 2}).values()
    assert x is z and (x.dense()[0, 1], y.dense()[0, 1]) == (2, -1)
    assert couplings.scale_axes(Dense(np.zeros((2, 2))), {"x": 1, "y": 0}) == {}
    matrices = {"x": 1 - np.eye(2), "y": np.zeros((2, 2)), "z": 1 - np.eye(2)}
    shared = couplings.share_equal({axis: Dense(j) for axis, j in matrices.items()})
    assert shared["x"] is shared["z"] and "y" not in shared


@pytest.mark.parametrize(("cutoff", "is_told"), [(1.0, True), (1.001, False)])
def test_a_cutoff_that_rounding_defeats_gets_a_notice(cutoff, is_told, caplog):
    nearest_neighbours(
        np.array([[0, 0, 0], [1, 0, 0], [0.5, 0.8661, 0], [2, 0, 0], [-0.5, 0.8661, 0]]), cutoff
    )
    assert ("just misses 3 pairs" in caplog.text) == is_told
