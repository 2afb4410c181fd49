"""Collective decay at order 2: its terms against the Lindbladian, and the engines against those."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support import (
    changed,
    expectations,
    model_settings,
    pauli_operators,
    product_operator,
    random_cumulants,
    random_model,
)
from trajectories.checks import (
    TOLERANCES,
    assert_equals_reference,
    equations_of,
    make_evolver,
    random_convolution,
    random_dense,
    random_equations,
    random_sparse,
)

import bbgky_mpi
from bbgky_mpi._backend import system
from bbgky_mpi.config import Method
from bbgky_mpi.errors import InputError
from bbgky_mpi.operators import Dense
from bbgky_mpi.trajectories import reference
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.noise import Collective
from bbgky_mpi.trajectories.path import find_path, instruction_set

PATHS = {
    "lanes": {"layout": "lanes"},
    "tiles packed": {"layout": "tiles", "product": "packed"},
    "tiles blas": {"layout": "tiles", "product": "blas"},
    "tiles sparse": {"layout": "tiles", "product": "sparse"},
}


def decaying(equations, rates):
    """With one rate or an operator between the sites, and no Gamma_ii."""
    zeros = np.zeros(equations.sites)
    is_uniform = isinstance(rates, float)
    collective = Collective(rates, None, zeros) if is_uniform else Collective(0.0, rates, zeros)
    return replace(equations, collective=collective)


def test_terms_are_the_lindbladians_without_three_spin_cumulants():
    sites, rng = 4, np.random.default_rng(1)
    rates = random_dense(sites, rng, True)
    a, c = rng.normal(size=(sites, 3)), random_cumulants(sites, rng)
    s, rho = pauli_operators(sites), product_operator(a)
    for i, j in itertools.combinations(range(sites), 2):
        others = product_operator([0 * a[k] if k in (i, j) else a[k] for k in range(sites)])
        rho = rho + others @ np.einsum("mn,mab,nbc->ac", c[:, :, i, j], s[i], s[j])
    up, down = (s[:, 0] + 1j * s[:, 1]) / 2, (s[:, 0] - 1j * s[:, 1]) / 2
    change = sum(
        rate * (down[j] @ rho @ up[i] - (up[i] @ down[j] @ rho + rho @ up[i] @ down[j]) / 2)
        for (i, j), rate in np.ndenumerate(rates.dense())
    )
    da, dpair = expectations(change)
    dc = dpair - np.einsum("im,jn->ijmn", da, a) - np.einsum("im,jn->ijmn", a, da)

    found = reference.second_order(decaying(Equations((), np.zeros((1, sites, 3))), rates), a, c)
    np.testing.assert_allclose(found[0], da, atol=1e-12)
    np.testing.assert_allclose(found[1], dc.transpose(2, 3, 0, 1) * (1 - np.eye(sites)), atol=1e-12)


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("path", PATHS)
def test_engines_equal_the_reference(instructions, path, precision):
    make = random_sparse if "sparse" in path else random_dense
    for sites, names in [(1, ("zz",)), (3, ("xy",)), (16, ("zz",)), (21, ("xx", "yy"))]:
        for rates in (0.9 / sites, make(sites, np.random.default_rng(2), True)):
            equations = decaying(random_equations(sites, names, make), rates)
            assert_equals_reference(equations, instructions, precision=precision, **PATHS[path])


@pytest.mark.parametrize("kind", ["one rate", "fft"])
def test_a_lattice_on_several_threads(kind):
    rates = random_convolution(np.random.default_rng(3), True, (12, 11), (False, True))
    equations = decaying(equations_of(zz=rates), rates if kind == "fft" else 0.01)
    threads = 1 + system.has_threads()
    path = assert_equals_reference(equations, instruction_set(), 1, product="fft", threads=threads)
    assert path.collective == (kind if kind == "fft" else None)


@pytest.mark.parametrize("layout", ["lanes", "tiles"])
def test_decay_without_any_coupling(instructions, layout):
    for rates in (0.1, random_dense(9, np.random.default_rng(2), True)):
        equations = decaying(Equations((), np.ones((1, 9, 3))), rates)
        assert_equals_reference(equations, instructions, layout=layout)


@pytest.mark.parametrize("layout", ["lanes", "tiles"])
def test_one_rate_is_its_matrix_under_damping_and_decoherence(layout):
    model = changed(random_model(19), rates=np.full((19, 3), 0.2))
    points = np.random.default_rng(4).uniform(-1, 1, (2, 19, 3))
    found = [
        make_evolver(decaying(Equations.of(model), rates), [0.1, 0.3], layout=layout, damping=0.05)
        .evolve(points, np.ones(2))
        .moments
        for rates in (0.1, Dense(0.1 * (1 - np.eye(19))))
    ]
    np.testing.assert_allclose(*found, rtol=0, atol=1e-10)


@pytest.mark.parametrize("settings", [{"order": 3}, {"cluster": 2}])
def test_methods_without_the_terms_are_refused(settings):
    with pytest.raises(InputError, match="collective decay"):
        find_path(decaying(random_equations(4, ("zz",)), 1.0), Method(**settings))


@pytest.mark.parametrize("layout", ["lanes", "tiles"])
@pytest.mark.parametrize("rates", [0.7, np.array([[1.0, -0.6], [-0.6, 0.5]])])
def test_two_atoms_equal_qutip(rates, layout):
    import qutip
    from references.oracle import OPTIONS, hamiltonian_from, initial_state, jump_operators

    settings = model_settings(
        random_model(2), 2.0, 5, True, layout=layout, sampling="none", rtol=1e-11, atol=1e-12
    )
    result = bbgky_mpi.run(
        settings
        | {
            "decoherence": {"collective": rates, "gamma_el": [0.3, 0.1], "gamma_du": 0.2},
            "drive": [{"kind": "ramp", "couplings": True, "from": 2, "to": -1, "stop": 2.0}],
        }
    )

    single = [qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
    s = [[qutip.expand_operator(p, [2, 2], i) for p in single] for i in range(2)]
    lower = [(x - 1j * y) / 2 for x, y, _ in s]
    dissipators = [
        rate * qutip.lindblad_dissipator(lower[j], lower[i])
        for (i, j), rate in np.ndenumerate(np.broadcast_to(rates, (2, 2)))
    ]
    states = qutip.mesolve(
        hamiltonian_from(0, result.model, s),
        initial_state(result.model, single, s),
        result.time,
        [*jump_operators(result.model, s), *dissipators],
        options=OPTIONS,
    ).states
    site_spin, pair = zip(*(expectations(state.full()) for state in states), strict=True)
    np.testing.assert_allclose(result.site_spin, site_spin, rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.pair, pair, rtol=0, atol=1e-9)
