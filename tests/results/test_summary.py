import numpy as np
import pytest
from results.samples import lost_result, sampled_result, unsampled_result

from bbgky_mpi.results.summary import describe, format_measurement, summarize


def test_no_squeezing_is_shown_across_a_mean_spin_that_is_noise():
    assert "-3.14" in describe(sampled_result())
    assert "-3.14" not in describe(sampled_result(spin=np.full((6, 3), 0.01)))


def test_best_squeezing_comes_from_the_trusted_range():
    text = summarize(sampled_result())
    assert "Best squeezing: -3.142 +- 0.027 dB at t = 0.2." in text
    assert "No breakdown up to t = 0.3. That is no test of accuracy" in text
    assert "250 of 1,000 trajectories (25%), the first by t = 0.3" in text
    assert "do not use the curve from t = 0.4 on" in text
    assert "Partial" not in text


def test_solver_without_sampling_has_no_errors_or_losses():
    assert summarize(unsampled_result()).splitlines() == [
        "Best squeezing: -9.00 dB at t = 0.4.",
    ]
    assert "alive" not in describe(unsampled_result())


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"complete": False, "details": {"planned_trajectories": 40000}}, "1,000 of 40,000"),
        ({"trusted_until": 0.1}, "the minimum may lie later"),
        ({"squeezing_db": np.arange(6.0)}, "No squeezing"),
        ({"squeezing_db_err": np.full(6, 50.0)}, "No squeezing beyond the noise"),
        (
            {"squeezing_db_err": np.full(6, np.nan), "spin_err": np.full((6, 3), np.nan)},
            "-3.14 dB at t = 0.2 (no error estimate)",
        ),
        ({"truncation_error": np.linspace(0, 2e-7, 6)}, "weight of 2e-07"),
    ],
)
def test_caveats(changes, expected):
    assert expected in summarize(sampled_result(**changes))


def test_every_trajectory_lost():
    text = describe(lost_result())
    assert "undefined" in text
    assert "do not use the curve from t = 0 on" in text
    assert "nan" not in text


def test_description_has_the_run_and_a_table():
    header, _, table = describe(sampled_result()).split("\n\n")
    assert "4 spins; couplings along z; field along x" in header
    assert "order 2, all" in header
    assert "avx2" in header
    rows = table.splitlines()[1:]
    assert [row.split()[0] for row in rows] == ["0", "0.1", "0.2", "0.3", "0.4", "0.5"]
    assert [row.endswith("broken down") for row in rows] == [False] * 4 + [True] * 2
    assert float(rows[2].split()[4]) == pytest.approx(sampled_result().spin[2, 0] / 4, abs=1e-4)


def test_long_table_is_thinned_but_keeps_the_best_time():
    time = np.arange(301.0)
    result = unsampled_result(
        time=time,
        squeezing_db=np.abs(time - 77) - 5,
        squeezing_db_err=np.zeros(301),
        spin=np.ones((301, 3)),
        spin_err=np.zeros((301, 3)),
        alive=np.ones(301, int),
        trusted_until=300.0,
    )
    shown = [int(row.split()[0]) for row in describe(result).split("\n\n")[-1].splitlines()[1:]]
    assert shown == sorted([*range(0, 301, 30), 77])


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(1234.56, 271.0, "1235 +- 271"), (-1e-17, 1e-16, "0.00"), (np.inf, 1.0, "-")],
)
def test_measurements(value, error, text):
    assert format_measurement(value, error, 2) == text
