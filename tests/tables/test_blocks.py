"""Text in several blocks is never joined without a word, unless its shape proves it one table."""

import pytest

from bbgky_mpi.errors import InputError
from bbgky_mpi.tables import read_couplings, read_curve, read_vectors

FIRST, SECOND = "0 1.5\n1.5 0\n", "0 2.5\n2.5 0\n"


@pytest.mark.parametrize(
    ("text", "second"),
    [
        (f"{FIRST}\n{SECOND}", "2"),
        (f"# Jx\n{FIRST}# Jz\n{SECOND}", "Jz"),
        (f"Jx =\n\n{FIRST}\nJz =\n\n{SECOND}", "Jz"),
        (f"Jx\n{FIRST}Jz\n{SECOND}", "Jz"),
        (f"# run 1 of 2\n{FIRST}# run 2 of 2\n{SECOND}", "2"),
        (f"# 0.1\n{FIRST}# 0.2\n{SECOND}", "2"),
        (f"# J\n{FIRST}\n# J\n{SECOND}", "2"),
    ],
)
def test_blocks_are_refused_by_name_and_picked_by_it(saved, text, second):
    path = saved(text)
    for read in (read_couplings, read_curve, lambda path: read_vectors(path, "positions")):
        with pytest.raises(InputError, match=f'holds 2 blocks.*dataset to one of .*"{second}"'):
            read(path)
    assert read_couplings(path, dataset=second).tolist() == [[0, 2.5], [2.5, 0]]
    assert read_couplings(path, dataset="1").tolist() == [[0, 1.5], [1.5, 0]]
    with pytest.raises(InputError, match='"3" does not name one block'):
        read_couplings(path, dataset="3")


@pytest.mark.parametrize(
    "text", ["# Jx\n0 1 1\n2 3 1\n# Jz\n1 2 1\n3 0 1", "0 1 1\n1 0 0\n1 0 0\n\n0 2 2\n2 0 3\n2 3 0"]
)
def test_blocks_that_would_pass_as_one_edge_list(saved, text):
    with pytest.raises(InputError, match="holds 2 blocks"):
        read_couplings(saved(text))


@pytest.mark.parametrize("gap", ["\n", "\n\n", "# lower half\n", ",,,\n"])
def test_a_gap_in_a_square_matrix_means_nothing(saved, gap, caplog):
    assert read_couplings(saved(f"0,1,0,0\n1,0,2,0\n{gap}0,2,0,3\n0,0,3,0")).sum() == 12
    assert not caplog.messages


@pytest.mark.parametrize(
    ("text", "sites", "notices"),
    [
        ("x y\n\n0.5 1\n\n1.5 2\n\n2.5 4\n\n3.5 3\n", None, 0),
        ("0.5 1\n1.5 2\n# 7 7\n2.5 4\n3.5 3\n", None, 0),
        ("0.5 1\n\n1.5 2\n2.5 4\n3.5 3\n", None, 1),
        ("0.5 1\n1.5 1\n\n2.5 4\n3.5 4\n", None, 1),
        ("# A\n0.5 1\n1.5 2\n# B\n2.5 4\n3.5 3\n", 4, 1),
    ],
)
def test_gaps_in_one_table_of_positions(saved, text, sites, notices, caplog):
    assert read_vectors(saved(text), "positions", sites)[:, 0].tolist() == [0.5, 1.5, 2.5, 3.5]
    assert ["read as one table" in message for message in caplog.messages] == [True] * notices


def test_edges_and_curves_in_parts_get_a_notice(saved, caplog):
    assert read_couplings(saved("# the legs\n0 1 1\n2 3 1\n# the rungs\n0 2 1\n1 3 1")).sum() == 8
    assert read_curve(saved("# up\n0 0\n1 1\n# down\n2 1\n3 0"))[1].tolist() == [0, 1, 1, 0]
    assert caplog.text.count("are read as one table") == 2


def test_all_blocks_can_be_asked_for_as_one_table(saved, caplog):
    path = saved("# upper\n0 1 1.5\n1 2 1.5\n# lower\n3 4 2.5\n4 5 2.5")
    with pytest.raises(InputError, match=r'one table, to "\*"'):
        read_couplings(path, 6, form="edges0")
    assert read_couplings(path, 6, form="edges0", dataset="*").sum() == 16
    assert not caplog.messages
