"""Arrays given through Python, and how the keys orient those in files."""

import numpy as np
import pytest
from models.builders import build, refusal
from numpy.testing import assert_array_equal

FIELD = np.arange(12.0).reshape(4, 3)
MATRIX = 1 - np.eye(4)


@pytest.mark.parametrize("form", [np.array, list, np.ndarray.tolist, np.complex64])
def test_imaginary_parts_of_rounding_size_are_dropped(form, caplog):
    model = build(
        couplings={"matrix": form(MATRIX + 1e-16j)},
        field={"h": form(FIELD + 1e-16j)},
        time={"stop": 1 + 1e-17j},
    )
    assert_array_equal(model.field, FIELD)
    assert_array_equal(model.couplings[2], MATRIX)
    assert not caplog.messages


@pytest.mark.parametrize("imaginary", [1e-9, np.nan])
def test_larger_imaginary_parts_are_refused(imaginary):
    field = FIELD.astype(complex)
    field.imag[2, 1] = imaginary
    assert "field.h: must hold real numbers, but the entry at index [2, 1]" in refusal(
        field={"h": field}
    )


def test_an_array_with_a_column_for_each_site_is_transposed(caplog):
    model = build(lattice={"positions": FIELD.T[:2]}, field={"h": FIELD.T})
    assert_array_equal(model.field, FIELD)
    assert_array_equal(model.positions, FIELD * [1, 1, 0])
    assert caplog.text.count("each column") == 2


def test_positions_of_2_x_3_have_two_readings(tmp_path, caplog):
    np.save(path := tmp_path / "r.npy", FIELD[:2])
    assert build(lattice={"file": path, "form": "rows"}).sites == 2
    columns = build(lattice={"file": path, "form": "columns"})
    assert_array_equal(columns.positions, [[0, 3, 0], [1, 4, 0], [2, 5, 0]])
    assert not caplog.messages
    assert build(lattice={"file": path}).sites == build(lattice={"positions": FIELD[:2]}).sites == 2
    assert ["2 x 3 positions" in message for message in caplog.messages] == [True, True]


def test_a_key_says_that_a_square_table_has_its_sites_in_columns(tmp_path):
    np.savetxt(path := tmp_path / "h.txt", FIELD[:3] / 20)
    table = {"file": path, "form": "columns"}
    model = build(lattice={"shape": [3]}, field=table, initial=table)
    assert_array_equal(model.field, FIELD[:3].T / 20)
    assert_array_equal(model.bloch, model.field)
    assert "has 3 columns, but the model has 4 sites" in refusal(field=table)


@pytest.mark.parametrize(("shape", "notices"), [([2], 1), ([3, 2], 1), ([3, 3], 0)])
def test_a_periodic_side_of_length_2_gets_a_notice(shape, notices, caplog):
    build(lattice={"shape": shape, "periodic": True})
    assert caplog.text.count("periodic side of length 2") == notices
