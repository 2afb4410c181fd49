"""Run files that are accepted: defaults, spellings, overrides, notices and the round trip."""

import codecs
import pickle
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bbgky_mpi.config import load_config, parse_config, preset_names, preset_summary, preset_text
from bbgky_mpi.config.schema import TABLES, heading

MINIMAL = "[lattice]\nshape = [4]\n[couplings]\nalpha = 1\n[time]\nstop = 1\n"


def minimal(*overrides):
    return parse_config(MINIMAL, "run.toml", overrides)


def test_defaults(caplog):
    config = minimal()
    assert tomllib.loads(config.to_toml()) == {
        "lattice": {"kind": "chain", "shape": [4], "periodic": False, "spin": 0.5},
        "couplings": {"kind": "power_law", "alpha": 1, "j": [0, 0, 1], "kac": False},
        "field": {"h": [0, 0, 0]},
        "initial": {"bloch": [1, 0, 0]},
        "method": {
            "kind": "bbgky",
            "order": 2,
            "sampling": "all",
            "damping": 0,
            "cluster": 1,
            "trajectories": 10000,
            "seed": 0,
            "integrator": "dop853",
            "rtol": 1e-6,
            "atol": 1e-8,
            "precision": "double",
            "estimator": "plain",
            "bound": 10,
            "layout": "auto",
            "product": "auto",
            "threads": 1,
        },
        "time": {"stop": 1, "points": 101},
        "output": {"pairs": False, "sites": True, "checkpoint_seconds": 600},
    }
    assert config.method.diagonal == "exact"
    assert config.pair_indices.shape == (0,)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("order=1", {"sampling": "1-1", "diagonal": "sampled"}),
        ("precision=single", {"rtol": 1e-5, "atol": 1e-7}),
        ("rtol=1e-4", {"atol": 1e-6}),
        ("sampling=none", {"trajectories": 1}),
        ("sampling=0-1", {"sampling": "0-1"}),
        ("trajectories=4e4", {"trajectories": 40000}),
        ("Trajectories=Enumerate", {"trajectories": "enumerate"}),
        ("target-error=.5", {"target_error": 0.5}),
        ("target_error=none", {"target_error": None}),
        (f"seed={2**63 - 1}", {"seed": 2**63 - 1}),
    ],
)
def test_method_settings(override, expected):
    method = minimal(f"method.{override}").method
    for key, value in expected.items():
        assert getattr(method, key) == value
        assert type(getattr(method, key)) is type(value)


@pytest.mark.parametrize("name", ["ising100", "penning217", "penning217-lab", "tfim11", "xx100"])
def test_presets_load_quietly(name, caplog):
    assert name in preset_names()
    assert preset_text(name).startswith(f"# {preset_summary(name)}\n")
    assert load_config(name.upper()).name == name
    assert not caplog.messages


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.upper().encode(),
    ],
)
def test_encodings_and_letter_case(encode, tmp_path):
    (tmp_path / "run.toml").write_bytes(encode(preset_text("tfim11")))
    assert load_config(tmp_path / "run.toml") == load_config("tfim11")


def test_times_and_pairs():
    config = minimal("time.points=4", "output.pairs=[1, 0.333333, 0]")
    np.testing.assert_allclose(config.times, [0, 1 / 3, 2 / 3, 1])
    assert config.pair_indices.tolist() == [0, 1, 3]
    config = minimal("time.values=0.5,2", "output.pairs=True")
    assert config.times.tolist() == [0.5, 2]
    assert config.pair_indices.tolist() == [0, 1]


def test_an_override_displaces_its_alternatives(caplog):
    table = load_config("penning217", ["couplings.exponent=1", "couplings.force_newton=2e-23"])
    assert (table.couplings.detuning_hz, table.couplings.exponent) == (None, 1)
    assert (table.couplings.mean_row_sum, table.couplings.force_newton) == (None, 2e-23)
    listed = minimal("time.values=[1, 2]").to_toml()
    assert parse_config(listed, "x", {"time.stop": 3, "time.points": 2}).times.tolist() == [0, 3]
    assert load_config("penning217", ["couplings.kac=false"]).couplings.mean_row_sum == 18
    assert minimal("time.stop=2", "TIME.stop=3").time.stop == 3
    assert not caplog.messages


def test_paths_are_relative_to_where_they_were_given(tmp_path, monkeypatch):
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs/a.toml").write_text('couplings.files = { X = "Jx.npy" }\ntime.stop = 1')
    monkeypatch.chdir(tmp_path)
    config = load_config("runs/a.toml", ["couplings.files.z=Jz #2.npy"])
    assert config.couplings.files[:3] == (f"{tmp_path}/runs/Jx.npy", None, f"{tmp_path}/Jz #2.npy")
    monkeypatch.chdir("runs")
    assert parse_config(config.to_toml(), "result.h5") == config
    assert minimal("couplings.file=K.csv").couplings.kind == "file"


@pytest.mark.parametrize(
    ("overrides", "notice"),
    [
        ("method.step=0.1", 'method.step has no effect with method.integrator = "dop853"'),
        ("method.integrator=rk4 method.rtol=1e-6", "method.rtol has no effect"),
        ("method.kind=exact method.order=1 method.seed=1", "method.order, method.seed have no"),
        ("method.diagonal=sampled", "method.diagonal has no effect at order 2"),
        ("method.order=1 method.layout=lanes", "method.layout has no effect at order 1"),
        ("method.control_ratio=5", "method.control_ratio has no effect"),
        ("method.estimator=control method.order=1", 'at order 1; using "plain"'),
        ("method.estimator=control method.trajectories=enumerate", 'using "plain"'),
        ("method.estimator=control method.sampling=none", 'using "plain"'),
        ("method.order=1 method.sampling=all", 'set method.diagonal = "exact"'),
        ("lattice.wall=0", 'lattice.wall has no effect with lattice.kind = "chain"'),
        ("couplings.kind=nearest", "couplings.alpha has no effect"),
        ("initial.axis=x", "initial.axis has no effect"),
        ("field.dataset=h", "field.dataset has no effect without field.file"),
    ],
)
def test_notices_are_given_once(overrides, notice, caplog):
    config = minimal(*overrides.split())
    assert len(caplog.messages) == 1
    assert caplog.messages[0].startswith("run.toml: ")
    assert notice in caplog.messages[0]
    assert config.method.estimator == "plain"
    assert parse_config(config.to_toml(), "result.h5") == config
    assert len(caplog.messages) == 1


def test_arrays_are_copied_and_survive_pickling_and_toml():
    k = np.random.default_rng(0).normal(size=(3, 3))
    config = load_config(
        {
            "lattice": {"positions": np.arange(3)},
            "couplings": {"matrices": {"y": k}},
            "field": {"h": k},
            "method": {"seed": np.int64(3), "step": None},
            "time": {"values": np.geomspace(0.1, 1, 5000)},
        }
    )
    assert pickle.loads(pickle.dumps(config)) == config
    assert parse_config(config.to_toml(), "result.h5") == config
    assert replace(config, field=replace(config.field, h=2 * k)) != config
    k[0, 0] = 7
    assert config.field.h[0, 0] != 7


def test_the_manual_lists_every_key_and_its_example_loads():
    manual = (Path(__file__).parents[2] / "docs/run-file.md").read_text()
    for name, table in TABLES.items():
        if name in ("observable", "sequence"):  # They have pages of their own.
            continue
        section = manual.split(f"## `{heading(name)}`")[1].split("\n## ")[0]
        first_column = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
        assert set(table.readers()) <= set(re.findall(r"`(\w+)`", first_column))
    example = manual.split("```toml")[1].split("```")[0]
    assert parse_config(example, "manual").couplings == load_config("tfim11").couplings
