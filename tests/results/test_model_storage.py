"""A result file holds its whole model, which is compared, described and repeated."""

from dataclasses import fields, is_dataclass, replace

import h5py
import numpy as np
import pytest
import xarray
from results.samples import sampled_result

from bbgky_mpi.config import parse_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.results import storage
from bbgky_mpi.results.summary import describe
from bbgky_mpi.runs.compatibility import first_difference
from bbgky_mpi.simulation.setup import read_source

PLAIN = """
lattice.shape = [4]
lattice.periodic = true
couplings = { alpha = 1, j = [1, 1, 0] }
time.stop = 1
"""
EXPERIMENT = f"""{PLAIN}
time.unit = "ms"
initial.bloch = "singlet_dimers"
decoherence = {{ gamma_el = [1, 2, 3, 4], gamma_du = 0.5 }}
disorder = {{ realisations = 5, field = [0, 0, 1], jitter = 0.1, vacancies = 0.25 }}
pulse = [{{ time = 0.5, axis = "x", angle = 3 }}, {{ time = 0.25, axis = [0, 1, 1], angle = 1 }}]
drive = [{{ h = [0, 1, 0], omega = 1e9 }}, {{ couplings = true, from = 0, to = 1, stop = 0.5 }}]
"""
SPIN_1 = f"{PLAIN}lattice.spin = 1\nfield.anisotropy = 2\ninitial.level = [1, 0, -1, 0]"


def configured(text, overrides=""):
    config = parse_config(text, "run.toml", overrides.split())
    return config, build_model(config)


def save(path, config, model):
    with path.open("w+b") as stream:
        storage.write(stream, sampled_result(model=model, run_file=config.to_toml()), None)
    return path


def contents(value):
    if is_dataclass(value):
        return {entry.name: contents(getattr(value, entry.name)) for entry in fields(value)}
    if isinstance(value, dict):
        return {name: contents(entry) for name, entry in value.items()}
    if isinstance(value, tuple):
        return tuple(map(contents, value))
    return value.tolist() if isinstance(value, np.ndarray) else (type(value), value)


@pytest.mark.parametrize(
    ("text", "overrides"),
    [(PLAIN, ""), (SPIN_1, ""), (EXPERIMENT, ""), (EXPERIMENT, "disorder.jitter=0")],
    ids=["plain", "spin 1", "experiment", "no jitter"],
)
def test_the_model_comes_back(text, overrides, tmp_path):
    config, model = configured(text, overrides)
    result = storage.load(save(tmp_path / "a.h5", config, model))
    assert contents(result.model) == contents(model)
    assert result.model.couplings[0] is result.model.couplings[1]
    assert result.details == sampled_result().details


def test_xarray_names_the_axes(tmp_path):
    path = save(tmp_path / "a.h5", *configured(EXPERIMENT))
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert data.gamma_el.sel(site=2) == 3
        assert data.cumulants.sel(site=0, other_site=1, axis="y", other_axis="y") == -1
        assert data.time_unit == "ms"


def test_a_file_that_names_no_spin_has_spin_one_half(tmp_path):
    config, model = configured(PLAIN)
    with h5py.File(save(tmp_path / "a.h5", config, model), "r+") as file:
        del file.attrs["lattice_spin"]
    assert contents(storage.load(tmp_path / "a.h5").model) == contents(model)


@pytest.mark.parametrize(
    ("text", "override", "named"),
    [
        (EXPERIMENT, "time.unit=s", "time.unit (ms against s)"),
        (EXPERIMENT, "initial.bloch=triplet_dimers", "[initial] correlations"),
        (EXPERIMENT, "decoherence.gamma_ud=1", "decoherence.gamma_ud"),
        (EXPERIMENT, "decoherence=none", "decoherence.gamma_el"),
        (EXPERIMENT, "pulse=[]", "the number of pulses (2 against 0)"),
        (EXPERIMENT, "pulse.2.time=0.3", "pulse.2.time"),
        (EXPERIMENT, "pulse.1.axis=y", "pulse.1.angle times its axis"),
        (EXPERIMENT, "drive=[]", "the number of drives"),
        (EXPERIMENT, "drive.1.amplitude=1.001", "the amplitude of drive.1"),
        (EXPERIMENT, "drive.1.couplings=true", "drive.1.h"),
        (EXPERIMENT, "drive.2.start=0.1", "the edges of drive.2"),
        (EXPERIMENT, "disorder=none", "disorder.realisations"),
        (EXPERIMENT, "disorder.field=0,0,2", "disorder.field"),
        (EXPERIMENT, "disorder.distribution=uniform", "disorder.distribution"),
        (EXPERIMENT, "disorder.jitter=0.2", "disorder.jitter"),
        (EXPERIMENT, "disorder.vacancies=0.5", "disorder.vacancies (1 against 2)"),
        (EXPERIMENT, "disorder.seed=3", "disorder.seed (0 against 3)"),
        (SPIN_1, "lattice.spin=2", "lattice.spin"),
        (SPIN_1, "field.anisotropy=0", "field.anisotropy"),
        (SPIN_1, "initial.level=1", "initial.level"),
    ],
    ids=lambda text: text.partition("\n")[0],
)
def test_differences_are_named(text, override, named):
    assert named in first_difference(configured(text), configured(text, override))


def test_disorder_that_follows_the_seed_is_no_difference():
    assert first_difference(configured(EXPERIMENT), configured(EXPERIMENT, "method.seed=1")) is None


def test_repeating_a_result(tmp_path):
    path = save(tmp_path / "a.h5", *configured(EXPERIMENT))
    assert read_source(path, ["method.seed=9"])[1].disorder.seed == 9
    changes = "time.unit=s pulse.1.angle=1 drive=[] decoherence.gamma_ud=1 disorder.seed=1"
    for override in changes.split():
        assert read_source(path, [override])[1] is None
    path = save(tmp_path / "b.h5", *configured(EXPERIMENT, "disorder.seed=4"))
    assert read_source(path, ["method.seed=9"])[1].disorder.seed == 4


def test_descriptions():
    result = sampled_result(model=configured(EXPERIMENT)[1], spin=np.full((6, 3), 1.5))
    text = " ".join(describe(result).split())
    for fact in (
        "correlated initial state",
        "Decoherence: gamma_el 1 to 4, gamma_ud 0, gamma_du 0.5 per ms",
        "Drives: field along y; couplings",
        "Pulses: 2 at t = 0.25 to 0.5 ms",
        "Disorder: 5 realisations; normal field along z; jitter along x; 1 empty site",
        "dB at t = 0.2 ms",
        "t (ms) squeezing (dB) <S^x>/3",
        " 0.5000 +- ",
    ):
        assert fact in text
    text = describe(replace(result, model=configured(SPIN_1)[1]))
    assert "4 spins of spin 1; couplings along x, y; no field; anisotropy" in text
    assert "<S^x>/8" in text
