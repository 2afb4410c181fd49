"""Off-diagonal couplings on every engine that takes them."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from support import TIGHT
from trajectories.checks import (
    EVERY_COUPLING,
    TOLERANCES,
    assert_equals_reference,
    channels_of,
    make_evolver,
    random_equations,
    random_sparse,
)

from bbgky_mpi.config import load_config
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.algebra import spin_matrices
from bbgky_mpi.models.basis import basis
from bbgky_mpi.models.build import build_model
from bbgky_mpi.operators import Channel, Dense
from bbgky_mpi.trajectories.equations import Equations

SECOND_ORDER = {
    "lanes": {"layout": "lanes"},
    **{f"tiles {p}": {"layout": "tiles", "product": p} for p in ("packed", "blas", "sparse")},
    "spins": {"engine": "order2_spins", "product": "packed"},
}
FIRST_ORDER = {
    **{f"batch {p}": {"order": 1, "product": p} for p in ("packed", "blas", "sparse")},
    "sites": {"order": 1, "engine": "order1_sites", "product": "sparse"},
    **{
        f"order1 spins {p}": {"order": 1, "engine": "order1_spins", "product": p}
        for p in ("packed", "blas", "sparse")
    },
}
PATHS = FIRST_ORDER | SECOND_ORDER
TIMES = [0.1, 0.3, 0.6]
PULSE_TIME, PULSE_AXIS, PULSE_ANGLE = 0.2, np.array([1, 2, 2]) / 3, 2


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("path", PATHS)
def test_any_channels_equal_the_reference(instructions, path, precision):
    cases = [(2, EVERY_COUPLING), (7, ["xy"]), (9, ["zz", "xy"]), (10, ["yz", "zz"])]
    cases = [random_equations(*case) for case in cases]
    for equations in [*cases, random_equations(19, make=random_sparse)]:
        assert_equals_reference(equations, instructions, 1, precision=precision, **PATHS[path])


def experiment(sites, spin=0.5):
    """Uncoupled spins under a field, two drives, a pulse and, at spin 1/2, decoherence."""
    rng = np.random.default_rng(1)
    settings = {
        "lattice": {"shape": [sites], "spin": spin},
        "couplings": {"kind": "nearest"},
        "field": {"h": rng.normal(size=(sites, 3))},
        "drive": [
            {"kind": "sine", "h": [1, 0, 1], "omega": 5},
            {"kind": "sine", "couplings": True, "omega": 2, "offset": 0.5},
        ],
        "pulse": [{"time": PULSE_TIME, "axis": list(PULSE_AXIS), "angle": PULSE_ANGLE}],
        "time": {"stop": 1},
    }
    if spin == 0.5:
        rates = {"gamma_el": rng.uniform(size=sites), "gamma_ud": 0.3, "gamma_du": 0.1}
        settings["decoherence"] = rates
    return build_model(load_config(settings)), settings


def solve_two_spins(settings, j, states):
    """<s_0^m>, <s_1^m> and <s_0^m s_1^n> by Lindblad's equation, with H = - j^mn s_0^m s_1^n."""
    one = spin_matrices(settings["lattice"]["spin"])
    size = len(one[0])
    s = np.array([[np.kron(m, np.eye(size)) for m in one], [np.kron(np.eye(size), m) for m in one]])
    static = -np.einsum("im,imab->ab", settings["field"]["h"], s)
    driven, coupled = -(s[:, 0] + s[:, 2]).sum(axis=0), -np.einsum("mn,mab,nbc->ac", j, *s)
    jumps = []
    if rates := settings.get("decoherence"):
        for (x, y, z), elastic in zip(s, rates["gamma_el"], strict=True):
            jumps.append(np.sqrt(elastic / 4) * z)
            jumps.append(np.sqrt(rates["gamma_ud"]) * (x - 1j * y) / 2)
            jumps.append(np.sqrt(rates["gamma_du"]) * (x + 1j * y) / 2)

    def slope(t, flat):
        rho = flat.reshape(size**2, -1)
        h = static + np.sin(5 * t) * driven + (0.5 + np.sin(2 * t)) * coupled
        change = -1j * (h @ rho - rho @ h)
        for jump in jumps:
            square = jump.conj().T @ jump
            change += jump @ rho @ jump.conj().T - (square @ rho + rho @ square) / 2
        return change.ravel()

    state, found = np.kron(*states), []
    rho = np.outer(state, state.conj())
    for start, end in itertools.pairwise(sorted([0, PULSE_TIME, *TIMES])):
        rho = solve_ivp(slope, (start, end), rho.ravel(), "DOP853", **TIGHT).y[:, -1]
        rho = rho.reshape(size**2, -1)
        if end == PULSE_TIME:
            turn = expm(-0.5j * PULSE_ANGLE * np.einsum("m,imab->ab", PULSE_AXIS, s))
            rho = turn @ rho @ turn.conj().T
        else:
            found.append(rho)
    pair = np.einsum("mab,nbc,tca->tmn", *s, found, optimize=True)
    return np.einsum("imab,tba->tim", s, found).real, pair.real


@pytest.mark.parametrize(
    ("spin", "path"), [*((0.5, p) for p in SECOND_ORDER if p != "spins"), (1, "spins")]
)
def test_two_spins_with_any_coupling_are_exact_at_order_two(spin, path):
    rng = np.random.default_rng(2)
    (model, settings), j = experiment(2, spin), rng.normal(size=(3, 3))
    channels = [
        Channel(m, n, Dense(np.array([[0, j[m, n]], [j[n, m], 0]]))) for m, n in np.ndindex(3, 3)
    ]
    equations = replace(Equations.of(model), channels=tuple(channels))
    states = rng.normal(size=(2, round(2 * spin + 1), 2)) @ [1, 1j]
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    point = np.einsum("ia,gab,ib->ig", states.conj(), basis(spin), states).real.copy()
    evolver = make_evolver(equations, TIMES, np.arange(3), model=model, **PATHS[path], **TIGHT)
    found = evolver.evolve(point[None], np.ones(1))
    sites, pair = solve_two_spins(settings, j, states)
    np.testing.assert_allclose(found.site_sums, sites, rtol=0, atol=1e-8)
    np.testing.assert_allclose(found.pair_sums[:, 0, 1], pair, rtol=0, atol=1e-8)


@pytest.mark.parametrize("path", [path for path in FIRST_ORDER if "spins" not in path])
def test_order_one_follows_drives_pulses_and_decoherence(path):
    model, settings = experiment(5)
    equations = replace(Equations.of(model), channels=random_equations(5).channels)
    couplings, rates = equations.dense_couplings(), settings["decoherence"]

    def slope(t, flat):
        a = flat.reshape(5, 3)
        field = settings["field"]["h"] + np.sin(5 * t) * np.array([1, 0, 1])
        field += (0.5 + np.sin(2 * t)) * np.einsum("bdik,kd->ib", couplings, a)
        change = -2 * np.cross(field, a)
        change[:, :2] -= (rates["gamma_el"][:, None] + 0.4) / 2 * a[:, :2]
        change[:, 2] -= 0.4 * a[:, 2] + 0.2
        return change.ravel()

    point = np.random.default_rng(3).uniform(-1, 1, (5, 3))
    a = solve_ivp(slope, (0, PULSE_TIME), point.ravel(), "DOP853", **TIGHT).y[:, -1]
    a = Rotation.from_rotvec(PULSE_ANGLE * PULSE_AXIS).apply(a.reshape(5, 3))
    a = solve_ivp(slope, (PULSE_TIME, 0.6), a.ravel(), "DOP853", t_eval=TIMES[1:], **TIGHT).y
    evolver = make_evolver(equations, TIMES[1:], model=model, **PATHS[path], **TIGHT)
    found = evolver.evolve(point[None], np.ones(1)).site_sums
    np.testing.assert_allclose(found, a.T.reshape(2, 5, 3), rtol=0, atol=1e-8)


@pytest.mark.parametrize("path", ["batch packed", "lanes", "tiles packed"])
def test_turning_a_whole_model_turns_its_answer(path):
    plain = random_equations(11, ["xx", "yy", "zz"])
    turn = Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
    j = np.einsum("mb,nd,bdik->mnik", turn, turn, plain.dense_couplings())
    operators = {name: Dense(j[*map("xyz".index, name)]) for name in EVERY_COUPLING}
    turned = Equations(channels_of(**operators), plain.fields @ turn.T)
    points = np.random.default_rng(1).uniform(-1, 1, (1, 11, 3))
    before, after = (
        make_evolver(equations, [0.5], np.array([0]), **PATHS[path], **TIGHT).evolve(a, np.ones(1))
        for equations, a in [(plain, points), (turned, points @ turn.T)]
    )
    np.testing.assert_allclose(after.site_sums, before.site_sums @ turn.T, atol=1e-9)
    np.testing.assert_allclose(after.pair_sums, turn @ before.pair_sums @ turn.T, atol=1e-9)


def test_order_three_refuses_off_diagonal_channels():
    with pytest.raises(InputError, match="off-diagonal"):
        make_evolver(random_equations(3, ["xy"]), [1.0], order=3)


def test_channels_must_make_a_hamiltonian():
    equations = random_equations(3, ["xy"])
    with pytest.raises(ValueError, match="mirror image"):
        replace(equations, channels=equations.channels[:1])
    with pytest.raises(ValueError, match="same row and column"):
        replace(equations, channels=2 * equations.channels)
    with pytest.raises(ValueError, match="4 sites"):
        replace(equations, fields=np.zeros((1, 4, 3)))
