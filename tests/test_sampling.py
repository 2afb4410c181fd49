import numpy as np
import pytest
from support import changed, make_model, random_model

from bbgky_mpi.sampling import SCHEMES, EveryPoint, RandomPoints

PAPERS_POINTS = {
    "wootters": {(1, 1, 1), (1, -1, -1)},
    "1-1": {(1, 1, 1), (1, -1, -1), (1, -1, 1), (1, 1, -1)},
    "0-1": {(1, 0, 1), (1, 0, -1), (1, 1, 0), (1, -1, 0)},
}
PAPERS_POINTS["all"] = PAPERS_POINTS["1-1"] | PAPERS_POINTS["0-1"]


def mixed_model():
    model = random_model(3)
    return changed(model, bloch=model.bloch * [[1], [0.4], [0]])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_plus_x_gives_the_papers_points(scheme):
    model = changed(random_model(2), bloch=np.array([[1.0, 0, 0]] * 2))
    points, _ = RandomPoints(model, scheme, 0).draw(range(200))
    assert set(map(tuple, points.reshape(-1, 3).tolist())) == PAPERS_POINTS[scheme]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_enumerated_points_give_the_product_state(scheme):
    model = mixed_model()
    sampler = EveryPoint(model, scheme)
    points, weights = sampler.draw(range(sampler.size))
    assert weights.sum() == pytest.approx(1, abs=1e-14)
    np.testing.assert_allclose(np.tensordot(weights, points, 1), model.bloch, atol=1e-14)
    pair = np.einsum("k,km,kn->mn", weights, points[:, 0], points[:, 1])
    np.testing.assert_allclose(pair, np.outer(*model.bloch[:2]), atol=1e-14)


def test_one_one_has_the_pauli_matrices_second_moments():
    sampler = EveryPoint(mixed_model(), "1-1")
    points, weights = sampler.draw(range(sampler.size))
    squares = np.einsum("k,kim,kin->imn", weights, points, points)
    np.testing.assert_allclose(squares, [np.eye(3)] * 3, atol=1e-14)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_random_points_have_the_states_mean(scheme):
    model, count = mixed_model(), 40_000
    points, _ = RandomPoints(model, scheme, 3).draw(range(count))
    errors = points.std(axis=0) / np.sqrt(count)
    assert (np.abs(points.mean(axis=0) - model.bloch) <= 4 * errors + 1e-12).all()


@pytest.mark.parametrize("size", [3, 6, 7])
def test_a_scheme_of_any_size_draws_each_point_with_its_weight(monkeypatch, size):
    angles, count = 2 * np.pi * np.arange(size) / size, 20_000
    monkeypatch.setitem(SCHEMES, "ring", list(zip(np.cos(angles), np.sin(angles), strict=True)))
    model = changed(random_model(1), bloch=np.array([[0.4, 0, 0]]))
    drawn, _ = RandomPoints(model, "ring", 3).draw(range(count))
    points, weights = EveryPoint(model, "ring").draw(range(2 * size))
    shares = (drawn[:, None] == points).all(axis=(2, 3)).mean(axis=0)
    assert (np.abs(shares - weights) < 4 * np.sqrt(weights * (1 - weights) / count)).all()


@pytest.mark.parametrize("sites", [1, 4, 7])
def test_a_trajectorys_point_depends_on_its_seed_and_number_alone(sites):
    model = random_model(sites)
    whole, _ = RandomPoints(model, "all", 9).draw(range(60))
    for indices in (range(17, 23), range(2, 60, 7)):
        np.testing.assert_array_equal(
            RandomPoints(model, "all", 9).draw(indices)[0], whole[indices]
        )
    for other in (RandomPoints(model, "all", 10), RandomPoints(model, "all", 9, stream=1)):
        assert (other.draw(range(60))[0] != whole).any(axis=2).mean() > 0.7


def test_sites_and_trajectories_are_independent():
    along_x = np.tile([1.0, 0, 0], (6, 1))
    points, _ = RandomPoints(make_model((None,) * 3, along_x, along_x), "1-1", 1).draw(
        range(40_000)
    )
    neighbours = points[:, :, 1:].reshape(20_000, -1)
    assert np.abs(np.corrcoef(neighbours.T) - np.eye(24)).max() < 4.5 / np.sqrt(20_000)
