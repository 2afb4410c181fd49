import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.cases import power_law, random_model, random_rates, uniform_model
from support import changed, make_model

from bbgky_mpi.config import load_config
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.protocol import Pulse
from bbgky_mpi.models.realisations import realise
from bbgky_mpi.models.terms.disorder import Disorder
from bbgky_mpi.references import exact
from bbgky_mpi.references.solvers import check_reference, solve_reference, solver_bytes


def settings(kind):
    return load_config(
        {
            "lattice": {"kind": "chain", "shape": [5]},
            "couplings": {"kind": "nearest"},
            "method": {"kind": kind},
            "time": {"values": [0, 0.2]},
            "output": {"pairs": True},
        }
    )


def test_the_scatter_between_realisations_is_noise():
    """One free spin along x, in random fields h along z, ends at (cos 2ht, -sin 2ht, 0)."""
    disorder = Disorder(30, field=(0, 0, 2.0))
    model = make_model((None,) * 3, np.zeros((1, 3)), np.eye(1, 3), disorder=disorder)
    phases = np.array([0.4 * realise(model, index)[0].field[0, 2] for index in range(30)])
    spins = np.column_stack([np.cos(phases), -np.sin(phases), 0 * phases])
    result, mean = solve_reference(model, settings("analytic")), spins.mean(axis=0)
    assert_allclose(result.spin[1], mean, atol=1e-12)
    assert_allclose(result.spin_err[1], spins.std(axis=0, ddof=1) / np.sqrt(30), atol=1e-12)
    assert_allclose(result.covariance[1], np.eye(3) - np.outer(mean, mean), atol=1e-12)
    assert result.squeezing_db[1] == pytest.approx(-10 * np.log10(mean @ mean))
    assert result.squeezing_db_err[1] > 0


@pytest.mark.parametrize("kind", ["exact", "analytic", "mps"])
def test_vacancies_in_an_all_to_all_model_only_shrink_it(kind):
    model = changed(uniform_model((None, None, power_law(5, 0))), disorder=Disorder(4, vacancies=2))
    found = solve_reference(model, settings(kind))
    clean = solve_reference(uniform_model((None, None, power_law(3, 0))), settings("exact"))
    assert_allclose(found.squeezing_db, clean.squeezing_db, atol=1e-5)
    filled = np.array([np.isin(range(5), realise(model, index)[1]) for index in range(4)], float)
    assert_allclose(found.site_spin[0, :, 0], filled.mean(axis=0), atol=1e-12)
    assert_allclose(found.pair[0, :, :, 0, 0], filled.T @ filled / 4, atol=1e-12)


def test_one_realisation_has_no_error():
    model = changed(random_model(2), disorder=Disorder(1, field=(1.0, 0, 0)))
    assert np.isnan(solve_reference(model, settings("exact")).spin_err).all()


def test_empty_sites_take_no_room():
    model = changed(random_model(30), disorder=Disorder(3, vacancies=20))
    check_reference(model, settings("exact"))
    assert solver_bytes(settings("exact").method, 30, model) == exact.memory_bytes(random_model(10))


@pytest.mark.parametrize(
    ("changes", "key"),
    [({"rates": random_rates(3)}, "decoherence"), ({"pulses": (Pulse(0, (1, 0, 0), 1),)}, "pulse")],
)
def test_mps_refuses_what_it_cannot_do(changes, key):
    with pytest.raises(InputError, match=rf'"mps" cannot treat .* Remove \[+{key}'):
        check_reference(changed(random_model(3), **changes), settings("mps"))
