"""The ways to give collective decay, and what is refused."""

import numpy as np
import pytest
from scipy import sparse

from bbgky_mpi import InputError
from bbgky_mpi.config import load_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.realisations import realise
from bbgky_mpi.models.terms.collective_decay import CollectiveDecay
from bbgky_mpi.operators import Convolution
from bbgky_mpi.trajectories.equations import Equations

RATES = np.array([[1.0, 0.6, -0.3], [0.6, 0.8, 0.1], [-0.3, 0.1, 1.2]])
LIGHT = {"wavelength": 2.5, "linewidth": 0.7, "polarisation": [1, 2, 2]}


def model_of(decoherence, lattice=None, **tables):
    tables |= {"lattice": lattice or {"shape": [3]}, "decoherence": decoherence}
    return build_model(load_config(tables | {"time": {"stop": 1}}))


def matrices(model):
    decay = model.find(CollectiveDecay)
    return decay.apply(np.eye(model.sites)), decay.exchange and decay.exchange.dense()


def test_a_matrix_is_the_same_inline_sparse_and_from_files(tmp_path):
    np.savetxt(tmp_path / "rates.csv", RATES, delimiter=",")
    np.save(tmp_path / "rates.npy", RATES)
    sparse.save_npz(tmp_path / "rates.npz", sparse.csr_array(RATES))
    given = [{"collective": rates} for rates in (RATES.tolist(), sparse.csr_array(RATES))]
    given += [{"collective_file": str(path)} for path in tmp_path.iterdir()]
    for keys in given:
        np.testing.assert_array_equal(matrices(model_of(keys))[0], RATES)


def chain_of_rates(sites, neighbour):
    return sparse.diags_array([neighbour, 1.0, neighbour], offsets=[-1, 0, 1], shape=(sites, sites))


@pytest.mark.parametrize(
    ("rates", "sites", "words"),
    [
        (RATES - 0.3 * np.eye(3), 3, "not positive: it has an eigenvalue of -0.0"),
        (RATES * (1 - np.eye(3)), 3, "Include the diagonal"),
        (chain_of_rates(2000, 0.501), 2000, "not positive"),
        (RATES + np.diag([0.2, 0], 1), 3, "symmetric"),
        (RATES, 4, "is for 3 sites"),
    ],
)
def test_a_bad_matrix_is_refused(rates, sites, words):
    with pytest.raises(InputError, match=f"decoherence.collective.*{words}"):
        model_of({"collective": rates}, {"shape": [sites]})


def test_a_matrix_on_the_edge_is_taken():
    """A waveguide has two bright modes, and only zeros beside them."""
    phases = 0.7 * np.arange(20)
    rates = np.cos(phases[:, None] - phases).round(8)
    assert model_of({"collective": rates}, {"shape": [20]}).find(CollectiveDecay)


def test_a_lattice_has_the_matrices_of_its_positions_as_convolutions():
    lattice = {"kind": "honeycomb", "shape": [2, 3], "spacing": 0.8}
    model = model_of(LIGHT, lattice, couplings={"alpha": 3, "j": [1, 1, 0.5]})
    gamma, exchange = matrices(model)
    np.testing.assert_allclose(
        [gamma, exchange], matrices(model_of(LIGHT, {"positions": model.positions})), atol=1e-13
    )
    equations = Equations.of(model)
    assert all(isinstance(j, Convolution) for _, _, j in equations.channels)
    assert equations.channels[0].operator is equations.channels[1].operator
    total = model.dense_couplings() + np.multiply.outer([1, 1, 0], exchange)
    np.testing.assert_allclose(np.einsum("mmij->mij", equations.dense_couplings()), total)


@pytest.mark.parametrize(
    ("lattice", "disorder"),
    [
        ({"shape": [3, 3]}, {"jitter": 0.1, "vacancies": 0.2}),
        ({"shape": [3, 3]}, {"vacancies": 0.2}),
        ({"kind": "cloud", "shape": [7], "density": 1, "min_distance": 0.3}, {}),
    ],
)
def test_both_matrices_follow_the_atoms(lattice, disorder):
    model = model_of(LIGHT, lattice, disorder=disorder | {"realisations": 2})
    first, second = (realise(model, index)[0] for index in (0, 1))
    assert not np.allclose(matrices(first), matrices(second))
    at_rest = model_of(LIGHT, {"positions": second.positions})
    np.testing.assert_allclose(matrices(second), matrices(at_rest), atol=1e-12)
