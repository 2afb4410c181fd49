"""Initial states beyond a product of spins 1/2: levels, dimers and given moments."""

import h5py
import numpy as np
import pytest
from models.builders import build, refusal
from numpy.testing import assert_allclose

import bbgky_mpi

SPIN_1 = {"shape": 4, "spin": 1}
APART = ~np.eye(4, dtype=bool)


def moments(model):
    return (model.cumulants + np.einsum("im,jn->ijmn", model.bloch, model.bloch))[APART]


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    path = tmp_path_factory.mktemp("earlier") / "earlier.h5"
    overrides = ["lattice.shape=4", "method.kind=exact", "time.points=3", "output.pairs=0.3,0.6"]
    return path, bbgky_mpi.run("tfim11", output=path, overrides=overrides)


def test_levels():
    model = build(lattice=SPIN_1, initial={"level": [1, 0, -1, 0], "axis": [2, 0, 0]})
    assert model.levels.tolist() == [1, 0, -1, 0]
    assert model.bloch.tolist() == [[1, 0, 0]] * 4
    assert build(lattice=SPIN_1, initial={"level": 1}).levels is None
    half = build(initial={"level": "-1/2"})
    assert half.levels is None
    assert half.bloch.tolist() == [[0, 0, -1]] * 4
    assert "choose from -1, 0, 1" in refusal(lattice=SPIN_1, initial={"level": 0.5})
    assert "initial.axis: has no direction" in refusal(initial={"level": 0.5, "axis": [0, 0, 0]})


def test_coherent_states_have_length_1():
    assert build(lattice=SPIN_1, initial={"bloch": "neel"}).bloch[:, 2].tolist() == [1, -1, 1, -1]
    assert "give it length 1" in refusal(lattice=SPIN_1, initial={"bloch": [0.5, 0, 0]})


def test_dimers(caplog):
    singlets = build(initial={"bloch": "singlet_dimers"}, method={"order": 3})
    assert not singlets.bloch.any()
    partners = np.kron(np.eye(2), [[0, 1], [1, 0]])
    assert_allclose(singlets.cumulants, -np.multiply.outer(partners, np.eye(3)))
    assert not caplog.messages
    triplet = build(initial={"bloch": "triplet_dimers", "dimers": [[3, 0]]})
    assert_allclose(triplet.cumulants[[0, 3], [3, 0]], [np.diag([1, 1, -1])] * 2)
    assert triplet.bloch[:, 2].tolist() == [0, 1, 1, 0]
    assert "2 of 4 sites without a partner" in caplog.text
    assert "the sites are 0 to 3" in refusal(initial={"dimers": [[1, 4]]})


@pytest.mark.parametrize(("time", "row"), [(None, 2), (0.3, 1)])
def test_an_earlier_result(earlier, time, row, caplog):
    path, result = earlier
    model = build(initial={"result": path, "time": time})
    assert model.bloch.tolist() == result.site_spin[row].tolist()
    assert_allclose(moments(model), result.pair[row - 1][APART], atol=1e-15)
    assert not model.cumulants[~APART].any()
    assert len(caplog.messages) == 1
    assert "three or more spins are dropped" in caplog.text


def test_results_that_do_not_fit(earlier, tmp_path):
    path, _ = earlier
    assert "the nearest is 0.3" in refusal(initial={"result": path, "time": 0.2})
    assert "the model has 5" in refusal(initial={"result": path}, lattice={"shape": 5})
    assert "give it as initial.result" in refusal(initial={"bloch": "z", "pairs": path})
    other = tmp_path / "other.h5"
    assert "No such file" in refusal(initial={"result": other})
    other.write_bytes(path.read_bytes()[:2000])
    assert "damaged" in refusal(initial={"result": other})
    other.write_bytes(path.read_bytes())
    with h5py.File(other, "r+") as file:
        del file["pair"]
    assert "output.pairs" in refusal(initial={"result": other})


def test_pairs_from_arrays_and_files(earlier, tmp_path):
    bloch, pairs = earlier[1].site_spin[2], earlier[1].pair[1]
    np.save(tmp_path / "p.npy", pairs)
    np.savez(tmp_path / "p.npz", bloch=bloch, pairs=pairs, error=0 * pairs)
    with h5py.File(tmp_path / "p.h5", "w") as file:
        file["state/two"] = pairs
    for source in (pairs, *tmp_path.iterdir()):
        model = build(initial={"file": tmp_path / "p.npz", "dataset": "bloch", "pairs": source})
        assert_allclose(moments(model), pairs[APART], atol=1e-15)
    message = refusal(initial={"bloch": "z", "pairs": tmp_path / "p.npy"}, lattice={"shape": 3})
    assert "of shape (3, 3, 3, 3)" in message


def test_noisy_moments_are_kept(caplog):
    bloch = np.array([[0.70705, 0, 0.70705]] * 3 + [[0.72, 0, 0.72]])
    pairs = np.einsum("im,jn->ijmn", bloch, bloch) + 0.02
    model = build(initial={"bloch": bloch, "pairs": pairs})
    assert model.bloch[:3].tolist() == bloch[:3].tolist()
    assert np.linalg.norm(model.bloch[3]) == pytest.approx(1)
    assert_allclose(moments(model), pairs[APART], atol=1e-15)
    assert "shortened to 1" in caplog.text
    assert "kept as they are" in caplog.text


def test_moments_of_no_state_are_refused():
    pairs = np.zeros((4, 4, 3, 3))
    assert "without subtracting" in refusal(initial={"bloch": "z", "pairs": pairs})
    assert "has length 2" in refusal(initial={"bloch": [0, 0, 2], "pairs": pairs})
    pairs[..., 2, 2] = 1
    assert build(initial={"bloch": "z", "pairs": pairs}).cumulants is None
    pairs[0, 1, 0, 2] = 0.1
    assert "[0, 1, 0, 2] and [1, 0, 2, 0]" in refusal(initial={"bloch": "z", "pairs": pairs})
