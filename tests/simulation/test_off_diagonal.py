"""The couplings J^xy, J^xz and J^yz, from the run file to the result."""

import numpy as np
import pytest
import scipy.linalg
from scipy.sparse import csr_array
from scipy.spatial.transform import Rotation
from support import TIGHT, expectations, pauli_operators, product_operator, random_model

import bbgky_mpi
from bbgky_mpi import InputError

NAMES = {"x": (0, 0), "y": (1, 1), "z": (2, 2), "xy": (0, 1), "xz": (0, 2), "yz": (1, 2)}


def random_couplings(sites, seed=0):
    """J^mn_ij, (3, 3, N, N), with J^mn_ij = J^nm_ji."""
    j = np.random.default_rng(seed).normal(size=(3, 3, sites, sites)) * np.tri(sites, k=-1)
    return j + j.transpose(1, 0, 3, 2)


def solve(j, field, bloch, tables=(), **method):
    return bbgky_mpi.run(
        {
            "couplings": {"matrices": {name: j[place] for name, place in NAMES.items()}},
            "field": {"h": field},
            "initial": {"bloch": bloch},
            "method": method,
            "time": {"stop": 0.3, "points": 3},
            "output": {"pairs": [0.3]},
            **dict(tables),
        }
    )


@pytest.mark.parametrize("sites", [2, 3, 5])
def test_exact_follows_the_hamiltonian(sites):
    j, model, s = random_couplings(sites), random_model(sites), pauli_operators(sites)
    h = np.einsum("mnij,imab,jnbc->ac", j, s, s, optimize=True) / 2
    turn = scipy.linalg.expm(0.3j * (h + np.einsum("im,imab->ab", model.field, s)))
    spins, pairs = expectations(turn @ product_operator(model.bloch) @ turn.conj().T)
    result = solve(j, model.field, model.bloch, kind="exact")
    np.testing.assert_allclose(result.site_spin[-1], spins, atol=1e-10)
    np.testing.assert_allclose(result.pair[0], pairs, atol=1e-10)


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"lattice": {"spin": 1}},
        {
            "decoherence": {"gamma_ud": 0.4},
            "drive": [{"couplings": True, "omega": 5}],
            "pulse": [{"time": 0.1, "axis": "y", "angle": 1}],
        },
    ],
)
def test_two_spins_are_exact_at_order_2(tables):
    j, model = random_couplings(2, seed=1), random_model(2)
    found = solve(
        j, model.field, model.bloch, tables, trajectories="enumerate", sampling="1-1", **TIGHT
    )
    exact = solve(j, model.field, model.bloch, tables, kind="exact")
    for name in ("site_spin", "pair", "covariance"):
        np.testing.assert_allclose(getattr(found, name), getattr(exact, name), atol=1e-8)


@pytest.mark.parametrize("vector", [[0.7, 0, 0], [0, 0, 2.0], [0.3, -1.1, 0.8]])
@pytest.mark.parametrize("method", [{"order": 1}, {"sampling": "1-1"}, {"kind": "exact"}])
def test_turning_a_whole_model_turns_its_answer(vector, method):
    turn, model = Rotation.from_rotvec(vector).as_matrix(), random_model(4)
    j = np.einsum("mn,mij->mnij", np.eye(3), model.dense_couplings())
    bloch = np.tile([1.0, 0, 0], (4, 1))
    if "kind" not in method:
        method = method | TIGHT | {"trajectories": "enumerate"}
    plain = solve(j, model.field, bloch, **method)
    turned_j = np.einsum("am,bn,mnij->abij", turn, turn, j)
    turned = solve(turned_j, model.field @ turn.T, bloch @ turn.T, **method)
    np.testing.assert_allclose(turned.site_spin, plain.site_spin @ turn.T, atol=1e-8)
    np.testing.assert_allclose(turned.covariance, turn @ plain.covariance @ turn.T, atol=1e-8)


def test_the_control_estimator_drops_a_symmetry_that_they_break():
    upper = np.triu(np.ones((4, 4)), 1)
    settings = {"method": {"trajectories": 300, "estimator": "control"}}
    settings["time"] = {"stop": 0.1, "points": 2}
    kept, broken = (
        bbgky_mpi.run(settings | {"couplings": {"matrices": {name: upper}}})
        for name in ("yz", "xy")
    )
    exact = bbgky_mpi.run(
        settings | {"couplings": {"matrices": {"xy": upper}}}, overrides={"method.kind": "exact"}
    )
    assert not kept.spin[1, 1:].any() and abs(exact.spin[1, 2]) > 0.5
    assert abs(broken.spin[1, 2] - exact.spin[1, 2]) < 4 * broken.spin_err[1, 2] + 0.01


def test_files_edges_and_sparse_matrices_are_never_mirrored(tmp_path):
    matrix = np.array([[0, 0.7, 0], [0, 0, -0.4], [0, 0, 0]])
    np.save(tmp_path / "J.npy", matrix)
    (tmp_path / "edges.csv").write_text("i,j,J\n0,1,0.7\n1,2,-0.4\n")
    settings = {"method": {"sampling": "none"}, "time": {"stop": 0.2, "points": 2}}
    sources = [{"matrices": {"xy": m}} for m in (matrix, csr_array(matrix))]
    sources += [{"files": {"xy": tmp_path / name}} for name in ("J.npy", "edges.csv")]
    for source in sources:
        result = bbgky_mpi.run(settings | {"couplings": source})
        np.testing.assert_array_equal(result.model.channels[0].operator.dense(), matrix)


@pytest.mark.parametrize("method", [{"order": 3}, {"kind": "mps"}, {"kind": "analytic"}])
def test_solvers_without_them_refuse(method):
    with pytest.raises(InputError, match="cannot treat off-diagonal couplings"):
        solve(random_couplings(3), [0, 0, 0], [1, 0, 0], **method)
