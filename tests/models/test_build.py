import tracemalloc
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.distance import pdist

from bbgky_mpi.config import load_config, parse_config
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.build import build_crystal, build_model, count_channels, count_sites

K = np.array([[0.0, 1, 2], [1, 0, -4], [2, -4, 0]])


def configure(**tables):
    return load_config({"time": {"stop": 1}, **tables})


@pytest.mark.parametrize(
    ("preset", "sites", "alpha", "j", "h"),
    [
        ("ising100", 100, 0, (0, 0, 1), 0),
        ("tfim11", 11, 0.5, (0, 0, 1), 1),
        ("xx100", 100, 3, (0.5, 0.5, 0), 0),
    ],
)
def test_the_chains_of_the_paper(preset, sites, alpha, j, h):
    config = load_config(preset)
    model = build_model(config)
    k = [[abs(a - b) ** -alpha if a != b else 0 for a in range(sites)] for b in range(sites)]
    np.testing.assert_allclose(model.dense_couplings(), np.multiply.outer(j, k), rtol=1e-14)
    assert model.couplings[0] is model.couplings[1]
    assert len(model.coupled) == count_channels(config) == np.count_nonzero(j)
    assert model.shape == (count_sites(config),) == (sites,)
    assert model.field.tolist() == [[h, 0, 0]] * sites
    assert model.bloch.tolist() == [[1, 0, 0]] * sites


def test_the_penning_preset():
    model = build_model(load_config("penning217"))
    j = model.couplings[2]
    assert model.sites == 217 and model.shape is None
    assert j.sum(axis=1).mean() == pytest.approx(18, rel=1e-13)
    slope, _ = np.polyfit(np.log(pdist(model.positions)), np.log(j[np.triu_indices(217, 1)]), 1)
    assert slope == pytest.approx(-0.70, abs=0.01)
    assert 15 < pdist(model.positions).min() < 21


def test_a_force_gives_the_physical_sign():
    config = load_config("penning217", ["lattice.shape=7", "couplings.force_newton=2e-23"])
    _, drive = build_crystal(config)
    j = build_model(config).couplings[2]
    assert np.array_equal(j, -drive.matrix) and j[0, 1] < 0


def test_neighbours_in_the_crystal_are_the_edges_of_its_triangles():
    model = build_model(configure(lattice={"kind": "penning"}, couplings={"kind": "nearest"}))
    triangles = Delaunay(model.positions[:, :2]).simplices
    edges = {frozenset(edge) for corners in triangles for edge in combinations(corners, 2)}
    bonds = set(map(frozenset, np.argwhere(model.couplings[2])))
    # A triangulation also has to cut the few nearly square cells along a diagonal.
    assert bonds <= edges and len(bonds) > 0.98 * len(edges)
    assert model.couplings[2].sum(axis=1).min() >= 2


def test_scales():
    all_to_all = build_model(load_config("ising100", ["couplings.kac=true", "couplings.j=0,0,2"]))
    assert all_to_all.couplings[2][0, 1] == pytest.approx(2 / 99)
    model = build_model(configure(couplings={"matrix": K, "mean_row_sum": 2}))
    np.testing.assert_allclose(model.couplings[2], -3 * K)


def test_files_and_arrays_give_the_same_model(tmp_path):
    vectors = np.random.default_rng(2).uniform(-0.5, 0.5, (3, 3, 3))
    for name, array in zip(["K", "r", "h", "a"], [K, *vectors], strict=True):
        np.savetxt(tmp_path / f"{name}.csv", array, delimiter=",")
    np.savez(tmp_path / "both.npz", h=vectors[1], other=K)
    (tmp_path / "run.toml").write_text(
        """
        lattice.file = "r.csv"
        couplings.files = { x = "K.csv", y = "K.csv" }
        field = { file = "both.npz", dataset = "h" }
        initial.file = "a.csv"
        time.stop = 1
        """
    )
    from_files = load_config(tmp_path / "run.toml")
    from_arrays = configure(
        lattice={"positions": vectors[0]},
        couplings={"matrix": K, "j": [1, 1, 0]},
        field={"h": vectors[1]},
        initial={"bloch": vectors[2]},
    )
    assert (count_sites(from_files), count_sites(from_arrays)) == (None, 3)
    for config in (from_files, from_arrays, from_arrays):
        model = build_model(config)
        assert np.array_equal(model.dense_couplings(), [K, K, 0 * K])
        assert np.array_equal([model.positions, model.field, model.bloch], vectors)
        assert model.couplings[0] is model.couplings[1] and count_channels(config) == 2


def test_named_states():
    def bloch(*overrides):
        return build_model(load_config("tfim11", ["lattice.shape=2", *overrides])).bloch.tolist()

    assert bloch("initial.bloch=-Y") == [[0, -1, 0]] * 2
    assert bloch("initial.bloch=Néel") == [[0, 0, 1], [0, 0, -1]]
    assert bloch("initial.bloch=domain-wall", "initial.axis=x") == [[1, 0, 0], [-1, 0, 0]]


def test_a_large_array_is_left_to_the_result_file():
    text = configure(couplings={"matrix": 1 - np.eye(100)}).to_toml()
    assert len(text) < 1000
    with pytest.raises(InputError, match=r"copy.toml: couplings.matrix: .*run RESULT.h5"):
        build_model(parse_config(text, "copy.toml"))


@pytest.mark.parametrize(
    ("preset", "overrides", "expected"),
    [
        ("tfim11", {"field.h": K}, "field.h: is for 3 sites, but the model has 11"),
        ("tfim11", {"couplings.matrix": K}, "couplings.matrix: is for 3 sites"),
        ("tfim11", {"couplings.file": "absent.csv"}, "couplings.file: .*absent.csv"),
        ("tfim11", {"initial.bloch": [1, 1, 0]}, "initial.bloch: .* length 1.41421"),
        ("tfim11", {"lattice.shape": 1, "couplings.kac": True}, "couplings.kac: all couplings"),
        ("tfim11", {"lattice.positions": [0, 1e-9], "couplings.alpha": 99}, ".*other units"),
        ("penning217", {"lattice.shape": 19, "lattice.rotation_hz": 3e5}, r"\[lattice\]: .*buckl"),
        ("penning217", {"lattice.shape": 7, "couplings.detuning_hz": 0}, "couplings.detuning_hz"),
    ],
)
def test_refusals_name_the_run_file_and_the_key(preset, overrides, expected):
    with pytest.raises(InputError, match=f"^{preset}: {expected}"):
        build_model(load_config(preset, overrides))


@pytest.mark.parametrize(
    "lattice",
    [
        {"shape": 1600},
        {"kind": "triangular", "shape": [40, 40], "periodic": True},
        {"positions": np.arange(1600)},
    ],
)
def test_building_takes_little_more_memory_than_the_matrix(lattice):
    config = configure(lattice=lattice, couplings={"alpha": 3, "j": [2, 2, 0], "kac": True})
    tracemalloc.start()
    model = build_model(config)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1.2 * model.couplings[0].nbytes
