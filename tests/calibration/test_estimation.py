"""`auto` takes the stratified estimator where its trial gains, and only there."""

import pytest
from support import chain_settings

from bbgky_mpi.calibration.candidates import Candidate
from bbgky_mpi.calibration.course import solve_course
from bbgky_mpi.calibration.estimation import choose_estimator
from bbgky_mpi.config import load_config
from bbgky_mpi.models.build import build_model


def course_for(stop, **changes):
    config = load_config(chain_settings(8, stop, kind="auto"), changes)
    return solve_course(build_model(config), config)


@pytest.mark.parametrize("order", [1, 2])
def test_early_times_of_a_long_range_model_take_strata(order):
    name, gain = choose_estimator(course_for(0.1), Candidate(order), 0.1)
    assert name == "stratified" and gain > 3


def test_order_1_stays_plain_once_the_modes_are_forgotten():
    name, gain = choose_estimator(course_for(20.0), Candidate(1), 20.0)
    assert name == "plain" and gain < 1.5


def test_order_1_stays_plain_under_disorder():
    course = course_for(0.1, **{"disorder.field": [0, 0, 1], "disorder.realisations": 4})
    assert choose_estimator(course, Candidate(1), 0.1) == ("plain", None)
