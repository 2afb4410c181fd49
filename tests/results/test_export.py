import io
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from results.samples import sampled_result, unsampled_result

from bbgky_mpi.errors import InputError
from bbgky_mpi.models.terms.layout import Layout
from bbgky_mpi.results.export import write_csv, write_matrix, write_site_csv


def read_back(write, result):
    stream = io.StringIO()
    write(result, stream)
    stream.seek(0)
    return np.genfromtxt(stream, delimiter=",", names=True)


def test_collective_observables_read_back_exactly():
    result = sampled_result()
    table = read_back(write_csv, result)
    assert len(table.dtype.names) == 28
    for name in ("time", "squeezing_db", "squeezing_db_err", "alive"):
        assert_array_equal(table[name], getattr(result, name))
    assert_array_equal(table["spin_y"], result.spin[:, 1])
    assert_array_equal(table["spin_z_err"], result.spin_err[:, 2])
    assert_array_equal(table["covariance_yz"], result.covariance[:, 1, 2])
    assert_array_equal(table["covariance_xz_err"], result.covariance_err[:, 0, 2])
    assert_array_equal(table["trusted"], [1, 1, 1, 1, 0, 0])


def test_columns_name_their_units():
    result = sampled_result(positions=np.eye(4, 3), run_file='[lattice]\nkind = "penning"')
    model = result.model.with_term(Layout(None, "um"))
    result = replace(result, model=replace(model, time_unit="s", spin=1.5))
    table = read_back(write_csv, result)
    assert_array_equal(table["time_s"], result.time)
    assert_array_equal(table["full_length"], 12)
    assert_array_equal(table["contrast"], np.linalg.norm(result.spin, axis=1) / 12)
    assert read_back(write_site_csv, result).dtype.names[:3] == ("time_s", "site", "x_um")


def test_truncation_error_is_exported():
    result = unsampled_result(truncation_error=np.linspace(0, 1e-9, 6))
    assert_array_equal(read_back(write_csv, result)["truncation_error"], result.truncation_error)


@pytest.mark.parametrize("positions", [None, np.arange(12).reshape(4, 3) / 7])
def test_site_spins_read_back_exactly(positions):
    result = sampled_result(positions=positions)
    table = read_back(write_site_csv, result).reshape(6, 4)
    assert_array_equal(table["time"][:, 2], result.time)
    assert_array_equal(table["site"][3], range(4))
    assert_array_equal(table["spin_y"], result.site_spin[..., 1])
    if positions is None:
        assert "x" not in table.dtype.names
    else:
        assert_array_equal(table["z"][5], positions[:, 2])


def test_matrix_reads_back_exactly(tmp_path):
    matrix = np.random.default_rng(0).normal(size=(5, 5)) * 1e-7
    write_matrix(matrix, tmp_path / "j.csv")
    write_matrix(matrix, tmp_path / "j.NPY")
    assert_array_equal(np.loadtxt(tmp_path / "j.csv", delimiter=","), matrix)
    assert_array_equal(np.load(tmp_path / "j.NPY"), matrix)


@pytest.mark.parametrize(("name", "message"), [("j.xls", r"\.csv or"), ("no/j.csv", "Cannot")])
def test_matrix_refusals(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        write_matrix(np.eye(2), tmp_path / name)
    assert not list(tmp_path.iterdir())
