"""Finely sampled waveforms: their fit, and the solvers on it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support import TIGHT, hamiltonian, pauli_operators, product_operator

import bbgky_mpi
from bbgky_mpi.models.protocol import Drive, Schedule
from bbgky_mpi.models.sampled_waveforms import fitted

TIMES = np.arange(2001) / 1000


def values_of(waveform, times):
    return np.array(
        [waveform.value(*at) for at in zip(waveform.index_at(times), times, strict=True)]
    )


def bump(t):
    return 9 * np.exp(-8 * (t - 0.9) ** 2)


@pytest.mark.parametrize("digits", [16, 3])
def test_a_smooth_curve_takes_few_pieces_and_holds_between_the_samples(digits):
    waveform = fitted(TIMES, bump(TIMES).round(digits))
    between = np.linspace(0, 2, 777)
    assert len(waveform.starts) < 10
    assert_allclose(values_of(waveform, between), bump(between), atol=3e-3)


def test_jumps_lie_midway_and_a_pause_is_exactly_zero():
    values = np.select([TIMES < 0.3, TIMES < 0.8, TIMES < 1.5], [2.0, 0.0, 1 + TIMES], -1.0)
    waveform = fitted(TIMES, values)
    assert_allclose(waveform.starts, [0, 0.2995, 0.7995, 1.4995])
    assert waveform.bends is None
    assert not waveform.pieces[1].any()


def test_one_odd_sample_keeps_its_area():
    values = np.sin(TIMES) + 0.5 * (np.arange(len(TIMES)) == 1234)
    fine = np.linspace(1.2, 1.3, 1001)[:-1] + 5e-5
    extra = values_of(fitted(TIMES, values), fine) - np.sin(fine)
    assert extra.sum() * 1e-4 == pytest.approx(0.5e-3, rel=1e-2)


def test_rough_samples_are_held():
    values = np.random.default_rng(0).normal(size=50)
    waveform = fitted(TIMES[:50], values)
    assert_allclose(values_of(waveform, TIMES[:50] + 4e-4), values)


def test_no_polynomial_reaches_across_a_gap():
    times = np.append(TIMES[:101], [5.0, 5.001])
    waveform = fitted(times, np.append(TIMES[:101], [0.1, 0.1]))
    assert_allclose(values_of(waveform, np.linspace(0.1, 6, 50)), 0.1)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_few_samples_are_constant_outside(count):
    times, values = np.arange(1.0, 1 + count), np.arange(4.0, 4 + count)
    found = values_of(fitted(times, values), np.array([0, *times, 9]))
    assert_allclose(found, [values[0], *values, values[-1]])


def test_the_peaks_bound_a_fit():
    waveform = fitted(TIMES, bump(TIMES) * np.cos(9 * TIMES))
    schedule = Schedule.of((Drive(waveform),), (), TIMES[-1:])
    peaks = schedule.peaks()[waveform.index_at(TIMES[:-1]), 0]
    assert (np.abs(values_of(waveform, TIMES[:-1])) <= peaks + 1e-12).all()


def settings(**method):
    table = {"times": TIMES, "interpolation": "smooth"}
    return {
        "lattice": {"shape": [2]},
        "couplings": {"alpha": 1, "j": [0.5, -1, 4]},
        "field": {"h": [0.3, 0, 1]},
        "method": method,
        "time": {"stop": 2, "points": 4},
        "drive": [
            table | {"h": [[1, 0.5, 0], [0, 0, -1]], "values": bump(TIMES)},
            {"h": [0, 1, 1], "from": -3, "to": 2, "start": 0.3, "stop": 1.7},
        ],
    }


def test_exact_follows_the_curve_that_was_sampled(tmp_path):
    bbgky_mpi.run(settings(kind="exact"), tmp_path / "result.h5")
    result = bbgky_mpi.run(tmp_path / "result.h5")
    model, s = result.model, np.array(pauli_operators(2))
    parts = [-np.tensordot(drive.field, s) for drive in model.drives]
    static = hamiltonian(model)

    def slope(t, rho):
        h = static + bump(t) * parts[0] + np.interp(t, [0.3, 1.7], [-3, 2]) * parts[1]
        return (-1j * (h @ rho.reshape(4, 4) - rho.reshape(4, 4) @ h)).ravel()

    start = product_operator(model.bloch).astype(complex).ravel()
    states = solve_ivp(slope, (0, 2), start, "DOP853", result.time, rtol=1e-9, atol=1e-9).y
    expected = np.einsum("imab,bat->tim", s, states.reshape(4, 4, -1)).real
    assert_allclose(result.site_spin, expected, atol=3e-5)


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize(
    ("integrator", "tolerance"), [(TIGHT, 1e-8), ({"integrator": "rk4"}, 1e-3)]
)
def test_the_time_loop_follows_the_same_fit(scaled, integrator, tolerance):
    """Order 2 is exact for two spins. Where the couplings change, `exact` takes Runge-Kutta."""
    drive = {"couplings": True, "times": TIMES, "values": np.cos(TIMES), "interpolation": "smooth"}
    overrides = {f"drive.3.{key}": value for key, value in drive.items() if scaled}
    exact = bbgky_mpi.run(settings(kind="exact"), overrides=overrides)
    result = bbgky_mpi.run(settings(sampling="none", **integrator), overrides=overrides)
    assert_allclose(result.site_spin, exact.site_spin, atol=tolerance)
