"""A planar ion crystal in a Penning trap, and the Ising couplings that a drive gives its spins.

docs/penning.md has the equations and their derivation.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import constants

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config.trap import Trap, check_positive
from bbgky_mpi.errors import InputError, log
from bbgky_mpi.limits import MAX_IONS
from bbgky_mpi.models import coulomb

#: The force on each ion when none is given, in newtons.
NOMINAL_FORCE = 2e-23
#: A drive closer than this to a mode, as a share of the axial frequency, is on that mode.
RESONANCE = 1e-6
#: The largest detuning, in axial frequencies. The exponent has long reached 3 there.
MAX_DETUNING = 1000
#: From this many ions on, the equilibrium takes long enough for a notice.
MANY_IONS = 500


@dataclass(frozen=True, eq=False)
class Crystal:
    """Ions at rest in the rotating frame, and their motion along the axis.

    Attributes:
        trap: the trap that holds them.
        positions_um: x and y of each ion, shape (N, 2).
        mode_hz: the axial frequencies, ascending. The last is that of the centre of mass.
        modes: the orthonormal mode vectors, shape (N, N); `modes[i, m]` is ion i in mode m.
    """

    trap: Trap
    positions_um: Floats
    mode_hz: Floats
    modes: Floats


@dataclass(frozen=True, eq=False)
class OpticalDrive:
    """The couplings that a force F0 cos(mu t) s^z on each ion gives.

    Attributes:
        detuning_hz: the beat frequency minus the axial frequency.
        exponent: alpha of the fit |J| ~ 1 / r^alpha over all pairs; NaN if they are equally far.
        matrix: J_ij in rad/s for H = +sum_{i<j} J_ij s_i^z s_j^z, with a zero diagonal.
    """

    detuning_hz: float
    exponent: float
    matrix: Floats


#: The name under which scripts may import it.
Drive = OpticalDrive


def solve_crystal(trap: Trap, ions: int) -> Crystal:
    """The equilibrium and axial modes of `ions` ions. A plane that cannot exist is refused."""
    if not 2 <= ions <= MAX_IONS:
        raise InputError(f"a crystal has 2 to {MAX_IONS} ions, not {ions}; change shape")
    _check_confined(trap)
    if ions >= MANY_IONS:
        log.warning(f"finding the equilibrium of {ions} ions; this can take minutes")
    positions = coulomb.equilibrium(ions, trap.wall / trap.beta) / math.cbrt(trap.beta)
    softening = coulomb.laplacian(coulomb.inverse_distances(positions) ** 3 / 2)
    squares, modes = np.linalg.eigh(np.eye(ions) - softening)
    if squares[0] <= 0:
        raise _buckled(trap, ions, squares[0])
    return Crystal(trap, positions * trap.length_um, trap.axial_hz * np.sqrt(squares), modes)


def _check_confined(trap: Trap) -> None:
    if trap.beta > abs(trap.wall):
        return
    if (lowest := trap.rotation_for(abs(trap.wall))) is None:
        remedy = (
            f"No rotation does at a cyclotron frequency of {trap.cyclotron_hz:.6g} Hz; "
            "lower axial_hz or wall, or raise magnetic_field_tesla"
        )
    else:
        remedy = f"Set rotation_hz between {lowest:.6g} and {trap.cyclotron_hz - lowest:.6g}"
    raise InputError(
        f"the trap does not confine the ions radially: at rotation_hz = {trap.rotation_hz:g}, "
        f"beta = {trap.beta:.4g} does not exceed |wall| = {abs(trap.wall):g}. {remedy}"
    )


def _buckled(trap: Trap, ions: int, lowest_square: float) -> InputError:
    # At a fixed shape of the crystal, the softening 1 - (w_m / w_z)^2 is proportional to beta.
    critical = trap.beta / (1 - lowest_square)
    least, most = trap.rotation_for(abs(trap.wall)), trap.rotation_for(critical)
    remedy = "Lower rotation_hz and wall"
    if least and most and least < most:
        remedy = f"Set rotation_hz above {least:.6g} and below about {most:.5g}"
    return InputError(
        f"the plane of {ions} ions buckles at rotation_hz = {trap.rotation_hz:g}: its lowest axial "
        f"mode has (f / axial_hz)^2 = {lowest_square:.3g}. {remedy}, or use fewer ions"
    )


def drive_crystal(
    crystal: Crystal,
    *,
    detuning_hz: float | None = None,
    exponent: float | None = None,
    force_newton: float | None = None,
) -> OpticalDrive:
    """J_ij = F0^2 / (2 hbar M) sum_m b_im b_jm / (mu^2 - w_m^2).

    Args:
        crystal: from `solve_crystal`.
        detuning_hz: the beat frequency mu / 2 pi minus the axial frequency.
        exponent: instead of the detuning: find the one, above all modes, that gives this exponent.
        force_newton: F0, the amplitude of the force on one ion: +F0 cos(mu t) if its spin is up,
            -F0 cos(mu t) if down. By default NOMINAL_FORCE.
    """
    force = NOMINAL_FORCE if force_newton is None else force_newton
    check_positive("force_newton", force)
    if exponent is not None and detuning_hz is None:
        detuning_hz = _detuning_for(crystal, exponent)
    elif exponent is not None or detuning_hz is None:
        raise InputError("give either detuning_hz or exponent")
    _check_detuning(crystal, detuning_hz)
    if force_newton is not None:
        _warn_of_motion(crystal, detuning_hz, force)
    response = _response(crystal, detuning_hz)
    scale = force**2 / (2 * constants.hbar * crystal.trap.mass_kg)
    return OpticalDrive(
        detuning_hz,
        _fit_exponent(crystal, response),
        scipy.spatial.distance.squareform(scale * response),
    )


def _response(crystal: Crystal, detuning_hz: float) -> Floats:
    """sum_m b_im b_jm / (mu^2 - w_m^2) for the pairs i < j, in s^2."""
    axial, modes = crystal.trap.axial_hz, crystal.mode_hz
    beat = axial + detuning_hz
    # Completeness lets a constant be taken from every term. This one leaves no cancellation
    # at large detuning, where the terms are almost equal.
    weights = (axial**2 + modes**2) / ((beat**2 - modes**2) * (beat**2 + axial**2))
    matrix = (crystal.modes * weights) @ crystal.modes.T
    return scipy.spatial.distance.squareform(matrix, checks=False) / (2 * math.pi) ** 2


def _fit_exponent(crystal: Crystal, pairs: Floats) -> float:
    coupled = pairs != 0
    log_distances = np.log(scipy.spatial.distance.pdist(crystal.positions_um)[coupled])
    if not coupled.any() or np.ptp(log_distances) < 1e-9:
        return math.nan
    log_distances -= log_distances.mean()
    return float(-log_distances @ np.log(np.abs(pairs[coupled])) / (log_distances @ log_distances))


def _detuning_for(crystal: Crystal, exponent: float) -> float:
    def fitted(log_detuning: float) -> float:
        return _fit_exponent(crystal, _response(crystal, math.exp(log_detuning)))

    ends = np.log(crystal.trap.axial_hz * np.array([2 * RESONANCE, MAX_DETUNING / 2]))
    least, most = map(fitted, ends)
    if math.isnan(least):
        raise InputError(
            f"all pairs of these {len(crystal.modes)} ions are equally far apart, so the couplings "
            "have no exponent; give detuning_hz instead"
        )
    if not least <= exponent <= most:
        raise InputError(
            f"no detuning gives the exponent {exponent:g}: this crystal reaches {least:.2g} to "
            f'{most:.7g}. Choose one between them, or couplings.kind = "power_law"'
        )
    return math.exp(scipy.optimize.brentq(lambda x: fitted(x) - exponent, *ends, xtol=1e-14))


def _check_detuning(crystal: Crystal, detuning_hz: float) -> None:
    axial = crystal.trap.axial_hz
    if not -axial < detuning_hz <= MAX_DETUNING * axial:
        raise InputError(
            f"a detuning of {detuning_hz:g} Hz is out of range; give the beat frequency minus "
            f"axial_hz, above {-axial:g} and at most {MAX_DETUNING * axial:g}"
        )
    gaps = np.abs(axial + detuning_hz - crystal.mode_hz)
    if gaps.min() < RESONANCE * axial:
        mode = int(gaps.argmin())
        raise InputError(
            f"a detuning of {detuning_hz:g} Hz is on axial mode {mode + 1} of {len(gaps)}, at "
            f"{crystal.mode_hz[mode]:.1f} Hz, where the couplings diverge. The modes span "
            f"{crystal.mode_hz[0]:.1f} to {axial:.1f} Hz; move the detuning off them, "
            f"for example to {axial / 100:g}"
        )


def _warn_of_motion(crystal: Crystal, detuning_hz: float, force: float) -> None:
    """The Ising model leaves out the motion, which each spin displaces by up to `amplitudes`."""
    modes = 2 * math.pi * crystal.mode_hz
    beat = 2 * math.pi * (crystal.trap.axial_hz + detuning_hz)
    extents = np.sqrt(constants.hbar / (2 * crystal.trap.mass_kg * modes))
    amplitudes = force * extents / (constants.hbar * np.abs(beat - modes))
    if (largest := amplitudes.max()) > 1:
        log.warning(
            f"a force of {force:g} N at a detuning of {detuning_hz:g} Hz puts up to "
            f"{largest**2:.3g} phonons into a mode. The Ising model leaves out this entanglement "
            "of spins and motion; lower the force or detune further"
        )
