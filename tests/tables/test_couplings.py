import tracemalloc

import numpy as np
import pytest

from bbgky_mpi.errors import InputError
from bbgky_mpi.tables import clean_couplings, read_couplings

J = [[0, 1.5, -0.25], [1.5, 0, 2], [-0.25, 2, 0]]
CSV = "0,1.5,-0.25\n1.5,0,2\n-0.25,2,0\n"


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        CSV.replace(",", " , "),
        CSV.replace(",", "\t"),
        CSV.replace(",", "|"),
        CSV.replace("\n", ",\n"),
        CSV.replace("\n", ";\n"),
        CSV.replace("\n", "  # remark, 5\n\n"),
        CSV.replace("-", "\N{MINUS SIGN}") + "\x1a",
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", " ").replace(".", ","),
        '"0","1,5","-0,25"\n"1,5","0","2"\n"-0,25","2","0"',
        "  0.0D+00  0.15D+01 -2.5d-1\n 1.5 0 .2E1\n -0.25 +2. 0\n",
        "\t0\t1.5\t-0.25\n\t1.5\t0\t2\n\t-0.25\t2\t0\n",
        "# numpy\n% matlab\n! fortran\n// c\n" + CSV,
        "sep=,\nCouplings; in Hz\n\na,b,c\n" + CSV + ",,\n",
        ",0,1,2\n0,0,1.5,-0.25\n1,1.5,0,2\n2,-0.25,2,0\n",
        "site,1,2,3\n1,0,1.5,-0.25\n2,1.5,0,2\n3,-0.25,2,0\n",
        "   0  1  2\n0 0 1.5 -0.25\n1 1.5 0 2\n2 -0.25 2 0\n",
        '"","V1","V2","V3"\n"1",0,1.5,-0.25\n"2",1.5,0,2\n"3",-0.25,2,0\n',
        ",A,B,C\nA,0,1.5,-0.25\nB,1.5,0,2\nC,-0.25,2,0\n",
        ",1.5,-0.25\n1.5,,2\n-0.25,2,\n",
    ],
)
def test_spellings_of_a_matrix(saved, text, caplog):
    assert read_couplings(saved(text)).tolist() == J
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "sites", "notice"),
    [
        ("0,1.5,-0.25\n0,0,2\n0,0,0", None, "upper triangle"),
        ("0,1.5,-0.25\n,0,2\n,,0", None, "upper triangle"),
        ("0\n1.5 0\n-0.25 2 0", None, "lower triangle"),
        ("1.5\n-0.25 2", 3, "lower triangle"),
        (",1.5,-0.25\n,,2\n,,", 3, "upper triangle"),
        ("7,1.5,-0.25\n1.5,7,2\n-0.25,2,0", None, "diagonal is ignored (2"),
        ("inf,1.5,-0.25\n1.5,inf,2\n-0.25,2,inf", None, "diagonal is ignored (3"),
        ("Run 12 of May\n" + CSV.replace(",", " "), None, "line 1 is taken as a title"),
        ("0,1,2\n" + CSV, None, "first row counts"),
        ("1 0 1.5 -0.25\n2 1.5 0 2\n3 -0.25 2 0", None, "first column counts"),
        ("0 1 1.5\n0 2 -0.25\n1 2 2", None, "3 sites that count from 0"),
        ("1 2 1.5\n1 3 -0.25\n2 3 2", None, "3 sites that count from 1"),
        ("i,j,J,note\n1,2,1.5,ok\n3,1,-0.25,\n2,3,2,ok", 3, "count from 1"),
        ("I,J,V\n0,1,1.5\n0,2,-0.25\n1,2,2", None, "count from 0"),
        ("I,J,j\n0,1,1.5\n0,2,-0.25\n1,2,2", None, "count from 0"),
        ("J,i,j\n1.5,0,1\n-0.25,0,2\n2,1,2", None, "count from 0"),
        ("# J in Hz\n0 1 1.5\n0 2 -0.25\n1 2 2", None, "count from 0"),
        ("site,neighbour,K\n0,1,1.5\n0,2,-0.25\n1,2,2", None, "count from 0"),
        (",source,target,weight\n0,0,1,1.5\n1,0,2,-0.25\n2,1,2,2", None, "count from 0"),
        ("0 1 1.5\n1 0 1.5\n0 2 -0.25\n1 2 2\n1 1 9", None, "diagonal is ignored (1"),
    ],
)
def test_readings_that_come_with_a_notice(saved, text, sites, notice, caplog):
    assert read_couplings(saved(text), sites).tolist() == J
    assert notice in caplog.text


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("", {}, "no rows of numbers"),
        ("0,1.5\n1.6,0", {}, "not symmetric: line 1, column 2 is 1.5, but line 2, column 1 is 1.6"),
        ("0,1.5,2.5\n1.5,0\n2.5,1,0", {}, "line 2 has 2 entries, but line 1 has 3"),
        ("0,1.5,2.5\n1.5,0,1,7\n2.5,1,0", {}, "line 1 has 3 entries, but line 2 has 4"),
        ("0,,2.5\n1.5,0,1\n2.5,1,0", {}, "line 1, column 2 is empty"),
        ("# title\n0,nan\nnan,0", {}, "line 2, column 2 is 'nan'"),
        ("0,1e999\n1e999,0", {}, "'1e999', not a finite"),
        ("0,1_0\n1_0,0", {}, "'1_0', not a finite"),
        ("0,5%\n5%,0", {}, "'5%', not a finite"),
        ("0,1\n#N/A,0", {}, "line 2, column 1 is '#N/A'"),
        (",0.5,1.5\n0.5,0,7\n1.5,7,0", {}, "line 1, column 1 is empty"),
        ("0;1,234\n1,234;0", {}, "decimals or thousands"),
        ("0;1,5\n1.500;0", {}, "has a comma and .* a point"),
        ("0\t1 200\n1 200\t0", {}, "'1 200', not a finite"),
        ("0, 1,5\n1,5, 0", {}, "both decimals and columns"),
        (",1,2\n1,,3\n2,3,", {}, "line 1 is ambiguous"),
        (",0,1\n1,0,5\n0,5,0", {}, "index 0 follows 1"),
        ("1.5\n-0.25 2", {}, "triangle is ambiguous"),
        ("0.5 1 2 3\n1 2 3 4", {}, "2 x 4 is neither"),
        (CSV, {"sites": 4}, "is for 3 sites, but the model has 4"),
        (CSV, {"max_sites": 2}, "limit of 2 sites"),
        (CSV, {"form": "edges"}, "unknown form"),
        ("0 1\n1 0", {"form": "edges0"}, "has the 3 columns"),
        ("0 1 2\n1 2 3\n2 3 4", {}, "matrix or an edge list.*couplings.form"),
        ("0 1 2\n3 4 5\n6 7 8", {}, "matrix or an edge list"),
        ("0,1,2\n0,2,0.5\n1,2,0.5\n2,3,0.5\n3,4,0.5", {}, "may number the columns"),
        ("1 2 0.5", {"sites": 3}, "count from 0 or 1"),
        ("2 3 0.5", {}, "count from 0 or 1"),
        ("0 3 0.5", {"sites": 3}, "line 1 names site 3"),
        ("0 1 0.5", {"form": "edges1"}, "line 1 names site 0"),
        ("0 1e15 0.5", {}, "limit of 32768 sites"),
        ("i j J\n0 1.5 0.5", {}, "line 2, column 2 is 1.5, not the number of a site"),
        ("i j J\n0 1\n0 2 1\n1 2 1", {}, "line 2 has 2 entries"),
        ("i j J\n0 1 0.5\n1 0 0.6", {}, "line 2 and line 3 give the same pair"),
        ("i j J\n0 1 0.5\n0 1 0.5", {}, "line 2 and line 3 give the same pair"),
    ],
)
def test_refusals(saved, text, options, expected):
    with pytest.raises(InputError, match=f"table.txt: .*{expected}"):
        read_couplings(saved(text), **options)


def test_form_settles_an_ambiguous_table(saved):
    path = saved("0 1 2\n1 2 3\n2 3 4")
    assert read_couplings(path, form="matrix").tolist() == [[0, 1, 2], [1, 0, 3], [2, 3, 0]]
    assert read_couplings(path, form="edges0").diagonal(1).tolist() == [2, 3, 4]
    path = saved("1 2 0.5")
    assert read_couplings(path, 3, form="edges0").diagonal(1).tolist() == [0, 0.5]
    assert read_couplings(path, 3, form="edges1").diagonal(1).tolist() == [0.5, 0]


def test_whole_numbers_that_look_like_labels_or_edges_are_a_matrix(saved):
    for size in (2, 3, 4):
        distances = np.abs(np.subtract.outer(range(size), range(size)))
        np.savetxt(path := saved(""), distances, fmt="%d", delimiter=",")
        assert np.array_equal(read_couplings(path), distances)


def test_a_fortran_exponent_of_three_digits(saved):
    assert read_couplings(saved("0 0.5-100\n0.5-100 0"))[0, 1] == 0.5e-100


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounding_is_symmetrised_in_a_copy(dtype):
    random = np.random.default_rng(0).normal(size=(300, 300))
    array = (random + random.T).astype(dtype)
    array[250, 3] = np.nextafter(array[250, 3], dtype(9))
    array.setflags(write=False)
    expected = (array.astype(float) + array.T) / 2
    np.fill_diagonal(expected, 0)
    matrix = clean_couplings(array, "K")
    assert np.array_equal(matrix, expected) and matrix.dtype == float and matrix.flags.c_contiguous


def test_triangles_and_faults_beyond_the_first_rows():
    upper = np.triu(np.random.default_rng(1).normal(size=(300, 300)), 1)
    full = upper + upper.T
    assert np.array_equal(clean_couplings(upper, "K"), full)
    assert np.array_equal(clean_couplings(upper.T, "K"), full)
    for fault, expected in ((1e-9, "row 201, column 290"), (np.inf, "row 290, column 201")):
        full[289, 200] += fault
        with pytest.raises(InputError, match=f"^K: .*{expected}"):
            clean_couplings(full, "K")


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        ([[0, 1], [1]], "differ in length"),
        ([[0, 1, 2]], "not square"),
        ([["0", "1"], ["1", "0"]], "not numbers"),
        (np.zeros((0, 0)), "not a table"),
        ([[0, 1j], [-1j, 0]], "row 1, column 2 is complex"),
        ([[0, 10**7], [10**7 + 1, 0]], "not symmetric"),
        (np.broadcast_to(0.0, (10**5, 10**5)), "limit of 32768 sites"),
    ],
)
def test_bad_arrays(array, expected):
    with pytest.raises(InputError, match=expected):
        clean_couplings(array, "K")


def test_cleaning_needs_little_more_than_the_copy():
    array = np.broadcast_to(0.1, (2000, 2000))
    tracemalloc.start()
    matrix = clean_couplings(array, "K")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * matrix.nbytes
