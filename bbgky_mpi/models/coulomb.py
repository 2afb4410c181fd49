"""The equilibrium of equal charges in a plane, in a harmonic well, without dimensions.

    V = sum_i [(1 + a) x_i^2 + (1 - a) y_i^2] + sum_{i<j} 1 / r_ij          a: the anisotropy

V has many local minima of almost equal energy. So that rounding does not choose among them, the
start has no symmetry, and the way down has no line searches, which amplify small differences.
"""

import numpy as np
import scipy

from bbgky_mpi.arrays import Floats
from bbgky_mpi.errors import InputError

#: Up to this many charges, a hexagon centred on a triangle is tried as a second start.
SMALL = 100
#: How far each site of the starting hexagon is displaced, in lattice spacings.
NUDGE = 0.01
#: Steps of damped motion, and the share of the velocity that survives each.
COOLING_STEPS = 300
MOMENTUM = 0.95
#: The longest Newton step, in the units of V, and the most steps.
REACH = 0.2
NEWTON_STEPS = 5000
#: A force for each charge, and a curvature, that count as none.
AT_REST = 1e-13
FLAT = 1e-10


def inverse_distances(points: Floats) -> Floats:
    """1 / r_ij, with a zero diagonal."""
    distances = scipy.spatial.distance.cdist(points, points)
    np.fill_diagonal(distances, np.inf)
    return np.reciprocal(distances, out=distances)


def laplacian(weights: Floats) -> Floats:
    """The stiffness matrix of springs with these constants between pairs."""
    return np.diag(weights.sum(axis=1)) - weights


def _well(anisotropy: float) -> Floats:
    return np.array([1.0 + anisotropy, 1.0 - anisotropy])


def energy(points: Floats, anisotropy: float) -> float:
    return float((_well(anisotropy) * points**2).sum() + inverse_distances(points).sum() / 2)


def gradient(points: Floats, anisotropy: float) -> Floats:
    weights = inverse_distances(points)
    weights *= weights * weights
    return (2 * _well(anisotropy) - weights.sum(axis=1)[:, None]) * points + weights @ points


def hessian(points: Floats, anisotropy: float) -> Floats:
    """Second derivatives of V, in the order of `points.ravel()`."""
    count = len(points)
    inverse = inverse_distances(points)
    cubes = inverse * inverse * inverse
    x, y = (np.subtract.outer(axis, axis) * inverse for axis in points.T)
    matrix = np.diag(np.tile(2 * _well(anisotropy), count))
    matrix[0::2, 0::2] += laplacian(cubes * (3 * x * x - 1))
    matrix[1::2, 1::2] += laplacian(cubes * (3 * y * y - 1))
    matrix[0::2, 1::2] = matrix[1::2, 0::2] = laplacian(cubes * 3 * x * y)
    return matrix


def equilibrium(count: int, anisotropy: float) -> Floats:
    """A local minimum of V, shape (count, 2), reached from a centred hexagon."""
    starts = [_hexagon(count, offset) for offset in ((0, 1) if count <= SMALL else (0,))]
    minima = [settle(_cool(start, anisotropy), anisotropy) for start in starts]
    energies = np.array([energy(points, anisotropy) for points in minima])
    # Mirror images tie to rounding, and the first of them is taken.
    return minima[np.argmax(energies <= energies.min() * (1 + 1e-12))]


def _hexagon(count: int, offset: int) -> Floats:
    """The first `count` sites of a triangular lattice, shell after shell, slightly displaced.

    The centre is a site if `offset` is 0, and a triangle if it is 1. An unfinished shell takes the
    sites nearest the centre. Coordinates are whole thirds of the spacing, so that ties are exact.
    """
    shells = int(np.sqrt(count / 3)) + 2
    m, n = 3 * np.mgrid[-shells : shells + 1, -shells : shells + 1].reshape(2, -1) + offset
    shell = np.abs([m, n, m + n]).max(axis=0)
    order = np.lexsort((m, n, m * m + m * n + n * n, shell))[:count]
    sites = np.column_stack((m + n / 2, n * np.sqrt(3) / 2))[order] / 3
    sites += NUDGE * _irregular(count)
    return sites


def _irregular(count: int) -> Floats:
    """A fixed pattern in [-1/2, 1/2) without symmetry, which no random generator decides."""
    return np.modf(np.outer(np.arange(1, count + 1) ** 2, np.sqrt([2, 3])))[0] - 0.5


def _cool(points: Floats, anisotropy: float) -> Floats:
    """Scale to the best size, then follow damped motion with a step that the stiffness bounds."""
    points = points - points.mean(axis=0)
    # The virial theorem: at rest, the Coulomb energy is twice that in the well.
    points *= np.cbrt(inverse_distances(points).sum() / (4 * (_well(anisotropy) * points**2).sum()))
    velocity = np.zeros_like(points)
    for step in range(COOLING_STEPS):
        if step % 10 == 0:
            stiffness = 4 + 4 * (inverse_distances(points) ** 3).sum(axis=1).max()
        velocity = MOMENTUM * velocity - gradient(points + velocity, anisotropy) / stiffness
        points = points + velocity
    return points


def settle(points: Floats, anisotropy: float) -> Floats:
    """The minimum near `points`, to rounding, by damped Newton steps that also leave saddles."""

    def residual(points: Floats) -> float:
        return float(np.linalg.norm(gradient(points, anisotropy)))

    for _ in range(NEWTON_STEPS):
        step, convex = _newton_step(points, anisotropy)
        moved = _move(points, step)
        if convex and residual(points) < AT_REST * len(points):
            return min(points, moved, key=residual)
        points = moved
    raise InputError(
        f"the {len(points)} ions did not come to rest in {NEWTON_STEPS} steps; "
        "change wall or the number of ions a little"
    )


def _newton_step(points: Floats, anisotropy: float) -> tuple[Floats, bool]:
    """A step downhill, and whether the Hessian is positive but for the damping."""
    slope = gradient(points, anisotropy).ravel()
    matrix = hessian(points, anisotropy)
    if anisotropy == 0:
        # Turning costs nothing in a round well. This holds the orientation.
        turn = _turn(points).ravel()
        matrix += np.outer(turn, turn) / (turn @ turn)
    diagonal = np.diag_indices_from(matrix)
    matrix[diagonal] += np.linalg.norm(slope) / REACH + FLAT
    try:
        step, convex = -scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix), slope), True
    except scipy.linalg.LinAlgError:
        (curvature,), vectors = scipy.linalg.eigh(matrix, subset_by_index=(0, 0))
        way_out = vectors[:, 0]
        # Downhill; where the slope is only rounding, to the side that the fixed pattern picks.
        lean = way_out @ (FLAT * _irregular(len(points)).ravel() - slope)
        matrix[diagonal] += FLAT - 2 * curvature
        step = np.copysign(REACH, lean) * way_out - scipy.linalg.cho_solve(
            scipy.linalg.cho_factor(matrix), slope
        )
        convex = False
    return step.reshape(-1, 2) * (REACH / max(REACH, float(np.linalg.norm(step)))), convex


def _turn(points: Floats) -> Floats:
    """The velocity of a rigid rotation."""
    return points[:, ::-1] * (-1, 1)


def _move(points: Floats, step: Floats) -> Floats:
    """points + step, with the rotation in it made rigid: it is often the softest mode by far."""
    turn = _turn(points)
    angle = np.vdot(turn, step) / np.vdot(turn, turn)
    deformed = points + step - angle * turn
    return np.cos(angle) * deformed + np.sin(angle) * _turn(deformed)
