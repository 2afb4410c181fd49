"""Runs that start from given one- and two-point functions."""

import numpy as np
import pytest
import scipy.linalg
from support import TIGHT, chain_settings, expectations, hamiltonian, model_settings, random_model

import bbgky_mpi

ENGINES = [{"layout": "lanes"}, {"layout": "tiles"}, {"order": 3}]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("sampling", ["1-1", "none"])
def test_an_entangled_pair_evolves_exactly(engine, sampling):
    model, state = random_model(2), np.random.default_rng(0).normal(size=(4, 2)) @ [1, 1j]
    start = np.outer(state, state.conj()) / np.vdot(state, state)
    settings = model_settings(
        model, 2, pairs=True, sampling=sampling, trajectories="enumerate", **engine, **TIGHT
    )
    settings["initial"] = dict(zip(("bloch", "pairs"), expectations(start), strict=True))
    result = bbgky_mpi.run(settings)
    for index, time in enumerate(result.time):
        turn = scipy.linalg.expm(-1j * time * hamiltonian(model))
        sites, pair = expectations(turn @ start @ turn.conj().T)
        np.testing.assert_allclose(result.site_spin[index], sites, atol=1e-8)
        np.testing.assert_allclose(result.pair[index], pair, atol=1e-8)
        spin = sites.sum(axis=0)
        np.testing.assert_allclose(
            result.covariance[index], pair.sum(axis=(0, 1)) - np.outer(spin, spin), atol=1e-8
        )


@pytest.mark.parametrize("layout", ["lanes", "tiles"])
def test_the_cumulant_expansion_goes_on_from_its_own_pairs(layout, tmp_path):
    settings = model_settings(
        random_model(19), 0.4, 3, pairs=True, sampling="none", layout=layout, **TIGHT
    )
    whole = bbgky_mpi.run(settings, tmp_path / "first.h5")
    settings |= {
        "initial": {"result": tmp_path / "first.h5", "time": 0.2},
        "time": {"values": [0, 0.2]},
    }
    rest = bbgky_mpi.run(settings)
    np.testing.assert_allclose(rest.pair, whole.pair[1:], atol=1e-8)
    np.testing.assert_allclose(rest.covariance, whole.covariance[1:], atol=1e-7)


def test_a_dimer_chain_starts_exactly_and_each_order_gains_two_powers_of_time():
    """Two dimers make a three-spin cumulant at once, so order 2 errs as t^2, and order 3 as t^4."""
    settings = chain_settings(
        4, 0.04, 3, pairs=True, sampling="1-1", trajectories="enumerate", **TIGHT
    )
    settings |= {
        "initial": {"bloch": "singlet_dimers"},
        "couplings": {"alpha": 3, "j": [1, 1, 0.5]},
    }
    exact = bbgky_mpi.run(settings, overrides={"method.kind": "exact"})
    for order, power in ((2, 2), (3, 4)):
        result = bbgky_mpi.run(settings, overrides={"method.order": order})
        np.testing.assert_allclose(result.pair[0], exact.pair[0], atol=1e-12)
        np.testing.assert_allclose(result.covariance[0], 0, atol=1e-12)
        errors = np.abs(result.pair - exact.pair).max(axis=(1, 2, 3, 4))
        assert np.log2(errors[2] / errors[1]) == pytest.approx(power, abs=0.2)
    assert errors[2] < 0.01 * np.abs(exact.pair[2] - exact.pair[0]).max()
