import numpy as np
import pytest

from bbgky_mpi.errors import InputError
from bbgky_mpi.models import states
from bbgky_mpi.models.lattices import Grid


def test_neel_is_a_checkerboard(caplog):
    assert states.neel(8, Grid("square", (2, 4))).tolist() == [1, -1, 1, -1, -1, 1, -1, 1]
    assert not caplog.messages
    assert states.neel(3, Grid("chain", (3,), periodic=True)).tolist() == [1, -1, 1]
    assert "not bipartite" in caplog.text
    assert states.neel(4, None).tolist() == [1, -1, 1, -1]
    assert "order of the sites" in caplog.text


def test_domain_wall():
    assert states.domain_wall(6, Grid("square", (3, 2)), None).tolist() == [1, 1, 1, 1, -1, -1]
    assert states.domain_wall(4, Grid("square", (1, 4)), None).tolist() == [1, 1, -1, -1]
    assert states.domain_wall(4, None, np.outer([3, 0, 2, 1], [0, 1, 0])).tolist() == [-1, 1, -1, 1]
    assert states.domain_wall(4, None, None).tolist() == [1, 1, -1, -1]


@pytest.mark.parametrize("typed", [0.7072, 0.7071, 0.707])
def test_rounded_digits_make_a_pure_state(typed):
    bloch = states.physical(np.array([[typed, 0, -typed]]))
    np.testing.assert_allclose(bloch, [[0.5**0.5, 0, -(0.5**0.5)]], rtol=1e-15)


def test_mixed_states_are_kept_and_long_vectors_refused():
    mixed = np.array([[0, 0, 0], [0.9999, 0, 0], [0.7, 0.7, 0]])
    assert np.array_equal(states.physical(mixed), mixed)
    with pytest.raises(InputError, match=r"site 2 .* length 1\.00499"):
        states.physical(np.array([[1, 0, 0], [1, 0.1, 0]]))
