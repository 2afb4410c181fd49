"""Each observable against the same sum over `pair` and `site_spin`, written out here."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from support import hamiltonian, product_operator

import bbgky_mpi
from bbgky_mpi.config import load_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.realisations import realise

RNG = np.random.default_rng(3)
FAST = {"integrator": "rk4", "step": 0.05, "trajectories": 24, "check_integrator": False}
WAVEVECTORS = [[0, 0, 0], [0.3, 1.1, 0], [np.pi, 0.7, 0]]


def settings(lattice, method, **tables):
    return {
        "lattice": lattice,
        "couplings": {"alpha": 2, "j": [0.4, -0.2, 0.7]},
        "field": {"h": [0.3, 0.5, -0.2]},
        "initial": {"bloch": [0.6, 0.48, 0.64]},
        "time": {"stop": 0.3, "points": 3},
        "output": {"pairs": True},
        "method": method if "kind" in method else FAST | method,
    } | tables


def nearest_distances(model):
    steps = model.positions[:, None] - model.positions
    shifts = np.array(list(product(range(-2, 3), repeat=len(model.periods)))) @ model.periods
    return np.linalg.norm(steps[:, :, None] + shifts.reshape(-1, 3), axis=-1).min(axis=-1)


def summed(result, axes, weights):
    index = tuple(map("xyz".index, axes))
    moments = result.site_spin if len(axes) == 1 else result.pair
    return np.tensordot(moments[..., *index], weights, np.ndim(weights))


def assert_close(result, name, expected):
    np.testing.assert_allclose(result.observables[name].value, expected, 1e-9, 1e-9, err_msg=name)


SQUARE, RING = {"shape": [3, 2]}, {"shape": [7], "periodic": True}
VACANCIES = {"disorder": {"realisations": 3, "vacancies": 0.3}}
JITTER = {"disorder": {"realisations": 3, "jitter": 0.05}}
ISING = {"couplings": {"alpha": 2}, "field": {"h": [0, 0, 0.4]}}
SCATTERED = {"positions": RNG.uniform(0, 3, (6, 3))}
RUNS = {
    "order 1": settings(SQUARE, {"order": 1}),
    "order 1, ring": settings(RING, {"order": 1}),
    "order 1, cylinder": settings({"shape": [4, 3], "periodic": [True, False]}, {"order": 1}),
    "order 1, long": settings({"shape": [17, 16]}, {"order": 1, "trajectories": 3}),
    "order 1, clusters": settings(SQUARE, {"order": 1, "cluster": 3}),
    "order 2": settings(SQUARE, {}),
    "order 2, tiles": settings({"shape": [4, 3], "periodic": True}, {"layout": "tiles"}),
    "order 2, pairs": settings(RING, {"cluster": 2, "damping": 0.01}),
    "order 2, lost": settings(SQUARE, {"sampling": "1-1", "bound": 1.5}),
    "order 2, dop853": settings(SQUARE, {"integrator": "dop853", "step": None}),
    "order 3": settings({"shape": [2, 2]}, {"order": 3}),
    "spin 1, order 1": settings(SQUARE | {"spin": 1}, {"order": 1}),
    "spin 1, order 2": settings({"shape": [2, 2], "spin": 1}, {}),
    "honeycomb": settings({"kind": "honeycomb", "shape": [2, 3], "periodic": True}, {"order": 1}),
    "kagome": settings({"kind": "kagome", "shape": [2, 2]}, {}),
    "scattered": settings(SCATTERED, {}),
    "scattered, vacancies": settings(SCATTERED, {"order": 1}, **VACANCIES),
    "vacancies": settings(SQUARE, {}, **VACANCIES),
    "jitter": settings(SQUARE, {}, **JITTER),
    "exact": settings(SQUARE, {"kind": "exact"}),
    "exact, spin 1": settings({"shape": [2, 2], "spin": 1}, {"kind": "exact"}),
    "exact, vacancies": settings(SQUARE, {"kind": "exact"}, **VACANCIES),
    "analytic": settings(RING, {"kind": "analytic"}, **ISING),
    "mps": settings({"shape": [4]}, {"kind": "mps"}),
}


@pytest.mark.parametrize("case", RUNS)
def test_each_is_its_sum_over_the_pairs(case):
    model = build_model(load_config(RUNS[case]))
    sites, places, distances = model.sites, model.positions, nearest_distances(model)
    u, w, q = RNG.normal(size=sites), RNG.normal(size=(sites, sites)), np.array([0.7, 0.2, 0])
    shortest, left = distances[distances > 0].min(), places[:, 0] <= 1.2
    cosines = np.cos((places[:, None] - places) @ q)
    sums = {
        "vector": ("y", {"weights": u}, u),
        "matrix": ("xz", {"weights": w}, w),
        "same axes": ("yy", {"weights": w}, w),
        "sparse": ("zy", {"weights": sparse.csr_array(w * (w > 0))}, w * (w > 0)),
        "product": ("zz", {"weights": u}, np.outer(u, u)),
        "uniform": ("xx", {"weights": "uniform"}, np.ones((sites, sites))),
        "wave": ("x", {"wavevector": q, "phase": 0.4}, np.cos(places @ q + 0.4)),
        "two waves": ("xy", {"wavevector": q}, cosines),
        "region": ("z", {"region": [[-9, 1.2]]}, left),
        "sites": ("zx", {"sites": [0, 2]}, np.outer(*[np.isin(range(sites), [0, 2])] * 2)),
        "distance": ("zz", {"distance": round(shortest, 4)}, np.isclose(distances, shortest)),
        "range": ("xz", {"distance": [1.1, 2.5]}, (distances >= 1.1) & (distances <= 2.5)),
    }
    tables = [{"name": name, "axes": axes} | keys for name, (axes, keys, _) in sums.items()]
    for axes in ("zz", "xy"):
        tables += [
            {"name": f"C{axes}", "kind": "correlations", "axes": axes},
            {"name": f"G{axes}", "kind": "correlations", "axes": axes, "connected": True},
            {
                "name": f"Q{axes}",
                "kind": "structure_factor",
                "axes": axes,
                "wavevectors": WAVEVECTORS,
            },
        ]
        if model.grid:
            tables.append({"name": f"S{axes}", "kind": "structure_factor", "axes": axes})
    result = bbgky_mpi.run(RUNS[case] | {"observable": tables})

    assert list(result.observables) == [table["name"] for table in tables]
    assert (result.alive[-1] < result.trajectories) == (case == "order 2, lost")
    for name, (axes, _, weights) in sums.items():
        assert_close(result, name, summed(result, axes, weights))
    for name, series in result.observables.items():
        if series.kind == "structure_factor":
            assert_close(result, name, result.structure_factor(series.coordinates, name[1:]))
        elif series.kind == "correlations":
            assert_close(result, name, by_distance(result, name[1:], name[0] == "G", series))


def by_distance(result, axes, is_connected, series):
    """The mean over the pairs of a shell in which both sites are occupied."""
    model, (m, n) = result.model, map("xyz".index, axes)
    distances, filled = nearest_distances(model), np.zeros((3, model.sites))
    for index, row in enumerate(filled):
        row[realise(model, index)[1]] = 1
    apart = distances > 0
    width = 1e-6 if model.grid else np.median(np.where(apart, distances, 99).min(axis=1)) / 2
    shells = np.unique(np.rint(distances[apart] / width), return_inverse=True)[1]
    counts = np.bincount(shells)
    np.testing.assert_allclose(series.coordinates, np.bincount(shells, distances[apart]) / counts)

    def mean(matrices, weights):
        total = np.bincount(shells, weights[apart])
        return [np.bincount(shells, a[apart]) for a in matrices] / np.where(total, total, np.nan)

    found = mean(result.pair[..., m, n], filled.T @ filled / len(filled))
    if is_connected:
        spins, filling = result.site_spin, filled.mean(axis=0)
        found -= mean(spins[:, :, None, m] * spins[:, None, :, n], np.outer(filling, filling))
    return found


def test_named_weights_on_a_lattice():
    tables = [
        {"name": "neel", "axes": "z", "weights": "staggered"},
        {"name": "neel2", "axes": "zz", "weights": "staggered", "normalise": True},
        {"name": "bonds", "axes": "xx", "weights": "bonds"},
        {"name": "bond", "axes": "xx", "weights": "bonds", "normalise": True},
        {"kind": "structure_factor", "axes": "zz"},
        {"kind": "correlations", "axes": "xx", "max_distance": 1.5},
    ]
    result = bbgky_mpi.run(settings({"shape": [4, 2]}, {}, observable=tables))
    signs = (-1) ** result.model.positions.sum(axis=1)
    bonds = nearest_distances(result.model) == 1
    assert_close(result, "neel", summed(result, "z", signs))
    assert_close(result, "neel2", summed(result, "zz", np.outer(signs, signs)) / 64)
    assert_close(result, "bonds", summed(result, "xx", bonds))
    found = result.observables
    assert_close(result, "bond", found["correlations"].value[:, 0])
    np.testing.assert_allclose(found["correlations"].coordinates, [1, np.sqrt(2)])
    factor = found["structure_factor"]
    np.testing.assert_allclose(factor.coordinates.reshape(4, 2, 3)[2, 1], [np.pi, np.pi, 0])
    assert_close(result, "neel2", factor.value.reshape(-1, *factor.shape)[:, 2, 1] / 8)


def test_the_bonds_of_a_graph_are_its_edges():
    edges = np.array([[0, 2, 0, -1], [2, 0, 0, 0], [0, 0, 0, 3], [-1, 0, 3, 0]])
    tables = settings({}, {"kind": "exact"}, couplings={"matrix": edges})
    tables["observable"] = [{"name": "bonds", "axes": "zz", "weights": "bonds"}]
    result = bbgky_mpi.run(tables)
    assert_close(result, "bonds", summed(result, "zz", edges != 0))


@pytest.mark.parametrize("method", [{"order": 1}, {"order": 2}, {"kind": "exact"}], ids=str)
def test_the_energy_follows_the_drives(method):
    j, k = RNG.normal(size=(2, 4, 4)) * (1 - np.eye(4))
    tables = settings({}, method, couplings={"matrices": {"z": j + j.T, "xy": k}})
    tables["drive"] = [
        {"h": [0.7, 0, 0.2], "omega": 5},
        {"couplings": True, "from": 1, "to": 0.4, "stop": 0.3},
        {"h": [0, 1, 0], "kind": "step", "start": 0.15},
    ]
    result = bbgky_mpi.run(tables | {"observable": [{"kind": "energy"}]})
    t = result.time[:, None]
    field = [0.3, 0.5, -0.2] + np.sin(5 * t) * [0.7, 0, 0.2] + (t >= 0.15) * [0, 1, 0]
    couplings = summed(result, "zz", j + j.T) / 2 + summed(result, "xy", k)
    expected = -(1 - 2 * result.time) * couplings - (field * result.spin).sum(axis=1)
    assert_close(result, "energy", expected)


def test_the_energy_is_that_of_the_hamiltonian():
    result = bbgky_mpi.run(
        settings({"shape": [4]}, {"kind": "exact"}, observable=[{"kind": "energy"}])
    )
    expected = np.trace(hamiltonian(result.model) @ product_operator(result.model.bloch)).real
    assert_close(result, "energy", np.full(3, expected))


CLOUD = {"kind": "cloud", "shape": [6], "density": 1, "min_distance": 0.7, "dimensions": 2}
EVERYTHING = {"realisations": 4, "vacancies": 0.2, "jitter": 0.05, "field": [1, 1, 1]}


@pytest.mark.parametrize("method", [{"order": 1}, {"order": 2}, {"kind": "exact"}], ids=str)
@pytest.mark.parametrize(
    ("lattice", "tables"),
    [
        (SQUARE, {"disorder": EVERYTHING}),
        (CLOUD, {"disorder": {"realisations": 4}}),
        ({"shape": [3], "spin": 1}, {"field": {"h": [1, 0, 0], "anisotropy": [1, 2, -3]}}),
    ],
    ids=["disorder", "cloud", "anisotropy"],
)
def test_each_realisation_conserves_its_own_energy(lattice, tables, method):
    method = method if "kind" in method else method | {"step": 0.002}
    result = bbgky_mpi.run(settings(lattice, method, observable=[{"kind": "energy"}], **tables))
    energy = result.observables["energy"].value
    assert abs(energy[0]) > 0.1 and np.abs(result.spin[-1] - result.spin[0]).max() > 0.05
    np.testing.assert_allclose(energy, energy[0], atol=1e-6)


@pytest.mark.parametrize(
    "method", [{"kind": "bbgky", "sampling": "none", "rtol": 1e-12}, {"kind": "exact"}], ids=str
)
def test_a_cloud_is_measured_at_the_positions_of_each_realisation(method):
    tables = settings(CLOUD, method, disorder={"realisations": 3, "seed": 5})
    q = np.array([0.9, 0.4, 0])
    tables["observable"] = [
        {"kind": "correlations", "axes": "xz", "connected": True},
        {"kind": "structure_factor", "axes": "zz", "wavevectors": [q]},
        {"name": "near", "axes": "zz", "distance": [0, 1.2], "normalise": True},
    ]
    result = bbgky_mpi.run(tables)
    pairs, distances, waves = [], [], []
    for index in range(3):
        places = realise(result.model, index)[0].positions
        alone = bbgky_mpi.run(settings({"positions": places}, method))
        pairs.append(alone.pair)
        distances.append(nearest_distances(alone.model))
        waves.append(alone.structure_factor([q]))
    pairs, distances = np.swapaxes(pairs, 0, 1), np.array(distances)
    assert_close(result, "structure_factor", np.mean(waves, axis=0))
    assert_close(result, "near", pairs[:, (distances > 0) & (distances <= 1.2), 2, 2].mean(axis=1))
    series, spin = result.observables["correlations"], result.spin / 6
    for centre, values in zip(series.coordinates[:3], series.value.T, strict=False):
        chosen = np.abs(distances - centre) < 0.25
        expected = pairs[:, chosen, 0, 2].mean(axis=1) - spin[:, 0] * spin[:, 2]
        np.testing.assert_allclose(values, expected, atol=1e-7)
