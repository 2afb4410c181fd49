import numpy as np
import pytest

from bbgky_mpi.errors import InputError
from bbgky_mpi.tables import read_vectors

PLANE = [[0.5, 1, 0], [-2, 0.25, 0]]


@pytest.mark.parametrize(
    ("text", "what"),
    [
        ("0.5 1\n-2 0.25", "positions"),
        ("y;x\n1;0,5\n0,25;-2", "positions"),
        ("# y (um) x (um)\n1 0.5\n0.25 -2", "positions"),
        ("y_um,x_um\n[um],[um]\n1,0.5\n0.25,-2", "positions"),
        ("Be 0.5 1 0\nBe -2 0.25 0", "positions"),
        (",0,1\n0,0.5,1\n1,-2,0.25", "positions"),
        ("ion,x,y\n1,0.5,1\n2,-2,0.25", "positions"),
        ('"x" "y"\n"1" 0.5 1\n"2" -2 0.25', "positions"),
        ("x,y,z,hx,hy,hz\n0.5,1,0,7,8,9\n-2,0.25,0,7,8,9", "positions"),
        ("x,y,z,hx,hy,hz\n7,8,9,0.5,1,0\n7,8,9,-2,0.25,0", "field"),
        ("site,hx,hy,hz,note\n1,0.5,1,0,\n2,-2,0.25,0,", "field"),
        ("Bx,By\n0.5,1\n-2,0.25", "field"),
        ("# field along x\n0.5 1 0\n-2 0.25 0", "field"),
        ("0,1,2\n0.5,1,0\n-2,0.25,0", "field"),
        ("1 0.5 1 0\n2 -2 0.25 0", "bloch"),
    ],
)
def test_spellings(saved, text, what):
    sites = None if what == "positions" else 2
    assert read_vectors(saved(text), what, sites).tolist() == PLANE


@pytest.mark.parametrize(
    "text", ["0\n1\n2\n3", "0 1 2 3", "0,0,0\n1,0,0\n2,0,0\n3,0,0", "x\n0.0\n1.0\n2.0\n3.0"]
)
def test_a_chain_is_not_an_index(saved, text):
    assert read_vectors(saved(text), "positions").tolist() == [[x, 0, 0] for x in range(4)]


def test_a_header_settles_a_comma(saved):
    assert read_vectors(saved("x,y\n0,5\n1,5"), "positions").tolist() == [[0, 5, 0], [1, 5, 0]]


def test_a_column_for_each_site(tmp_path, caplog):
    vectors = np.random.default_rng(0).normal(size=(5, 3))
    np.save(tmp_path / "r.npy", vectors.T)
    np.savetxt(tmp_path / "h.txt", vectors.T)
    assert np.array_equal(read_vectors(tmp_path / "r.npy", "positions"), vectors)
    assert np.array_equal(read_vectors(tmp_path / "h.txt", "field", 5), vectors)
    assert "each of the 5 columns is taken as a site" in caplog.text


@pytest.mark.parametrize(
    ("text", "what", "expected"),
    [
        ("0,5\n1,5\n2,25", "positions", "separate x from y, or mark decimals"),
        ("5,0e-01\n1,5e+00", "positions", "separate x from y, or mark decimals"),
        ("x\n0,5\n1,5", "positions", r"header \(x\) does not fit"),
        ("1 0.5 1\n2 -2 0.25", "positions", "number the sites, or be x.*index,x,y or x,y,z"),
        ("0,1\n0.5,1\n-2,0.25", "positions", "number the columns, or be the first site"),
        ("r,theta\n1.5,0\n1.5,3", "positions", "names angles"),
        ("x,x\n1.5,0\n1.5,3", "positions", "ambiguous about which columns"),
        ("x,y,height\n1.5,0,1\n1.5,3,1", "positions", "ambiguous about which columns"),
        ("x,y\n0.5,\n1.5,", "positions", "line 2, column 2 is empty"),
        ("1.O\n2.0\n3.0", "positions", "line 1, column 1 is '1.O'"),
        ("A,,0.5\nB,1.5,2.5", "positions", "line 1, column 2 is empty"),
        ("0.5 1\n2.5", "positions", "line 2 has 1 entries"),
        ("0.5 1e200\n2.5 1", "positions", "line 1, column 2 is beyond"),
        ("site,x\n1,0.5\n2,1.5\nTotal,2", "positions", "line 4, column 1 is 'Total'"),
        ("site,hx,hy,hz\n1,0.5,1,\n2,0.5,1,", "field", "line 2, column 4 is empty"),
        ("site hx hy hz\n1 0.5 1\n2 0.5 1", "field", "does not fit the 3 columns"),
        ("site,hx,hy,hz\n2,0.5,1,0\n1,0.5,1,0", "field", "index 1 follows 2"),
        ("0.5 1\n0.5 1", "field", "has 2 columns; give 3"),
        ("1 0 0", "bloch", "has 1 rows of numbers, but the model has 2"),
    ],
)
def test_refusals(saved, text, what, expected):
    with pytest.raises(InputError, match=f"table.txt: .*{expected}"):
        read_vectors(saved(text), what, None if what == "positions" else 2)
