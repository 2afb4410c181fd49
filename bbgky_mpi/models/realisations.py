"""The realisations of a disordered model. Each depends on the seed and its own index alone."""

import functools
import zlib
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.couplings import Couplings
from bbgky_mpi.models.terms.disorder import Disorder
from bbgky_mpi.models.terms.field import Field
from bbgky_mpi.operators import Dense

#: Tells these streams from those of the phase points, which may have the same seed.
_TAG = 0xD150
_FIELD, _JITTER, _VACANCIES = range(3)


def count_realisations(model: Model) -> int:
    return model.disorder.realisations if model.disorder else 1


def realise(model: Model, index: int) -> tuple[Model, Ints]:
    """Realisation `index`, as a model of its occupied sites alone, and which sites those are."""
    disorder, occupied = model.disorder, np.arange(model.sites)
    if disorder is None:
        return model, occupied

    stream = functools.partial(_stream, disorder.seed, index)
    model = model.without(Disorder)
    if any(disorder.field):
        model = _with_random_field(model, disorder, stream(_FIELD))
    if any(disorder.jitter):
        model = _displaced(model, disorder, stream(_JITTER))
    if disorder.vacancies:
        occupied = np.sort(stream(_VACANCIES).permutation(occupied)[disorder.vacancies :])
        model = model.restrict(occupied)
    return model, occupied


def _stream(seed: int, index: int, purpose: int) -> np.random.Generator:
    key = (_TAG, purpose, int(index))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def stream_fingerprint() -> str:
    """A checksum of every kind of draw that `realise` makes. NumPy may change what a Generator
    draws from one version to the next, and a seed then gives other realisations."""
    rng = _stream(0, 0, _FIELD)
    draws = [rng.standard_normal(1000), rng.uniform(-1, 1, 100), rng.permutation(np.arange(100))]
    return f"{zlib.crc32(np.concatenate(draws).astype('<f4').tobytes()):08x}"


def _with_random_field(model: Model, disorder: Disorder, rng: np.random.Generator) -> Model:
    shape = model.field.shape
    uniform = disorder.distribution == "uniform"
    draws = rng.uniform(-1, 1, shape) if uniform else rng.standard_normal(shape)
    return model.with_term(Field(model.field + draws * disorder.field))


def _displaced(model: Model, disorder: Disorder, rng: np.random.Generator) -> Model:
    assert model.positions is not None
    positions = model.positions + rng.standard_normal(model.positions.shape) * disorder.jitter
    periods = _reduced(np.array(disorder.periods).reshape(-1, 3))
    before, after = (_squared_distances(r, periods) for r in (model.positions, positions))
    np.fill_diagonal(after, 1.0)
    factor = (before / after) ** (disorder.alpha / 2)
    if couplings := model.find(Couplings):
        model = model.with_term(couplings.mapped(lambda j: Dense(j.dense() * factor)))
    return replace(model, positions=positions, shape=None)


def _reduced(periods: Floats) -> Floats:
    """The shortest basis of the same periods, in which the nearest image is in a cell close by."""
    for a, b in permutations(range(len(periods)), 2):
        overlap = periods[a] @ periods[b] / (periods[b] @ periods[b])
        if abs(overlap) > 0.5 + 1e-9:
            periods[a] -= round(overlap) * periods[b]
            return _reduced(periods)
    return periods


def _squared_distances(positions: Floats, periods: Floats) -> Floats:
    """r^2 from every site to the nearest image of every other, (N, N)."""
    steps = positions[:, None] - positions
    if len(periods):
        steps -= np.rint(steps @ np.linalg.pinv(periods)) @ periods
    squares = np.einsum("ijm,ijm->ij", steps, steps)
    if np.triu(periods @ periods.T, 1).any():
        for image in np.array(list(product((-1, 0, 1), repeat=len(periods)))) @ periods:
            np.minimum(squares, np.square(steps + image).sum(axis=2), out=squares)
    return np.minimum(squares, squares.T)
