"""Drive tables of several columns: one that a key picks, or one for each site."""

import numpy as np
import pytest
from models.builders import build, refusal
from numpy.testing import assert_allclose, assert_array_equal

import bbgky_mpi
from bbgky_mpi.config import load_config, parse_config

SCHEDULE = "s,A,B\n0.0,1.0,0.0\n0.5,0.5,0.5\n1.0,0.0,1.0\n"
TIMES = np.linspace(0, 1, 25)


@pytest.fixture
def drive(tmp_path):
    def table(content, **keys):
        path = tmp_path / "schedule.csv"
        if isinstance(content, str):
            path.write_text(content)
        else:
            np.savetxt(path, np.column_stack([TIMES, content]))
        return [{"file": path} | (keys if "couplings" in keys else {"h": [1, 0, 0]} | keys)]

    return table


def fields(model):
    """h^x of each site at each tabulated time."""
    return sum(np.outer(d.waveform.pieces[:, 0], d.field[:, 0]) for d in model.drives)


@pytest.mark.parametrize(("column", "first"), [("A", 1), ("b", 0), ("B (GHz)", 0), (2, 1), (3, 0)])
def test_a_key_picks_the_column(drive, column, first, caplog):
    model = build(drive=drive(SCHEDULE, column=column))
    assert_array_equal(fields(model)[:, 0], [first, 0.5, 1 - first])
    assert not caplog.messages


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, 'set the key column to one of "A" (2), "B" (3), or to "each_site"'),
        ({"column": "C"}, 'has no column "C" of values'),
        ({"column": 1}, "has no column 1 of values"),
        ({"column": 0}, "drive.1.column: must be from 1"),
        ({"column": "each_site", "couplings": True}, "needs a field"),
    ],
)
def test_refusals(drive, keys, expected):
    assert expected in refusal(lattice={"shape": [2]}, drive=drive(SCHEDULE, **keys))


def test_the_columns_must_be_as_many_as_the_sites(drive):
    assert "2 columns beside the times, but the model has 4" in refusal(
        drive=drive(SCHEDULE, column="each_site")
    )


@pytest.mark.parametrize("header", ["", "t,0,1,2,3\n", "time,h1,h2,h3,h4\n"])
def test_the_shape_gives_each_site_a_column(drive, header, caplog):
    model = build(drive=drive(header + "0,1,0,0,1\n0.5,2,5,0,2\n1,3,7,0,3\n"))
    assert_array_equal(fields(model), [[1, 0, 0, 1], [2, 5, 0, 2], [3, 7, 0, 3]])
    assert len(model.drives) == 2
    assert "each of the 4 columns beside the times drives one site" in caplog.text


def test_free_spins_turn_by_the_areas_of_their_own_columns(drive):
    settings = {
        "lattice": {"shape": [2]},
        "couplings": {"alpha": 1, "j": [0, 0, 0]},
        "initial": {"bloch": "z"},
        "method": {"sampling": "none", "rtol": 1e-10},
        "time": {"stop": 0.5, "points": 2},
        "drive": drive(SCHEDULE, column="Each site"),
    }
    assert_allclose(bbgky_mpi.run(settings).site_spin[-1, :, 2], np.cos([0.75, 0.25]), atol=1e-8)
    config = load_config(settings)
    assert parse_config(config.to_toml(), "result.h5") == config


@pytest.mark.parametrize("shapes", [0, 1, 3, 16])
def test_many_sites_take_one_drive_for_each_shape(drive, shapes):
    rng = np.random.default_rng(shapes)
    values = rng.normal(size=(len(TIMES), shapes)) @ rng.normal(size=(shapes, 40))
    model = build(lattice={"shape": [40]}, drive=drive(values, column="each_site"))
    assert len(model.drives) == max(shapes, 1)
    assert_allclose(fields(model), values, atol=1e-12, rtol=0)


def test_too_many_shapes_are_refused(drive, monkeypatch):
    monkeypatch.setattr("bbgky_mpi.models.terms.drives.MAX_DRIVES", 16)
    values = np.random.default_rng(0).normal(size=(len(TIMES), 17))
    assert "more than 16 independent" in refusal(lattice={"shape": [17]}, drive=drive(values))
    assert "18 drives" in refusal(lattice={"shape": [9]}, drive=2 * drive(values[:, :9]))
