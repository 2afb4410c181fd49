from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist, squareform

from bbgky_mpi.plots import plot_crystal


@pytest.mark.parametrize("sign", [1, -1])
def test_ions_beat_and_fitted_line(sign):
    positions = np.random.default_rng(0).uniform(-50, 50, (7, 2))
    crystal = SimpleNamespace(
        trap=SimpleNamespace(axial_hz=795e3),
        positions_um=positions,
        mode_hz=np.linspace(700e3, 795e3, 7),
    )
    drive = SimpleNamespace(detuning_hz=9e3, exponent=0.7)
    figure = plot_crystal(crystal, drive, sign * squareform(3 * pdist(positions) ** -0.7))
    figure.draw_without_rendering()
    ions, modes, decay = figure.axes
    assert_allclose(ions.collections[0].get_offsets(), positions)
    assert_allclose(modes.lines[0].get_ydata(), np.linspace(795, 700, 7))
    assert_allclose(modes.lines[1].get_ydata(), 804)
    assert len(decay.lines) == 2
    for line in decay.lines:
        assert_allclose(line.get_ydata(), 3 * line.get_xdata() ** -0.7)
