import pytest

from bbgky_mpi.calibration import error_forecast, race


@pytest.fixture
def brief_trials(monkeypatch):
    """Smaller samples for `auto` to choose by."""
    monkeypatch.setattr(race, "_ROUNDS", ((float("inf"), 128, 9), (3, 256, 9)))
    monkeypatch.setattr(error_forecast, "_MOST_TRAJECTORIES", 1536)
    monkeypatch.setattr(race, "_PILOT_TRAJECTORIES", 256)
