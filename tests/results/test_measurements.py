import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from results.samples import sampled_result, solved_result
from support import chain_settings, changed, make_model

import bbgky_mpi
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.lattices import Grid
from bbgky_mpi.models.protocol import Pulse
from bbgky_mpi.models.terms.layout import Layout
from bbgky_mpi.results.result import Result

TIMES = np.array([0, 0.02, 0.1, 0.25])


def twisting(sites, bloch=(1, 0, 0), **changes):
    ones = np.ones((sites, 1))
    return make_model((None, None, 1 - np.eye(sites)), ones * [0, 0, 0], ones * bloch, **changes)


@pytest.mark.parametrize(("sites", "spin"), [(8, 0.5), (1, 4.0)])
def test_one_axis_twisting(sites, spin):
    """Kitagawa and Ueda's closed forms. One spin of 4 with D = 2 is eight spins of 1/2."""
    result = solved_result(twisting(sites, spin=spin, anisotropy=np.full(sites, 2.0)), TIMES)
    a, b = 1 - np.cos(4 * TIMES) ** 6, 4 * np.sin(2 * TIMES) * np.cos(2 * TIMES) ** 6
    psi = np.linspace(0, np.pi, 7)[:, None]
    variance = 1 + 7 / 4 * (a * (1 - np.cos(2 * psi)) - b * np.sin(2 * psi))
    assert_allclose(result.contrast().value, np.cos(2 * TIMES) ** 7)
    assert_allclose(result.tomography(psi[:, 0]).value, variance.T)
    assert_allclose(result.optimal_angle().value, [np.nan, *np.arctan2(b, a)[1:] / 2])
    assert_array_equal(result.contrast().error, 0)
    assert_array_equal(result.optimal_angle().error, [np.nan, 0, 0, 0])


def test_the_angle_is_that_of_a_pulse_about_the_mean_spin():
    model = twisting(5, bloch=(0, -1, 0))
    turned = solved_result(changed(model, pulses=(Pulse(0.25, (0, -1, 0), 0.4),)), TIMES)
    found = solved_result(model, TIMES).tomography(0.4).value
    assert found[-1] == pytest.approx(turned.covariance[-1, 2, 2] / 5)


def test_the_optimal_angle_gives_the_squeezing():
    result = solved_result(twisting(6, bloch=(0.48, 0.64, 0.6)), TIMES[1:])
    least = np.diag(result.tomography(result.optimal_angle().value).value)
    assert_allclose(10 * np.log10(least / result.contrast().value ** 2), result.squeezing_db)


def test_errors_match_the_scatter_over_seeds():
    seeds, method = 50, {"order": 1, "trajectories": 1000, "integrator": "rk4", "step": 0.02}
    settings = chain_settings(6, 0.2, 2, **method) | {"initial": {"bloch": [0.8, 0.6, 0]}}
    results = [bbgky_mpi.run(settings, overrides={"method.seed": seed}) for seed in range(seeds)]
    for measure in (Result.contrast, Result.optimal_angle, lambda r: r.tomography(-0.6)):
        values, errors = np.array([measure(result) for result in results])[:, :, 1].T
        assert_allclose(values.std(ddof=1) / errors.mean(), 1, atol=3 / np.sqrt(2 * seeds))
    stated = np.sqrt(np.diagonal(results[0].error_covariance[1]))
    assert_allclose(stated[[0, 8]], [results[0].spin_err[1, 0], results[0].covariance_err[1, 1, 2]])


def noisy(spin, covariance):
    errors = np.array([0.01, 0.02, 0.03, 0.15, 0.25, 0.35, 0.05, 0.05, 0.05])
    return sampled_result(
        spin=np.tile(np.array(spin, float), (6, 1)),
        spin_err=np.tile(errors[:3], (6, 1)),
        covariance=np.tile(np.array(covariance, float), (6, 1, 1)),
        error_covariance=np.tile(np.diag(errors**2), (6, 1, 1)),
    )


def test_noise_gives_no_direction():
    assert np.isnan(noisy([3, 0, 0], np.diag([1, 4, 4.1])).optimal_angle().value).all()
    assert np.isnan(noisy([0.02, 0, 0], np.eye(3)).tomography(0).value).all()
    near_the_pole = noisy([0.01, 0.01, 3], np.diag([8, 2, 0]))
    assert_allclose(near_the_pole.tomography([0, np.pi / 2]).value[0], [0.5, 2], rtol=1e-3)


def test_structure_factor_of_a_neel_state():
    grid = Grid("square", (4, 2))
    bloch = np.outer((-1.0) ** grid.indices().sum(axis=1), [0, 0, 1])
    result = solved_result(make_model((None,) * 3, 0 * bloch, bloch, grid.positions()), TIMES[:1])
    q = np.pi * np.array([[[1, 1, 0], [0, 0, 0]], [[1, 0, 0], [0.75, 1, 0]]])
    assert_allclose(result.structure_factor(q), [[[8, 0], [0, 2 + 2**0.5]]], atol=1e-12)
    assert_allclose(result.structure_factor(q, "xx"), 1)
    assert_allclose(result.correlations()[1], 0, atol=1e-12)


@pytest.mark.parametrize(
    ("periodic", "expected"), [(False, [-2 / 5, 0, 0, 0, -1]), (True, [-1 / 2, 0, 0])]
)
def test_singlets_against_distance(periodic, expected):
    cumulants, zero = np.zeros((6, 6, 3, 3)), np.zeros((6, 3))
    for i, j in [(1, 2), (3, 4), (5, 0)]:
        cumulants[i, j] = cumulants[j, i] = -np.eye(3)
    grid = Grid("chain", (6,), periodic)
    model = make_model((None,) * 3, zero, zero, grid.positions(), (6,), cumulants=cumulants)
    run_file = f'[lattice]\nkind = "chain"\nperiodic = {str(periodic).lower()}'
    result = solved_result(model.with_term(Layout(grid)), TIMES[:1], run_file=run_file)
    distances, values = result.correlations("yy")
    assert_allclose(distances, np.arange(len(expected)) + 1)
    assert_allclose(values, [expected], atol=1e-12)


def test_irregular_sites_are_binned():
    positions = np.outer([0, 1, 2.1, 3.05, 4.1], [20, 0, 0])
    result = solved_result(twisting(5, positions=positions), TIMES)
    distances, values = result.correlations("yz")
    assert_allclose(distances, 20 * np.array([4.1 / 4, 6.15 / 3, 6.15 / 2, 4.1]))
    assert_allclose(values.T, [-np.sin(2 * TIMES) * np.cos(2 * TIMES) ** 3] * 4, atol=1e-12)


def test_refusals():
    result = solved_result(twisting(3, positions=np.eye(3)), TIMES)
    with pytest.raises(InputError, match=r"output\.pairs"):
        sampled_result().correlations()
    with pytest.raises(InputError, match="no positions"):
        solved_result(twisting(3), TIMES).structure_factor([0, 0, 0])
    with pytest.raises(InputError, match="qx, qy, qz"):
        result.structure_factor([0, 1])
    with pytest.raises(InputError, match="angles is not"):
        result.tomography("wide")
