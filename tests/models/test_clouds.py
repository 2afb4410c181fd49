"""Clouds, and dipolar couplings that follow the sites."""

import numpy as np
import pytest
from models.builders import build, refusal
from models.test_lattices import AXIS, inverse_power, search, table
from scipy import stats

import bbgky_mpi
from bbgky_mpi.models.clouds import Cloud
from bbgky_mpi.models.realisations import realise

CLOUD = {"shape": [7], "density": 0.5, "min_distance": 0.7}
DIPOLAR = {"axis": AXIS, "j": [0, 0, 0.8]}


def dipolar(positions, periods):
    r, cosines = search(positions, periods)
    return (1 - 3 * cosines) * inverse_power(r, 3)


def cloud(**lattice):
    return build(lattice=CLOUD | lattice, couplings=DIPOLAR, disorder={"realisations": 3})


@pytest.mark.parametrize("wraps", [(True, False), (False,) * 3, (True,) * 3])
@pytest.mark.parametrize("sites", [1, 3, 60])
def test_the_densest_cloud_keeps_its_distance(wraps, sites):
    density = 0.572 if len(wraps) == 2 else 0.534
    model = cloud(
        shape=sites, density=density, min_distance=1, dimensions=len(wraps), periodic=wraps
    )
    side = (sites / density) ** (1 / len(wraps))
    for index in range(3):
        positions = realise(model, index)[0].positions
        assert positions.min() >= 0 and positions.max() < side
        assert not positions[:, len(wraps) :].any() and np.all(np.diff(positions[:, 0]) > 0)
        r, _ = search(positions, side * np.eye(len(wraps), 3)[np.array(wraps)])
        assert (r + np.eye(sites)).min() >= 1


def test_a_dilute_cloud_is_an_ideal_gas():
    """The volume within which a site has no neighbour is exponentially distributed."""
    gas, rng = Cloud(2.0, 1e-6, (True,) * 3), np.random.default_rng(1)
    positions, side = gas.draw(600, rng), gas.side(600)
    steps = (positions[:100, None] - positions + side / 2) % side - side / 2
    nearest = np.sort(np.linalg.norm(steps, axis=-1))[:, 1]
    assert stats.kstest(2.0 * 4 / 3 * np.pi * nearest**3, "expon").pvalue > 0.01
    assert stats.kstest(positions.ravel() / side, "uniform").pvalue > 0.01


def test_a_realisation_depends_on_its_seed_and_index_alone():
    def drawn(index, **disorder):
        model = build(lattice=CLOUD, couplings=DIPOLAR, disorder={"realisations": 3} | disorder)
        return realise(model, index)[0].positions

    assert np.array_equal(drawn(1), drawn(1, realisations=9, field=[0, 0, 1]))
    assert np.abs(drawn(1) - drawn(2)).max() > 0.1 < np.abs(drawn(1) - drawn(1, seed=5)).max()


def test_fewer_sites_are_a_smaller_cloud():
    part = cloud(shape=20, periodic=True).restrict(np.arange(7))
    found, expected = realise(part, 1)[0], realise(cloud(periodic=True), 1)[0]
    assert np.array_equal(found.couplings[2], expected.couplings[2])


@pytest.mark.parametrize("periodic", [False, True])
def test_an_ising_cloud_equals_the_product_of_cosines(periodic, tmp_path):
    settings = {
        "lattice": CLOUD | {"shape": [5], "periodic": periodic},
        "couplings": DIPOLAR,
        "disorder": {"realisations": 2, "vacancies": 0.15, "seed": 3},
        "time": {"stop": 0.8, "points": 3},
    }
    analytic = bbgky_mpi.run(settings, tmp_path / "a.h5", overrides={"method.kind": "analytic"})
    model, expected = bbgky_mpi.load(tmp_path / "a.h5").model, np.zeros(3)
    assert model.disorder == analytic.model.disorder
    periods = (5 / 0.5) ** (1 / 3) * np.eye(3)[: 3 * periodic]
    for index in range(2):
        j = 0.8 * dipolar(realise(model, index)[0].positions, periods)
        expected += np.cos(2 * j * analytic.time[:, None, None]).prod(axis=2).sum(axis=1) / 2
    np.testing.assert_allclose(analytic.spin[:, 0], expected, atol=1e-12)

    method = {"sampling": "1-1", "trajectories": "enumerate", "rtol": 1e-10}
    for solver in ({"kind": "exact"}, method):
        found = bbgky_mpi.run(settings | {"method": solver})
        np.testing.assert_allclose(found.spin, analytic.spin, atol=1e-7)
        np.testing.assert_allclose(found.covariance, analytic.covariance, atol=1e-7)


def test_shards_and_a_resumed_run_see_the_same_clouds(tmp_path):
    settings = {
        "lattice": CLOUD,
        "couplings": DIPOLAR | {"j": [1, 1, -2], "core": 0.8},
        "disorder": {"realisations": 3},
        "method": {"cluster": 2, "integrator": "rk4", "trajectories": 12},
        "time": {"stop": 0.1, "points": 2},
    }
    whole, parts = bbgky_mpi.run(settings), [tmp_path / f"{n}.h5" for n in range(3)]
    for shard in range(2):
        bbgky_mpi.run(settings, parts[shard], shard=(shard + 1, 2))
    bbgky_mpi.run(settings, parts[2], overrides={"method.trajectories": 5})
    resumed = bbgky_mpi.run(settings, parts[2], resume=True)
    for found in (bbgky_mpi.merge(parts[:2], tmp_path / "merged.h5"), resumed):
        np.testing.assert_allclose(found.site_spin, whole.site_spin, atol=1e-12)


@pytest.mark.parametrize("jitter", [0.1, [0, 0, 0.2]])
def test_dipolar_couplings_follow_jitter_and_vacancies(jitter):
    """Jitter along z alone leaves two images equally near."""
    disorder = {"realisations": 2, "jitter": jitter, "vacancies": 0.2}
    lattice = table("honeycomb", (2, 3), (True, False))
    model = build(lattice=lattice, couplings=DIPOLAR | {"j": [2, 2, -1]}, disorder=disorder)
    moved, occupied = realise(model, 1)
    assert 0.01 < np.abs(moved.positions - model.positions[occupied]).max() < 1
    k = dipolar(moved.positions, model.grid.periods())
    np.testing.assert_allclose(moved.dense_couplings(), [2 * k, 2 * k, -k], atol=1e-12)


def test_jitter_couples_a_chain_at_the_magic_angle():
    model = build(couplings={"axis": [1, 1, 1]}, disorder={"realisations": 2, "jitter": [0.05] * 3})
    moved = realise(model, 0)[0]
    assert np.abs(model.dense_couplings()).max() < 1e-15
    assert 0.2 < moved.fastest_rate() / model.fastest_rate() < 5


def test_the_core_softens_only_the_pairs_inside_it():
    lattice = {"positions": [[0, 0, 0], [0.25, 0, 0], [0, 0, 0.1], [0, 3, 0]]}
    bare, soft = (
        build(lattice=lattice, couplings={"kind": "dipolar"} | core).couplings[2]
        for core in ({}, {"core": 0.5})
    )
    np.testing.assert_allclose(soft[0], [0, 8 * (2 - 8 / 64), -8 * (2 - 8 / 2000), 1 / 27])
    assert np.array_equal(soft[3], bare[3])


@pytest.mark.parametrize(
    ("core", "expected"),
    [(None, "core = 0.29 would soften 5%"), (0.3, None), (1, "coupling of 88% of the spins")],
)
def test_close_pairs_get_a_notice(core, expected, caplog):
    lattice, disorder = CLOUD | {"min_distance": 1e-4}, {"realisations": 1000}
    build(lattice=lattice, couplings=DIPOLAR | {"core": core}, disorder=disorder)
    assert expected in caplog.text if expected else not caplog.text


def test_close_pairs_in_free_space_get_a_notice(caplog):
    light = {"wavelength": 10, "linewidth": 1}
    lattice, disorder = CLOUD | {"min_distance": 1e-4}, {"realisations": 1000}
    build(lattice=lattice, couplings=DIPOLAR | {"core": 0.3}, disorder=disorder, decoherence=light)
    assert "no core softens. lattice.min_distance = 0.29" in caplog.text


def test_pairs_too_close_to_integrate_are_refused():
    lattice, disorder = CLOUD | {"min_distance": 1e-4}, {"realisations": 10_000}
    message = refusal(lattice=lattice, couplings={"alpha": 6}, disorder=disorder)
    assert "set the step; couplings.core = 0.29" in message


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"lattice": CLOUD | {"density": 2}}, "lower it below 1.56, or lattice.min_distance below"),
        ({"lattice": CLOUD | {"density": 1.2, "dimensions": 2}}, "lower it below 1.17"),
        ({"lattice": CLOUD | {"min_distance": None}}, "a cloud needs lattice.min_distance"),
        ({"lattice": CLOUD | {"shape": [40_000]}}, "a cloud has at most 32,768 sites"),
        ({"lattice": CLOUD | {"periodic": [True, False]}}, "needs 3"),
        ({"disorder": {}}, "needs disorder.realisations"),
        ({"disorder": {"realisations": 2, "jitter": 0.1}}, "random already"),
        ({"couplings": {"kind": "nearest"}}, 'a cloud needs couplings.kind = "power_law"'),
        ({"couplings": {"alpha": 3, "kac": True}}, "couplings.kac would differ"),
        ({"couplings": {"axis": [0, 0, 0]}}, "couplings.axis: has no direction"),
        ({"initial": {"bloch": "neel"}}, "needs fixed neighbours"),
    ],
)
def test_refusals(tables, expected):
    assert expected in refusal(**{"lattice": CLOUD, "disorder": {"realisations": 2}} | tables)
