from dataclasses import replace

import numpy as np
import pytest
from support import TIGHT, chain_settings, changed, model_settings, random_model

import bbgky_mpi
from bbgky_mpi.config import Method
from bbgky_mpi.models.algebra import spin_matrices
from bbgky_mpi.models.basis import basis
from bbgky_mpi.sampling import EveryPoint, RandomPoints
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.evolver import Evolver
from bbgky_mpi.trajectories.path import find_path


def with_spin(settings, spin, anisotropy=0.0):
    settings["lattice"] = settings.get("lattice", {}) | {"spin": spin}
    settings["field"] |= {"anisotropy": anisotropy}
    return settings


@pytest.mark.parametrize("spin", [0.5, 1, 1.5, 4])
def test_the_basis_is_traceless_orthogonal_and_whole(spin):
    operators, size = basis(spin), round(2 * spin + 1)
    norm = 4 * spin * (spin + 1) * size / 3
    overlaps = np.einsum("gab,hba->gh", operators, operators)
    np.testing.assert_allclose(overlaps, norm * np.eye(size**2 - 1), atol=1e-11)
    np.testing.assert_allclose(np.einsum("gaa->g", operators), 0, atol=1e-12)
    np.testing.assert_allclose(operators[:3], spin_matrices(spin), atol=1e-14)


@pytest.mark.parametrize(("spin", "level"), [(1, 1), (1, 0), (1.5, 1.5), (1.5, -0.5), (2, 1)])
def test_the_points_have_the_quantum_means_and_covariances(spin, level):
    model = changed(random_model(1), spin=spin, levels=np.array([level]))
    sampler, operators = EveryPoint(model, "1-1"), basis(spin)
    points, weights = sampler.draw(range(sampler.size))
    state = np.linalg.eigh(np.tensordot(model.bloch[0], operators[:3], 1))[1][
        :, round(level + spin)
    ]
    images = operators @ state
    np.testing.assert_allclose(weights @ points[:, 0], (images @ state.conj()).real, atol=1e-12)
    squares = np.einsum("k,kg,kh->gh", weights, points[:, 0], points[:, 0])
    np.testing.assert_allclose(squares, (images.conj() @ images.T).real, atol=1e-12)


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-12), ("single", 2e-5)])
@pytest.mark.parametrize("order", [1, 2])
def test_the_general_engine_equals_that_of_spin_one_half(instructions, order, precision, tolerance):
    for axes in ("xyz", "y"):
        model, times = random_model(7, axes), np.array([0.1, 0.25])
        method = Method(order=order, integrator="rk4", step=0.05, precision=precision)
        path = find_path(Equations.of(model), replace(method, product="packed"))
        general = replace(path, engine=f"order{order}_spins")
        points, weights = RandomPoints(model, "all", 0).draw(range(19))
        found, expected = (
            Evolver(model, method, times, np.arange(2), path).evolve(points, weights / 19)
            for path in (general, None)
        )
        np.testing.assert_allclose(found.pair_sums, expected.pair_sums, rtol=0, atol=tolerance)
        np.testing.assert_allclose(found.moments / 7, expected.moments / 7, rtol=0, atol=tolerance)


@pytest.mark.parametrize("initial", ["coherent", "levels"])
@pytest.mark.parametrize(("spin", "sampling"), [(1, "1-1"), (1.5, "wootters"), (2.5, "none")])
@pytest.mark.parametrize("sites", [1, 2])
def test_order_n_is_exact_for_n_sites(sites, spin, sampling, initial):
    method = {
        "order": sites,
        "sampling": sampling,
        "trajectories": "enumerate",
        "diagonal": "exact",
    }
    settings = model_settings(random_model(sites), 0.6, pairs=True, **method, **TIGHT)
    settings = with_spin(settings, spin, [0.8, -1.3][:sites]) | {
        "drive": [
            {"kind": "sine", "h": [1, 0, 1], "omega": 5},
            {"kind": "sine", "couplings": True, "omega": 2, "offset": 0.5},
        ],
        "pulse": [{"time": 0.31, "axis": [1, 2, 3], "angle": 2}],
    }
    if initial == "levels":
        settings["initial"] = {"level": [spin - 1, -spin][:sites]}
    result, exact = (bbgky_mpi.run(settings, overrides=o) for o in ({}, {"method.kind": "exact"}))
    for name in ("site_spin", "pair", "covariance"):
        np.testing.assert_allclose(
            getattr(result, name), getattr(exact, name), atol=1e-7, err_msg=name
        )


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("spin", [1, 1.5])
def test_a_coherent_state_has_zero_decibels(spin, order):
    settings = with_spin(chain_settings(2, 0.01, 2, order=order, trajectories="enumerate"), spin)
    result = bbgky_mpi.run(settings)
    assert result.spin[0, 0] == pytest.approx(4 * spin)
    assert result.squeezing_db[0] == pytest.approx(0, abs=1e-10)


def test_a_six_site_spin_one_chain_follows_the_exact_solution():
    settings = with_spin(chain_settings(6, 0.15, 4, trajectories=3000), 1, 1.0)
    exact = bbgky_mpi.run(settings, overrides={"method.kind": "exact"})
    second = bbgky_mpi.run(settings)
    assert exact.squeezing_db[2] < -4
    gaps = np.abs(second.squeezing_db - exact.squeezing_db)
    assert (gaps < 3 * second.squeezing_db_err).all()
    assert abs(second.spin[3, 0] - exact.spin[3, 0]) < 3 * second.spin_err[3, 0]
