"""The schedule that drives and pulses cut a run into."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from bbgky_mpi.models.protocol import Drive, Pulse, Schedule
from bbgky_mpi.models.waveforms import tabulated, window

X, Y, Z = (1.0, 0.0, 0.0), (0.0, 2.0, 0.0), (0.0, 0.0, 1.0)


def test_a_static_run_is_one_segment():
    schedule = Schedule.of((), (), np.array([0.5, 1.0]))
    assert schedule.edges.tolist() == [0, 1]
    assert not schedule.turns.any()


def test_every_edge_cuts_and_a_ramp_continues_across_the_cuts():
    ramp = Drive(tabulated(np.array([0.0, 2.0]), np.array([0.0, -4.0])))
    blip = Drive(window(0.3, 0.3001, 0.0, 5.0))
    schedule = Schedule.of((ramp, blip), (Pulse(0.7, X, 1), Pulse(3, X, 1)), np.array([0.0, 1.0]))
    assert schedule.edges.tolist() == [0, 0.3, 0.3001, 0.7, 1]
    assert_allclose(schedule.values(1, 0.3001), [-0.6002, 5])
    assert_allclose(schedule.values(3, 0.9), [-1.8, 0])
    assert_allclose(schedule.peaks(), [[0.6, 0], [0.6002, 5], [1.4, 0], [2, 0]])
    assert_allclose(schedule.turns[:, 0], [0, 0, 0, 1])


def test_pulses_at_the_ends_have_segments_of_no_length():
    schedule = Schedule.of((), (Pulse(1, Y, 2), Pulse(0, X, 1)), np.array([0.0, 1.0]))
    assert schedule.edges.tolist() == [0, 0, 1, 1]
    assert_allclose(schedule.turns, [[0, 0, 0], [1, 0, 0], [0, 2, 0]])


def test_simultaneous_pulses_act_in_the_order_given():
    pulses = Pulse(0.5, Z, np.pi / 2), Pulse(0.5, X, np.pi / 2)
    turn = Schedule.of((), pulses, np.array([1.0])).turns[1]
    assert_allclose(Rotation.from_rotvec(turn).apply(X), Z, atol=1e-15)


def test_an_output_time_that_misses_a_pulse_by_rounding_meets_it():
    times = np.array([np.nextafter(0.3, 0), 0.5, np.nextafter(0.7, 1)])
    schedule = Schedule.of((), (Pulse(0.3, X, 1), Pulse(0.7, X, 1)), times)
    assert schedule.times.tolist() == [0.3, 0.5, 0.7]
