"""--resume, target_error, and repeating a run from its result."""

import logging

import numpy as np
import pytest
from support import (
    assert_same_result,
    chain_settings,
    model_settings,
    random_model,
    write_run_file,
)

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi.ensemble.accumulator import Accumulator
from bbgky_mpi.stopping import StopRequest

SETTINGS = chain_settings(trajectories=200, pairs=True)


@pytest.fixture
def output(tmp_path, caplog):
    caplog.set_level(logging.INFO, "bbgky_mpi")
    return tmp_path / "out.h5"


def stop_early(settings, output, after):
    """Leave a partial result, as a signal does once `after` trajectories are done."""
    add, stops = Accumulator.add, []

    def add_and_count(self, work, poll):
        add(self, work, poll)
        stops.append(work.stop)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(bbgky_mpi.RunStopped):
        patch.setattr(Accumulator, "add", add_and_count)
        patch.setattr(StopRequest, "reason", lambda _: "a test" * (max([0, *stops]) >= after))
        bbgky_mpi.run(settings, output, resume=True)


def test_with_nothing_to_resume_it_starts_afresh(output, caplog):
    assert_same_result(bbgky_mpi.run(SETTINGS, output, resume=True), bbgky_mpi.run(SETTINGS), 0)
    assert "starting afresh" in caplog.text


@pytest.mark.parametrize(
    ("settings", "overrides"),
    [(SETTINGS, {}), (SETTINGS, {"method.trajectories": 50}), (chain_settings(kind="exact"), {})],
)
def test_a_complete_run_is_left_untouched(output, caplog, settings, overrides):
    first, written = bbgky_mpi.run(settings, output), output.stat().st_mtime_ns
    assert_same_result(bbgky_mpi.run(settings, output, overrides=overrides, resume=True), first, 0)
    assert "nothing to do" in caplog.text and output.stat().st_mtime_ns == written


@pytest.mark.parametrize(
    "settings",
    [
        SETTINGS,
        chain_settings(trajectories=200, pairs=[0.2], estimator="control", integrator="rk4"),
        chain_settings(11, stop=1.5, pairs=True, trajectories=60),
        model_settings(random_model(3), pairs=True, trajectories=200),
        chain_settings(trajectories=300, pairs=[0.2], estimator="stratified", integrator="rk4"),
        chain_settings(trajectories=600, pairs=[0.2], estimator="stratified", order=1),
    ],
    ids=["plain", "control", "retired", "arrays", "stratified", "stratified at order 1"],
)
def test_more_trajectories_extend_a_finished_run(output, settings):
    bbgky_mpi.run(settings, output, overrides={"method.trajectories": 37})
    bbgky_mpi.run(settings, output, resume=True)
    assert_same_result(bbgky_mpi.load(output), bbgky_mpi.run(settings))


@pytest.mark.parametrize(
    ("order", "disorder"), [(1, {"field": [0, 0, 0.5], "realisations": 6}), (2, {})]
)
def test_stratified_shards_merge_into_the_unbroken_run(tmp_path, order, disorder):
    settings = chain_settings(order=order, trajectories=300, estimator="stratified")
    settings["disorder"] = disorder
    paths = [tmp_path / f"{k}.h5" for k in range(2)]
    for k, path in enumerate(paths):
        bbgky_mpi.run(settings, path, shard=(k + 1, 2))
    assert_same_result(bbgky_mpi.merge(paths, tmp_path / "all.h5"), bbgky_mpi.run(settings))


@pytest.mark.parametrize(("preset", "count"), [("penning217", 1000), ("penning217-lab", 1400)])
def test_a_preset_resumes_with_the_method_that_it_had(output, caplog, preset, count):
    small = {"lattice.shape": [3], "time.points": 3}
    former = small | {"method.estimator": "control", "method.trajectories": count}
    bbgky_mpi.run(preset, output, overrides=former | {"method.trajectories": 40})
    with pytest.raises(InputError, match=r"method.estimator \(control against stratified"):
        bbgky_mpi.run(
            preset, output, overrides=former | {"method.estimator": "stratified"}, resume=True
        )
    resumed = bbgky_mpi.run(preset, output, overrides=small, resume=True)
    assert "keeps its own method" in caplog.text
    assert_same_result(resumed, bbgky_mpi.run(preset, overrides=former), 1e-6)


def test_a_partial_run_cannot_shrink_below_what_it_holds(output):
    settings = chain_settings(trajectories=10**6)
    stop_early(settings, output, 1)
    held = bbgky_mpi.load(output).trajectories
    with pytest.raises(InputError, match=rf"out.h5.*method.trajectories.*at least {held}\b"):
        bbgky_mpi.run(settings, output, overrides={"method.trajectories": held - 1}, resume=True)
    closed = bbgky_mpi.run(settings, output, overrides={"method.trajectories": held}, resume=True)
    assert closed.complete and closed.trajectories == held


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"lattice.shape": [6]}, "sites (5 against 6)"),
        ({"couplings.alpha": 0.6}, "J^z"),
        ({"couplings.j": [1, 0, 1]}, "J^x"),
        ({"field.h": [1, 0, 0.1]}, "[field] h"),
        ({"initial.bloch": [0, 1, 0]}, "[initial] bloch"),
        ({"time.stop": 0.5}, "[time]"),
        ({"output.pairs": False}, "output.pairs"),
        ({"method.order": 1}, "method.order (2 against 1)"),
        ({"method.seed": 1}, "method.seed (0 against 1)"),
        ({"method.sampling": "wootters"}, "method.sampling"),
        ({"method.estimator": "control"}, "method.estimator"),
        ({"method.kind": "exact"}, "method.kind"),
        ({"method.trajectories": "enumerate"}, "method.trajectories"),
    ],
)
def test_a_changed_run_is_refused_by_name(output, change, named):
    bbgky_mpi.run(SETTINGS, output)
    before = output.read_bytes()
    with pytest.raises(InputError, match=r"out\.h5: cannot resume") as refusal:
        bbgky_mpi.run(SETTINGS, output, overrides=change, resume=True)
    assert named in str(refusal.value) and output.read_bytes() == before


def test_another_shard_is_refused(output):
    bbgky_mpi.run(SETTINGS, output, shard=(1, 2))
    with pytest.raises(InputError, match="it is shard 1/2, not --shard 2/2"):
        bbgky_mpi.run(SETTINGS, output, shard=(2, 2), resume=True)


def test_resume_never_replaces_a_file_that_is_no_result(output):
    output.write_text("notes")
    with pytest.raises(InputError, match="not an HDF5 file"):
        bbgky_mpi.run(SETTINGS, output, resume=True)
    assert output.read_text() == "notes"


def best_error(result):
    return result.squeezing_db_err[result.best_index()]


@pytest.mark.parametrize(
    ("estimator", "target"),
    [("plain", 0.2), ("control", 0.08), pytest.param("stratified", 0.06, marks=pytest.mark.long)],
)
def test_target_error_ends_the_run_at_the_same_place_however_it_is_cut(output, estimator, target):
    settings = chain_settings(trajectories=10**6, target_error=target, estimator=estimator)
    whole = bbgky_mpi.run(settings)
    assert whole.complete and 0.7 * target < best_error(whole) <= target
    stop_early(settings, output, 256)
    assert_same_result(bbgky_mpi.run(settings, output, resume=True), whole)
    assert_same_result(bbgky_mpi.run(settings, output, resume=True), whole)
    tighter = {"method.target_error": 0.7 * target}
    extended = bbgky_mpi.run(settings, output, overrides=tighter, resume=True)
    assert_same_result(extended, bbgky_mpi.run(settings, overrides=tighter))


def test_a_target_out_of_reach_is_reported(caplog):
    result = bbgky_mpi.run(chain_settings(trajectories=300, target_error=1e-4))
    assert result.complete and result.trajectories == 300 and "was not reached" in caplog.text


def test_a_result_repeats_its_run_without_the_files_it_came_from(tmp_path, output):
    table = tmp_path / "K.csv"
    np.savetxt(table, random_model(4).couplings[2], delimiter=",")
    settings = {key: value for key, value in SETTINGS.items() if key != "lattice"}
    settings["couplings"] = {"kind": "file", "file": "K.csv"}
    run_file = write_run_file(tmp_path / "run.toml", settings)
    first = bbgky_mpi.run(run_file, output)
    table.unlink()
    run_file.unlink()
    assert_same_result(bbgky_mpi.run(output), first, 0)
    more = {"method.trajectories": 300}
    extended = bbgky_mpi.run(output, output, overrides=more, resume=True)
    assert extended.trajectories == 300
    assert_same_result(bbgky_mpi.run(output), extended)


@pytest.mark.parametrize("sites", [3, 40])
def test_a_result_made_from_arrays_repeats_its_run(output, sites):
    settings = model_settings(random_model(sites), 0.1, trajectories=8, seed=5, integrator="rk4")
    first = bbgky_mpi.run(settings, output)
    assert_same_result(bbgky_mpi.run(output), first, 0)
