import csv
import io
import signal
import tomllib

import numpy as np
import pytest
from support import assert_same_result, chain_settings, run_command, write_run_file

import bbgky_mpi
from bbgky_mpi import plots
from bbgky_mpi.calibration import choice, error_forecast
from bbgky_mpi.calibration.course import plan_course, solve_course
from bbgky_mpi.config import load_config, parse_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.results.distance import horizon, numbers_of
from bbgky_mpi.results.export import write_csv
from bbgky_mpi.results.summary import describe
from bbgky_mpi.runs import run as running
from bbgky_mpi.runs.estimate import estimate

pytestmark = pytest.mark.usefixtures("brief_trials")

ESTIMATES = ("spin_sys", "covariance_sys", "squeezing_db_sys", "distance_sys")


def xx_chain(sites=8, stop=1.0, pairs=False, **method):
    method = {"kind": "auto", "exact_sites": 6, "trajectories": 128} | method
    couplings = {"alpha": 3, "j": [0.5, 0.5, 0]}
    return chain_settings(sites, stop, 11, pairs, **method) | {"couplings": couplings, "field": {}}


def method_of(result):
    return tomllib.loads(result.run_file)["method"]


def assert_same_estimate(first, second):
    assert_same_result(first, second, 1e-6)
    assert first.accurate_until == second.accurate_until
    for name in ESTIMATES:
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), 1e-6, 1e-6)


@pytest.mark.parametrize(
    ("settings", "kind"),
    [(chain_settings(6), "exact"), (chain_settings(40) | {"field": {}}, "analytic")],
)
def test_an_affordable_exact_answer_has_no_truncation_error(settings, kind, tmp_path):
    asked = settings | {"method": {"kind": "auto", "order": 2}}
    bbgky_mpi.run(asked, tmp_path / "run.h5")
    result = bbgky_mpi.run(asked, tmp_path / "run.h5", resume=True)
    assert_same_result(result, bbgky_mpi.run(settings | {"method": {"kind": kind}}))
    assert method_of(result)["kind"] == kind
    assert result.details["choice"].endswith('of use only with kind = "bbgky": order.')
    assert result.accurate_until == result.time[-1]
    assert not any(getattr(result, name).any() for name in ESTIMATES)
    with pytest.raises(bbgky_mpi.InputError, match="which auto chose"):
        bbgky_mpi.run(asked, shard=(1, 2))


def test_it_outlasts_the_default_and_knows_how_far_it_is_right():
    settings = xx_chain(10, 3.0, pairs=True, trajectories=1500) | {
        "time": {"stop": 3, "points": 31}
    }
    auto, default, exact = (
        bbgky_mpi.run(settings | {"method": method})
        for method in (settings["method"], {"trajectories": 300, "rtol": 1e-3}, {"kind": "exact"})
    )
    reach, default_reach = (
        horizon(exact.time, np.linalg.norm(numbers_of(result) - numbers_of(exact), axis=1), 0.05)
        for result in (auto, default)
    )
    assert reach > default_reach
    assert auto.alive[-1] >= 0.995 * 1500 > 5 * default.alive[-1]
    assert reach / 2 <= auto.accurate_until <= 1.5 * reach
    accurate = auto.time <= auto.accurate_until
    for name in ("spin", "covariance", "squeezing_db"):
        error = np.abs(getattr(auto, name) - getattr(exact, name))
        band = getattr(auto, f"{name}_sys") + 4 * getattr(auto, f"{name}_err")
        assert (error <= band + 1e-6)[accurate].all(), name
    assert auto.time[auto.best_index()] <= auto.accurate_until


def test_a_long_run_on_a_small_sample_still_knows_that_it_starts_accurate(monkeypatch):
    monkeypatch.setattr(error_forecast, "_SECONDS", 0.4)
    settings = xx_chain(order=2, cluster=1, sampling=[0.5, 0.5], damping=0.03)
    settings |= {"time": {"values": [0, 0.1, 0.2, 0.3, 20]}}
    assert bbgky_mpi.run(settings).accurate_until == 0.3


def test_the_chosen_run_file_gives_the_same_numbers_by_hand(caplog):
    auto = bbgky_mpi.run(xx_chain())
    assert "Integrator error" not in caplog.text
    by_hand = bbgky_mpi.run(tomllib.loads(auto.run_file))
    assert_same_result(auto, by_hand, 0)
    assert by_hand.accurate_until is None and by_hand.spin_sys is None


def test_shards_resumes_and_repeats_agree_with_one_run(tmp_path, monkeypatch):
    settings, paths = xx_chain() | {"initial": {"bloch": "neel"}}, [tmp_path / n for n in "abcd"]
    whole = bbgky_mpi.run(settings)
    for shard in (1, 2):
        bbgky_mpi.run(
            settings, paths[shard - 1], overrides={"method.trajectories": 64}, shard=(shard, 2)
        )
    bbgky_mpi.merge(paths[:2], paths[2])

    monkeypatch.delattr(running, "choose")
    resumed = bbgky_mpi.run(settings, paths[2], resume=True)
    assert_same_estimate(resumed, whole)
    assert_same_estimate(bbgky_mpi.load(paths[2]), whole)
    assert_same_estimate(bbgky_mpi.run(paths[2]), whole)
    bbgky_mpi.run(paths[2], paths[3], overrides={"method.seed": 1})
    assert bbgky_mpi.merge(paths[2:]).trajectories == 256

    for key, value in (("tolerance", 0.1), ("kind", "bbgky"), ("precision", "double")):
        with pytest.raises(bbgky_mpi.InputError, match=f"method.{key}"):
            bbgky_mpi.run(settings, paths[2], overrides={f"method.{key}": value}, resume=True)
    bbgky_mpi.run(tomllib.loads(whole.run_file), paths[3], overrides={"method.seed": 1}, force=True)
    with pytest.raises(bbgky_mpi.InputError, match=r"method\.kind \(auto against bbgky"):
        bbgky_mpi.merge(paths[2:])


def test_ctrl_c_does_not_wait_for_the_choice(tmp_path, monkeypatch):
    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return solve_course(*arguments)

    monkeypatch.setattr(choice, "solve_course", interrupted)
    with pytest.raises(bbgky_mpi.RunStopped, match="before a method was chosen"):
        bbgky_mpi.run(xx_chain(), tmp_path / "run.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_a_result_with_another_model_is_chosen_for_afresh(tmp_path):
    bbgky_mpi.run(xx_chain(4), tmp_path / "small.h5")
    larger = bbgky_mpi.run(tmp_path / "small.h5", overrides={"lattice.shape": [8]})
    assert_same_estimate(larger, bbgky_mpi.run(xx_chain()))


@pytest.mark.long
def test_the_ranks_do_not_change_the_choice_or_the_estimate(tmp_path):
    settings = xx_chain(6, 0.5, exact_sites=4, order=2, cluster=1, damping=0, sampling="0-1")
    path = write_run_file(tmp_path / "run.toml", settings)
    for ranks in (None, 3):
        done = run_command("run", path, "-o", tmp_path / f"{ranks}.h5", ranks=ranks)
        assert done.returncode == 0, done.stderr
    alone, shared = (bbgky_mpi.load(tmp_path / f"{ranks}.h5") for ranks in (None, 3))
    assert alone.details["choice"] == shared.details["choice"]
    assert_same_estimate(alone, shared)


@pytest.mark.parametrize(
    "keys",
    [
        {"order": 1, "precision": "double"},
        {"sampling": [0.3, 0.6], "step": 0.05, "estimator": "plain"},
        {"order": 3, "rtol": 1e-3, "exact_sites": 4},
    ],
)
def test_given_keys_are_honoured(keys):
    chosen = method_of(bbgky_mpi.run(xx_chain(stop=0.5, **keys)))
    assert all(chosen.get(key, value) == value for key, value in keys.items())
    assert chosen["integrator"] == ("dop853" if "rtol" in keys else "rk4")


@pytest.mark.parametrize(
    "tables",
    [
        {"decoherence": {"gamma_el": 0.5, "gamma_ud": 0.2}},
        {"disorder": {"field": [0, 0, 1], "vacancies": 0.2, "realisations": 32}},
        {
            "pulse": [{"time": 0.2, "axis": "y", "angle": 1}],
            "drive": [{"h": [1, 0, 0], "omega": 5}],
        },
        {"lattice": {"shape": [6], "spin": 1}},
        {"initial": {"bloch": "triplet_dimers"}},
        {"couplings": {"matrices": {"z": np.eye(6, k=1) + np.eye(6, k=-1), "xy": np.eye(6, k=1)}}},
    ],
    ids=lambda tables: next(iter(tables)),
)
def test_every_kind_of_model_is_within_its_band(tables):
    settings = xx_chain(6, 0.3, exact_sites=4, trajectories=256) | tables
    auto, exact = bbgky_mpi.run(settings), bbgky_mpi.run(settings | {"method": {"kind": "exact"}})
    assert auto.trajectories == 256 and auto.accurate_until > 0
    band = auto.spin_sys + 4 * auto.spin_err + 1e-5
    assert (np.abs(auto.spin - exact.spin) <= band)[auto.time <= auto.accurate_until].all()


@pytest.mark.long
def test_a_lattice_too_large_for_order_2_falls_back_to_order_1():
    settings = xx_chain(stop=0.1, trajectories=2) | {"lattice": {"shape": [200, 200]}}
    result = bbgky_mpi.run(settings | {"couplings": {"kind": "nearest", "j": [0.5, 0.5, 0]}})
    assert method_of(result)["order"] == 1 and np.isfinite(result.distance_sys).all()


@pytest.mark.parametrize(("sampling", "misses"), [("none", True), ("0-1", False)])
def test_it_says_when_order_1_has_the_better_squeezing(sampling, misses):
    result = bbgky_mpi.run(xx_chain(order=2, cluster=1, damping=0, sampling=sampling))
    assert ("For the squeezing alone" in result.details["choice"]) == misses


def test_observables_get_a_band_and_do_not_change_the_choice():
    wanted = [{"name": "staggered", "axes": "zz", "weights": "staggered"}, {"kind": "energy"}]
    settings = xx_chain(target_error={"staggered": 10.0}) | {"observable": wanted}
    result = bbgky_mpi.run(settings)
    exact = bbgky_mpi.run(settings | {"method": {"kind": "exact"}})
    assert result.details["method"] == bbgky_mpi.run(xx_chain()).details["method"]
    for name, series in result.observables.items():
        error = np.abs(series.value - exact.observables[name].value)
        assert (error <= series.sys + 4 * series.error + 1e-4).all()


def test_it_says_when_order_2_is_left_out_for_its_cost(monkeypatch):
    monkeypatch.setattr(choice, "_TRAJECTORY_SECONDS", 1e-9)
    result = bbgky_mpi.run(xx_chain())
    assert method_of(result)["order"] == 1 and "give method.order = 2" in result.details["choice"]


def test_a_method_that_loses_trajectories_at_the_real_size_is_passed_over(monkeypatch):
    monkeypatch.setattr(choice, "loses_too_many", lambda lost, count: True)
    result = bbgky_mpi.run(xx_chain(cluster=1))
    assert method_of(result)["order"] == 1 and "too many" in result.details["choice"]


@pytest.mark.parametrize(
    ("lattice", "bloch", "shape", "neighbours"),
    [
        ({"shape": [5, 5]}, "+x", (4, 3), {2, 3, 4}),
        ({"shape": [20, 20]}, "+x", (4, 3), {4}),
        ({"shape": [6, 6], "periodic": True}, "neel", (4, 3), {2, 3, 4}),
        ({"shape": [40], "periodic": True}, "neel", (12,), {2}),
        ({"shape": [40]}, "domain_wall", (12,), {1, 2}),
    ],
)
def test_the_copy_is_closed_where_that_fits_the_state(lattice, bloch, shape, neighbours):
    tables = {"lattice": lattice, "couplings": {"kind": "nearest"}, "initial": {"bloch": bloch}}
    config = load_config(xx_chain(exact_sites=12) | tables)
    copy, _ = plan_course(build_model(config), config)
    assert copy.shape == shape
    assert set(np.count_nonzero(copy.couplings[2], axis=1)) == neighbours


def test_show_export_plot_estimate_and_calibrate_carry_it():
    settings = xx_chain(stop=2.0)
    result = bbgky_mpi.run(settings)
    assert 0 < result.accurate_until < 2
    assert f"Accurate until t = {result.accurate_until:g}" in describe(result)
    assert "tried on a copy of 6 spins" in " ".join(describe(result).split())

    write_csv(result, stream := io.StringIO())
    rows = list(csv.DictReader(io.StringIO(stream.getvalue())))
    assert [float(row["covariance_yz_sys"]) for row in rows] == list(result.covariance_sys[:, 1, 2])
    assert sum(int(row["accurate"]) for row in rows) == sum(result.time <= result.accurate_until)

    figure = plots.plot_results([result], ["run"], ["sx"])
    (band,) = (
        area for area in figure.axes[0].collections if area.get_label() == "truncation error"
    )
    lowest = (result.spin - result.spin_sys - result.spin_err)[:, 0].min() / 8
    assert band.get_paths()[0].vertices[:, 1].min() == pytest.approx(lowest)

    assert result.details["method"] in estimate(settings, (), 4, None)
    found = bbgky_mpi.calibrate(settings, trajectories=256, check_sites=4, check_trajectories=256)
    assert found.choice.reasons == result.details["choice"]
    assert '"auto" would choose' in str(found)


def test_a_run_that_breaks_down_points_to_auto(caplog):
    bbgky_mpi.run(chain_settings(6, 3.0, trajectories=32))
    assert 'method.kind = "auto"' in caplog.text


def test_the_run_file_keeps_what_is_open_apart_from_what_is_given(caplog):
    config = load_config(xx_chain(order=2, sampling="auto", bond_dimension=4))
    assert config.given == {"kind", "exact_sites", "tolerance", "trajectories", "order"}
    assert parse_config(config.to_toml(), "again") == config
    assert "bond_dimension has no effect" in caplog.text
    assert load_config("xx100", ["method=auto", "method.seed=1"]).given_keys.keys() == {
        *("kind", "exact_sites", "tolerance", "seed")
    }
    load_config(chain_settings(tolerance=0.1))
    assert "tolerance has no effect" in caplog.text
