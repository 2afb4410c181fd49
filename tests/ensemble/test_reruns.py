"""A run matches the exact answer where the hierarchy is exact, or warns of its integrator."""

import numpy as np
import pytest
from support import chain_settings

import bbgky_mpi
from bbgky_mpi.ensemble import reruns
from bbgky_mpi.results.cautions import cautions
from bbgky_mpi.results.summary import summarize
from bbgky_mpi.simulation import setup

PAIR = {"lattice": {"shape": [2]}, "couplings": {"alpha": 0}}
SPIN_1 = PAIR | {"lattice": {"shape": [2], "spin": 1}}
RK4 = {"integrator": "rk4", "sampling": "none"}


def solve(tables, stop, points=2, **method):
    return bbgky_mpi.run(tables | {"method": method, "time": {"stop": stop, "points": points}})


def warns(result):
    return any(caution.startswith("Integrator error") for caution in cautions(result))


@pytest.mark.long
def test_decay_that_single_precision_drops(caplog):
    tables = PAIR | {"initial": {"bloch": "+z"}, "field": {"h": [0, 0, 5000]}}
    tables["decoherence"] = {"gamma_ud": 0.008}
    result = solve(tables, 2, **RK4, precision="single", step=5e-6)
    assert "Integrator error" in caplog.text
    assert (result.spin - result.spin_int)[-1, 2] / 2 == pytest.approx(2 * np.exp(-0.016) - 1, 1e-9)


@pytest.mark.parametrize(
    ("tables", "stop", "step"),
    [
        (SPIN_1 | {"field": {"anisotropy": 60}}, 0.5, 0.02),
        (PAIR | {"disorder": {"realisations": 1, "field": [0, 0, 25]}}, 0.5, 0.02),
        (PAIR | {"drive": [{"kind": "step", "h": [0, 0, 5000]}]}, 0.3, None),
        # Both this step and its half damp the precession away.
        (PAIR | {"field": {"h": [0, 0, 5000]}}, 1, 1.2e-4),
    ],
)
def test_a_step_too_long_is_measured(tables, stop, step):
    result, exact = solve(tables, stop, **RK4, step=step), solve(tables, stop, kind="exact")
    assert warns(result)
    miss = np.linalg.norm(result.spin - exact.spin)
    assert np.linalg.norm(result.spin_int) == pytest.approx(miss, rel=0.2)


def test_an_error_in_single_sites_alone_is_seen():
    tables = PAIR | {"couplings": {"alpha": 0, "j": [10, 10, 10]}, "initial": {"bloch": "neel"}}
    result = solve(tables, 1, **RK4, step=0.02)
    assert np.abs(result.spin_int).max() < 1e-12 and "a site's spin" in summarize(result)


def test_trajectories_that_only_the_step_loses_are_told_apart():
    result = solve(PAIR | {"field": {"h": [0, 0, 100]}}, 1, 5, **RK4, step=0.02)
    assert not result.alive[-1] and "survive a tighter integration" in summarize(result)


def test_a_loose_tolerance_is_seen_at_a_revival():
    changes = {"lattice.shape": [12], "time.points": 3, "method.rtol": 1e-3}
    result = bbgky_mpi.run("ising100", overrides=changes)
    assert warns(result)
    assert result.covariance_int[2, 0, 0] == pytest.approx(result.covariance[2, 0, 0], rel=0.3)


@pytest.mark.parametrize("method", [{}, {"order": 1}, {"integrator": "rk4"}, {"order": 3}])
@pytest.mark.parametrize("precision", ["single", "double"])
def test_the_defaults_need_no_warning(method, precision):
    result = bbgky_mpi.run(chain_settings(trajectories=2100, precision=precision, **method))
    assert result.details["reruns"] == 16 and not warns(result)


def test_chaos_is_no_integrator_error_but_a_long_step_still_is():
    tables = {"lattice": {"shape": [20]}, "couplings": {"alpha": 3, "j": [1, 1, 0]}}
    tables["initial"] = {"bloch": [0.6, 0, 0.8]}
    method = {"order": 1, "trajectories": 400, "precision": "single"}
    assert not warns(solve(tables, 20, 21, **method))
    assert warns(solve(tables, 20, 2, **method, integrator="rk4", step=0.2))


def test_shards_measure_what_the_whole_run_does(tmp_path):
    settings = chain_settings(3, trajectories=2100, integrator="rk4", step=0.1)
    for shard in (1, 2, 3):
        bbgky_mpi.run(settings, tmp_path / f"{shard}.h5", shard=(shard, 3))
    merged, whole = bbgky_mpi.merge(tmp_path.glob("*.h5")), bbgky_mpi.run(settings)
    for name in ("spin_int", "covariance_int", "site_spin_int"):
        np.testing.assert_allclose(getattr(merged, name), getattr(whole, name), atol=1e-12)


def test_reruns_thin_out():
    assert np.flatnonzero(reruns.is_rerun(range(2600), 1)).tolist() == [0, 251, 753, 1506, 2510]
    assert reruns.is_rerun(range(10**6), 8).mean() < 3e-4


def test_a_costly_rerun_is_left_out_with_a_word_unless_asked_for(monkeypatch):
    monkeypatch.setattr(setup, "_QUICK_TRAJECTORY", 0)
    result = bbgky_mpi.run(chain_settings(sampling="none"))
    assert result.spin_int is None and "was not measured" in summarize(result)
    assert (
        bbgky_mpi.run(chain_settings(sampling="none", check_integrator=True)).spin_int is not None
    )


@pytest.mark.parametrize("spin", [1.5, 3])
def test_a_rerun_is_stable_where_higher_multipoles_turn_faster_than_the_spin(spin):
    tables = PAIR | {"lattice": {"shape": [2], "spin": spin}, "field": {"h": [0, 30, 0]}}
    result = solve(tables, 0.4, 2, **RK4, step=0.07)
    assert not result.alive[-1] and "survive a tighter integration" in summarize(result)


def random_run(rng):
    """Two sites with any terms, at scales from gentle to far too fast for the integrator."""

    def maybe(chance=0.4):
        return rng.random() < chance

    def numbers(*shape):
        return rng.normal(size=shape) * 10 ** rng.uniform(-1, 1.7)

    spin = rng.choice([0.5, 0.5, 0.5, 1, 1.5])
    bloch = rng.normal(size=(2, 3))
    bloch /= np.linalg.norm(bloch, axis=1, keepdims=True)
    tables = {
        "lattice": {"shape": [2], "spin": spin},
        "couplings": {"alpha": 3, "j": rng.normal(size=3) * rng.integers(0, 2, 3)},
        "field": {"h": numbers(2, 3) * maybe(0.7)},
        "initial": {"bloch": bloch * (0.7 if spin == 0.5 and maybe() else 1)},
        "drive": [{"h": numbers(3), "omega": abs(numbers(1)[0])}] * maybe()
        + [{"couplings": True, "times": [0.1, 0.3], "values": rng.normal(size=2)}] * maybe(),
        "pulse": [{"time": 0.21, "axis": rng.normal(size=3), "angle": 2}] * maybe(),
    }
    if spin > 0.5:
        tables["field"]["anisotropy"] = numbers(2)
    elif maybe():
        rates = np.abs(rng.normal(size=3)) * 10 ** rng.uniform(-3, 1)
        tables["decoherence"] = dict(zip(("gamma_el", "gamma_ud", "gamma_du"), rates, strict=True))
    if spin == 0.5 and maybe(0.2):
        tables["initial"] = {"bloch": "triplet_dimers", "axis": bloch[0]}
    if maybe(0.3):
        tables["couplings"] = {
            "matrices": {mn: rng.normal(size=(2, 2)) * (1 - np.eye(2)) for mn in ("xy", "xz", "yz")}
        }
        tables["couplings"]["matrices"]["z"] = 1 - np.eye(2)
    elif maybe(0.4):
        tables["disorder"] = {"realisations": 2, "field": np.abs(numbers(3)), "jitter": 0.1}
    method = {"precision": rng.choice(["single", "double"]), "sampling": "none"}
    if spin == 0.5 and maybe():
        method |= {"sampling": "1-1", "trajectories": "enumerate"}
    if maybe(0.5):
        method |= {"integrator": "rk4", "step": 10 ** rng.uniform(-3, -1) if maybe(0.6) else None}
    else:
        method["rtol"] = 10 ** rng.uniform(-6, -1)
        method["integrator"] = rng.choice(["dop853", "bs5"])
    return tables, method


@pytest.mark.parametrize("models", [17, pytest.param(600, marks=pytest.mark.long)])
def test_every_small_model_is_exact_or_warns(models):
    warned = 0
    for seed in range(models):
        tables, method = random_run(np.random.default_rng(seed))
        result = solve(tables, 0.4, 4, **method)
        if warns(result):
            warned += 1
            continue
        exact = solve(tables, 0.4, 4, kind="exact")
        assert result.trusted_until == 0.4, seed
        length = result.model.full_length
        for name, scale in (("spin", length), ("covariance", length**2), ("site_spin", length / 2)):
            miss = np.abs(getattr(result, name) - getattr(exact, name))
            # Only the scatter between realisations gives these runs error bars.
            error = getattr(result, f"{name}_err")
            if name == "site_spin":  # Of two realisations, one entry's may be tiny by chance.
                error = np.sqrt(np.square(error).mean(axis=(1, 2), keepdims=True))
            assert (miss < 1e-4 * scale + 2 * error).all(), (seed, name)
    assert 0.1 < warned / models < 0.7


@pytest.mark.parametrize(
    "method", [{"integrator": "rk4", "step": 0.02}, {"integrator": "bs5", "rtol": 1e-3}]
)
def test_an_error_that_cancels_in_the_total_spin_shows_in_an_observable(method, tmp_path):
    """Free spins of a Neel state turn five times about x, back to where they began."""
    tables = {
        "lattice": {"shape": [16, 16]},
        "couplings": {"kind": "nearest", "j": [0, 0, 0]},
        "field": {"h": [10, 0, 0]},
        "initial": {"bloch": "neel"},
        "observable": [{"name": "order", "axes": "z", "weights": "staggered"}],
        "method": {"order": 1, "trajectories": 200} | method,
        "output": {"sites": False},
        "time": {"stop": np.pi / 2, "points": 2},
    }
    bbgky_mpi.run(tables, tmp_path / "run.h5")
    result = bbgky_mpi.load(tmp_path / "run.h5")
    order = result.observables["order"]
    noise = order.error[-1] * np.sqrt(200 / result.details["reruns"])
    assert abs(order.integrator_error[-1] - (order.value[-1] - 256)) < 3 * noise
    assert '"order" by' in summarize(result)
    tight = {"method": {"order": 1, "trajectories": 200, "rtol": 1e-8}}
    assert not warns(bbgky_mpi.run(tables | tight))
