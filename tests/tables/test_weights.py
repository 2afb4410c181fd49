"""The weights of observables. In each text, / ends a line."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from bbgky_mpi.errors import InputError
from bbgky_mpi.tables.weights import read_pair_weights, read_site_weights

BOTH = pytest.mark.parametrize("reader", [read_site_weights, read_pair_weights])


@pytest.fixture
def read(saved):
    def weights(text, sites, reader=read_pair_weights, **keys):
        found = reader(saved(text.replace("/", "\n")), sites, **keys)
        return found.toarray() if sparse.issparse(found) else found

    return weights


@BOTH
@pytest.mark.parametrize(
    "text",
    [
        "0,1/1,-2/2,3/3,4",
        "1 1/2 -2/3 3/4 4",
        "0/1/-2/3/4",
        ",0/0,1/1,-2/2,3/3,4",
        "weight,site/1,0/-2,1/3,2/4,3",
        "sign,site/1,1/-2,2/3,3/4,4",
        "weight,x/1,0.5/-2,1/3,2/4,3",
        "site,x,w/0,5,1/1,6,-2/2,7,3/3,8,4",
        "x,y,z,w/0,0,0,1/0,1,0,-2/1,0,0,3/1,1,0,4",
        "atom,kind,w/0,Rb,1/1,Cs,-2/2,Rb,3/3,Cs,4",
        "atom,w/a,1/b,-2/c,3/d,4",
    ],
)
def test_a_weight_for_each_site(text, reader, read):
    assert read(text, 4, reader).tolist() == [1, -2, 3, 4]


@BOTH
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,5/1,5/2,5/3,5", "line 1 is ambiguous.*decimal points"),
        ("w/0,5/1,5/2,5/3,5", "line 2 is ambiguous.*decimal points"),
        ("site,w/0,1/1,2/2,3/7,4", "line 5 names site 7 where site 3 is due"),
        ("site,sign/0,1/1,2/2,3/7,4", "line 5 names site 7"),
        (",0/0,1/1,2/2,3/7,4", "line 5 names site 7"),
        ("w,site/1,1/2,0/3,2/4,3", "line 3 names site 0"),
        ("w,site/1,0/x,1/3,2/4,3", "line 3, column 1 is 'x'"),
        ("1/1/2/3/4", "has 5 x 1 numbers, but the model has 4 sites"),
    ],
)
def test_a_doubtful_column_is_refused(text, words, reader, read):
    with pytest.raises(InputError, match=rf"table\.txt: .*{words}"):
        read(text, 4, reader)


@pytest.mark.parametrize(
    "text",
    [
        "1 0 0/0 1 0/1 0 1",
        "0,1,2/1,0,0/0,1,0/1,0,1",
        "0 1 0 0/1 0 1 0/2 1 0 1",
        ",0,1,2/0,1,0,0/1,0,1,0/2,1,0,1",
        "i,j,w/0,0,1/1,1,1/2,2,1/2,0,1",
        "w,i,j/1,0,0/1,1,1/1,2,2/1,2,0",
        ",u,v,weight/4,1,1,1/7,2,2,1/8,3,3,1/9,3,1,1",
        "0 0 1/1 1 1/2 2 1/2 0 1",
    ],
)
def test_pairs_keep_their_diagonal(text, read):
    assert read(text, 3).tolist() == [[1, 0, 0], [0, 1, 0], [1, 0, 1]]


def test_a_header_tells_three_edges_from_a_matrix(read):
    assert read("i,j,w/0,1,1/1,2,2/0,0,3", 3).tolist() == [[3, 1, 0], [0, 0, 2], [0, 0, 0]]
    assert_array_equal(read("0,1,2,3/1,0,0,0/0,1,0,0/0,0,1,0/0,0,0,1", 4), np.eye(4))
    assert_array_equal(read("1 0 0/0 1 0/0 0 1", 3), np.eye(3))


def test_form_settles_what_is_ambiguous(read):
    for text in ("0 1 1", "0 1 1/1 2 1/2 2 1", "0 1 2/1 0 1/2 0 1/2 1 1"):
        with pytest.raises(InputError, match=r"ambiguous.*the observable's form"):
            read(text, 3)
        assert read(text, 3, form="edges0")[0, 1] > 0
    assert read("0 1 1/1 2 1/2 2 1", 3, form="matrix")[2].tolist() == [2, 2, 1]
    assert read("1 -1 1", 3).tolist() == [1, -1, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0 1/1 2/2 3/3 0", "weight, or its partner"),
        ("i,j/0,1/1,2/2,3/3,0", "weight, or its partner"),
        ("0 0 1/0 0 2", "line 1 and line 2 give the same pair"),
        ("1 0 0/0 1 0/0 0 1", "has 3 x 3 numbers, but the model has 4 sites"),
        (",0,1,2,3/0,1,0,0,0/1,0,1,0,0/2,0,0,1,0/7,0,0,0,1", "line 5 names site 7"),
    ],
)
def test_doubtful_pairs_are_refused(text, words, read):
    with pytest.raises(InputError, match=words):
        read(text, 4)


def test_one_axis_takes_no_pairs(read):
    with pytest.raises(InputError, match="names pairs of sites; give two axes"):
        read("i,j,w/0,1,1/1,2,1/2,0,1", 3, read_site_weights)
