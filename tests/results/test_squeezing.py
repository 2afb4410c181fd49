import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

from bbgky_mpi.models.directions import transverse_frame
from bbgky_mpi.results.squeezing import squeezing_db

DIRECTIONS = np.array([[1, 0, 0], [0, 0, 1], [0, 0, -1], [1e-9, 0, 1], [2 / 7, -3 / 7, 6 / 7]])


def test_frame_is_a_proper_rotation():
    axes = np.concatenate([DIRECTIONS[:, None], transverse_frame(DIRECTIONS)], axis=1)
    assert_allclose(axes @ axes.swapaxes(1, 2), [np.eye(3)] * len(axes), atol=1e-14)
    assert_allclose(np.linalg.det(axes), 1)
    assert_allclose(axes[0], np.eye(3))


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_coherent_state_is_zero_decibels(direction):
    covariance = 10 * (np.eye(3) - np.outer(direction, direction))
    assert squeezing_db(10 * direction, covariance, 10) == pytest.approx(0, abs=1e-12)


def test_least_variance_is_taken_across_the_mean_spin():
    rng = np.random.default_rng(0)
    spins, roots = rng.normal(size=(5, 3)), rng.normal(size=(5, 3, 3))
    covariances = roots @ roots.swapaxes(1, 2)
    found = squeezing_db(spins, covariances, 7)
    for spin, covariance, decibels in zip(spins, covariances, found, strict=True):
        plane = null_space(spin[None])
        least = np.linalg.eigvalsh(plane.T @ covariance @ plane)[0]
        assert 10 ** (decibels / 10) == pytest.approx(7 * least / (spin @ spin), rel=1e-10)


@pytest.mark.parametrize(
    ("spin", "variances"),
    [([0, 0, 0], [1, 1, 1]), ([1, 0, 0], [1, -1, 1]), ([np.nan] * 3, [np.nan] * 3)],
)
def test_undefined_squeezing_is_nan(spin, variances):
    assert np.isnan(squeezing_db(np.array(spin, float), np.diag(variances), 4))
