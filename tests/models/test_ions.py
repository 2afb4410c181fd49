import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import solve_ivp
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist, squareform

from bbgky_mpi.errors import InputError
from bbgky_mpi.models import coulomb
from bbgky_mpi.models.ions import Trap, drive_crystal, solve_crystal

COULOMB = constants.e**2 / (4 * np.pi * constants.epsilon_0)


@pytest.fixture(scope="module")
def nist():
    return solve_crystal(Trap(), 217)


@pytest.fixture(scope="module")
def seven():
    return solve_crystal(Trap(), 7)


def potential(points, anisotropy):
    x, y = points.T
    return (1 + anisotropy) * x @ x + (1 - anisotropy) * y @ y + (1 / pdist(points)).sum()


@pytest.mark.parametrize(("ions", "published"), [(3, 1.31037), (6, 2.80456), (12, 5.23895)])
def test_published_cluster_energies(ions, published):
    # Bedanov and Peeters, PRB 49, 2667, to their last digit, give or take two.
    assert potential(coulomb.equilibrium(ions, 0), 0) / ions == pytest.approx(published, abs=2e-5)


def test_derivatives_equal_finite_differences():
    points, direction = np.random.default_rng(0).normal(size=(2, 5, 2))
    steps = 1e-3 * np.arange(-3, 4)
    energies = [potential(points + step * direction, 0.2) for step in steps]
    taylor = np.polynomial.Polynomial.fit(steps, energies, 6)
    slope = np.vdot(coulomb.gradient(points, 0.2), direction)
    curvature = direction.ravel() @ coulomb.hessian(points, 0.2) @ direction.ravel()
    assert coulomb.energy(points, 0.2) == pytest.approx(energies[3], rel=1e-14)
    assert slope == pytest.approx(taylor.deriv(1)(0), rel=1e-6)
    assert curvature == pytest.approx(taylor.deriv(2)(0), rel=1e-5)


@pytest.mark.parametrize("anisotropy", [0, 1e-6, 0.035, -0.9])
@pytest.mark.parametrize("ions", [2, 4, 5, 13, 19, 20, 38])
def test_any_number_of_ions_comes_to_a_minimum(ions, anisotropy):
    points = coulomb.equilibrium(ions, anisotropy)
    assert np.abs(coulomb.gradient(points, anisotropy)).max() < 1e-13 * ions
    assert np.linalg.eigvalsh(coulomb.hessian(points, anisotropy))[0] > -1e-10


def test_a_saddle_is_left_to_the_same_side_whatever_the_rounding():
    # Two ions at rest along the stiff axis.
    saddle = np.array([[1, 0], [-1, 0]]) / np.cbrt(8 * 1.3)
    noise = np.random.default_rng(1).normal(size=(4, 2, 2)) * 1e-16
    ends = np.array([coulomb.settle(saddle + tiny, 0.3) for tiny in noise])
    np.testing.assert_allclose(np.abs(ends[0]), [[0, 1 / np.cbrt(8 * 0.7)]] * 2, atol=1e-13)
    assert np.ptp(ends, axis=0).max() < 1e-13


def test_forces_balance_in_si_units(nist):
    trap, r = nist.trap, nist.positions_um * 1e-6
    mass = trap.mass_u * constants.atomic_mass
    axial, rotation = 2 * np.pi * trap.axial_hz, 2 * np.pi * trap.rotation_hz
    lorentz = constants.e * rotation * trap.magnetic_field_tesla
    springs = lorentz - mass * (rotation**2 + axial**2 * (0.5 - trap.wall * np.array([1, -1])))
    distances = squareform(pdist(r)) + np.eye(217)
    repulsion = COULOMB * ((r[:, None] - r) / distances[..., None] ** 3).sum(axis=1)
    np.testing.assert_allclose(repulsion, springs * r, atol=1e-7 * np.abs(repulsion).max())


def test_the_crystal_is_a_strict_minimum_that_rounding_does_not_move(nist):
    trap = nist.trap
    points = nist.positions_um * np.cbrt(trap.beta) / trap.length_um
    assert np.linalg.eigvalsh(coulomb.hessian(points, trap.wall / trap.beta))[0] > 1e-5
    again = solve_crystal(replace(trap, wall=trap.wall * (1 + 1e-14)), 217)
    np.testing.assert_allclose(again.positions_um, nist.positions_um, rtol=0, atol=1e-8)


def test_spacing_and_centre_of_mass_mode(nist):
    nearest = KDTree(nist.positions_um).query(nist.positions_um, k=2)[0][:, 1]
    assert np.median(nearest) == pytest.approx(20.7, abs=0.05)
    assert (np.diff(nist.mode_hz) >= 0).all()
    assert nist.mode_hz[-1] == pytest.approx(795e3, rel=1e-14)
    np.testing.assert_allclose(np.abs(nist.modes[:, -1]), 217**-0.5, rtol=1e-10)


def test_tilt_modes_follow_from_the_trap_alone(nist):
    trap = nist.trap
    tilts = trap.axial_hz * np.sqrt(1 - trap.beta - trap.wall * np.array([1, -1]))
    np.testing.assert_allclose(nist.mode_hz[-3:-1], tilts, rtol=1e-12)


def test_the_plane_buckles_where_nist_finds():
    assert solve_crystal(Trap(rotation_hz=45.85e3), 217).mode_hz[0] > 0
    with pytest.raises(InputError, match=r"217 ions buckles .* below about 459[0-4]\d,"):
        solve_crystal(Trap(rotation_hz=45.95e3), 217)


@pytest.mark.parametrize(
    ("detuning", "exponent"), [(1e3, 0.12), (4e3, 0.39), (9e3, 0.70), (50e3, 1.75)]
)
def test_exponents(nist, detuning, exponent):
    drive = drive_crystal(nist, detuning_hz=detuning)
    slope, _ = np.polyfit(np.log(pdist(nist.positions_um)), np.log(squareform(drive.matrix)), 1)
    assert drive.exponent == pytest.approx(-slope, rel=1e-12)
    assert drive.exponent == pytest.approx(exponent, abs=0.005)


@pytest.mark.parametrize("exponent", [0.01, 0.7, 2.99])
def test_an_exponent_finds_its_detuning(nist, exponent):
    detuning = drive_crystal(nist, exponent=exponent).detuning_hz
    assert drive_crystal(nist, detuning_hz=detuning).exponent == pytest.approx(exponent, rel=1e-8)


def test_far_detuned_couplings_are_dipolar(seven):
    beat, mass = 2 * np.pi * (795e3 + 5e8), 9.012182 * constants.atomic_mass
    dipolar = COULOMB / (1e-6 * pdist(seven.positions_um)) ** 3 / (mass * beat**2) ** 2
    drive = drive_crystal(seven, detuning_hz=5e8, force_newton=1e-20)
    np.testing.assert_allclose(
        squareform(drive.matrix), 1e-40 / (2 * constants.hbar) * dipolar, rtol=1e-5
    )


@pytest.mark.parametrize("detuning", [0.1 * 795e3, -0.15 * 795e3])
@pytest.mark.long
def test_two_ions_against_spin_boson_evolution(detuning):
    """The Schroedinger equation of both ions' own motion, with no modes and no rotating wave."""
    crystal, force, levels = solve_crystal(Trap(), 2), 3e-22, 5
    mass, axial = 9.012182 * constants.atomic_mass, 2 * np.pi * 795e3
    a = np.diag(np.sqrt(np.arange(1, levels)), 1)
    extent = np.sqrt(constants.hbar / (2 * mass * axial))
    one, number = np.eye(levels), a.T @ a
    z1, z2 = np.kron(extent * (a + a.T), one), np.kron(one, extent * (a + a.T))
    spring = COULOMB / (1e-6 * pdist(crystal.positions_um)[0]) ** 3
    unit = constants.hbar * axial
    motion = np.kron(number, one) + np.kron(one, number) - spring / 2 * (z1 - z2) @ (z1 - z2) / unit
    energies, states = np.linalg.eigh(motion)
    motion -= energies[0] * np.eye(levels**2)
    beat, duration = 1 + detuning / 795e3, 1500.0

    def phase(pull):
        def derivative(t, psi):
            envelope = np.sin(np.pi * t / duration) ** 2
            return -1j * (motion @ psi + envelope * np.cos(beat * t) * (pull @ psi))

        end = solve_ivp(
            derivative, (0, duration), states[:, 0] + 0j, "DOP853", rtol=1e-7, atol=1e-9
        )
        return -np.angle(states[:, 0] @ end.y[:, -1])

    # Parallel spins have the energy +J and opposite ones -J. The envelope's mean square is 3/8.
    difference = phase(-force * (z1 + z2) / unit) - phase(-force * (z1 - z2) / unit)
    measured = difference / (2 * 3 / 8 * duration / axial)
    drive = drive_crystal(crystal, detuning_hz=detuning, force_newton=force)
    assert drive.matrix[0, 1] == pytest.approx(measured, rel=0.005)
    assert np.isnan(drive.exponent)


def test_the_remedy_for_an_unconfined_trap_is_right():
    with pytest.raises(InputError, match="does not confine") as refusal:
        solve_crystal(Trap(rotation_hz=30e3), 7)
    lowest, highest = map(float, re.findall(r"between (\S+) and (\S+)", str(refusal.value))[0])
    for inside, outside in ((lowest + 1, lowest - 1), (highest - 10, highest + 10)):
        solve_crystal(Trap(rotation_hz=inside), 2)
        with pytest.raises(InputError, match="does not confine"):
            solve_crystal(Trap(rotation_hz=outside), 2)


@pytest.mark.parametrize(
    ("settings", "ions", "expected"),
    [
        ({"magnetic_field_tesla": 0.1}, 7, "does not confine.*raise magnetic_field_tesla"),
        ({"wall": -0.1}, 7, "does not confine"),
        ({"mass_u": 0}, 7, "mass_u is 0"),
        ({"axial_hz": 1e100}, 7, "axial_hz is 1e"),
        ({"wall": np.nan}, 7, "wall is nan"),
        ({}, 1, "2 to 2000 ions"),
        ({}, 10**6, "2 to 2000 ions"),
    ],
)
def test_bad_traps(settings, ions, expected):
    with pytest.raises(InputError, match=expected):
        solve_crystal(Trap(**settings), ions)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, "either detuning_hz or exponent"),
        ({"detuning_hz": 9e3, "exponent": 1}, "either detuning_hz or exponent"),
        ({"detuning_hz": 0}, "on axial mode 7 of 7, at 795000.0 Hz"),
        ({"detuning_hz": -1e6}, "out of range"),
        ({"exponent": 3}, r"no detuning gives the exponent 3: .* to 2\.9999"),
        ({"exponent": 0}, "no detuning gives"),
        ({"detuning_hz": 9e3, "force_newton": -1}, "force_newton is -1"),
    ],
)
def test_bad_drives(seven, settings, expected):
    with pytest.raises(InputError, match=expected):
        drive_crystal(seven, **settings)


def test_a_drive_on_an_inner_mode_and_an_exponent_for_two_ions_are_refused(seven):
    with pytest.raises(InputError, match="on axial mode 1 of 7"):
        drive_crystal(seven, detuning_hz=seven.mode_hz[0] - 795e3)
    with pytest.raises(InputError, match="give detuning_hz instead"):
        drive_crystal(solve_crystal(Trap(), 2), exponent=1)


def test_a_strong_drive_gets_a_notice(seven, caplog):
    drive_crystal(seven, detuning_hz=9e3, force_newton=2e-23)
    assert not caplog.text
    drive_crystal(seven, detuning_hz=100, force_newton=2e-23)
    assert "phonons" in caplog.text
