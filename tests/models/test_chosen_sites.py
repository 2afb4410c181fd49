"""Pulses and drives on chosen sites, in every solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from support import TIGHT, hamiltonian, pauli_operators, product_operator

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi.config import load_config
from bbgky_mpi.ensemble.symmetry import find_symmetry
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.realisations import realise

PULSES = [
    {"time": 0.0, "axis": [1, 2, 0], "angle": 0.7, "sites": [1]},
    {"time": 0.2, "axis": "y", "angle": 0.4},
    {"time": 0.2, "axis": [0, 1, 1], "angle": 1.1, "sites": [0]},
    {"time": 0.2, "axis": "x", "angle": -0.8},
    {"time": 0.35, "axis": "z", "angle": 2.0, "sites": [1]},
]
ECHOES = [
    {"time": 0.0, "axis": [1, 2, 3], "angle": 0.7, "sites": [1, 3]},
    {"time": 0.1, "axis": [1, 1, 0], "angle": np.pi, "sites": [0, 3]},
    {"time": 0.2, "axis": "z", "angle": 0.5, "sites": [2]},
    {"time": 0.3, "axis": "y", "angle": np.pi},
    {"time": 0.3, "axis": "x", "angle": np.pi, "sites": [3, 4]},
]


def settings(sites, pulses, j=(0.4, -0.7, 1), h=(0.3, 0.2, -0.5), **method):
    return {
        "lattice": {"shape": [sites]},
        "couplings": {"alpha": 1, "j": j},
        "field": {"h": h},
        "initial": {"bloch": [0.6, 0, 0.8]},
        "method": method,
        "time": {"stop": 0.5, "points": 6},
        "output": {"pairs": True},
        "pulse": pulses,
    }


def assert_agree(result, reference, tolerance):
    for name in ("site_spin", "covariance", "pair"):
        assert_allclose(getattr(result, name), getattr(reference, name), atol=tolerance, rtol=0)


def test_exact_equals_dense_matrices():
    result = bbgky_mpi.run(settings(3, PULSES, kind="exact"))
    s, h = np.array(pauli_operators(3)), hamiltonian(result.model)
    rho, now = product_operator(result.model.bloch), 0.0
    for pulse in load_config(settings(3, PULSES)).pulse:
        axis = np.array(pulse.axis) / np.linalg.norm(pulse.axis)
        spin = np.tensordot(axis, s[list(pulse.sites or range(3))].sum(axis=0), 1)
        step = expm(-0.5j * pulse.angle * spin) @ expm(-1j * h * (pulse.time - now))
        rho, now = step @ rho @ step.conj().T, pulse.time
    step = expm(-1j * h * (0.5 - now))
    site_spin = np.einsum("imab,ba->im", s, step @ rho @ step.conj().T).real
    assert_allclose(result.site_spin[-1], site_spin, atol=1e-12)


def test_a_density_matrix_turns_as_a_state_does():
    pure = settings(3, PULSES, kind="exact")
    mixed = pure | {"decoherence": {"gamma_el": 1e-12}}
    assert_agree(bbgky_mpi.run(mixed), bbgky_mpi.run(pure), 1e-9)


@pytest.mark.parametrize(
    ("sites", "method"),
    [
        (2, {"order": 2, "layout": "lanes"}),
        (2, {"order": 2, "layout": "tiles"}),
        (3, {"order": 3}),
        (4, {"order": 2, "clusters": [[0, 2], [1, 3]]}),
        (4, {"order": 1, "cluster": 4}),
    ],
)
def test_each_engine_is_exact_where_it_drops_nothing(sites, method):
    drive = {"drive": [{"h": [1, 0, 2], "omega": 5, "sites": [1]}]}
    result = bbgky_mpi.run(settings(sites, PULSES, sampling="none", **method, **TIGHT) | drive)
    assert_agree(result, bbgky_mpi.run(settings(sites, PULSES, kind="exact") | drive), 1e-8)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("spin", [0.5, 1])
def test_free_spins_follow_their_own_pulses(order, spin):
    def run(**method):
        lattice = {"lattice": {"shape": [3], "spin": spin}}
        return bbgky_mpi.run(settings(3, PULSES, j=(0, 0, 0), **method) | lattice).site_spin

    assert_allclose(run(order=order, sampling="none", **TIGHT), run(kind="exact"), atol=1e-8)


@pytest.mark.parametrize("decoherence", [{}, {"gamma_el": 0.7}])
def test_analytic_follows_echoes_on_some_sites(decoherence):
    def run(kind):
        ising = settings(5, ECHOES, j=(0, 0, 1), h=(0, 0, 0.8), kind=kind)
        return bbgky_mpi.run(ising | {"decoherence": decoherence})

    assert_agree(run("analytic"), run("exact"), 1e-9)


def test_analytic_refuses_such_echoes_among_spins_that_flip():
    ising = settings(5, ECHOES, j=(0, 0, 1), h=(0, 0, 0), kind="analytic")
    with pytest.raises(InputError, match="reverses some sites alone"):
        bbgky_mpi.run(ising | {"decoherence": {"gamma_ud": 0.1}})


def test_a_drive_on_chosen_sites_has_no_field_on_the_others():
    drive = {"drive": [{"h": [1, 0, 2], "omega": 5, "sites": [3, 1]}]}
    (built,) = build_model(load_config(settings(4, []) | drive)).drives
    assert built.field.tolist() == [[0, 0, 0], [1, 0, 2], [0, 0, 0], [1, 0, 2]]


def test_the_chosen_sites_stay_themselves_among_vacancies():
    flip = [{"time": 0.2, "axis": "x", "angle": np.pi, "sites": [4]}]
    dilute = settings(6, flip, j=(0, 0, 1), h=(0, 0, 0), order=1, trajectories=8)
    dilute |= {"initial": {"bloch": "+z"}, "disorder": {"realisations": 8, "vacancies": 0.5}}
    result = bbgky_mpi.run(dilute)
    occupied = [4 in realise(result.model, index)[1] for index in range(8)]
    assert any(occupied) and not all(occupied)
    z = result.site_spin[:, :, 2]
    assert_allclose(z[-1], z[0] * [1, 1, 1, 1, -1, 1], atol=1e-12)


@pytest.mark.parametrize(("axis", "angle", "kept"), [("z", np.pi, 0), ("x", 1, 0), ("z", 1, None)])
def test_the_half_turn_survives_a_pulse_that_keeps_or_reverses_its_axis(axis, angle, kept):
    pulse = [{"time": 0.2, "axis": axis, "angle": angle, "sites": [0]}]
    symmetric = settings(3, pulse, h=(1, 0, 0), kind="exact") | {"initial": {"bloch": "+x"}}
    result = bbgky_mpi.run(symmetric)
    assert find_symmetry(result.model).axis == kept
    assert (np.abs(result.site_spin[:, :, 1:]).max() < 1e-12) == (kept == 0)


def test_the_sites_are_stored_and_compared(tmp_path):
    path = tmp_path / "result.h5"
    bbgky_mpi.run(settings(3, PULSES, kind="exact"), path)
    chosen = [pulse.chosen for pulse in bbgky_mpi.load(path).model.pulses]
    assert [c if c is None else c.tolist() for c in chosen[:2]] == [[False, True, False], None]
    with pytest.raises(InputError, match=r"pulse\.1\.sites"):
        other = {"pulse.1.sites": [2]}
        bbgky_mpi.run(settings(3, PULSES, kind="exact"), path, overrides=other, resume=True)


def test_a_site_beyond_the_last_is_refused():
    with pytest.raises(InputError, match=r"pulse\.1\.sites: there is no site 3.* 0 to 2"):
        build_model(load_config(settings(3, [PULSES[0] | {"sites": [0, 3]}])))
