import math

import numpy as np
import pytest

from bbgky_mpi.paper.features import Curve

TIME = np.linspace(0, 3, 61)
COSINE = Curve(TIME, np.cos(2 * TIME - 0.3), np.full(61, 0.02))


def test_extrema_lie_between_output_times():
    assert COSINE.minimum().value == pytest.approx(-1, abs=1e-5)
    assert COSINE.time_of_minimum().value == pytest.approx((math.pi + 0.3) / 2, abs=1e-4)
    assert COSINE.maximum().value == pytest.approx(1, abs=1e-5)
    assert COSINE.time_of_maximum().value == pytest.approx(0.15, abs=1e-4)


@pytest.mark.parametrize("number", [1, 2])
def test_a_sign_change_has_the_curves_error_over_its_slope(number):
    zero = COSINE.sign_change(number)
    assert zero.value == pytest.approx(((number - 0.5) * math.pi + 0.3) / 2, abs=1e-4)
    assert zero.error == pytest.approx(0.01, rel=0.01)


def test_a_missing_sign_change_is_undefined():
    assert math.isnan(COSINE.sign_change(3).value)
