from dataclasses import replace

import numpy as np
import pytest
from support import model_settings, random_model

from bbgky_mpi.calibration.small_model import likeness, mean_coupling, solvable
from bbgky_mpi.config import load_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.realisations import realise

POWER_LAW = {"alpha": 1.5, "j": [0.5, -0.3, 1]}
POSITIONS = np.random.default_rng(0).uniform(0, 6, (40, 3))
KINDS = {
    "chain": {"lattice": {"shape": [50]}},
    "square": {"lattice": {"shape": [7, 6]}, "couplings": {"kind": "nearest"}},
    "ladder": {"lattice": {"shape": [2, 30]}},
    "triangular": {"lattice": {"kind": "triangular", "shape": [6, 6], "periodic": True}},
    "cubic": {"lattice": {"shape": [4, 4, 4]}},
    "positions": {"lattice": {"positions": POSITIONS}},
    "crystal": {"lattice": {"shape": [19]}, "couplings": {"detuning_hz": 9e3, "mean_row_sum": 5}},
    "matrices": model_settings(random_model(30)),
}


def whole_and_small(**tables):
    config = load_config({"couplings": POWER_LAW, "time": {"stop": 1}} | tables)
    model = build_model(config)
    return model, solvable(model, config)


@pytest.mark.parametrize("kind", KINDS)
def test_each_axis_keeps_its_mean_coupling_per_site(kind):
    whole, small = whole_and_small(**KINDS[kind])
    before, after = (
        np.abs(model.dense_couplings()).sum(axis=(1, 2)) / model.sites for model in (whole, small)
    )
    assert small.sites == 12
    np.testing.assert_allclose(after, before)
    assert mean_coupling(small) == pytest.approx(before.sum())


@pytest.mark.parametrize(
    ("kind", "shape", "periodic"),
    [("chain", [12], False), ("chain", [12], True), ("triangular", [4, 3], True)],
)
def test_a_lattice_becomes_the_same_lattice_with_fewer_sites(kind, shape, periodic):
    lattice = {"kind": kind, "periodic": periodic}
    _, small = whole_and_small(lattice=lattice | {"shape": [3 * length for length in shape]})
    direct, _ = whole_and_small(lattice=lattice | {"shape": shape})
    factor = mean_coupling(small) / mean_coupling(direct)
    np.testing.assert_allclose(small.dense_couplings(), factor * direct.dense_couplings())


def test_a_chain_is_found_in_a_shuffled_matrix():
    places = np.random.default_rng(1).permutation(40)
    bonds = (np.abs(places[:, None] - places) == 1).astype(float)
    _, small = whole_and_small(
        couplings={"matrix": bonds}, field={"h": np.outer(places, [1, 0, 0])}
    )
    assert np.ptp(small.field[:, 0]) == 11
    assert np.count_nonzero(small.couplings[2]) == 2 * 11


@pytest.mark.parametrize("tables", [KINDS["chain"], {"couplings": {"matrix": 1 - np.eye(50)}}])
def test_a_domain_wall_stays_in_the_middle(tables):
    _, small = whole_and_small(**tables, initial={"bloch": "domain_wall"})
    assert small.bloch[:, 2].tolist() == [1] * 6 + [-1] * 6


def test_mixed_sites_count_twice():
    _, small = whole_and_small(**KINDS["chain"], initial={"bloch": [0.8, 0, 0]})
    np.testing.assert_array_equal(small.bloch, [[0.8, 0, 0]] * 8)


def test_a_small_model_is_left_as_it_is():
    whole, small = whole_and_small(lattice={"shape": [11]})
    assert small is whole


@pytest.mark.parametrize("kind", ["chain", "square", "positions"])
def test_no_dimer_is_split(kind):
    _, small = whole_and_small(**KINDS[kind], initial={"bloch": "singlet_dimers"})
    assert small.sites == 12
    np.testing.assert_allclose(small.cumulants.sum(axis=1), [-np.eye(3)] * 12)


def test_disorder_keeps_its_widths_and_its_share_of_vacancies_but_not_the_runs_seed():
    disorder = {"field": [0, 0, 2], "jitter": 0.1, "vacancies": 0.25, "realisations": 100}
    ring = {"shape": [48], "periodic": True}
    _, small = whole_and_small(lattice=ring, disorder=disorder, method={"seed": 7})
    direct, _ = whole_and_small(lattice=ring | {"shape": [12]}, disorder=disorder)
    assert small.disorder == replace(direct.disorder, realisations=8)


def test_decoherence_and_pulses_are_kept():
    pulse = {"time": 0.3, "axis": [0, 1, 0], "angle": 1.0}
    whole, small = whole_and_small(**KINDS["chain"], decoherence={"gamma_el": 0.2}, pulse=[pulse])
    np.testing.assert_array_equal(small.rates, whole.rates[:8])
    assert len(small.pulses) == 1


def copy_of(most, **tables):
    config = load_config({"time": {"stop": 1}} | tables)
    return likeness(build_model(config), config, most)


@pytest.mark.parametrize(
    ("lattice", "sites", "neighbours"),
    [
        ({"kind": "honeycomb", "shape": [9, 9]}, 16, {3}),
        ({"kind": "kagome", "shape": [3, 3], "periodic": True}, 12, {4}),
        ({"kind": "honeycomb", "shape": [4, 3]}, 16, {1, 2, 3}),
        ({"shape": [6, 4], "periodic": [False, True]}, 16, {3, 4}),
        ({"shape": [40, 4], "periodic": [False, True]}, 16, {4}),
    ],
)
def test_a_copy_has_whole_cells_and_the_boundaries_of_the_lattice(lattice, sites, neighbours):
    small = copy_of(16, lattice=lattice, couplings={"kind": "nearest"})
    assert small.sites == sites
    assert set(np.count_nonzero(small.couplings[2], axis=1)) == neighbours


@pytest.mark.parametrize(("side", "periodic"), [(5, False), (12, True)])
def test_a_copy_of_rydberg_atoms_is_a_smaller_array(side, periodic):
    atoms = {"rydberg": {"c6_mhz": 8e5, "rabi_mhz": 2, "detuning_mhz": 1}}
    atoms |= {"time": {"stop": 1, "unit": "us"}}
    small = copy_of(16, lattice={"shape": [side, side], "spacing": 9}, **atoms)
    same = copy_of(16, lattice={"shape": [4, 4], "spacing": 9, "periodic": periodic}, **atoms)
    np.testing.assert_allclose(small.dense_couplings(), same.dense_couplings(), atol=1e-12)
    np.testing.assert_allclose(small.field, same.field, atol=1e-12)


def test_a_copy_of_a_cloud_is_a_cloud_of_the_same_density():
    lattice = {"kind": "cloud", "density": 1, "min_distance": 0.4}
    tables = {"couplings": {"kind": "dipolar"}, "disorder": {"realisations": 4, "seed": 1}}
    small, same = (copy_of(8, lattice=lattice | {"shape": [n]}, **tables) for n in (60, 8))
    np.testing.assert_allclose(*(realise(m, 3)[0].couplings[2] for m in (small, same)))
