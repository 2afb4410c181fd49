import math
from dataclasses import replace

import numpy as np
import pytest
from support import chain_settings

import bbgky_mpi
from bbgky_mpi.calibration import deviation


@pytest.fixture(scope="module")
def exact():
    return bbgky_mpi.run(chain_settings(sites=4, stop=1.0, points=11, kind="exact"))


def test_tau_of_a_linear_drift(exact):
    drifting = replace(
        exact, squeezing_db=exact.squeezing_db - 4 * exact.time, squeezing_db_err=np.full(11, 0.1)
    )
    tau = deviation.tau(drifting, exact)
    assert (tau.value, tau.error, tau.at_least) == (
        pytest.approx(0.25),
        pytest.approx(0.025),
        False,
    )


def test_tau_is_a_lower_bound_if_the_curves_never_part(exact):
    assert deviation.tau(exact, exact) == deviation.Estimate(1.0, 0.0, at_least=True)


def test_tau_ends_where_the_sampled_squeezing_is_undefined(exact):
    broken = replace(exact, squeezing_db=np.where(exact.time > 0.35, np.nan, exact.squeezing_db))
    assert deviation.tau(broken, exact).value == pytest.approx(0.3)


def test_the_moment_error_of_a_constant_offset_ignores_later_times(exact):
    late = (exact.time > 0.55)[:, None]
    shifted = replace(
        exact,
        spin=exact.spin + 4 * np.array([0.03, 0, 0]) + late,
        covariance=exact.covariance + 16 * np.diag([0, 0.04, 0]),
    )
    assert deviation.moment_error(shifted, exact, 0.5) == pytest.approx(0.05)


def test_squeezing_is_compared_until_the_mean_spin_has_halved():
    settings = chain_settings(sites=2, stop=1.0, points=1001, kind="analytic") | {"field": {}}
    # <S^x> = 2 cos 2t
    assert deviation.before_spikes(bbgky_mpi.run(settings)) == pytest.approx(math.pi / 6, abs=1e-3)
