"""Decoherence, drives and pulses in sampled runs."""

import numpy as np
import pytest
import qutip
from support import TIGHT, assert_same_result, chain_settings, model_settings, random_model

import bbgky_mpi

RATES = {"gamma_el": [0.3, 0.5], "gamma_ud": [0.2, 0.1], "gamma_du": [0.05, 0.4]}
PULSE = {"time": 0.4, "axis": [1, 2, 2], "angle": 1.1}
SINE = {"kind": "sine", "h": [0.5, 0, 1], "amplitude": 1.5, "omega": 4, "phase": 0.3}
RAMP = {"kind": "ramp", "couplings": True, "from": 0.2, "to": 1.7, "start": 0.1, "stop": 0.9}
ENGINES = [{"layout": "lanes"}, {"layout": "tiles"}, {"order": 3}]


def master_equation(model, times):
    """QuTiP's site spins and <s_0^m s_1^n> under RATES, SINE, RAMP and PULSE."""
    pauli = [qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
    s = [[p & qutip.qeye(2) for p in pauli], [qutip.qeye(2) & p for p in pauli]]

    def along(vectors):
        return sum(v[m] * s[i][m] for i, v in enumerate(vectors) for m in range(3))

    coupling = sum(model.couplings[m][0, 1] * s[0][m] * s[1][m] for m in range(3))
    h = [
        -along(model.field),
        [-coupling, lambda t: np.interp(t, [0.1, 0.9], [0.2, 1.7])],
        [-along([SINE["h"]] * 2), lambda t: 1.5 * np.sin(4 * t + 0.3)],
    ]
    jumps = []
    for i, (x, y, z) in enumerate(s):
        el, ud, du = (np.sqrt(RATES[name][i]) for name in RATES)
        jumps += [el * z / 2, ud * (x - 1j * y) / 2, du * (x + 1j * y) / 2]
    first, second = (1 + sum(b * p for b, p in zip(v, pauli, strict=True)) for v in model.bloch)
    state, now, states = (first & second) / 4, 0.0, []
    turn = (-0.5j * 1.1 * along([np.array([1, 2, 2]) / 3] * 2)).expm()
    for time in times:
        if time > now:
            options = {"rtol": 1e-11, "atol": 1e-13, "nsteps": 10**6}
            state = qutip.mesolve(h, state, [now, time], jumps, options=options).states[-1]
        state, now = turn * state * turn.dag() if np.isclose(time, 0.4) else state, time
        states.append(state)
    return (
        np.array([[[qutip.expect(o, r) for o in site] for site in s] for r in states]).real,
        np.array([[[qutip.expect(a * b, r) for b in s[1]] for a in s[0]] for r in states]).real,
    )


@pytest.mark.parametrize("stepping", [TIGHT, {"integrator": "rk4", "step": 0.002}])
@pytest.mark.parametrize("engine", ENGINES)
def test_two_spins_follow_the_master_equation(engine, stepping):
    model = random_model(2)
    method = {"sampling": "1-1", "trajectories": "enumerate", **engine, **stepping}
    settings = model_settings(model, 1.2, 13, pairs=True, **method)
    result = bbgky_mpi.run(
        settings | {"decoherence": RATES, "drive": [SINE, RAMP], "pulse": [PULSE]}
    )
    sites, pair = master_equation(model, result.time)
    np.testing.assert_allclose(result.site_spin, sites, rtol=0, atol=1e-7)
    np.testing.assert_allclose(result.pair[:, 0, 1], pair, rtol=0, atol=1e-7)
    second = result.covariance + result.spin[:, :, None] * result.spin[:, None]
    np.testing.assert_allclose(second, 2 * np.eye(3) + pair + pair.swapaxes(1, 2), atol=1e-7)


def everything(sites, **method):
    rates = dict(zip(RATES, np.random.default_rng(0).uniform(0, 0.5, (3, sites)), strict=True))
    pulses = [PULSE | {"time": time} for time in (0, 0.23, 0.23, 0.5)]
    settings = model_settings(random_model(sites), 0.5, pairs=True, **method)
    return settings | {"decoherence": rates, "drive": [SINE, RAMP], "pulse": pulses}


@pytest.mark.parametrize("product", ["packed", "blas"])
def test_order_one_is_exact_for_free_spins_with_everything(product):
    settings = everything(3, order=1, trajectories="enumerate", product=product, **TIGHT)
    settings["couplings"] = {"matrix": np.zeros((3, 3))}
    result, exact = (bbgky_mpi.run(settings, overrides=o) for o in ({}, {"method.kind": "exact"}))
    np.testing.assert_allclose(result.pair, exact.pair, atol=1e-8)
    np.testing.assert_allclose(result.covariance, exact.covariance, atol=1e-8)


def test_order_one_feels_the_driven_couplings():
    """Doubling J by a drive is the model with twice the J."""
    model = random_model(6)
    settings = model_settings(model, order=1, trajectories=20, **TIGHT)
    driven = bbgky_mpi.run(settings | {"drive": [{"kind": "step", "couplings": True, "value": 2}]})
    settings["couplings"]["matrices"] = dict(zip("xyz", 2 * model.dense_couplings(), strict=True))
    assert_same_result(driven, bbgky_mpi.run(settings), 1e-7)


@pytest.mark.parametrize("product", ["packed", "blas"])
def test_tiles_and_lanes_agree_with_everything(product):
    method = {"trajectories": 3, "integrator": "rk4", "step": 0.02}
    lanes = bbgky_mpi.run(everything(19, layout="lanes", **method))
    assert_same_result(
        bbgky_mpi.run(everything(19, layout="tiles", product=product, **method)), lanes
    )


def test_ising_with_dephasing_is_exact_when_summed():
    model = random_model(5, "z")
    settings = model_settings(
        model, 1.5, pairs=True, sampling="1-1", trajectories="enumerate", **TIGHT
    )
    settings |= {"field": {"h": [0, 0, 0.4]}, "initial": {}, "decoherence": {"gamma_el": 0.7}}
    result, closed = (
        bbgky_mpi.run(settings, overrides=o) for o in ({}, {"method.kind": "analytic"})
    )
    np.testing.assert_allclose(result.pair, closed.pair, atol=1e-8)
    np.testing.assert_allclose(result.covariance, closed.covariance, atol=1e-8)


@pytest.mark.parametrize("stepping", [{}, {"integrator": "rk4", "step": 0.01}])
@pytest.mark.parametrize("engine", [*ENGINES, {"order": 1}])
def test_a_pulse_far_shorter_than_the_output_spacing_is_not_missed(engine, stepping):
    width = 1e-7
    kick = {"kind": "step", "h": [0, -0.5 / width, 0], "start": 0.1234, "stop": 0.1234 + width}
    settings = chain_settings(4, 0.3, trajectories=8, **engine, **stepping)
    coarse, fine = (
        bbgky_mpi.run(settings | {"drive": [kick]}, overrides={"time.points": n}) for n in (3, 61)
    )
    instant = bbgky_mpi.run(settings | {"pulse": [{"time": 0.1234, "axis": [0, 1, 0], "angle": 1}]})
    np.testing.assert_allclose(coarse.covariance, fine.covariance[::30], rtol=0, atol=1e-11)
    np.testing.assert_allclose(coarse.site_spin, instant.site_spin[::2], rtol=0, atol=3e-5)
    assert np.abs(coarse.site_spin - bbgky_mpi.run(settings).site_spin[::2]).max() > 0.3
