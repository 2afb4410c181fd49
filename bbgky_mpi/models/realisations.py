"""The realisations of a disordered model. Each depends on the seed and its own index alone."""

import functools
import zlib
from dataclasses import replace

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models import streams
from bbgky_mpi.models.distance_laws import operators_of
from bbgky_mpi.models.images import squared_distance_matrix
from bbgky_mpi.models.model import AXES, Model
from bbgky_mpi.models.terms.couplings import Couplings
from bbgky_mpi.models.terms.disorder import Disorder
from bbgky_mpi.models.terms.field import Field
from bbgky_mpi.operators import Dense


def count_realisations(model: Model) -> int:
    return model.disorder.realisations if model.disorder else 1


def realise(model: Model, index: int) -> tuple[Model, Ints]:
    """Realisation `index`, as a model of its occupied sites alone, and which sites those are."""
    disorder, occupied = model.disorder, np.arange(model.sites)
    if disorder is None:
        return model, occupied

    stream = functools.partial(streams.stream, disorder.seed, index)
    model, periods = model.without(Disorder), model.periods
    if any(disorder.field):
        model = _with_random_field(model, disorder, stream(streams.FIELD))
    if disorder.cloud:
        positions = disorder.cloud.draw(model.sites, stream(streams.CLOUD))
        model = _moved(model, disorder, positions, periods)
    elif any(disorder.jitter):
        assert model.positions is not None
        shifts = stream(streams.JITTER).standard_normal((model.sites, 3)) * disorder.jitter
        model = _moved(model, disorder, model.positions + shifts, periods)
    if disorder.vacancies:
        occupied = np.sort(stream(streams.VACANCIES).permutation(occupied)[disorder.vacancies :])
        model = model.restrict(occupied)
    return model, occupied


def stream_fingerprint() -> str:
    """A checksum of every kind of draw that `realise` makes. NumPy may change what a Generator
    draws from one version to the next, and a seed then gives other realisations."""
    rng = streams.stream(0, 0, streams.FIELD)
    draws = [rng.standard_normal(1000), rng.uniform(-1, 1, 100), rng.permutation(np.arange(100))]
    return f"{zlib.crc32(np.concatenate(draws).astype('<f4').tobytes()):08x}"


def _with_random_field(model: Model, disorder: Disorder, rng: np.random.Generator) -> Model:
    shape, field = (model.sites, 3), model.find(Field)
    assert field is not None
    uniform = disorder.distribution == "uniform"
    draws = rng.uniform(-1, 1, shape) if uniform else rng.standard_normal(shape)
    return model.with_term(Field(field.h + draws * disorder.field))


def _moved(model: Model, disorder: Disorder, positions: Floats, periods: Floats) -> Model:
    couplings = model.find(Couplings)
    assert model.positions is not None and couplings is not None
    if disorder.laws:
        laws = dict(zip(AXES, disorder.laws, strict=True))
        couplings = replace(couplings, operators=operators_of(laws, positions, periods))
    elif couplings.operators:
        before, after = (squared_distance_matrix(r, periods) for r in (model.positions, positions))
        np.fill_diagonal(after, 1.0)
        factor = (before / after) ** (disorder.alpha / 2)
        couplings = couplings.mapped(lambda j: Dense(j.dense() * factor))
    terms = tuple(term.moved(positions) for term in model.with_term(couplings).terms)
    return replace(model, terms=terms, positions=positions, shape=None)
