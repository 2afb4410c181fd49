"""Stratified phase points have the distribution of the plain ones, and spread their modes."""

import numpy as np
import pytest
import scipy
from support import changed, make_model, random_model

from bbgky_mpi.sampling import EveryPoint, RandomPoints, StratifiedPoints
from bbgky_mpi.sampling.strata import binomial_quantile

UP, DOWN, ALONG = [0, 0, 1], [0, 0, -1], [1, 0, 0]


def state(bloch, **changes):
    bloch = np.array(bloch, float)
    return make_model((None, None, None), 0 * bloch, bloch, **changes)


def higher(spin, bloch, levels=None):
    model = state(bloch, levels=None if levels is None else np.array(levels, float))
    return type(model)(model.sites, model.terms, spin=spin)


STATES = {
    "uniform": (state([ALONG] * 3), "all"),
    "edges": (state([ALONG] * 4), "0-1"),
    "pattern": (state([UP, DOWN] * 2), "1-1"),
    "by site": (random_model(5), "wootters"),
    "one variance": (state([ALONG] * 5), (0.0, 0.5)),
    "no variance": (state([ALONG] * 2), (0.0, 0.0)),
    "mixed": (state([[0.3, 0, 0], [0.8, 0, 0], UP]), "1-1"),
    "fully mixed": (changed(state([UP] * 2), bloch=np.zeros((2, 3))), "all"),
    "spin 1": (higher(1, [ALONG] * 2), "1-1"),
    "middle level": (higher(1, [UP] * 2, [0, 1]), (0.3, 0.6)),
}


@pytest.mark.parametrize("name", STATES)
def test_every_phase_point_has_its_exact_probability(name):
    (model, scheme), sequences, each = STATES[name], 60, 300
    every = EveryPoint(model, scheme)
    points, chances = every.draw(range(every.size))
    drawn, weights = StratifiedPoints(model, scheme, 5, sequences).draw(range(sequences * each))

    code = np.random.default_rng(0).normal(size=points[0].shape)
    labels = np.round(np.einsum("kim,im->k", np.concatenate([points, drawn]), code), 9)
    known, places = np.unique(labels, return_inverse=True)
    expected = np.bincount(places[: len(points)], chances, len(known))
    found = np.zeros((sequences, len(known)))
    np.add.at(found, (np.arange(len(drawn)) % sequences, places[len(points) :]), weights / each)
    assert (expected > 0).all()
    if len(known) == 1:
        assert found == pytest.approx(1)
        return
    # Rare points may look steadier than they are, so no error counts as below the plain one.
    errors = np.maximum(found.var(axis=0), expected / each) / sequences
    squares = (found.mean(axis=0) - expected) ** 2 / errors
    assert squares.max() < 4.5**2 and squares.mean() < 1 + 4 * np.sqrt(2 / len(known))


def test_the_first_term_alone_is_exact_too():
    count = 4000
    points, weights = StratifiedPoints(state([ALONG] * 9), "1-1", 1, count).draw(range(count))
    ups = (points[:, :, 2] > 0).sum(axis=1)
    samples = weights[:, None] * (ups[:, None] == np.arange(10))
    offsets = samples.mean(axis=0) - scipy.special.comb(9, np.arange(10)) / 2**9
    assert (np.abs(offsets) < 4 * samples.std(axis=0) / np.sqrt(count)).all()


@pytest.mark.parametrize(
    ("model", "axis", "power"),
    [
        (state([ALONG] * 200), 2, 4),
        (state([UP, DOWN] * 200), 0, 2),
        (state([[0.5, 0, 0]] * 200), 0, 1),
        (higher(1, [ALONG] * 200), 1, 2),
    ],
    ids=["uniform", "pattern", "mixed", "spin 1"],
)
def test_a_sequence_averages_the_modes_far_better_than_chance(model, axis, power):
    sequences, each = 24, 48
    indices = range(sequences * each)
    values = []
    for sampler in (RandomPoints(model, "all", 0), StratifiedPoints(model, "all", 0, sequences)):
        points, weights = sampler.draw(indices)
        values.append(weights * points[:, :, axis].sum(axis=1) ** power)
    plain, stratified = values[0].var() / each, values[1].reshape(each, -1).mean(axis=0).var()
    assert stratified < plain / 2


def test_a_point_depends_on_its_number_alone_and_the_weights_of_a_pair_add_up():
    sampler = StratifiedPoints(STATES["mixed"][0], "all", 3, 7, stream=1, each=4)
    points, weights = sampler.draw(range(200))
    for part in (range(37, 120), range(5, 200, 13), range(199, 200)):
        some, theirs = sampler.draw(part)
        assert (some == points[part]).all() and (theirs == weights[part]).all()
    np.testing.assert_allclose(weights[::2] + weights[1::2], 2)


def test_the_points_are_those_that_stored_runs_continue():
    points, weights = StratifiedPoints(state([ALONG] * 50), "all", 0, 127, 1, 8).draw(range(2000))
    checks = np.arange(50) @ points[::499, :, 1:]
    assert checks.tolist() == [[-319, -62], [7, -119], [187, -137], [329, 266], [-209, -458]]
    np.testing.assert_allclose(
        weights[::499], [1.0195, 1.346603, 1.311853, 0.42503, 0.320242], atol=1e-6
    )


@pytest.mark.parametrize("chance", [0.5, 0.02, 1e-7])
def test_the_binomial_quantile_is_where_the_probabilities_add_up_to_the_level(chance):
    levels = scipy.special.ndtr(np.random.default_rng(0).uniform(-5, 5, 100))
    for trials in (0, 1, 2, 7, 54, 1000, 30_000):
        k, log = np.arange(trials + 1), scipy.special.gammaln
        ways = log(trials + 1) - log(k + 1) - log(trials - k + 1)
        below = np.exp(ways + k * np.log(chance) + (trials - k) * np.log1p(-chance)).cumsum()
        found = binomial_quantile(levels, np.full(100, trials), chance)
        np.testing.assert_array_equal(found, np.searchsorted(below, levels))
