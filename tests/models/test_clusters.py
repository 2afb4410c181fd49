"""Finding clusters from the couplings."""

import tracemalloc

import numpy as np
import pytest
from scipy.sparse import csr_array

from bbgky_mpi.config import load_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.clusters import among_occupied, couplings_at, find_clusters, given_clusters
from bbgky_mpi.operators import Channel, Dense, Sparse

NO_DIMERS = np.empty((0, 2), int)


def lattice(shape, periodic=False, **couplings):
    tables = {"lattice": {"shape": shape, "periodic": periodic}, "time": {"stop": 1}}
    return build_model(load_config(tables | {"couplings": couplings or {"kind": "nearest"}}))


def lists(clusters):
    return sorted(members for group in clusters.by_size() for members in group.tolist())


def found(operator, size, dimers=NO_DIMERS):
    return lists(find_clusters([Channel(2, 2, operator)], operator.sites, size, dimers))


@pytest.mark.parametrize("couplings", [{}, {"alpha": 3}, {"alpha": 0.5}])
@pytest.mark.parametrize(
    ("shape", "periodic", "block"),
    [
        ([12], False, [3]),
        ([300], True, [5]),
        ([4, 4], False, [1, 2]),
        ([4, 4], False, [2, 2]),
        ([8, 8], True, [2, 4]),
        ([20, 20], False, [2, 4]),
        ([20, 20], True, [2, 2]),
        ([8, 8, 8], False, [2, 2, 2]),
    ],
)
def test_lattices_are_tiled_compactly(shape, periodic, block, couplings):
    model = lattice(shape, periodic, **couplings)
    (group,) = find_clusters(model.channels, model.sites, np.prod(block), NO_DIMERS).by_size()
    extents = np.ptp(np.unravel_index(group, shape), axis=2).T + 1
    assert (extents == block).all()


@pytest.mark.parametrize("shape", [[6, 6], [18, 20]])
def test_neither_rounding_nor_the_kind_of_operator_breaks_a_tie(shape):
    operator = lattice(shape, alpha=2).channels[0].operator
    noise = 1 + 1e-13 * np.random.default_rng(0).normal(size=(operator.sites,) * 2)
    rounded = operator.dense() * (noise + noise.T)
    for size in (2, 4, 6):
        assert found(Dense(rounded), size) == found(operator, size)
        assert found(Sparse(csr_array(rounded)), size) == found(operator, size)


def test_equal_couplings_between_all_fill_the_clusters():
    operator = lattice([320], alpha=0).channels[0].operator
    for kind in (operator, Dense(operator.dense())):
        assert found(kind, 4) == np.arange(320).reshape(-1, 4).tolist()


def test_the_strongest_bond_goes_first_but_after_dimers():
    j = np.diag([1.0, -3, 2, 0.5], 1)
    chain = Dense(j + j.T)
    assert found(chain, 2) == [[0], [1, 2], [3, 4]]
    assert found(chain, 3) == [[0], [1, 2, 3], [4]]
    assert found(chain, 2, np.array([[1, 4]])) == [[0], [1, 4], [2, 3]]
    assert found(chain, 12) == [[0, 1, 2, 3, 4]]


def test_uncoupled_sites_only_pair_up():
    assert lists(find_clusters([], 3, 2, NO_DIMERS)) == [[0, 1], [2]]
    assert lists(find_clusters([], 3, 3, NO_DIMERS)) == [[0], [1], [2]]


def test_given_clusters_lose_their_vacant_sites():
    kept = among_occupied([[0, 4], [1, 2, 5], [3]], np.array([1, 4, 5, 6]))
    assert lists(given_clusters(kept, 4)) == [[0, 2], [1], [3]]


def test_single_couplings_equal_those_of_the_matrix():
    rng = np.random.default_rng(0)
    for periodic in (False, True):
        whole = lattice([5, 4], periodic, alpha=1).channels[0].operator
        operator = whole.restrict(rng.permutation(20)[:15])
        i, j = rng.integers(15, size=(2, 50))
        for kind in (operator, Sparse(operator.sparse())):
            np.testing.assert_array_equal(couplings_at(kind, i, j), operator.dense()[i, j])


def test_memory_grows_with_the_sites_alone():
    model = lattice([100, 100], alpha=3)
    tracemalloc.start()
    clusters = find_clusters(model.channels, model.sites, 4, NO_DIMERS)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(clusters.sizes) == 2500
    assert peak < 4000 * model.sites
