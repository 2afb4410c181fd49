"""What the commands call the population."""

import pytest

import bbgky_mpi
from bbgky_mpi.results.measured import measured


def test_the_population_in_xy_mode_is_the_fraction_in_u():
    settings = {
        "lattice": {"shape": [3], "spacing": 20},
        "rydberg": {"c3_mhz": 3000},
        "initial": {"bloch": [[0, 0, 1], [0, 0, -1], [0, 0, 1]]},
        "method": {"kind": "exact"},
        "time": {"stop": 0.1, "points": 2},
    }
    result = bbgky_mpi.run(settings)
    series = measured(result)["population"]
    assert result.population == pytest.approx(2) and series.value == pytest.approx(2 / 3)
    assert "u in XY mode" in series.description
