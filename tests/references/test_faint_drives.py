"""The tails of a pulse pass through every magnitude down to zero, and must disturb no solver."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import make_model

from bbgky_mpi.models import waveforms
from bbgky_mpi.models.protocol import Drive
from bbgky_mpi.references import exact


def turned(times, values, hold=False, rates=None):
    """The Bloch vector of a free spin that starts along z, after a drive along x."""
    drive = Drive(waveforms.tabulated(times, values, hold=hold), np.array([[1.0, 0, 0]]))
    model = make_model((None,) * 3, np.zeros((1, 3)), np.eye(3)[2:], drives=(drive,), rates=rates)
    with warnings.catch_warnings(action="error"):
        return exact.evolve(model, times[-1:], np.zeros(0, int)).site_spin[-1, 0]


@pytest.mark.parametrize("hold", [False, True])
def test_a_gaussian_pulse_turns_a_spin_by_its_area(hold):
    times = np.linspace(0, 2, 201)
    values = 10 * np.exp(-((times - 1) ** 2) / (2 * 0.025**2))
    angle = 2 * 10 * 0.025 * np.sqrt(2 * np.pi)
    assert values[0] == 0
    assert_allclose(turned(times, values, hold), [0, np.sin(angle), np.cos(angle)], atol=1e-10)


@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize("rates", [None, np.array([[1e-170, 0, 0]])])
def test_drives_whose_squares_underflow_leave_the_spin_alone(hold, rates):
    values = 10.0 ** -np.r_[150:180:0.25, 295:324]
    assert_allclose(turned(np.arange(len(values)) / 10, values, hold, rates), [0, 0, 1], atol=1e-12)
