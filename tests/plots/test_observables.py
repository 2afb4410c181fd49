"""Observables in show, plot and export, of one run and of a sweep."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from results.samples import sampled_result

import bbgky_mpi
from bbgky_mpi.cli import main
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.terms.layout import Layout
from bbgky_mpi.plots import plot_profile, plot_results
from bbgky_mpi.plots.overview import default_quantities
from bbgky_mpi.plots.sweeps import plot_sweep
from bbgky_mpi.results import storage
from bbgky_mpi.results.series import Series
from bbgky_mpi.results.summary import describe
from bbgky_mpi.sweeps.grid import SweepGrid
from bbgky_mpi.sweeps.storage import load_sweep, write_sweep

ODD_NAME = r'=$\oops$, "a" @ 5$'
RISING = np.arange(6.0)


def observed(scale=1.0, distances=3, **changes):
    r = np.arange(1.0, distances + 1)
    curve = scale * np.outer(RISING, 1 / r)
    cells = np.indices((4, 4, 1)).reshape(3, -1).T
    peaks = np.outer(RISING, cells @ [10, 1, 0])
    observables = {
        ODD_NAME: Series(scale * RISING, np.full(6, 0.25), np.full(6, 0.5), description="a sum"),
        "C": Series(curve, 0 * curve + 0.01, axis="distance", coordinates=r),
        "S": Series(peaks, 0 * peaks, None, "", "", "wavevector", cells * np.pi / 2, (4, 4)),
    }
    estimates = dict.fromkeys(["distance_sys", "squeezing_db_sys"], np.full(6, 0.01))
    estimates |= {"spin_sys": np.zeros((6, 3)), "covariance_sys": np.zeros((6, 3, 3))}
    return sampled_result(observables=observables, **estimates, **changes)


def image(result):
    storage.write(stream := io.BytesIO(), result, None)
    return stream.getvalue


def table(capsys, *arguments):
    assert main(["export", *map(str, arguments)]) == 0
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    path = tmp_path_factory.mktemp("observables") / "scan.h5"
    grid = SweepGrid.of(["couplings.alpha=1,2", "lattice.shape=3,4"])
    images = {k: image(observed(k + 1.0, distances=2 + k % 2)) for k in range(4)}
    with path.open("w+b") as stream:
        write_sweep(stream, grid, images)
    return path


def test_the_default_picture_has_what_was_measured_with_both_errors():
    result = observed()
    number, curve, zone, squeezing, _ = plot_results([result], ["run"]).axes
    pale, band = (area.get_paths()[0].vertices[:, 1].min() for area in number.collections[:2])
    assert (pale, band) == (-0.75, -0.25) and "squeezing" in squeezing.get_ylabel()
    assert_allclose(curve.lines[2].get_ydata(), RISING[:4] / 2)
    assert_allclose(zone.collections[0].get_array()[1], 3 * np.array([1, 11, 21, 31, 1]))
    unsqueezed = replace(result, squeezing_db=RISING)
    assert default_quantities([unsqueezed] * 2) == [ODD_NAME]


def test_a_chain_has_a_light_cone():
    result = observed(distances=8)
    drawn = plot_results([result], ["run"], ["c"]).axes[0].collections[0].get_array()
    assert_array_equal(drawn, result.observables["C"].value.T)
    with pytest.raises(InputError, match="takes one result"):
        plot_results([result] * 2, "ab", ["C"])


def test_curves_at_one_time():
    axes = plot_profile([observed(), observed(2.0)], "ab", "C", 0.1).axes[0]
    assert_allclose(axes.lines[1].get_xydata(), [[1, 2], [2, 1], [3, 2 / 3]])
    assert_allclose(axes.collections[0].get_segments()[0], [[1, 0.99], [1, 1.01]])
    path = plot_profile([observed()], "a", "S", 0.1).axes[1].lines[0]
    assert_array_equal(path.get_ydata(), [0, 10, 20, 21, 22, 11, 0])


def test_show():
    text = describe(observed(distances=9))
    assert f"{ODD_NAME}: a sum" in text and "2.00 +- 0.25" in text and "truncation error" in text
    assert "the nearest 4 of 9 distances" in text and "q = (4.712, 4.712, 0)" in text


def test_names_stay_text_and_numbers_read_back(tmp_path, capsys):
    (path := tmp_path / "run.h5").write_bytes(image(observed())())
    assert main(["plot", str(path), "-q", ODD_NAME, "-o", str(tmp_path / "a.svg")]) == 0
    assert r"\oops" in (tmp_path / "a.svg").read_text()
    row = table(capsys, path)[2]
    found = [float(row[f"observables/{ODD_NAME}{part}"]) for part in ("", "_err", "_sys")]
    assert found == [2, 0.25, 0.5]
    row = table(capsys, path, "-q", "C")[-1]
    assert list(map(float, row.values())) == [0.5, 3, 5 * (1 / 3), 0.01, 0]
    (kept := tmp_path / "kept.csv").write_text("old")
    assert main(["export", str(path), "-q", "D", "-o", str(kept), "--force"]) == 2
    assert "no observable" in capsys.readouterr().err and kept.read_text() == "old"


def test_rydberg_atoms_report_their_population(tmp_path, capsys):
    result = sampled_result(site_spin_err=np.full((6, 4, 3), 0.1))
    result = replace(result, model=result.model.with_term(Layout(None, "um", True)))
    assert default_quantities([result])[0] == "population" and "Rydberg state" in describe(result)
    (path := tmp_path / "run.h5").write_bytes(image(result)())
    total = float(table(capsys, path)[0]["observables/population"])
    sites = table(capsys, path, "--sites")[:4]
    assert total == pytest.approx((1 + result.spin[0, 2] / 4) / 2)
    assert np.mean([float(row["population"]) for row in sites]) == pytest.approx(total)
    assert (sites[0]["population_err"], sites[0]["spin_z_err"]) == ("0.05", "0.1")


def test_xarray_opens_the_observables_of_a_sweep(scan):
    groups = [xarray.load_dataset(scan, engine="h5netcdf", group=g) for g in (None, "observables")]
    point = xarray.merge(groups).sel({"couplings.alpha": 2, "lattice.shape": 3, "time": 0.1})
    assert (point[ODD_NAME], point[f"{ODD_NAME}_sys"]) == (3, 0.5)
    assert_array_equal(point.C, [3, 1.5, np.nan])
    assert_array_equal(point.C_distance, [1, 2, np.nan])
    assert point.S_wavevector.sel(axis="y")[1] == np.pi / 2


def test_a_sweep_shows_draws_and_exports_them(scan, capsys):
    found = load_sweep(scan)
    drawn = plot_sweep(found, [ODD_NAME], 0.15).axes[0].collections[0].get_array()
    assert_allclose(drawn, [[1.5, 3], [4.5, 6]])
    assert_allclose(plot_sweep(found, ["C"], 0.1).axes[0].lines[3].get_ydata(), [4, 2, 4 / 3])
    assert plot_sweep(found).axes[0].lines[2].get_ydata()[1] == 2
    assert main(["show", str(scan)]) == 0 and "20.00 +- 0.25" in capsys.readouterr().out
    rows = table(capsys, scan, "-q", "C")
    assert len(rows) == 60 and (rows[-1]["lattice.shape"], rows[-1]["distance"]) == ("4", "3.0")


def neel_map(lattice, **keys):
    settings = {
        "lattice": lattice | {"shape": [4, 4], "periodic": True},
        "couplings": {"kind": "nearest"},
        "initial": {"bloch": "neel"},
        "method": {"kind": "analytic"},
        "time": {"stop": 0.1, "points": 2},
        "observable": [{"kind": "structure_factor", "axes": "zz"} | keys],
    }
    result = bbgky_mpi.run(settings)
    return result.observables["structure_factor"], plot_results([result], ["run"]).axes[0]


def test_a_map_wraps_only_where_the_structure_factor_repeats(caplog):
    series, axes = neel_map({"kind": "square"})
    assert axes.collections[0].get_array().shape == (5, 5)
    assert "beyond" not in axes.get_title() + caplog.text and "cell" not in series.description
    series, axes = neel_map({"vectors": [[2, 0], [0, 1]], "basis": [[0, 0], [1, 0]]})
    assert axes.collections[0].get_array().shape == (5, 4)
    series, axes = neel_map({"kind": "honeycomb"})
    assert_allclose(axes.collections[0].get_array(), np.zeros((4, 4)), atol=1e-12)
    assert "peaks may lie beyond" in axes.get_title() and "key wavevectors" in caplog.text
    assert series.description.endswith("first cell")


def test_wavevectors_reach_the_bragg_peaks_of_a_honeycomb():
    series, axes = neel_map({"kind": "honeycomb"}, wavevectors=[[0, 4.18879], [3.6276, 2.0944]])
    assert_allclose(series.value, 3 * 32 / 4, 1e-5)
    assert "beyond" not in axes.get_title()


@pytest.fixture(scope="module")
def uneven(tmp_path_factory):
    """Only the later points have observables, site spins and pairs."""
    path = tmp_path_factory.mktemp("uneven") / "scan.h5"
    pairs = {"pair": np.zeros((1, 4, 4, 3, 3)), "pair_time": np.zeros(1)}
    bare = sampled_result(site_spin=None, run_file="output.sites = false")
    model = replace(bare.model, positions=np.outer(range(4), [1.0, 0, 0]))
    results = [bare, *(replace(observed(k, **pairs), model=model) for k in (1.0, 2.0))]
    grid = SweepGrid.of(["decoherence.collective=0,0.5,1"])
    with path.open("w+b") as stream:
        write_sweep(stream, grid, dict(enumerate(map(image, results))))
    return path


def test_a_sweep_draws_what_only_some_points_have(uneven, caplog):
    found = load_sweep(uneven)
    over_key = plot_sweep(found, [ODD_NAME], 0.1).axes[0].lines[0]
    assert_array_equal(over_key.get_xydata(), [[0, np.nan], [0.5, 1], [1, 2]])
    assert f'Left out, with no "{ODD_NAME}": {found.grid.label(0)}.' in caplog.text
    for name in (ODD_NAME, "C", "distance"):
        legend = plot_sweep(found, [name]).legends[0]
        assert [t.get_text() for t in legend.texts[:2]] == [found.grid.label(k) for k in (1, 2)]
    with pytest.raises(InputError, match=r'no quantity "D".*C, S'):
        plot_sweep(found, ["D"], 0.1)


def test_a_point_keeps_its_colour_where_another_is_left_out(uneven):
    figure = plot_sweep(load_sweep(uneven), [ODD_NAME, "sz"])
    some, every = ({(c.get_label(), c.get_color()) for c in a.lines[::2]} for a in figure.axes)
    assert len(some) == 2 and some < every
    assert {label for label, _ in every} <= {t.get_text() for t in figure.legends[0].texts}


def test_a_sweep_exports_what_only_some_points_have(uneven, capsys):
    for choice in (["-q", ODD_NAME], ["-q", "C"], ["--sites"]):
        rows = table(capsys, uneven, *choice)
        assert {row["decoherence.collective"] for row in rows} == {"0.5", "1.0"}
    assert main(["export", str(uneven), "-q", "D"]) == 2
    assert "C, S" in capsys.readouterr().err


def test_a_conserved_population_gives_way_to_the_observables_asked_for():
    atoms = {"lattice": {"shape": [3], "spacing": 10}, "rydberg": {"c3_mhz": 1000}}
    tables = atoms | {"initial": {"bloch": "+y"}, "time": {"stop": 0.2, "points": 3}}
    tables["method"] = {"kind": "exact"}
    assert default_quantities([bbgky_mpi.run(tables)])[0] == "population"
    assert "population" not in default_quantities(
        [bbgky_mpi.run(tables | {"observable": [{"kind": "energy"}]})]
    )
