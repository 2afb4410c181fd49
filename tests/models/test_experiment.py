"""Decoherence, drives, pulses and units, from the run file to the model."""

import numpy as np
import pytest
from models.builders import build, refusal
from numpy.testing import assert_allclose

from bbgky_mpi.models.protocol import Schedule

FIELD, COUPLINGS = {"h": [1, 0, 0]}, {"couplings": True}
WINDOW = {"start": 0.2, "stop": 0.6}
TIMES = np.array([0.1, 0.3, 0.5, 0.9])
SINE = 1 + 2 * np.sin(2 * np.pi * TIMES + 0.5)
CURVE = {"times": [0.2, 0.4, 0.8], "values": [1, 3, -1]}


def sampled(model):
    schedule = Schedule.of(model.drives, (), np.array([1.0]))
    return [schedule.values(np.searchsorted(schedule.edges, t) - 1, t)[0] for t in TIMES]


@pytest.mark.parametrize(
    ("drive", "expected"),
    [
        (FIELD | {"amplitude": 2, "frequency": 1, "phase": 0.5, "offset": 1}, SINE),
        (FIELD | WINDOW | {"omega": 3}, [0, np.sin(0.9), np.sin(1.5), 0]),
        (COUPLINGS | WINDOW | {"omega": 3}, [1, np.sin(0.9), np.sin(1.5), 1]),
        (FIELD | WINDOW | {"from": 4, "to": 8}, [4, 5, 7, 8]),
        (FIELD | WINDOW | {"kind": "step"}, [0, 1, 1, 0]),
        (COUPLINGS | {"value": -1, "start": 0.4}, [1, 1, -1, -1]),
        (COUPLINGS | {"value": 0, "stop": 0.4}, [0, 0, 1, 1]),
        (FIELD | CURVE, [1, 2, 2, -1]),
        (FIELD | CURVE | {"interpolation": "hold"}, [1, 1, 3, -1]),
    ],
)
def test_waveforms(drive, expected):
    model = build(drive=[drive])
    assert_allclose(sampled(model), expected, atol=1e-14)
    assert (model.drives[0].field is None) == ("couplings" in drive)


@pytest.mark.parametrize(
    "text",
    [
        "0.2 1\n0.4 3\n0.8 -1\n",
        "\ufeffZeit;Wert\r\n0,2;1\r\n0,4;3\r\n0,8;-1\r\n",
        "B,t (s)\n1,0.2\n3,0.4\n-1,0.8\n",
        "t,w,note\n0.2,1,on\n0.4,3,\n0.8,-1,off\n",
        ",time,value\n0,0.2,1\n1,0.4,3\n2,0.8,-1\n",
    ],
)
def test_a_curve_from_a_file(text, tmp_path):
    (tmp_path / "w.csv").write_text(text, encoding="utf-8")
    assert_allclose(sampled(build(drive=[FIELD | {"file": tmp_path / "w.csv"}])), [1, 2, 2, -1])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 1\n2 3\n1 0\n", "line 3: the time 1 follows 2"),
        ("-1 1\n2 3\n", "line 1 has the negative time -1"),
        ("0 1 2\n2 3 4\n", "has 3 columns; give two"),
        ("0 1\n2 nan\n", "line 2, column 2"),
        ("0 0\n1e-300 1e100\n", "slope after t = 0 is infinite"),
    ],
)
def test_bad_curves(text, expected, tmp_path):
    (tmp_path / "w.csv").write_text(text)
    message = refusal(drive=[FIELD | {"file": tmp_path / "w.csv"}])
    assert "drive.1.file" in message
    assert expected in message


def test_the_edges_of_all_drives_are_limited():
    drive = FIELD | {"times": np.arange(60_000), "values": np.ones(60_000)}
    assert "the limit is 100,000" in refusal(drive=[drive, drive])


def test_rates():
    rates = build(decoherence={"gamma_el": np.arange(4), "gamma_du": 2}).rates
    assert rates.tolist() == [[site, 0, 2] for site in range(4)]
    assert build(decoherence={"gamma_el": [0] * 4}).rates is None
    assert "decoherence.gamma_ud: is for 2 sites" in refusal(decoherence={"gamma_ud": [1, 2]})


@pytest.mark.parametrize(("unit", "seconds"), [("s", 1), ("ms", 1e-3), ("us", 1e-6)])
def test_hertz(unit, seconds):
    time, hertz = {"stop": 1, "unit": unit}, 2 * np.pi * seconds
    model = build(
        lattice={"shape": [4], "spin": 1},
        couplings={"alpha": 1, "mean_row_sum_hz": -5},
        field={"h_hz": [1, 0, 0], "anisotropy_hz": 2},
        drive=[{"h_hz": [0, 3, 0], "frequency_hz": 4}],
        disorder={"realisations": 1, "field_hz": [0, 0, 6]},
        time=time,
    )
    drive = model.drives[0]
    found = [model.field[0, 0], model.anisotropy[0], drive.field[0, 1], drive.waveform.pieces[0, 3]]
    found += [-model.couplings[2].sum() / 4, model.disorder.field[2]]
    assert_allclose(found, hertz * np.arange(1, 7))
    assert model.time_unit == unit
    model = build(couplings={"alpha": 1, "j_hz": [7, 0, 0]}, time=time)
    assert list(model.coupled) == [0]
    assert model.couplings[0][0, 1] == pytest.approx(7 * hertz)


def test_a_force_follows_the_unit_of_time():
    trap = {"lattice": {"shape": 7}, "couplings": {"detuning_hz": 9e3, "force_newton": 2e-23}}
    in_seconds, in_ms = build(**trap), build(**trap, time={"stop": 1, "unit": "ms"})
    assert in_seconds.time_unit == "s"
    assert_allclose(in_ms.couplings[2], in_seconds.couplings[2] / 1000)
