"""Realisations of a disordered model."""

from itertools import product

import numpy as np
import pytest
from models.builders import build
from numpy.testing import assert_allclose, assert_array_equal

from bbgky_mpi.models.realisations import realise


def disordered(tables=None, **keys):
    return build(disorder={"realisations": 10} | keys, **tables or {})


def test_a_clean_model_is_its_own_realisation():
    model = build()
    same, occupied = realise(model, 3)
    assert same is model
    assert occupied.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(("distribution", "variance"), [("normal", 4), ("uniform", 4 / 3)])
def test_random_fields(distribution, variance):
    tables = {"lattice": {"shape": 100}, "field": {"h": [1, 0, 5]}}
    model = disordered(tables, field=[0, 0, 2], distribution=distribution)
    drawn = [realise(model, index)[0] for index in range(50)]
    fields = np.concatenate([each.field for each in drawn])
    assert_allclose(fields.mean(axis=0), [1, 0, 5], atol=0.1)
    assert_allclose(fields.var(axis=0), [0, 0, variance], rtol=0.06)
    assert drawn[0].channels == model.channels
    assert (drawn[0].shape, drawn[0].disorder) == ((100,), None)


def test_streams_depend_on_the_seed_and_the_index_alone():
    def field(index, **keys):
        return realise(disordered(field=[1, 1, 1], **keys), index)[0].field

    assert not np.isin(field(0), [field(1), field(0, seed=1)]).any()
    assert not np.isin(field(1), field(0, seed=1)).any()
    model, occupied = realise(disordered(field=[1, 1, 1], jitter=0.1, vacancies=0.5), 2)
    assert_array_equal(model.field, field(2, realisations=3)[occupied])
    assert_array_equal(occupied, realise(disordered(vacancies=0.5), 2)[1])


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    ("kind", "shape"),
    [("chain", [6]), ("square", [3, 4]), ("triangular", [3, 3]), ("triangular", [2, 9])],
)
def test_jitter_gives_the_power_law_of_the_displaced_sites(kind, shape, periodic):
    lattice = {"kind": kind, "shape": shape, "periodic": periodic}
    clean = disordered({"lattice": lattice, "couplings": {"alpha": 3, "j": [2, 2, 0]}}, jitter=0.1)
    model, _ = realise(clean, 0)
    moved = (model.positions != clean.positions).all(axis=0)
    assert moved.tolist() == [axis < len(shape) for axis in range(3)]
    cell = clean.positions[[shape[1], 1] if len(shape) == 2 else [1]] * np.array(shape)[:, None]
    images = periodic * np.array(list(product(range(-6, 7), repeat=len(shape)))) @ cell
    steps = model.positions[:, None, None] - model.positions[:, None] + images
    distances = np.linalg.norm(steps, axis=-1).min(axis=-1)
    np.fill_diagonal(distances, np.inf)
    assert_allclose(model.couplings[0], 2 / distances**3)
    assert_array_equal(model.couplings[0], model.couplings[0].T)
    assert model.couplings[0] is model.couplings[1]
    assert model.shape is None


@pytest.mark.parametrize("spin", [0.5, 1])
def test_vacancies_cut_every_array(spin):
    ramp = np.arange(6.0)
    tables = {
        "lattice": {"shape": 6, "spin": spin},
        "couplings": {"alpha": 1, "j": [1, 1, 0]},
        "field": {"h": np.outer(ramp, [1, 0, 0]), "anisotropy": ramp},
        "drive": [{"h": np.outer(ramp, [0, 1, 0]), "omega": 1}, {"couplings": True, "value": 2}],
        "decoherence": {"gamma_el": ramp * (spin == 0.5)},
        "initial": {"bloch": "singlet_dimers"} if spin == 0.5 else {"level": ramp % 3 - 1},
    }
    full = disordered(tables, vacancies=0.3)
    assert len({tuple(realise(full, index)[1]) for index in range(10)}) > 3
    model, occupied = realise(full, 1)
    assert model.sites == 4
    assert model.full_length == full.full_length
    for name in ("field", "bloch", "positions", "rates", "anisotropy", "levels"):
        if getattr(full, name) is not None:
            assert_array_equal(getattr(model, name), getattr(full, name)[occupied])
    assert_array_equal(model.drives[0].field[:, 1], occupied)
    assert model.drives[1].field is None
    assert_array_equal(model.couplings[0], full.couplings[0][occupied][:, occupied])
    assert model.couplings[0] is model.couplings[1]
    if spin == 0.5:
        assert_array_equal(model.cumulants, full.cumulants[occupied][:, occupied])


@pytest.mark.parametrize(
    ("fraction", "left", "notice"), [(0.95, 1, "one stays"), (0.1, 4, "no va")]
)
def test_extreme_fractions(fraction, left, notice, caplog):
    assert realise(disordered(vacancies=fraction), 0)[0].sites == left
    assert notice in caplog.text
