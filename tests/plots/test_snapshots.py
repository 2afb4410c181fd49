from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from results.samples import sampled_result, solved_result
from support import make_model

from bbgky_mpi.errors import InputError
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.terms.layout import Layout
from bbgky_mpi.plots import plot_correlations, plot_results, plot_snapshot

TIMES = np.array([0, 0.1, 0.2, 0.7])


def lattice_result(shape, bloch, run_file="", times=TIMES, **changes):
    grid = Grid(("chain", "square", "cubic")[len(shape) - 1], shape)
    signs = (-1.0) ** grid.indices().sum(axis=1)
    vectors = np.outer(signs, [0, 0, 1]) if bloch == "neel" else np.outer(signs**2, bloch)
    couplings = (None, None, 1 - np.eye(len(signs)))
    model = make_model(couplings, 0 * vectors, vectors, grid.positions(), shape, **changes)
    return solved_result(model, times, run_file=run_file)


def test_tomography_is_drawn_at_the_best_squeezing():
    result = lattice_result((6,), [1, 0, 0])
    (axes,) = plot_snapshot([result], ["run"], "tomography").axes
    degrees, decibels = axes.lines[0].get_data()
    best = result.best_index()
    assert axes.get_title() == f"$t$ = {TIMES[best]}"
    optimum = np.degrees(result.optimal_angle().value[best])
    assert degrees[decibels.argmin()] == pytest.approx(optimum, abs=0.25)
    assert decibels[degrees == 0] == pytest.approx(0, abs=1e-12)


def test_neel_order_peaks_at_the_edge_of_the_zone():
    (chain,) = plot_snapshot([lattice_result((6,), "neel")], ["run"], "structure").axes
    q, values = chain.lines[0].get_data()
    assert (q[values.argmax()], values.max()) == pytest.approx((1, 6))
    middle, edge, _ = plot_snapshot([lattice_result((2, 2, 2), "neel")], ["run"], "structure").axes
    assert_allclose(middle.collections[0].get_array(), 0, atol=1e-12)
    assert edge.collections[0].get_array()[45, 105] == pytest.approx(8)


def test_results_at_different_times_say_so():
    results = [lattice_result((4,), [1, 0, 0], times=t) for t in (TIMES, TIMES[:2])]
    figure = plot_snapshot(results, ["a", "b"], "distance", component="yz")
    assert [text.get_text() for text in figure.legends[0].texts] == ["a (t = 0.7)", "b (t = 0.1)"]
    assert_allclose(figure.axes[0].lines[0].get_ydata(), -np.sin(1.4) * np.cos(1.4) ** 2)


def test_units_and_full_length():
    crystal = '[lattice]\nkind = "penning"'
    result = lattice_result((2, 2), [1, 0, 0], crystal, TIMES / 1e3, time_unit="s", spin=1.0)
    result = replace(result, model=result.model.with_term(Layout(None, "um")))
    for axes in plot_results([result], ["run"], ["sx", "contrast"]).axes:
        assert axes.get_xlabel() == "time $t$ (ms)"
        assert axes.xaxis.get_major_formatter()(5e-4) == "0.5"
        assert axes.get_ylabel().endswith("/ (2N)$")
        assert axes.lines[0].get_ydata()[0] == pytest.approx(1)
    figures = [plot_snapshot([result], ["run"], name) for name in ("structure", "distance")]
    for figure in (*figures, plot_correlations(result)):
        assert "µm" in figure.axes[0].get_xlabel()
        assert figure.axes[0].get_title().startswith("$t$ = 0.7 ms")
    with pytest.raises(InputError, match=r"time\.unit"):
        plot_results([result, replace(result, model=replace(result.model, time_unit="ms"))], "ab")


def test_refusals():
    plane = lattice_result((2, 2), "neel")
    with pytest.raises(InputError, match="takes one result"):
        plot_snapshot([plane, plane], "ab", "structure")
    with pytest.raises(InputError, match="no direction"):
        plot_snapshot([plane], "a", "tomography")
    with pytest.raises(InputError, match=r"output\.pairs"):
        plot_snapshot([sampled_result()], "a", "distance")
