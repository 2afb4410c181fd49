"""Every kind of operator against plain NumPy."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from operators.matrices import matrix_of, power_law, random_operators, random_stencil
from scipy.sparse import coo_array, csr_array

from bbgky_mpi.operators import Convolution, Dense, Sparse, base, convolution

SEEDS = range(40)


@pytest.fixture(params=["as small", "as large"])
def paths(request, monkeypatch):
    """Small operators take the paths of large ones too."""
    if request.param == "as large":
        monkeypatch.setattr(base, "BLOCK", 200)
        monkeypatch.setattr(base, "_FEW_SITES", 0)
        monkeypatch.setattr(base, "_FEW_NEIGHBOURS", 2)
        monkeypatch.setattr(convolution, "_LONG_ROW", 0)


def test_entries(paths):
    for seed in SEEDS:
        matrix, kinds = random_operators(seed)
        rows = np.random.default_rng(seed).integers(len(matrix), size=5)
        for operator in kinds:
            assert operator.sites == len(matrix)
            assert_array_equal(operator.dense(), matrix)
            assert_array_equal(operator.rows(rows), matrix[rows])
            assert operator.rows([]).shape == (0, len(matrix))
            sparse, expected = operator.sparse(), csr_array(matrix)
            assert sparse.indices.dtype == sparse.indptr.dtype == np.int32
            for part in ("data", "indices", "indptr"):
                assert_array_equal(getattr(sparse, part), getattr(expected, part))


def test_products_and_sums(paths):
    for seed in SEEDS:
        matrix, kinds = random_operators(seed)
        x = np.random.default_rng(seed).normal(size=(len(matrix), 4))
        for operator in kinds:
            for vectors in (x, x[:, 0], x[:, 0] + 1j * x[:, 1], x.astype(np.float32), x > 0):
                assert_allclose(operator.apply(vectors), matrix @ vectors, rtol=0, atol=1e-13)
            assert operator.nonzeros == np.count_nonzero(matrix)
            assert operator.largest() == np.abs(matrix).max()
            assert operator.total() == pytest.approx(matrix.sum(), abs=1e-12)
            assert operator.norm() == pytest.approx(np.linalg.norm(matrix), rel=1e-13)
            for sums, expected in (
                (operator.absolute_row_sums(), np.abs(matrix).sum(axis=1)),
                (operator.squared_row_sums(), (matrix**2).sum(axis=1)),
            ):
                assert_allclose(sums, expected, rtol=0, atol=1e-14 * expected.max())
                assert_array_equal(np.sign(sums), np.sign(expected))


def test_derived_operators():
    for seed in SEEDS:
        matrix, kinds = random_operators(seed)
        sites = np.random.default_rng(seed).permutation(len(matrix))[: len(matrix) // 2 + 1]
        for operator in kinds:
            symmetric = np.array_equal(matrix, matrix.T)
            assert operator.is_symmetric == symmetric
            assert (operator.transposed() is operator) == symmetric
            for derived, expected in (
                (operator.transposed(), matrix.T),
                (operator.scaled(-2), -2 * matrix),
                (operator.scaled(0), 0 * matrix),
                (operator.restrict(sites), matrix[np.ix_(sites, sites)]),
                (operator.restrict([]), np.zeros((0, 0))),
                (pickle.loads(pickle.dumps(operator)), matrix),
            ):
                assert type(derived) is type(operator)
                assert_array_equal(derived.dense(), expected)
                assert derived.nonzeros == np.count_nonzero(expected)


def test_differences_across_kinds(paths):
    for seed in SEEDS:
        matrix, kinds = random_operators(seed)
        if not matrix.any():
            continue
        i, j = np.random.default_rng(seed).choice(len(matrix), 2, replace=False)
        changed = matrix.copy()
        changed[i, j] += 1e-6 * np.abs(matrix).max()
        for mine in kinds:
            for theirs in kinds:
                assert mine.difference(theirs, 0) is None
                assert mine.difference(theirs.scaled(1 + 1e-10), 1e-9) is None
                here, there, entry = mine.difference(theirs.scaled(2), 1e-9)
                assert here == matrix[entry] == there / 2 != 0
            for theirs in (Dense(changed), Sparse(changed)):
                assert mine.difference(theirs, 1.1e-6) is None
                assert mine.difference(theirs, 0.9e-6) == (matrix[i, j], changed[i, j], (i, j))
                assert theirs.difference(mine, 0.9e-6) == (changed[i, j], matrix[i, j], (i, j))


def test_one_matrix_on_different_lattices(paths):
    ring = power_law((12,), (True,))
    unrolled = Convolution(ring.stencil[:, :, np.arange(-11, 12)], (12,), (False,))
    turned = ring.restrict(np.roll(np.arange(12), 5))
    for same in (unrolled, turned, power_law((1, 12), (False, True))):
        assert ring.difference(same, 1e-12) is None
    for other in (power_law((12,), (False,)), ring.restrict([*range(10), 11, 10])):
        here, there, entry = ring.difference(other, 1e-12)
        assert here == ring.dense()[entry] != there == other.dense()[entry]


def test_offsets_that_no_pair_has_do_not_count():
    stencil = power_law((9,), (False,)).stencil.copy()
    stencil[0, 0, 9] = 50
    even = Convolution(stencil, (9,), (False,), occupied=np.arange(0, 9, 2))
    assert even.is_symmetric
    assert even.largest() == 1 / 8
    assert even.difference(power_law((9,), (False,)).restrict(range(0, 9, 2)), 0) is None


def test_a_far_site_keeps_a_positive_row_sum():
    far = power_law((400,), (False,), exponent=6).restrict([*range(30), 399])
    assert 0 < far.squared_row_sums()[-1] < 1e-14


def test_find():
    rng = np.random.default_rng(1)
    for cells in [(7,), (4, 5), (3, 1, 4), (3, 4, 3)]:
        for _ in range(4):
            periodic = tuple(bool(n > 1 and rng.random() < 0.5) for n in cells)
            stencil = random_stencil(rng, cells, periodic)
            matrix = matrix_of(stencil, cells, periodic)
            found = Convolution.find(matrix * (1 + 1e-15 * rng.normal(size=matrix.shape)), cells)
            assert (found.cells, found.periodic) == (cells, periodic)
            assert_allclose(found.stencil, stencil, rtol=1e-14)
            assert Convolution.find(matrix, (*cells[1:], 2)) is None
            matrix[2, 3] += 1e-10
            assert Convolution.find(matrix, cells) is None


@pytest.mark.parametrize("protocol", [4, 5])
def test_the_stencil_is_shared_and_caches_are_not_pickled(protocol):
    first = power_law((20, 20), (True, False))
    second = first.restrict(range(300))
    family = [first, second, second.scaled(2)]
    size = len(pickle.dumps(family, protocol))
    for operator in family:
        operator.apply(operator.absolute_row_sums())
    assert len(pickle.dumps(family, protocol)) == size
    for group in (family, pickle.loads(pickle.dumps(family, protocol))):
        assert group[0].stencil is group[1].stencil is group[2].stencil
        assert group[1].occupied is group[2].occupied
        assert not group[0].stencil.flags.writeable


def test_operators_are_immutable():
    _, (lattice, dense, sparse) = random_operators(3)
    for array in (lattice.stencil, dense.matrix, sparse.matrix.data, dense.squared_row_sums()):
        assert not array.flags.writeable
    with pytest.raises(AttributeError):
        lattice.factor = 2


def test_sparse_adds_repeated_entries_and_drops_zeros():
    entries = coo_array(([1, 2, 5, -5, 4], ([0, 0, 1, 1, 0], [2, 2, 0, 0, 1])), (3, 3))
    matrix = Sparse(entries).matrix
    assert (matrix.data.tolist(), matrix.indices.tolist()) == ([4.0, 3.0], [1, 2])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Dense(np.eye(2)), "zero diagonal"),
        (lambda: Sparse(np.eye(2)), "zero diagonal"),
        (lambda: Convolution(np.ones((1, 1, 3)), (3,), (True,)), "zero diagonal"),
        (lambda: Dense(np.zeros((2, 3))), "square"),
        (lambda: Sparse(np.zeros((2, 3))), "square"),
        (lambda: Dense(np.zeros((2, 2), complex)), "real"),
        (lambda: Sparse(csr_array(np.zeros((2, 2), complex))), "real"),
        (lambda: Convolution(np.zeros((1, 1, 3)), (3,), (False,)), "shape"),
        (lambda: Convolution(np.zeros((1, 1, 3)), (3,), (True, True)), "lengths"),
        (lambda: power_law((4,), (True,)).restrict([1, 1]), "twice"),
        (lambda: power_law((4,), (True,)).restrict([4]), "from 0 to 3"),
        (lambda: power_law((4,), (True,)).rows([True, False]), "whole numbers"),
        (lambda: power_law((4,), (True,)).apply(np.ones(8)), "cannot act"),
        (lambda: power_law((4,), (True,)).difference(Dense(np.zeros((2, 2))), 0), "4 and 2"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_large_lattice_needs_no_matrix():
    side = 300
    tracemalloc.start()
    try:
        bonds = power_law((side, side), (True, False), reach=1)
        graph = Sparse(bonds.sparse())
        assert graph.nonzeros == bonds.nonzeros == 4 * side**2 - 2 * side
        assert bonds.difference(graph, 0) is None
        assert_allclose(bonds.absolute_row_sums(), graph.absolute_row_sums(), rtol=1e-13)
        dipolar = power_law((side, side), (True, False))
        one, other = (dipolar.restrict(np.delete(np.arange(side**2), -k)) for k in (2, 3))
        assert one.is_symmetric
        assert side**2 - 3 in one.difference(other, 1e-9)[2]
        assert tracemalloc.get_traced_memory()[1] < 1000 * side**2
    finally:
        tracemalloc.stop()
