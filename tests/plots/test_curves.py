import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from results.samples import lost_result, sampled_result, unsampled_result

from bbgky_mpi.errors import InputError
from bbgky_mpi.plots import draw_curve, new_figure, plot_results, save


def test_curves_bands_and_shading():
    result = sampled_result()
    figure = plot_results([result, unsampled_result()], ["a", "b"], ["Squeezing", "sy", "cyz"])
    squeezing, spin, covariance = figure.axes
    trusted, untrusted, other = spin.lines
    assert_allclose(trusted.get_ydata(), result.spin[:4, 1] / 4)
    assert_allclose(untrusted.get_xdata(), [0.3, 0.4, 0.5])
    assert other.get_color() != trusted.get_color()
    assert_allclose(covariance.lines[0].get_ydata(), result.covariance[:4, 1, 2] / 16)
    assert squeezing.collections[0].get_paths()[0].vertices[:, 1].min() == pytest.approx(-3.16869)
    (shade,) = squeezing.patches
    assert_allclose(shade.get_bbox().intervalx, [0.3, 0.5])
    assert [text.get_text() for text in figure.legends[0].texts] == ["a", "b", "broken down"]


def test_poles_and_divergences_leave_the_axis():
    spin = sampled_result().spin
    spin[4:, 0] = [1e12, -1e12]
    result = sampled_result(squeezing_db=np.array([0, -3, 250, -1, -900, np.nan]), spin=spin)
    squeezing, sx, alive = plot_results([result], ["a"], ["squeezing", "sx", "alive"]).axes
    assert -25 < squeezing.get_ylim()[0] < -3 < 0 < squeezing.get_ylim()[1] < 35
    assert np.abs(sx.get_ylim()).max() < 1.2
    assert alive.get_ylim()[0] < 0.75


def test_labels_are_literal(tmp_path):
    labels = ["_first", r"$\nonsense$ at 5$", "100% a_b^c"]
    figure = plot_results([unsampled_result()] * 3, labels, ["sx"])
    save(figure, tmp_path / "labels.svg")
    assert all(label in (tmp_path / "labels.svg").read_text() for label in labels)


def test_a_file_name_that_is_not_utf8_can_be_a_label(tmp_path):
    save(plot_results([unsampled_result()] * 2, ["caf\udce9", "b"], ["sx"]), tmp_path / "a.svg")
    assert "caf?" in (tmp_path / "a.svg").read_text()


def test_result_without_values_is_drawn():
    figure = plot_results([lost_result()], ["lost"])
    figure.draw_without_rendering()
    assert_allclose(figure.axes[0].patches[0].get_bbox().intervalx, [0, 0.5])


def test_style_can_be_overridden():
    _, (axes,) = new_figure()
    draw_curve(axes, unsampled_result(), "sx", "a", color="k", marker="x", linestyle="")
    assert (axes.lines[0].get_color(), axes.lines[0].get_marker()) == ("k", "x")


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_formats(tmp_path, name, start):
    save(new_figure()[0], tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_refusals(tmp_path):
    with pytest.raises(InputError, match=r'"sw".*squeezing, contrast, angle, sx'):
        plot_results([sampled_result()], ["a"], ["sw"])
    with pytest.raises(InputError, match="one label for each"):
        plot_results([sampled_result()], ["a", "b"])
    with pytest.raises(InputError, match="nothing to plot"):
        plot_results([], [])
    with pytest.raises(InputError, match=r"\.png, \.pdf or \.svg"):
        save(new_figure()[0], tmp_path / "a.bmp")
    with pytest.raises(InputError, match="Cannot write"):
        save(new_figure()[0], tmp_path / "missing" / "a.png")


def test_global_state_is_left_alone():
    script = """
import sys, matplotlib
before = matplotlib.rcParams.copy()
from bbgky_mpi.plots import new_figure
new_figure()[0].draw_without_rendering()
assert dict.__eq__(before, matplotlib.rcParams) and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
