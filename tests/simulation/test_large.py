"""Lattices and graphs that no N x N matrix could hold."""

import h5py
import numpy as np
import pytest
from scipy.sparse import diags_array
from support import assert_same_result, chain_settings, run_command, write_run_file

import bbgky_mpi
from bbgky_mpi import InputError


def lattice(shape, trajectories=4, **tables):
    return {
        "lattice": {"shape": shape, "periodic": True},
        "couplings": {"alpha": 3},
        "method": {"order": 1, "trajectories": trajectories, "integrator": "rk4", "step": 0.02},
        "time": {"stop": 0.2, "points": 3},
        "output": {"sites": False},
    } | tables


def assert_closed_form(result, couplings):
    """Order 1 is exact for the Ising model's <s^x> = prod_k cos(2 J_k t). One trajectory's mean
    over N sites scatters by less than 2 / sqrt(N)."""
    sites = result.model.sites
    expected = [np.prod(np.cos(2 * couplings * time)) for time in result.time]
    bound = 4 * 2 / np.sqrt(sites * result.trajectories)
    np.testing.assert_allclose(result.spin[:, 0] / sites, expected, rtol=0, atol=bound)


def inverse_cubes(shape):
    steps = np.ix_(*(np.minimum(np.arange(n), n - np.arange(n)) for n in shape))
    return sum(step**2.0 for step in steps).ravel()[1:] ** -1.5


@pytest.mark.parametrize(
    "shape",
    [
        [200, 200],
        [35, 36, 30],
        pytest.param([1000, 1000], marks=pytest.mark.long),
        pytest.param([100, 100, 100], marks=pytest.mark.long),
    ],
)
def test_a_large_lattice_through_every_step(shape, tmp_path):
    paths = [tmp_path / f"{shard}.h5" for shard in (1, 2)]
    bbgky_mpi.run(lattice(shape, 2), paths[0], shard=(1, 2))
    bbgky_mpi.run(lattice(shape), paths[0], shard=(1, 2), resume=True)
    bbgky_mpi.run(lattice(shape), paths[1], shard=(2, 2))
    merged = bbgky_mpi.merge(paths, tmp_path / "all.h5")
    assert merged.trajectories == 4 and merged.site_spin is None
    assert_closed_form(merged, inverse_cubes(shape))
    assert (tmp_path / "all.h5").stat().st_size < 20 * merged.model.sites + 4e6
    with pytest.raises(InputError, match="limited to 32,768 sites"):
        merged.model.dense_couplings()


@pytest.mark.long
def test_the_commands_work_on_a_large_lattice(tmp_path):
    write_run_file(tmp_path / "big.toml", lattice([200, 200]))
    assert run_command("run", "big.toml", cwd=tmp_path, ranks=2).returncode == 0
    assert "40,000 spins (200 x 200)" in run_command("show", "big.h5", cwd=tmp_path).stdout
    assert run_command("plot", "big.h5", cwd=tmp_path).returncode == 0
    assert "output.sites = true" in run_command("export", "big.h5", "--sites", cwd=tmp_path).stderr


def test_a_sparse_ring():
    sites = 50_000
    ring = diags_array([1.0] * 4, offsets=[1, -1, sites - 1, 1 - sites], shape=(sites, sites))
    result = bbgky_mpi.run(lattice(None, lattice={}, couplings={"matrix": ring}))
    assert_closed_form(result, np.ones(2))


def test_vacancies_keep_the_transform():
    settings = lattice([32, 32], 64, disorder={"realisations": 2, "vacancies": 0.2}, output={})
    fast, dense = (
        bbgky_mpi.run(settings, overrides={"method.product": p}) for p in ("auto", "blas")
    )
    assert "fft" in fast.details["kernel"]
    assert_same_result(fast, dense)


def test_the_stored_couplings_still_read_as_matrices(tmp_path):
    settings = lattice([100, 100], couplings={"alpha": 3, "j": [1, 1, 0]}, output={})
    result = bbgky_mpi.run(settings, tmp_path / "run.h5", overrides={"lattice.periodic": False})
    assert (tmp_path / "run.h5").stat().st_size < 5e6
    distances = np.linalg.norm(result.model.positions - result.model.positions[1234], axis=1)
    with h5py.File(tmp_path / "run.h5") as file:
        assert file["couplings"].shape == (3, 10_000, 10_000)
        row = file["couplings"][:, 1234]
    np.testing.assert_allclose(row * distances**3, np.outer([1, 1, 0], distances > 0))


@pytest.mark.parametrize("estimator", ["plain", "control"])
def test_leaving_out_the_sites_changes_nothing_else(estimator, tmp_path):
    settings = chain_settings(trajectories=200, estimator=estimator)
    bbgky_mpi.run(settings, tmp_path / "run.h5", overrides={"output.sites": False})
    with h5py.File(tmp_path / "run.h5") as file:
        assert "site_spin" not in file and "sites" not in file["checkpoint/sums"]
    lean, whole = bbgky_mpi.load(tmp_path / "run.h5"), bbgky_mpi.run(settings)
    np.testing.assert_array_equal(lean.covariance_err, whole.covariance_err)
    with pytest.raises(InputError, match=r"output\.sites \(false against true\)"):
        bbgky_mpi.run(settings, tmp_path / "run.h5", resume=True)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"method.order": 2}, "method.order = 2 holds"),
        ({"method.kind": "analytic"}, '"analytic" holds'),
        ({"output.sites": True, "output.pairs": True}, "output.pairs holds"),
        ({"disorder.realisations": 2, "disorder.jitter": 0.1}, "jitter holds"),
        ({"lattice.shape": [5000, 5000]}, "the limit is 16,777,216"),
    ],
)
def test_what_needs_a_dense_matrix_keeps_its_limit(changes, named):
    with pytest.raises(InputError, match=named):
        bbgky_mpi.run(lattice([1000, 1000]), overrides=changes)
