"""Couplings that stay sparse, and those that need not be symmetric."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import savemat

from bbgky_mpi.errors import InputError
from bbgky_mpi.tables import clean_couplings, read_coupling_operator, read_couplings, read_vectors

#: Dense couplings of so many sites would take 80 GB.
SITES = 100_000


def save_matlab_73(path, matrix):
    columns = matrix.tocsc()
    with h5py.File(path, "w", userblock_size=512) as file:
        group = file.create_group("J")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=matrix.shape[0])
        group.update(data=columns.data, ir=np.uint64(columns.indices), jc=np.uint64(columns.indptr))


SAVERS = {
    "edges.txt": lambda path, m: np.savetxt(path, np.c_[m.row, m.col, m.data], "%d %d %.17g"),
    "edges.npy": lambda path, m: np.save(path, np.c_[m.row, m.col, m.data]),
    "coo.npz": sparse.save_npz,
    "csr.npz": lambda path, m: sparse.save_npz(path, sparse.csr_matrix(m)),
    "v7.mat": lambda path, m: savemat(path, {"J": m.tocsc()}),
    "v73.mat": save_matlab_73,
}


@pytest.mark.parametrize("name", SAVERS)
def test_a_large_graph_stays_sparse(tmp_path, name):
    i = np.arange(0, SITES - 1, 7)
    values = np.random.default_rng(0).normal(size=len(i))
    upper = sparse.coo_array((values, (i, np.full(len(i), SITES - 1))), shape=(SITES, SITES))
    SAVERS[name](path := tmp_path / name, upper)
    for symmetric, expected in ((True, upper + upper.T), (False, upper)):
        matrix = read_coupling_operator(path, None, symmetric=symmetric)
        assert isinstance(matrix, sparse.csr_array) and matrix.has_canonical_format
        assert matrix.nnz == expected.nnz and not (matrix != expected).nnz
    with pytest.raises(InputError, match="limit of 32768 sites"):
        read_couplings(path)


def test_limits(tmp_path, saved):
    sparse.save_npz(tmp_path / "J.npz", sparse.coo_array((2**24 + 1,) * 2))
    for path in (tmp_path / "J.npz", saved(f"0 {2**24} 0.5")):
        with pytest.raises(InputError, match="limit of 16777216 sites"):
            read_coupling_operator(path, None)
    with pytest.raises(InputError, match="limit of 32768 sites"):
        read_coupling_operator(saved("0," * 40_000), None)


def test_indices_outside_the_matrix_are_damage(tmp_path):
    parts = {"format": "csr", "shape": [2, 2], "data": [1.0], "indptr": [0, 1, 1]}
    np.savez(tmp_path / "J.npz", indices=[10**6], **parts)
    with pytest.raises(InputError, match="damaged"):
        read_coupling_operator(tmp_path / "J.npz", None)


def test_without_symmetry_each_entry_stands_alone(saved, caplog):
    expected = [[0, 0.5, 0], [-0.25, 0, 2], [0, 0, 0]]
    edges = saved("0 1 0.5\n1 0 -0.25\n1 2 2\n")
    assert read_coupling_operator(edges, 3, symmetric=False).toarray().tolist() == expected
    matrix = saved("7 0.5 0\n-0.25 0 2\n0 0 0")
    assert read_coupling_operator(matrix, 3, symmetric=False).tolist() == expected
    assert "diagonal is ignored" in caplog.text
    with pytest.raises(InputError, match="line 2 and line 3 give the same pair"):
        read_coupling_operator(saved("i j J\n0 1 1\n0 1 1"), 2, symmetric=False)
    assert_array_equal(clean_couplings(np.asfortranarray(expected), "K", symmetric=False), expected)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize(
    "array",
    [
        [[0, 0], [0, 0]],
        [[3, 1], [0, np.inf]],
        [[0, 0], [1, 0]],
        [[0, 0.1], [0.1 + 1e-16, 0]],
        [[0, 1], [2, 0]],
        [[0, 1 + 1e-15j], [1, 0]],
        [[0, 1j], [1, 0]],
        [[False, True], [True, False]],
        np.float32([[0, 0.1], [0.10000001, 0]]),
    ],
)
def test_sparse_arrays_follow_the_rules_of_dense_ones(array, symmetric, caplog):
    def outcome(array):
        caplog.clear()
        try:
            matrix = clean_couplings(array, "K", symmetric=symmetric)
        except InputError as error:
            return str(error)
        assert sparse.issparse(matrix) == sparse.issparse(array) and matrix.dtype == float
        return sparse.coo_array(matrix).toarray().tolist(), caplog.messages

    given = sparse.csr_array(np.array(array))
    assert outcome(given) == outcome(np.array(array))
    assert_array_equal(given.toarray(), array)


def test_a_table_of_vectors_may_be_as_long(tmp_path):
    field = np.random.default_rng(0).normal(size=(40_000, 3))
    np.savetxt(tmp_path / "h.txt", field)
    np.save(tmp_path / "h.npy", field.T)
    for name in ("h.txt", "h.npy"):
        assert_array_equal(read_vectors(tmp_path / name, "field", len(field)), field)
