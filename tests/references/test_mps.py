import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.cases import assert_same, power_law, random_model, uniform_model
from support import make_model

from bbgky_mpi.errors import InputError
from bbgky_mpi.references import exact, matrix_product, mps

pytest.importorskip("tenpy")

TIMES, KEPT = np.array([0.0, 0.1, 0.3]), [0, 2]


def assert_exact(model, times=TIMES, step=0.2):
    """With full bonds TDVP has no step error, so long steps are as good as short ones."""
    found = mps.evolve(model, times, KEPT, step=step)
    assert_same(found, exact.evolve(model, times, KEPT), 1e-6)
    return found


@pytest.mark.parametrize("sites", [3, 5])
def test_random_model_agrees_with_exact(sites):
    assert assert_exact(random_model(sites)).truncation_error[-1] < 1e-12


@pytest.mark.parametrize("axis", range(3))
def test_conserved_parity_agrees_with_exact(axis):
    general, along = random_model(4), np.eye(3)[axis]
    bloch = np.outer([1, -1, -1, -1], along)
    assert_exact(make_model(general.couplings, general.field * along, bloch))


def test_couplings_between_distant_sites_alone():
    j = np.eye(6)[::-1]
    assert_exact(uniform_model((None, None, j), field=(0.5, 0, 0)))


def test_times_within_the_first_step_and_far_from_zero():
    assert_exact(random_model(4), np.array([1e-7, 1e-4, 0.5]))


def test_units_do_not_matter():
    j = power_law(3, 1)
    for scale in (1e-6, 1e6):
        model = uniform_model((scale * j, None, None), bloch=(0, 0.6, 0.8))
        assert_exact(model, TIMES / scale, step=None)


def test_truncation_error_follows_the_true_error():
    j = power_law(8, 3) / 2
    model, times = uniform_model((j, j, None)), np.array([0.25, 0.5])
    expected = exact.evolve(model, times, [])
    done = []
    coarse = mps.evolve(model, times, [], done.append, bond_dimension=2, step=0.25)
    fine = mps.evolve(model, times, [], bond_dimension=8, step=0.25)
    errors = [np.abs(run.covariance - expected.covariance).max() / 8 for run in (coarse, fine)]
    assert errors[1] < 1e-3 < errors[0]
    assert 0 < 100 * fine.truncation_error[-1] < coarse.truncation_error[-1]
    assert coarse.truncation_error[0] < coarse.truncation_error[1]
    assert coarse.pair is None
    assert done == [1, 2]


def test_power_law_is_compressed_to_the_stated_accuracy():
    j = power_law(100, 3)
    tensors, bonds = matrix_product.hamiltonian_tensors(uniform_model((None, None, j)))
    assert max(map(len, bonds)) <= 11
    rebuilt = np.zeros_like(j)
    for first in range(100):
        open_terms = tensors[first][matrix_product.WAITING, 2:, 0, 0].real
        for second in range(first + 1, 100):
            passed = open_terms @ tensors[second][2:, :, 0, 0].real
            rebuilt[first, second], open_terms = -passed[matrix_product.DONE], passed[2:]
    assert np.linalg.norm(rebuilt - np.triu(j)) < matrix_product.COUPLING_TOLERANCE


def test_nothing_moves_without_a_hamiltonian():
    found = mps.evolve(make_model((None,) * 3, np.zeros((3, 3)), np.eye(3)), TIMES, [])
    assert_allclose(found.site_spin[-1], np.eye(3), atol=1e-14)


def test_tenpy_is_imported_late_and_prints_nothing():
    script = """
import sys, numpy as np
from bbgky_mpi.config import load_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.references import mps
assert "tenpy" not in sys.modules
model = build_model(load_config("xx100", {"lattice.shape": 4}))
mps.evolve(model, np.array([0.01]), [], bond_dimension=2)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")


def test_refusals(monkeypatch):
    with pytest.raises(InputError, match=r"pure state.*initial\.bloch"):
        mps.check(random_model(4, mixed=1))
    with pytest.raises(InputError, match="at least 3 sites"):
        mps.check(random_model(2))
    with pytest.raises(InputError, match=r"method\.bond_dimension"):
        mps.evolve(random_model(3), TIMES, [], bond_dimension=0)
    with pytest.raises(InputError, match=r"method\.step"):
        mps.evolve(random_model(3), TIMES, [], step=0.0)
    monkeypatch.setitem(sys.modules, "tenpy", None)
    with pytest.raises(InputError, match="pip install"):
        mps.check(random_model(4))


@pytest.mark.parametrize("version", ["0.11.0", "1.0.7", "1.0.7.dev3+g1a2b"])
def test_an_old_tenpy_is_refused(monkeypatch, version):
    monkeypatch.setattr(mps.metadata, "version", lambda _: version)
    with pytest.raises(InputError, match=r"TeNPy 1\.1 or later.*pip install --upgrade"):
        mps.check(random_model(4))
