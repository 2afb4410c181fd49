import pytest

from bbgky_mpi.tables import read_curve


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("B,A,s\n0,1,0\n1,3,0.5", "A"),
        ("s,A,t\n7,1,0\n8,3,0.5", "A"),
        (",t,B,A\n0,0,7,1\n1,0.5,8,3", 4),
        ("t 0 1\nu 0.5 3", None),
    ],
)
def test_the_times_are_found_among_other_columns(saved, text, column):
    times, values = read_curve(saved(text), column=column)
    assert (times.tolist(), values.tolist()) == ([0, 0.5], [1, 3])
