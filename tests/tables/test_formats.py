"""The files of other programs: Octave, Mathematica, XYZ, Gset, Excel, MATLAB and gzip."""

import gzip
import io
import re
import struct
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

import bbgky_mpi
from bbgky_mpi.errors import InputError
from bbgky_mpi.tables import files, lines, read_couplings, read_curve, read_vectors, spreadsheets

J = np.array([[0, 1.5, -0.25], [1.5, 0, 2], [-0.25, 2, 0]])
CSV = "0,1.5,-0.25\n1.5,0,2\n-0.25,2,0\n"


def octave(name, kind, body, **sizes):
    attributes = {"name": name, "type": kind} | sizes
    return "".join(f"# {key}: {value}\n" for key, value in attributes.items()) + body + "\n\n\n"


X = octave("x", "matrix", " 0\n 1\n 2\n 3", rows=4, columns=1)
Y = octave("y", "matrix", " 0.5\n 0.25\n 1.5\n 0.75", rows=4, columns=1)
OCTAVE_J = octave("J", "matrix", CSV.replace(",", " "), rows=3, columns=3)
XYZ = "3\nthree spins\nH 0.0 0.0 0.0\nH 1.0 0.0 0.0\nH 0.5 0.9 0.0\n"


@pytest.mark.parametrize(
    ("text", "table", "expected"),
    [
        (X + Y, "lattice", 3.587135),
        (XYZ, "lattice", 2.134414),
        ("4 4\n1 2 1\n2 3 1\n3 4 1\n1 4 1\n", "couplings", 2.724716),
        ("{{0., 0.5, 0.5},\n {0.5, 0., 0.5},\n {0.5, 0.5, 0.}}\n", "couplings", 2.738003),
        ("{{0, 1/2, 1/2}, {1/2, 0, 5.*^-1}, {1/2, 1/2, 0}}", "couplings", 2.738003),
    ],
)
def test_from_the_file_to_the_spin(saved, text, table, expected):
    """For Ising couplings <S^x> = sum_i prod_j cos(2 J_ij t)."""
    settings = {"couplings": {"alpha": 3}, "method": {"kind": "exact"}, "time": {"values": [0.3]}}
    result = bbgky_mpi.run(settings | {table: {"file": saved(text)}})
    assert result.spin[-1, 0] == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize(
    "text",
    [
        "# Created by Octave\n" + OCTAVE_J,
        octave("N", "scalar", "3") + octave("s", "string", "1 2", elements=1, length=3) + OCTAVE_J,
        octave("J", "matrix", " 3 3\n" + CSV.replace(",", "\n"), ndims=2),
        octave("J", "sparse matrix", "1 2 1.5\n1 3 -0.25\n2 3 2", nnz=3, rows=3, columns=3),
        octave("J", "complex matrix", " ".join(f"({x},1e-17)" for x in J.flat), rows=3, columns=3),
        "(* Created with the Wolfram Language *)\n{{0, 3/2, -1/4},\n {3/2, 0, 2}, {-1/4, 2, 0}}",
        "n = 3;\nJ = {{0, 1.5`20., -2.5`*^-1}, {1.\\\n5, 0, 2. + 1.*^-17*I}, {-.25, 2, 0}};",
        "{0, 1.5, -0.25}\n{1.5, 0, 2}\n{-0.25, 2, 0}",
        "{{0, 1, 3/2}, {0, 2, -1/4}, {1, 2, 2}}",
        "3 3 \n1 2 1.5\n1 3 -0.25\n2 3 2",
        "3,3\n0,1,1.5\n0,2,-0.25\n1,2,2",
        "0j,(1.5+0j),(-0.25-1e-17j)\n(1.5+0j),0j,(2+0j)\n(-0.25+0j),(2+0j),1e-17j",
        "0+0i,1.5+0i,-0.25+0i\n1.5-0i,0+0i,2+0i\n-0.25+0i,2+1e-16i,0+0i",
    ],
)
def test_spellings_of_couplings(saved, text):
    assert_array_equal(read_couplings(saved(text)), J)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (OCTAVE_J + X, r'several arrays; set the key dataset to one of "J" \(3, 3\), "x"'),
        (X + Y, "several arrays"),
        (X + X, "the variable x twice"),
        (octave("c", "cell", "", rows=1, columns=1) + OCTAVE_J, "c is a cell"),
        (octave("N", "scalar", "3") + OCTAVE_J[:-9], "cut short"),
        ("{{0, Sqrt[2]}, {1, 0}}", r"row 1, column 2 is 'Sqrt\[2\]'.*apply N"),
        ("{{0, 1/0}, {1, 0}}", "'1/0', not a number"),
        ("{{0, 1 2}, {1, 0}}", "'1 2', not a number"),
        ("{{0, 1 + 2*I}, {1, 0}}", "row 1, column 2 is complex"),
        ("{{0, 1}, {1}}", "row 2 has 1 entries"),
        ("\n{{0, 1}, {1, 0}", "line 2 is not a list of rows"),
        ("{{{0, 1}, {1, 0}}}", "at most two deep"),
        ("{{0, 1}, {1, 0}}\n{{0, 2}, {2, 0}}", 'dataset to one of "1"'),
        ("4 4\n1 2 1\n2 3 1", "announces 4 sites and 4 edges, but 2 follow"),
        ("3 2\n1 2 1\n2 4 1", "line 3 names site 4"),
        ("(0+0j) (1+0j)\n(1+1e-9j) (0+0j)", "line 2, column 1 is complex"),
    ],
)
def test_refusals_of_couplings(saved, text, expected):
    with pytest.raises(InputError, match=f"table.txt.*: .*{expected}"):
        read_couplings(saved(text))


def test_dataset_picks_a_variable(saved):
    assert_array_equal(read_couplings(saved(X + OCTAVE_J), dataset="J"), J)
    assert read_vectors(saved(X + Y), "positions", dataset="y")[:, 0].tolist()[:2] == [0.5, 0.25]
    path = saved("Jx = {{0, 1}, {1, 0}};\nJz = {{0, 2}, {2, 0}};")
    assert read_couplings(path, dataset="Jz")[0, 1] == 2


def test_variables_that_are_named_as_axes_are_columns(saved, tmp_path):
    np.savez(tmp_path / "r.npz", y=[0.5, 0.25, 1.5, 0.75], x=np.arange(4))
    ranged = octave("x", "double_range", "# base, limit, increment\n0 3 1") + Y
    for path in (tmp_path / "r.npz", saved(ranged)):
        assert read_vectors(path, "positions").T.tolist()[:2] == [
            [0, 1, 2, 3],
            [0.5, 0.25, 1.5, 0.75],
        ]


def test_the_count_of_an_edge_list_keeps_sites_without_edges(saved):
    path = saved("5 1\n2 3 -1\n")
    assert read_couplings(path).diagonal(1).tolist() == [0, -1, 0, 0]
    assert read_couplings(path, form="edges0").diagonal(1).tolist() == [0, 0, -1, 0]
    with pytest.raises(InputError, match="announces 5 sites, but the model has 4"):
        read_couplings(path, 4)


@pytest.mark.parametrize(
    "text",
    [
        XYZ.replace("three spins", ""),
        XYZ.replace("three spins", "1 2 3"),
        XYZ.replace("three spins", "Properties=species:S:1:pos:R:3:q:R:1").replace("0\n", "0 7\n"),
        XYZ.replace("H", "4") + "\n\n",
    ],
)
def test_xyz(saved, text):
    positions = read_vectors(saved(text, "ions.xyz"), "positions")
    assert positions.tolist() == [[0, 0, 0], [1, 0, 0], [0.5, 0.9, 0]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (XYZ + XYZ, "a second frame starts on line 6"),
        ("4" + XYZ[1:], "announces 4 atoms"),
        ("2" + XYZ[1:], "more follows on line 5"),
        (XYZ.replace("0.9", "O.9"), "line 5, column 3 is 'O.9'"),
        (XYZ.replace("three spins", "Properties=species:S:1:v:R:3:pos:R:3"), "must start with"),
    ],
)
def test_refusals_of_xyz(saved, text, expected):
    with pytest.raises(InputError, match=expected):
        read_vectors(saved(text), "positions")


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("array", [J - 1e-16j, np.complex64(J + 1e-7j)])
def test_complex_numbers_that_are_real_but_for_rounding(tmp_path, array, delimiter):
    np.savetxt(tmp_path / "J.txt", array, delimiter=delimiter)
    np.save(tmp_path / "J.npy", array)
    for name in ("J.txt", "J.npy"):
        assert_array_equal(read_couplings(tmp_path / name), J)


@pytest.mark.parametrize("save", [np.savetxt, np.save, np.savez, lambda f, j: savemat(f, {"J": j})])
def test_gzip_around_any_format(saved, save):
    save(stream := io.BytesIO(), J)
    packed = gzip.compress(stream.getvalue())
    assert_array_equal(read_couplings(saved(packed, "J.gz")), J)
    with pytest.raises(InputError, match="cut short"):
        read_couplings(saved(packed[:-9], "J.gz"))


def test_packed_files_have_a_limit(saved, workbook, monkeypatch):
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 1000)
    monkeypatch.setattr(spreadsheets, "MAX_UNPACKED_BYTES", 1000)
    monkeypatch.setattr(lines, "MOST_SKIPPED", 100)
    for path in (saved(gzip.compress(b"0 " * 501)), workbook(J=J.tolist())):
        with pytest.raises(InputError, match="the limit for this format"):
            read_couplings(path)
    with pytest.raises(InputError, match="100 lines from line 1 on hold no data"):
        read_couplings(saved(gzip.compress(b"\n" * 999)))


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_sheets(workbook):
    labelled = [
        ["Couplings, in Hz"],
        [],
        [None, *"ABC"],
        *([n, *r] for n, r in zip("ABC", J, strict=True)),
    ]
    assert_array_equal(read_couplings(workbook(Notes=[["see the log"]], J=labelled)), J)
    path = workbook(J=J.tolist(), Ramp=[[None, "B", "t (s)"], [None, 1, 0], [None, "2.5", 1e-3]])
    assert_array_equal(read_curve(path, dataset="ramp"), [[0, 1e-3], [1, 2.5]])
    with pytest.raises(
        InputError, match='several sheets; set the key dataset to one of "J", "Ramp"'
    ):
        read_couplings(path)
    with pytest.raises(InputError, match=r"book.xlsx \(J\): line 2, column 1 is '#DIV/0!'"):
        read_couplings(workbook(J=[[0, 1], ["#DIV/0!", 0]]))


def test_a_formula_counts_by_its_stored_value(workbook, tmp_path):
    path = workbook(J=[[0, 1.5], ["=B1", 0]])
    with pytest.raises(InputError, match="line 2, column 1 is a formula without a stored value"):
        read_couplings(path)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?/?>(</v>)?", b"</f><v>1.5</v>", old.read(name)))
    assert read_couplings(tmp_path / "saved.xlsx").tolist() == [[0, 1.5], [1.5, 0]]


@pytest.mark.parametrize("string_first", [False, True])
def test_a_matlab_string_beside_the_matrix(saved, string_first):
    def element(kind, data):
        return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)

    def variable(name, array):
        savemat(stream := io.BytesIO(), {name: array})
        return stream.getvalue()[:128], stream.getvalue()[128:]

    # An object has class 17 and no dimensions: its name, type system, class, and a reference.
    names = b"".join(element(1, word) for word in (b"title", b"MCOS", b"string"))
    reference = variable("r", np.uint32([[0xDD000000, 2, 1, 1, 1, 1]]).T)[1]
    string = element(14, element(6, struct.pack("=II", 17, 0)) + names + reference)
    header, matrix = variable("J", J)
    path = saved(header + (string + matrix if string_first else matrix + string), "J.mat")
    assert_array_equal(read_couplings(path), J)
