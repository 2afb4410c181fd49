import numpy as np
import pytest
from numpy.testing import assert_allclose
from results.samples import sampled_result

from bbgky_mpi.errors import InputError
from bbgky_mpi.plots import plot_correlations


def grid(*shape):
    return np.indices(shape).reshape(3, -1).T.astype(float)


def with_pairs(sites, positions):
    """A result with pairs at t = 0.2 and 0.4, and the connected part that they were built from."""
    spin = sampled_result(sites).site_spin[[2, 4]]
    connected = np.random.default_rng(1).uniform(-0.1, 0.1, (2, sites, sites, 3, 3))
    pair = connected + np.einsum("tim,tjn->tijmn", spin, spin)
    connected[:, range(sites), range(sites)] = np.nan
    return sampled_result(sites, positions, pair=pair, pair_time=np.array([0.2, 0.4])), connected


def shown(axes):
    return axes.collections[0].get_array().filled(np.nan)


@pytest.mark.parametrize("positions", [None, grid(5, 1, 1)])
def test_chain_shows_the_matrix_and_one_row_over_time(positions):
    result, connected = with_pairs(5, positions)
    matrix, history, _ = plot_correlations(result, site=1, component="YZ").axes
    assert_allclose(shown(matrix), connected[1, :, :, 1, 2])
    assert_allclose(shown(history), connected[:, 1, :, 1, 2])
    assert "broken down" in matrix.get_title()
    low, high = matrix.collections[0].get_clim()
    assert -low == high == max(np.nanmax(np.abs(shown(axes))) for axes in (matrix, history))


@pytest.mark.parametrize("shape", [(3, 3, 1), (3, 1, 3)])
def test_plane_is_drawn_around_its_central_site(shape, caplog):
    result, connected = with_pairs(9, grid(*shape))
    plane, _ = plot_correlations(result, time=0.25).axes
    assert_allclose(shown(plane), connected[0, 4, :, 2, 2])
    assert_allclose(plane.collections[0].get_offsets(), grid(3, 3, 1)[:, :2])
    assert "nearest, 0.2" in caplog.text


def test_cubic_lattice_is_drawn_layer_by_layer():
    result, connected = with_pairs(12, grid(2, 2, 3))
    *layers, _ = plot_correlations(result, site=0).axes
    assert [axes.get_title() for axes in layers] == ["$z$ = 0", "$z$ = 1", "$z$ = 2"]
    assert_allclose(shown(layers[1]), connected[1, 0, 1::3, 2, 2])


def test_cloud_shows_every_site_once():
    result, _ = with_pairs(30, np.random.default_rng(0).uniform(size=(30, 3)))
    *slabs, _ = plot_correlations(result).axes
    assert sum(len(shown(axes)) for axes in slabs) == 30


def test_refusals():
    result, _ = with_pairs(4, None)
    with pytest.raises(InputError, match=r"output\.pairs"):
        plot_correlations(sampled_result())
    with pytest.raises(InputError, match="from 0 to 3"):
        plot_correlations(result, site=4)
    with pytest.raises(InputError, match="two of x, y and z"):
        plot_correlations(result, component="zw")
    with pytest.raises(InputError, match="time is nan"):
        plot_correlations(result, time=np.nan)
