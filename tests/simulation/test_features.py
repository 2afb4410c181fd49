"""Each feature of the model or method with each way of cutting up a run."""

import numpy as np
import pytest
import tomli_w
from support import TIGHT, assert_same_result, chain_settings, run_python

import bbgky_mpi
from bbgky_mpi.config import load_config
from bbgky_mpi.ensemble.symmetry import find_symmetry
from bbgky_mpi.models.build import build_model

DISORDER = {"realisations": 12, "field": [0.3, 0, 0.5], "jitter": 0.05, "vacancies": 0.2}
FEATURES = {
    "decoherence": {"decoherence": {"gamma_el": 0.4, "gamma_ud": 0.3, "gamma_du": 0.1}},
    "drive": {"drive": [{"kind": "sine", "h": [0, 1, 0], "omega": 9}]},
    "pulse": {"pulse": [{"time": 0.11, "axis": [0, 1, 0], "angle": 0.7}]},
    "disorder": {"disorder": DISORDER},
    "order3": {"method": {"order": 3}},
    "spin1": {"lattice": {"spin": 1}, "field": {"anisotropy": 0.5}, "time": {"stop": 0.1}},
    "dimers": {"initial": {"bloch": "singlet_dimers"}},
}


def with_feature(name, **method):
    settings = chain_settings(5, 0.2, 3, pairs=True, **{"trajectories": 300} | method)
    for table, keys in FEATURES[name].items():
        settings[table] = settings.get(table, {}) | keys if isinstance(keys, dict) else keys
    return settings


@pytest.mark.parametrize("name", FEATURES)
def test_resumed_and_sharded_runs_equal_the_whole(name, tmp_path):
    settings = with_feature(name, estimator="control")
    whole = bbgky_mpi.run(settings)
    bbgky_mpi.run(settings, tmp_path / "run.h5", overrides={"method.trajectories": 77})
    assert_same_result(bbgky_mpi.run(settings, tmp_path / "run.h5", resume=True), whole, 1e-8)
    shards = [tmp_path / f"{k}.h5" for k in range(1, 9)]
    for k, path in enumerate(shards, start=1):
        bbgky_mpi.run(settings, path, shard=(k, 8))
    assert_same_result(bbgky_mpi.merge(shards), whole, 1e-8)
    assert_same_result(bbgky_mpi.run(tmp_path / "run.h5"), whole, 1e-8)


@pytest.mark.long
def test_three_ranks_equal_one(tmp_path):
    for name in FEATURES:
        (tmp_path / f"{name}.toml").write_text(
            tomli_w.dumps(with_feature(name, estimator="control"))
        )
    script = f"import bbgky_mpi\nfor n in {list(FEATURES)}: bbgky_mpi.run(n + '.toml', n + '.h5')"
    done = run_python("-c", script, ranks=3, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for name in FEATURES:
        parallel = bbgky_mpi.load(tmp_path / f"{name}.h5")
        assert parallel.details["ranks"] == 3
        assert_same_result(parallel, bbgky_mpi.run(tmp_path / f"{name}.toml"), 1e-8)


@pytest.mark.parametrize("name", FEATURES)
def test_the_control_estimator_agrees_with_the_plain_one(name):
    """With one seed for both, the variance of their difference is the plain one less the control
    one. In units of the plain error, each difference thus scatters by at most 1: none may reach 4,
    and their root mean square, over nine or more independent moments, may not reach 1.5."""
    plain, control = (
        bbgky_mpi.run(with_feature(name, trajectories=1200, estimator=kind))
        for kind in ("plain", "control")
    )
    difference = np.append(control.spin - plain.spin, control.covariance - plain.covariance)
    error = np.append(plain.spin_err, plain.covariance_err)
    assert (np.abs(difference) <= 4 * error + 1e-9).all()
    scatters = error > 1e-9
    assert np.sqrt(np.mean((difference[scatters] / error[scatters]) ** 2)) < 1.5
    assert control.covariance_err[1, 1, 1] < plain.covariance_err[1, 1, 1]


@pytest.mark.parametrize(
    ("change", "axis"),
    [
        ({"decoherence": {"gamma_el": 1, "gamma_ud": 0.5, "gamma_du": 0.5}}, 0),
        (FEATURES["decoherence"], None),
        (FEATURES["decoherence"] | {"field": {}, "initial": {"bloch": "+z"}}, 2),
        ({"drive": [{"kind": "sine", "h": [1, 0, 0], "omega": 9}]}, 0),
        ({"drive": [{"kind": "sine", "couplings": True, "omega": 9}]}, 0),
        (FEATURES["drive"], None),
        ({"pulse": [{"time": 0.1, "axis": [1, 0, 0], "angle": 0.7}]}, 0),
        ({"pulse": [{"time": 0.1, "axis": [0, 1, 1], "angle": np.pi}]}, 0),
        (FEATURES["pulse"], None),
        ({"disorder": DISORDER | {"field": [1, 0, 0]}}, 0),
        (FEATURES["disorder"], None),
        ({"initial": {"bloch": "singlet_dimers"}}, 0),
        ({"initial": {"bloch": "triplet_dimers", "axis": [1, 1, 0]}}, None),
    ],
)
def test_a_symmetry_is_found_exactly_where_the_exact_solution_has_it(change, axis):
    settings = chain_settings(4, 0.3, kind="exact") | change
    assert find_symmetry(build_model(load_config(settings))).axis == axis
    exact, odd = bbgky_mpi.run(settings), np.arange(3) != (axis or 0)
    largest = max(
        np.abs(exact.spin[:, odd]).max(), np.abs(exact.covariance[:, axis or 0, odd]).max()
    )
    assert largest > 1e-3 if axis is None else largest < 1e-9


def test_two_occupied_sites_with_disorder_are_exact():
    settings = chain_settings(4, 1.0, pairs=True, trajectories="enumerate", sampling="1-1", **TIGHT)
    settings["disorder"] = DISORDER | {"vacancies": 0.5}
    result, exact = (bbgky_mpi.run(settings, overrides=o) for o in ({}, {"method.kind": "exact"}))
    for name in (
        "pair",
        "site_spin",
        "covariance",
        "covariance_err",
        "squeezing_db",
        "squeezing_db_err",
    ):
        np.testing.assert_allclose(
            getattr(result, name), getattr(exact, name), atol=1e-6, err_msg=name
        )
    assert result.squeezing_db[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("estimator", ["plain", pytest.param("control", marks=pytest.mark.long)])
def test_errors_include_the_scatter_between_realisations(estimator):
    seeds, method = (
        40,
        {"trajectories": 16 * 24, "integrator": "rk4", "step": 0.02, "estimator": estimator},
    )
    settings = chain_settings(4, 0.3, 2, **method) | {
        "disorder": {"realisations": 16, "field": [0, 0, 3]}
    }
    results = [bbgky_mpi.run(settings, overrides={"method.seed": seed}) for seed in range(seeds)]
    scatter = np.std([result.spin[1, :2] for result in results], axis=0, ddof=1)
    stated = np.sqrt(np.mean([result.spin_err[1, :2] ** 2 for result in results], axis=0))
    np.testing.assert_allclose(scatter / stated, 1, atol=3 / np.sqrt(2 * seeds))
    fixed = bbgky_mpi.run(settings, overrides={"disorder.realisations": 1})
    assert (stated > 2 * fixed.spin_err[1, :2]).all()
