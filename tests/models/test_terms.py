"""Every kind of term has all its parts. A new one needs an entry in EXAMPLES, and nothing more."""

import inspect
from dataclasses import dataclass

import numpy as np
import pytest

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi.config import load_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.terms import term_kinds
from bbgky_mpi.models.terms.field import Field
from bbgky_mpi.models.terms.layout import Layout
from bbgky_mpi.operators import Operator
from bbgky_mpi.references.solvers import check_reference, solve_reference
from bbgky_mpi.results.summary import describe
from bbgky_mpi.runs.compatibility import first_difference
from bbgky_mpi.trajectories.support import check_terms

RNG = np.random.default_rng(0)
MATRIX = np.triu(RNG.normal(size=(3, 3)), 1)
PLAIN = {"lattice": {"shape": [3]}, "couplings": {"alpha": 1}, "method": {"kind": "exact"}}
PLAIN["time"] = {"stop": 0.3, "points": 2}
SPIN_1 = {"lattice.spin": 1}

#: For each term: settings that give it, and a change to it.
EXAMPLES = {
    "Couplings": ({"couplings.j": [1, 0.5, 0]}, {"couplings.alpha": 2}),
    "OffDiagonalCouplings": (
        {"couplings.alpha": None, "couplings.matrices": {"xy": MATRIX}},
        {"couplings.matrices": {"xy": MATRIX.T}},
    ),
    "Field": ({"field.h": [[1, 0, 0], [2, 0, 0], [0, 0, 0]]}, {"field.h": [1, 0, 0]}),
    "Anisotropy": (SPIN_1 | {"field.anisotropy": [1, 2, 3]}, {"field.anisotropy": 1}),
    "ProductState": (SPIN_1 | {"initial.level": [1, 0, -1]}, {"initial.level": [1, 0, 0]}),
    "Correlations": ({"initial.bloch": "triplet_dimers"}, {"initial.bloch": "singlet_dimers"}),
    "Decoherence": ({"decoherence.gamma_ud": [1, 2, 3]}, {"decoherence.gamma_ud": 1}),
    "Drives": ({"drive": [{"h": RNG.normal(size=(3, 3)), "omega": 3}]}, {"drive.1.omega": 4}),
    "Pulses": ({"pulse": [{"time": 0.1, "axis": "y", "angle": 1}]}, {"pulse.1.angle": 2}),
    "Layout": ({"lattice.periodic": True}, {}),
    "Observed": (
        {"observable": [{"name": "m", "axes": "z", "weights": [1, 2, 3]}]},
        {"observable.1.weights": [1, 2, 4]},
    ),
    "CollectiveDecay": (
        {"decoherence": {"wavelength": 3.0, "linewidth": 1.0}},
        {"decoherence.wavelength": 4.0},
    ),
    "Disorder": (
        {"disorder": {"realisations": 2, "field": [0, 0, 1]}},
        {"disorder.field": [0, 0, 2]},
    ),
}
each_kind = pytest.mark.parametrize("kind", term_kinds(), ids=lambda kind: kind.__name__)


def example(kind, is_changed=False):
    settings, change = EXAMPLES[kind.__name__]
    config = load_config(PLAIN, settings | (change if is_changed else {}))
    return config, build_model(config)


def contents(term):
    arrays = term.arrays().items()
    return {name: a.dense() if isinstance(a, Operator) else a for name, a in arrays}


@each_kind
def test_it_has_every_part(kind):
    assert not inspect.isabstract(kind), f"it lacks {kind.__abstractmethods__}"
    assert kind.name and kind.remedy
    _, model = example(kind)
    term = model.find(kind)
    assert np.all(np.broadcast_to(term.rate(model.spin), 3) >= 0)
    assert all(isinstance(text, str) for text in term.describe("s").values())


@each_kind
def test_it_comes_back_from_the_file(kind, tmp_path):
    result = bbgky_mpi.run(PLAIN, tmp_path / "run.h5", overrides=EXAMPLES[kind.__name__][0])
    loaded = bbgky_mpi.load(tmp_path / "run.h5")
    np.testing.assert_equal(contents(loaded.model.find(kind)), contents(result.model.find(kind)))
    assert describe(loaded).split("\n\n")[0].count("\n") == describe(result).split("\n\n")[0].count(
        "\n"
    )


@each_kind
def test_a_change_to_it_makes_another_run(kind):
    config, model = example(kind)
    assert first_difference((config, model), example(kind)) is None
    if kind is Layout:  # The same couplings on other sites are the same run.
        return
    other = model.with_term(example(kind, is_changed=True)[1].find(kind))
    assert first_difference((config, model), (config, other)).startswith(
        tuple(model.find(kind).arrays())
    )


@each_kind
def test_restricting_it_relabels_the_sites(kind):
    config, model = example(kind)
    order = np.array([2, 0, 1])
    assert model.restrict(order[:2]).find(kind).nbytes <= model.find(kind).nbytes + 64
    if model.disorder is None:  # Its draws go with the sites' numbers.
        whole, moved = (solve_reference(m, config) for m in (model, model.restrict(order)))
        np.testing.assert_allclose(moved.site_spin, whole.site_spin[:, order], atol=1e-10)


@each_kind
@pytest.mark.parametrize("axis", range(3))
def test_a_half_turn_that_it_claims_holds(kind, axis):
    """From spins along the axis, the mean spin then stays along it."""
    config, model = example(kind)
    start = build_model(load_config(PLAIN, {"initial.bloch": np.eye(3)[axis]}))
    if kind.__name__ not in ("ProductState", "Correlations"):
        model = model.with_term(next(t for t in start.terms if type(t).__name__ == "ProductState"))
    across = np.delete(solve_reference(model, config).site_spin, axis, axis=2)
    is_claimed = all(term.keeps_half_turn(axis) for term in model.terms)
    assert not is_claimed or np.abs(across).max() < 1e-10


@dataclass(frozen=True, eq=False)
class Novelty(Field):
    name = "a novelty"
    remedy = "Remove [novelty]"


@pytest.mark.parametrize("solver", ["exact", "analytic", "mps", 1, 2, 3])
def test_a_solver_refuses_a_term_that_it_does_not_know(solver):
    model = build_model(load_config(PLAIN)).with_term(Novelty(np.zeros((3, 3))))
    with pytest.raises(InputError, match=r"cannot treat a novelty\. Remove \[novelty\]"):
        if isinstance(solver, int):
            check_terms(model, solver)
        else:
            check_reference(model, load_config(PLAIN, {"method.kind": solver}))
