import csv
import io
import signal
import time
from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray
from support import (
    assert_same_result,
    chain_settings,
    rank_ids,
    run_command,
    signal_all,
    started_command,
    wait_until,
    write_run_file,
)

import bbgky_mpi
from bbgky_mpi import InputError, RunStopped
from bbgky_mpi.cli import main
from bbgky_mpi.plots.sweeps import fit_power_law, plot_family, plot_over_keys
from bbgky_mpi.sweeps.grid import SweepGrid
from bbgky_mpi.sweeps.scan import describe_sweep

BASE = chain_settings(4, 0.3, 4, trajectories=40)
OVER = {"couplings.alpha": [0, 1.5], "method.sampling": ["1-1", "0-1", "all"]}


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "scan.h5"
    return path, bbgky_mpi.sweep(BASE, OVER, path, overrides={"method.seed": 3})


def assert_same_sweep(first, second):
    assert first.complete and first.results.keys() == second.results.keys()
    for number, result in first.results.items():
        other = second.results[number]
        assert_same_result(result, other)
        assert result.observables.keys() == other.observables.keys()
        for name, series in result.observables.items():
            np.testing.assert_allclose(series.value, other.observables[name].value, 1e-9, 1e-9)
            np.testing.assert_allclose(series.error, other.observables[name].error, 1e-9, 1e-9)


def test_a_point_equals_its_own_run(scan):
    path, found = scan
    own = {"couplings.alpha": 1.5, "method.sampling": "0-1", "method.seed": 3}
    assert_same_result(found[1, 1], bbgky_mpi.run(BASE, overrides=own), 0)
    assert [entry.name for entry in path.parent.iterdir()] == ["scan.h5"]


def test_xarray_has_the_keys_as_coordinates(scan):
    path, found = scan
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert data.spin.dims == (*OVER, "time", "axis")
        point = data.sel({"couplings.alpha": 1.5, "method.sampling": "all"})
        np.testing.assert_array_equal(point.covariance_err, found[1, 2].covariance_err)
        np.testing.assert_array_equal(data.time, found[1, 2].time)
        assert point.best_squeezing_db == found[1, 2].squeezing_db[found[1, 2].best_index()]


def test_points_that_differ_in_sites_and_times_are_padded(tmp_path):
    over = ["lattice.shape=2,3", "time.points=2,3"]
    found = bbgky_mpi.sweep(BASE, over, tmp_path / "scan.h5", overrides="method.kind=exact")
    with xarray.open_dataset(tmp_path / "scan.h5", engine="h5netcdf") as data:
        assert data.site_spin.dims == ("lattice.shape", "time.points", "step", "site", "axis")
        np.testing.assert_array_equal(data.time[0], [[0, 0.3, np.nan], [0, 0.15, 0.3]])
        np.testing.assert_array_equal(data.site_spin[0, 0, :2, :2], found[0, 0].site_spin)
        assert data.site_spin[0, :, :, 2].isnull().all() and (data.sites.T == [2, 3]).all()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("Couplings.alpha=0:1:3", [0, 0.5, 1]),
        ("lattice.shape=[4],[8]", [4, 8]),
        ("lattice.shape=[4,4], [6,6]", ["[4, 4]", "[6, 6]"]),
        ('couplings.file=J.csv,"a,b.csv"', ["J.csv", "a,b.csv"]),
        ("initial.bloch=+x,-z", ["+x", "-z"]),
    ],
)
def test_values(text, values):
    assert SweepGrid.of(text).coordinates(0).tolist() == values


@pytest.mark.parametrize(
    ("over", "message"),
    [
        (["method.seed=0:1:999999999999"], "the limit is 10,000"),
        ({"method.seed": range(101), "couplings.alpha": range(100)}, "10,100 points"),
        (["couplings.alpha=1,-1"], "at couplings.alpha = -1: .*at least 0"),
        (["couplings.alfa=1"], "unknown key"),
        (["couplings.alpha=1,1"], "twice"),
        (["couplings.alpha=1,1.0"], "twice"),
        (["field.h=0.5,0,0"], "needs its brackets"),
        (["lattice.shape=4,40", "with method.kind=exact,..."], "at lattice.shape = 40: .*at most"),
        (["with time.stop=1", "couplings.alpha=1"], "after the --over"),
        (["couplings.alpha=1,2", "with time.stop=1"], "as many values"),
        (["couplings.alpha=1,2", "with couplings.alpha=1,2"], "swept twice"),
        (3, "Give it as"),
        (["couplings.alpha=1,,2"], "cannot read"),
        (["couplings.alpha=a:b:3"], "FIRST:LAST:COUNT"),
        ({"couplings.alpha": 1}, "must be a list"),
        ({"field.h": [np.zeros((5000, 3))]}, "cannot label"),
        ([], "1 to 8 keys"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_runs(over, message, tmp_path):
    with pytest.raises(InputError, match=message):
        bbgky_mpi.sweep(BASE, over, tmp_path / "scan.h5")
    assert not list(tmp_path.iterdir())


def test_a_point_that_fails_keeps_those_before_it(tmp_path):
    with pytest.raises(InputError, match=r'at method\.kind = "analytic": .*transverse field'):
        bbgky_mpi.sweep(BASE, "method.kind=exact,analytic,bbgky", tmp_path / "scan.h5")
    assert list(bbgky_mpi.load_sweep(tmp_path / "scan.h5").results) == [0]


def test_it_stops_resumes_and_extends(scan, tmp_path):
    path, settings = tmp_path / "scan.h5", {"method.seed": 3}
    with pytest.raises(RunStopped):
        bbgky_mpi.sweep(BASE, OVER, path, overrides=settings, walltime=0)
    with pytest.raises(InputError, match="--resume"):
        bbgky_mpi.sweep(BASE, OVER, path)
    bbgky_mpi.sweep(BASE, OVER, path, overrides=settings | {"method.trajectories": 9}, resume=True)
    assert_same_sweep(bbgky_mpi.sweep(BASE, OVER, path, overrides=settings, resume=True), scan[1])
    with pytest.raises(InputError, match="other keys or values"):
        bbgky_mpi.sweep(BASE, "couplings.alpha=0,1", path, resume=True)
    with pytest.raises(InputError, match=r"method\.seed"):
        bbgky_mpi.sweep(BASE, OVER, path, resume=True)
    assert_same_sweep(bbgky_mpi.load_sweep(path), scan[1])


@pytest.mark.parametrize("change", ["field.h=3,0,0", "method.seed=1"])
def test_points_of_other_settings_never_join_the_stored_ones(change, tmp_path):
    path, over = tmp_path / "scan.h5", "couplings.alpha=1,2"
    bbgky_mpi.sweep(BASE, over, path, shard=(2, 2))
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"at couplings\.alpha = 2: .*scan\.h5: cannot resume"):
        bbgky_mpi.sweep(BASE, over, path, overrides=change, resume=True)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_linked_key_changes_with_its_axis(tmp_path):
    source, path = write_run_file(tmp_path / "run.toml", BASE), tmp_path / "scan.h5"
    over = ["--over", "lattice.shape=2:4:3", "--with", "method.kind=exact,bbgky,..."]
    command = ["sweep", str(source), *over, "-o", str(path), "--plot"]
    assert main(command) == 0 and (tmp_path / "scan.png").exists()
    assert main([*command[:-1], "--resume"]) == 0
    found = bbgky_mpi.load_sweep(path)
    own = {"lattice.shape": 2, "method.kind": "exact"}
    assert_same_result(found[0], bbgky_mpi.run(BASE, overrides=own), 0)
    assert found[2].trajectories == 40
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert data.sel({"lattice.shape": 3}).spin.coords["method.kind"] == "bbgky"


def test_shards_merge(scan, tmp_path):
    paths = [tmp_path / f"{name}.h5" for name in ("a", "b", "other")]
    for path, shard, seed in zip(paths, (1, 2, 2), (3, 3, 4), strict=True):
        bbgky_mpi.sweep(BASE, OVER, path, overrides={"method.seed": seed}, shard=(shard, 2))
    assert_same_sweep(bbgky_mpi.merge_sweeps(paths[:2], tmp_path / "all.h5"), scan[1])
    for inputs, message in ((paths[::2], "different sweeps"), (paths[:1] * 2, "both hold")):
        with pytest.raises(InputError, match=message):
            bbgky_mpi.merge_sweeps(inputs, tmp_path / "bad.h5")
    for inputs, message in (([], "nothing to merge"), (str(paths[0]), "not a list")):
        with pytest.raises(InputError, match=message):
            bbgky_mpi.merge_sweeps(inputs, tmp_path / "bad.h5")


@pytest.mark.parametrize("kills", [1, pytest.param(10, marks=pytest.mark.long)])
def test_a_killed_sweep_resumes_on_other_ranks_to_the_unbroken_one(kills, tmp_path):
    settings = chain_settings(6, 0.3, 3, trajectories=3000 * kills)
    settings["observable"] = [{"kind": "correlations", "axes": "zz"}, {"kind": "energy"}]
    write_run_file(tmp_path / "run.toml", settings, checkpoint_seconds=0)
    over = ["couplings.alpha=0,1,2", "method.kind=exact,bbgky"]
    command = [
        "sweep",
        "run.toml",
        "--resume",
        "-o",
        "scan.h5",
        *(f"--over={axis}" for axis in over),
    ]
    for kill, pause in enumerate(np.random.default_rng(0).uniform(0, 0.5, kills)):
        started = time.time()
        with started_command(*command, ranks=1 + kill % 3, cwd=tmp_path) as process:
            saved = tmp_path / "scan.h5"
            wait_until(lambda f=saved, t=started: f.exists() and f.stat().st_mtime > t)
            time.sleep(pause)
            signal_all(rank_ids(process), signal.SIGKILL)
            process.wait()
    done = run_command(*command, ranks=2, cwd=tmp_path)
    assert done.returncode == 0 and "6 of 6 points are done" in done.stderr, done.stderr
    unbroken = bbgky_mpi.sweep(settings, over, tmp_path / "unbroken.h5")
    assert_same_sweep(bbgky_mpi.load_sweep(tmp_path / "scan.h5"), unbroken)


def test_show_export_and_plot(scan, tmp_path, capsys):
    path, found = scan
    assert main(["show", str(path)]) == 0 and "6 of 6 points" in capsys.readouterr().out
    assert main(["export", str(path)]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert len(rows) == 24 and rows[-1]["method.sampling"] == "all"
    assert float(rows[-1]["spin_x"]) == found[1, 2].spin[-1, 0]
    assert main(["plot", str(path), "-q", "best", "-o", str(tmp_path / "map.png")]) == 0
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="holds a sweep"):
        bbgky_mpi.load(path)


def test_the_pictures_hold_the_numbers(scan):
    path, found = scan
    assert len(plot_family(found, ["sx"]).axes[0].lines) == 6
    with h5py.File(path) as file:
        drawn = plot_over_keys(found, "sx", 0.2).axes[0].collections[0].get_array()
        np.testing.assert_allclose(drawn, file["spin"][:, :, 2, 0] / 4)


def test_values_past_the_accurate_range_and_unreached_minima_are_set_apart(scan):
    found = scan[1]
    early = replace(found[0, 0], accurate_until=0.1)
    changed = replace(found, results=found.results | {0: early})
    drawn = plot_over_keys(changed, "sx", 0.2).axes[0].collections[0].get_array()
    assert drawn.mask.tolist() == [[True, False, False], [False] * 3]
    marks = plot_over_keys(changed, "best").axes[0].lines[0]
    assert marks.get_label() == "minimum not reached" and [0, 0] in marks.get_xydata().tolist()
    with pytest.raises(InputError, match=r"last usable time is 0\.3"):
        plot_over_keys(found, "sx", 9)


def test_one_axis_twisting_squeezes_as_a_power_of_n(tmp_path):
    """Kitagawa and Ueda's 2/3 is the limit, which these sizes approach from above."""
    settings = {"couplings": {"alpha": 0}, "method": {"kind": "analytic"}}
    settings["time"] = {"stop": 0.15, "points": 31}
    found = bbgky_mpi.sweep(settings, "lattice.shape=32,64,128", tmp_path / "scan.h5")
    axes = plot_over_keys(found, "best").axes[0]
    sites, ratios = axes.lines[0].get_data()
    law = fit_power_law(np.array(sites, float), 10 * np.log10(np.array(ratios, float)))
    assert 2 / 3 < law.exponent < 0.8
    assert f"{law.exponent:.3f}" in axes.get_legend().get_texts()[0].get_text()


def test_auto_brings_its_error_estimate_along(tmp_path):
    found = bbgky_mpi.sweep(
        BASE, "lattice.shape=2,3", tmp_path / "scan.h5", overrides="method=auto"
    )
    with xarray.open_dataset(tmp_path / "scan.h5", engine="h5netcdf") as data:
        assert (data.accurate_until == 0.3).all() and not data.spin_sys.any()
    assert found[1].details["method"] == "exact"


def test_shards_that_differ_only_in_a_large_array_are_not_merged(tmp_path):
    paths = [tmp_path / "1.h5", tmp_path / "2.h5"]
    for shard, path in enumerate(paths, 1):
        settings = chain_settings(70, 0.01, 2, order=1, trajectories=2)
        settings["couplings"] = {"matrix": shard * (1 - np.eye(70))}
        bbgky_mpi.sweep(settings, {"method.seed": [0, 1]}, path, shard=(shard, 2))
    with pytest.raises(InputError, match="different sweeps"):
        bbgky_mpi.merge_sweeps(paths, tmp_path / "all.h5")


def test_the_best_squeezing_of_auto_keeps_its_truncation_error(tmp_path):
    settings = chain_settings(6, 0.1, 3, kind="auto", order=1, cluster=1, trajectories=256)
    settings["method"]["tolerance"] = 0.5
    found = bbgky_mpi.sweep(settings, {"method.exact_sites": [4, 6]}, tmp_path / "scan.h5")
    band = found[0].squeezing_db_sys[found[0].best_index()]
    with h5py.File(tmp_path / "scan.h5") as file:
        assert band > 0 and file["best_squeezing_db_sys"][()].tolist() == [band, 0]
    assert "truncation error (dB)" in (text := describe_sweep(found)) and f" {band:.2g} " in text
