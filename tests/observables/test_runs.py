"""Observables through files, ranks, resuming, merging, `auto` and `target_error`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import chain_settings, run_command, write_run_file

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi.config import load_config
from bbgky_mpi.ensemble import observable_sums
from bbgky_mpi.models.build import build_model
from bbgky_mpi.results import stored_sums
from bbgky_mpi.simulation.memory import Size, footprint

ODD_NAME = 'a "bond", 50% of $x^2$ é'
CHAIN = chain_settings(
    6, 0.3, 4, integrator="rk4", step=0.05, trajectories=300, check_integrator=False
)
CHAIN["observable"] = [
    {"name": ODD_NAME, "axes": "zz", "weights": np.arange(36.0).reshape(6, 6)},
    {"kind": "energy"},
    {"kind": "correlations", "axes": "xx", "connected": True},
    {"kind": "structure_factor", "axes": "zz"},
]
CONTROL, STRATIFIED = ({"method.estimator": name} for name in ("control", "stratified"))
DISORDER = {"disorder": {"realisations": 4, "seed": 1, "vacancies": 0.2}}


def assert_same(first, second, of_errors=1e-7):
    """To rounding, and to that fraction of the standard errors."""
    assert list(first.observables) == list(second.observables)
    pairs = [(a.site_spin, a.site_spin_err) for a in (first, second)]
    for name, one in first.observables.items():
        other = second.observables[name]
        assert (one.kind, one.description, one.axis, one.shape) == (
            other.kind, other.description, other.axis, other.shape
        )  # fmt: skip
        np.testing.assert_equal(one.coordinates, other.coordinates)
        pairs += [(one.value, one.error), (other.value, other.error)]
    for one, other in zip(pairs[::2], pairs[1::2], strict=True):
        assert (np.abs(np.subtract(one, other)) <= 1e-9 + of_errors * one[1]).all()


@pytest.mark.parametrize(
    ("changes", "wide"),
    [({}, False), ({}, True), (CONTROL, False), (STRATIFIED, True), (DISORDER, False)],
    ids=str,
)
def test_files_resuming_and_shards_give_the_unbroken_run(changes, wide, tmp_path, monkeypatch):
    if wide:
        monkeypatch.setattr(observable_sums, "_GROUPS", ((32, np.inf),))
        monkeypatch.setattr(stored_sums, "_SCATTER_TYPES", ((0, np.int8),))
    whole = bbgky_mpi.run(CHAIN, tmp_path / "whole.h5", overrides=changes)
    assert_same(whole, bbgky_mpi.load(tmp_path / "whole.h5"), 0)
    bbgky_mpi.run(CHAIN, tmp_path / "part.h5", overrides=changes | {"method.trajectories": 100})
    resumed = bbgky_mpi.run(CHAIN, tmp_path / "part.h5", overrides=changes, resume=True)
    shards = [tmp_path / f"{k}.h5" for k in (1, 2)]
    for k, path in enumerate(shards, 1):
        bbgky_mpi.run(CHAIN, path, overrides=changes, shard=(k, 2))
    for other in (resumed, bbgky_mpi.merge(shards)):
        assert_same(whole, other, 0.03 if wide else 1e-7)
        if "method.estimator" not in changes:
            for name, series in whole.observables.items():
                np.testing.assert_allclose(
                    other.observables[name].value, series.value, 1e-11, 1e-11
                )


@pytest.mark.long
def test_ranks_share_the_work(tmp_path):
    tables = CHAIN | {"observable": CHAIN["observable"][1:]}
    tables["method"] = CHAIN["method"] | {"estimator": "control"}
    write_run_file(tmp_path / "run.toml", tables)
    assert run_command("run", "run.toml", cwd=tmp_path, ranks=3).returncode == 0
    assert_same(bbgky_mpi.run(tables), bbgky_mpi.load(tmp_path / "run.h5"))


def test_a_batch_is_cut_to_the_groups_that_fit_in_memory(monkeypatch):
    whole = bbgky_mpi.run(CHAIN)
    monkeypatch.setattr("bbgky_mpi.ensemble.accumulator.READING_BYTES", 20_000)
    assert_same(whole, bbgky_mpi.run(CHAIN))


def test_a_result_brings_its_weights_when_their_file_is_gone(tmp_path):
    np.savetxt(tmp_path / "w.txt", np.arange(36.0).reshape(6, 6))
    tables = CHAIN | {"observable": [{"name": "w", "axes": "zz", "file": tmp_path / "w.txt"}]}
    first = bbgky_mpi.run(tables, tmp_path / "first.h5")
    (tmp_path / "w.txt").unlink()
    assert_same(first, bbgky_mpi.run(tmp_path / "first.h5"), 0)
    inline = bbgky_mpi.run(CHAIN).observables[ODD_NAME]
    np.testing.assert_allclose(first.observables["w"].value, inline.value)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"observable": []}, r"the number of \[\[observable\]\] \(4 against 0\)"),
        ({"observable.1.weights": np.ones((6, 6))}, "observable.1, the weights"),
        ({"observable.3.connected": False}, "observable.3"),
    ],
)
def test_other_observables_make_another_run(change, words, tmp_path):
    bbgky_mpi.run(CHAIN, tmp_path / "run.h5")
    with pytest.raises(InputError, match=words):
        bbgky_mpi.run(CHAIN, tmp_path / "run.h5", overrides=change, resume=True)


def test_a_run_begun_without_site_errors_claims_none(tmp_path):
    data = Path(__file__).parents[1] / "data" / "release1"
    path = shutil.copy(data / "lattice.h5", tmp_path)
    more = {"method.trajectories": bbgky_mpi.load(path).trajectories + 20}
    assert bbgky_mpi.load(path).site_spin_err is None
    for _ in range(2):
        assert (
            bbgky_mpi.run(data / "lattice.toml", path, overrides=more, resume=True).site_spin_err
            is None
        )
        more["method.trajectories"] += 20


def test_target_error_names_an_observable(caplog):
    changes = {"method.trajectories": 10**5, "method.target_error": {"Correlations": 0.01}}
    result = bbgky_mpi.run(CHAIN, overrides=changes)
    assert result.complete and 256 < result.trajectories < 10**5
    assert 0.007 < result.observables["correlations"].error.max() <= 0.01
    bbgky_mpi.run(CHAIN, overrides=["method.target_error.energy=1e-9"])
    assert "1e-09 for energy was not reached" in caplog.text
    with pytest.raises(InputError, match=r'no observable is named "enrgy"\. Did you mean "energy"'):
        bbgky_mpi.run(CHAIN, overrides={"method.target_error": {"enrgy": 1}})


def test_the_rydberg_population_can_be_a_target():
    settings = {
        "lattice": {"shape": [4], "spacing": 6},
        "rydberg": {"c6_mhz": 1e5, "rabi_mhz": 2},
        "method": {"order": 1, "trajectories": 10**5, "target_error": {"Population": 0.01}},
        "time": {"stop": 0.1, "points": 3},
    }
    result = bbgky_mpi.run(settings)
    assert 256 < result.trajectories < 10**5
    assert 0.008 < result.spin_err[:, 2].max() / 8 <= 0.01
    with pytest.raises(InputError, match='no observable is named "population"'):
        bbgky_mpi.run(CHAIN, overrides={"method.target_error": {"population": 1}})


def test_a_target_that_only_the_start_can_meet_gets_a_warning(caplog):
    settings = {
        "lattice": {"shape": [6]},
        "couplings": {"alpha": 1, "j": [1, 1, 0]},
        "initial": {"bloch": "neel"},
        "method": {"order": 2, "trajectories": 300, "target_error": {"s": 1e-4}},
        "time": {"values": [0, 4]},
        "observable": [{"name": "s", "axes": "z", "weights": "staggered"}],
    }
    assert bbgky_mpi.run(settings).trusted_until == 0
    assert "target_error says nothing about this run" in caplog.text


def test_an_exact_answer_of_auto_has_no_truncation_error():
    result = bbgky_mpi.run(CHAIN | {"method": {"kind": "auto"}})
    assert len(result.observables) == 4
    assert all(
        s.sys.shape == s.value.shape and not s.sys.any() for s in result.observables.values()
    )


@pytest.mark.long
def test_the_band_of_auto_holds_the_exact_answer(tmp_path):
    tables = chain_settings(12, 1.0, 11) | {"observable": CHAIN["observable"][1:]}
    tables["method"] = {"kind": "auto", "exact_sites": 8, "trajectories": 600}
    auto = bbgky_mpi.run(tables, tmp_path / "auto.h5")
    exact = bbgky_mpi.run(tables | {"method": {"kind": "exact"}})
    usable, stored = auto.time <= auto.accurate_until, bbgky_mpi.load(tmp_path / "auto.h5")
    assert usable.sum() > 2
    for name, series in auto.observables.items():
        miss = np.abs(series.value - exact.observables[name].value)
        assert (miss <= series.sys + 4 * series.error + 1e-4)[usable].all(), name
        np.testing.assert_equal(stored.observables[name].sys, series.sys)


def test_the_memory_check_counts_the_sums():
    tables = {"lattice": {"shape": [100, 100]}, "couplings": {"alpha": 3}, "time": {"stop": 1}}
    tables["method"] = {"order": 1}
    needs = []
    for observable in ([], [{"kind": "structure_factor", "axes": "zz"}]):
        config = load_config(tables | {"observable": observable})
        needs.append(footprint(config, Size.of(build_model(config))).each_rank)
    assert needs[1] - needs[0] > 8 * 32 * 101 * 100 * 51
