"""`exact` with collective decay, against QuTiP and the Green's tensor of free space."""

import numpy as np
import pytest

import bbgky_mpi
from bbgky_mpi.references.sectors import Sectors

POSITIONS = np.array([[0, 0, 0], [0.3, 0.1, 0], [0.1, 0.25, 0.2]])
RATES = np.array([[1.0, 0.6, -0.3], [0.6, 0.8, 0.1], [-0.3, 0.1, 1.2]])
LOCAL = {"gamma_el": [0.3, 0, 0.1], "gamma_ud": 0.2, "gamma_du": [0, 0.4, 0.1]}
AXIS = np.array([2, 1, 2]) / 3
ACROSS = np.array([1, 0, -1]) / np.sqrt(2)
LIGHT = {"wavelength": 0.9, "linewidth": 0.7, "polarisation": AXIS.tolist()}


def greens_couplings(dipole):
    """Omega_ij - i Gamma_ij / 2 = -(3 pi Gamma / k) d* . G(r_ij) . d"""
    k = 2 * np.pi / LIGHT["wavelength"]
    couplings = -0.5j * np.eye(3)
    for i, j in np.argwhere(np.eye(3) == 0):
        step = POSITIONS[i] - POSITIONS[j]
        r = np.linalg.norm(step)
        x, along = k * r, np.outer(step, step) / r**2
        tensor = (x**2 + 1j * x - 1) * np.eye(3) + (3 - 3j * x - x**2) * along
        green = np.exp(1j * x) / (4 * np.pi * k**2 * r**3) * tensor
        couplings[i, j] = -3 * np.pi / k * dipole.conj() @ green @ dipole
    return LIGHT["linewidth"] * couplings


CASES = {
    "one rate": ({"collective": 0.7}, np.full((3, 3), -0.35j)),
    "matrix": ({"collective": RATES}, -0.5j * RATES),
    "linear": (LIGHT, greens_couplings(AXIS)),
    "circular": (
        LIGHT | {"circular": True},
        greens_couplings((ACROSS + 1j * np.cross(AXIS, ACROSS)) / np.sqrt(2)),
    ),
}


@pytest.mark.parametrize("keeps_sectors", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_it_equals_qutip(case, keeps_sectors, monkeypatch):
    import qutip
    from references.oracle import OPTIONS, hamiltonian_from, initial_state, jump_operators

    keys, couplings = CASES[case]
    found = []
    monkeypatch.setattr(
        Sectors, "_pack", lambda *given, pack=Sectors._pack: found.append(1) or pack(*given)
    )
    result = bbgky_mpi.run(
        {
            "lattice": {"positions": POSITIONS},
            "couplings": {"alpha": 0, "j": [0.3, 0.3, -0.5]},
            "field": {"h": [[0 if keeps_sectors else 0.5, 0, h] for h in (0.2, -0.4, 0.9)]},
            "initial": {
                "bloch": [[0, 0, 1], [0, 0, 0.5], [0, 0, -1] if keeps_sectors else [0, 1, 0]]
            },
            "decoherence": keys | LOCAL,
            "method": {"kind": "exact"},
            "time": {"stop": 1.0, "points": 3},
            "output": {"pairs": True},
        }
    )
    assert bool(found) == keeps_sectors

    single = [qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
    s = [[qutip.expand_operator(p, [2] * 3, i) for p in single] for i in range(3)]
    lower = [(x - 1j * y) / 2 for x, y, _ in s]
    hops = {(i, j): lower[i].dag() * lower[j] for i in range(3) for j in range(3)}
    hamiltonian = hamiltonian_from(0, result.model, s)
    hamiltonian += sum(couplings[pair].real * hop for pair, hop in hops.items())
    rates, modes = np.linalg.eigh(-2 * couplings.imag)
    jumps = jump_operators(result.model, s) + [
        np.sqrt(abs(rate)) * sum(weight * op for weight, op in zip(mode, lower, strict=True))
        for rate, mode in zip(rates, modes.T, strict=True)
    ]
    start = initial_state(result.model, single, s)
    states = qutip.mesolve(hamiltonian, start, result.time, jumps, options=OPTIONS).states

    def expect(operator):
        return np.real(qutip.expect(operator, states))

    site_spin = [[expect(a) for a in site] for site in s]
    np.testing.assert_allclose(result.site_spin, np.moveaxis(site_spin, -1, 0), atol=1e-9)
    pair = [[[[expect(a * b) for b in right] for a in left] for right in s] for left in s]
    np.testing.assert_allclose(result.pair, np.moveaxis(pair, -1, 0), atol=1e-9)
    emission = sum(-2 * couplings[pair].imag * expect(hop) for pair, hop in hops.items())
    np.testing.assert_allclose(result.observables["emission_rate"].value, emission, atol=1e-9)


def test_rydberg_atoms_in_free_space_keep_the_field_of_their_interaction():
    """Order 2 is exact for two atoms."""
    settings = {
        "lattice": {"shape": [2], "spacing": 8},
        "rydberg": {"c6_mhz": 8**6, "rabi_mhz": 1},
        "decoherence": {"wavelength": 30, "linewidth": 0.1},
        "time": {"stop": 0.8, "points": 3},
    }
    exact, hierarchy = (
        bbgky_mpi.run(settings | {"method": keys})
        for keys in ({"kind": "exact"}, {"sampling": "none"})
    )
    np.testing.assert_allclose(exact.spin, hierarchy.spin, atol=1e-5)
