from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from results.samples import unsampled_result

import bbgky_mpi
from bbgky_mpi.cli import main
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.layout import Layout
from bbgky_mpi.plots import plot_lattice, plot_results, save_movie

FADING = np.linspace(1, 0.5, 6)


def patterned(positions, pattern, **changes):
    """<s^y_i> is the pattern, fading with time."""
    spins = np.zeros((6, len(pattern), 3))
    spins[..., 1] = np.outer(FADING, pattern)
    model = Model(len(pattern), (), positions=positions)
    return replace(unsampled_result(), model=model, site_spin=spins, **changes)


def space_time(result, **view):
    axes = plot_results([result], ["run"], ["space"], **view).axes[0]
    return axes.get_ylabel(), axes.collections[0].get_array()


def test_space_against_time_keeps_the_direction_in_which_the_spins_differ():
    grid = Grid("cubic", (3, 4, 2))
    wall = np.where(grid.positions()[:, 1] < 2, 1.0, -1.0)
    label, drawn = space_time(patterned(grid.positions(), wall))
    assert label == "$y$"
    assert_allclose(drawn, np.outer([1, 1, -1, -1], FADING))
    assert_allclose(space_time(patterned(grid.positions(), wall), along="x")[1], 0, atol=1e-15)
    label, drawn = space_time(patterned(grid.positions(), grid.staggering()))
    assert label == "site $i$"
    assert_allclose(drawn[:, 0], grid.staggering())


def test_large_lattices_are_averaged_over_whole_rows():
    positions = Grid("square", (1030, 3)).positions()
    result = patterned(positions, positions[:, 0])
    blocks = [*np.arange(1, 1029, 3), 1029]
    assert_allclose(space_time(result)[1][:, 0], blocks)
    assert_allclose(plot_lattice(result, 0).axes[0].collections[0].get_array(), [blocks] * 3)


@pytest.mark.parametrize("shape", [(3, 2), (50, 50)])
def test_a_lattice_with_a_basis_is_drawn_from_its_positions(shape):
    positions = Grid("kagome", shape).positions()
    axes = plot_lattice(patterned(positions, positions[:, 0]), 0).axes[0]
    if len(positions) < 100:
        assert_allclose(axes.collections[0].get_array(), axes.collections[0].get_offsets()[:, 0])
    else:
        columns = axes.collections[0].get_array().mean(axis=0)
        assert (np.diff(columns) > 0).all() and columns[-1] > 0.95 * positions[:, 0].max()


def test_a_solid_has_a_panel_for_each_layer_on_one_scale():
    positions = Grid("cubic", (2, 2, 3)).positions()
    *layers, _ = plot_lattice(patterned(positions, positions[:, 2] - 1), 0).axes
    assert [axes.collections[0].get_array().mean() for axes in layers] == [-1, 0, 1]
    assert {axes.collections[0].get_clim() for axes in layers} == {(-1, 1)}


def test_a_chain_has_error_bars_and_rydberg_atoms_their_population():
    result = patterned(None, [1.0, 0.0], site_spin_err=np.full((6, 2, 3), 0.1))
    (bars,) = plot_lattice(result, 0).axes[0].collections
    assert_allclose(bars.get_segments(), [[[0, 0.9], [0, 1.1]], [[1, -0.1], [1, 0.1]]])
    atoms = replace(result, model=result.model.with_term(Layout(None, "um", True)))
    (bars,) = plot_lattice(atoms, 0).axes[0].collections
    assert_allclose(bars.get_segments()[0], [[0, 0.45], [0, 0.55]])


def test_vacancies_are_left_blank_and_a_movie_has_a_frame_for_each_time(tmp_path, capsys):
    settings = {
        "lattice": {"shape": [3, 2]},
        "couplings": {"alpha": 3, "j": [1, 1, 0]},
        "initial": {"bloch": "neel"},
        "method": {"kind": "exact"},
        "disorder": {"realisations": 1, "vacancies": 0.34},
        "time": {"stop": 0.4, "points": 3},
    }
    result = bbgky_mpi.run(settings, path := tmp_path / "run.h5")
    drawn = plot_lattice(result, 0).axes[0].collections[0].get_array()
    assert drawn.mask.sum() == 2 and (np.abs(drawn) == 1).all()
    assert main(["plot", str(path), "-q", "movie"]) == 0
    with Image.open(tmp_path / "run.gif") as movie:
        assert movie.n_frames == 3
    for options, message in (
        (["-q", "movie", "-o", "run.mp4"], "written as .gif"),
        (["-q", "lattice", "--spin", "w"], "no component"),
        (["-q", "space", "--along", "w"], "no direction"),
        (["-q", "sx", "--along", "x"], "takes no --along"),
    ):
        assert main(["plot", str(path), *options]) == 2 and message in capsys.readouterr().err


def test_refusals(tmp_path):
    with pytest.raises(InputError, match=r"output\.sites"):
        plot_lattice(replace(unsampled_result(), site_spin=None))
    with pytest.raises(InputError, match="no fixed places"):
        space_time(patterned(None, [1.0, 0.0]), along="x")
    with pytest.raises(InputError, match="Cannot write"):
        save_movie(patterned(None, [1.0, 0.0]), tmp_path / "absent" / "run.gif")
