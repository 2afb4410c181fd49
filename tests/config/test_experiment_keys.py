"""The keys for decoherence, drives, pulses, disorder, units, spin and correlated states."""

import pickle

import numpy as np
import pytest

from bbgky_mpi.config import load_config, parse_config
from bbgky_mpi.errors import InputError

PLAIN = "[lattice]\nshape = [4]\n[couplings]\nalpha = 1\n[time]\nstop = 1\n"
ECHO = """
[[pulse]]
time = 0.25
axis = "y"
angle = 1.5
[[Pulse]]
time = 0.5
axis = [0, 0, 2]
angle = 3
[[drive]]
h = [1, 0, 0]
from = 2
to = 0
stop = 0.5
"""
DISORDER = "disorder.realisations=30 disorder.field=0,0,1"


def configure(overrides="", text=PLAIN):
    return parse_config(text, "run.toml", overrides.split())


def test_arrays_of_tables_survive_toml_and_pickling(caplog):
    config = configure(f"{DISORDER} decoherence.gamma_el=1,2,3,4", PLAIN + ECHO)
    assert [pulse.axis for pulse in config.pulse] == [(0, 1, 0), (0, 0, 2)]
    assert (config.drive[0].kind, config.drive[0]["from"]) == ("ramp", 2)
    assert parse_config(config.to_toml(), "result.h5") == config
    assert pickle.loads(pickle.dumps(config)) == config
    assert not caplog.messages


@pytest.mark.parametrize(
    ("overrides", "angles"),
    [
        ("pulse.2.angle=1", [1.5, 1]),
        ("pulse=[]", []),
        ("pulse.1.angle=7 pulse=none", []),
        ("pulse.3.time=1 pulse.3.axis=-x pulse.3.angle=2", [1.5, 3, 2]),
        ('pulse=[{time=0,axis="x",Angle=4}] pulse.1.angle=5', [5]),
    ],
)
def test_overrides_of_pulses(overrides, angles):
    assert [pulse.angle for pulse in configure(overrides, PLAIN + ECHO).pulse] == angles


def test_overrides_displace_alternatives_and_whole_tables():
    drive = configure("drive.1.couplings=true", PLAIN + ECHO).drive[0]
    assert drive.couplings
    assert drive.h is None
    assert configure(f"{DISORDER} disorder=none") == configure()
    assert not load_config("penning217-lab", ["decoherence=none"]).decoherence.is_on


def test_defaults_that_follow_other_keys():
    assert configure("method.order=1 decoherence.gamma_ud=1").method.diagonal == "exact"
    assert configure("method.order=1 decoherence.gamma_ud=0").method.diagonal == "sampled"
    assert configure("lattice.spin=3/2").lattice.spin == 1.5
    assert configure("lattice.spin=1").method.sampling == "1-1"
    assert configure("method.order=3 method.estimator=control").method.estimator == "control"
    assert configure("initial.dimers=[[0,3],[1,2]]").initial.pattern == "singlet_dimers"


@pytest.mark.parametrize("method", ["kind=exact", "trajectories=enumerate", "sampling=none"])
def test_disorder_follows_the_seed_of_any_method(method, caplog):
    config = configure(f"{DISORDER} method.{method} method.seed=7")
    assert config.disorder_seed == 7
    assert parse_config(config.to_toml(), "result.h5", ["method.seed=8"]).disorder_seed == 8
    assert not caplog.messages
    assert configure(f"{DISORDER} method.seed=7 disorder.seed=0").disorder_seed == 0


def test_files_are_relative_to_the_run_file(tmp_path):
    path = tmp_path / "run.toml"
    path.write_text(
        PLAIN + '[initial]\nbloch = "z"\npairs = "p.npy"\n[[drive]]\ncouplings = true\nfile = "w"'
    )
    config = load_config(path)
    assert (config.initial.pairs, config.drive[0].file) == (f"{tmp_path}/p.npy", f"{tmp_path}/w")


@pytest.mark.parametrize(
    ("overrides", "notice"),
    [
        ("pulse.2.time=1.5", "pulse.2 comes after the last output time, 1"),
        ("drive.1.start=1 drive.1.stop=2", "drive.1.start is not before the last output time"),
        ("drive.1.kind=ramp drive.1.phase=1", 'drive.1.phase has no effect with drive.1.kind = "r'),
        ('drive={kind="step",couplings=true}', "set drive.1.value"),
        ("method.order=1 method.diagonal=sampled decoherence.gamma_el=1", "not valid with deco"),
        ("method.order=3 method.product=fft", "method.product has no effect at order 3"),
        ("lattice.spin=1 method.layout=lanes", "method.layout has no effect above spin 1/2"),
        ("field.anisotropy=1", "field.anisotropy has no effect at spin 1/2"),
        ("initial.time=1", "initial.time has no effect without initial.result"),
        ("disorder.realisations=5", "while disorder.field, jitter and vacancies are all zero"),
    ],
)
def test_notices_are_given_once(overrides, notice, caplog):
    config = configure(overrides, PLAIN + ECHO)
    assert parse_config(config.to_toml(), "result.h5") == config
    assert len(caplog.messages) == 1
    assert notice in caplog.messages[0]


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("decoherence.gamma_el=1,-2,3,4", "decoherence.gamma_el: entry 2: must be at least 0"),
        ("gamma_el=1", "It belongs in [decoherence]"),
        ("pulse.angle=1", "write pulse.NUMBER.key"),
        ("pulse.4.angle=1", "There are 2 so far, and pulse.3 adds one"),
        ("pulse.0.angle=1", "counting from 1"),
        ("pulse.3.time=1", "a pulse needs pulse.3.axis"),
        ("pulse.1.angel=1", 'in [[pulse]]. Did you mean "angle"?'),
        ("pulse.1.axis=0,0,0", "pulse.1.axis: has no direction"),
        ("pulse.1.time=-1", "pulse.1.time: must be at least 0"),
        ("pulse=3", "the line [[pulse]]"),
        pytest.param(
            "drive=[" + "{}," * 4097 + "]", "4,097 times, and the limit is 4,096", id="many"
        ),
        ("drive={h=[1,0,0]}", "drive.1.kind is missing"),
        ("drive={omega=1}", "needs drive.1.h or drive.1.h_hz or drive.1.couplings"),
        ("drive={h=[1,0,0],couplings=true}", "are alternatives"),
        ("drive={h=[1,0,0],amplitude=1}", "needs drive.1.frequency"),
        ("drive={h=[1,0,0],from=0,to=1}", "needs drive.1.stop"),
        ("drive={h=[1,0,0],times=[0,1],values=[1]}", "give one value for each time"),
        ("drive.1.to=sin(t)", "drive.1.to: must be a plain number"),
        ("drive.1.start=0.5", "drive.1.stop: must be later than start"),
        ("disorder.vacancies=0.1", "needs disorder.realisations"),
        ("disorder.vacancies=5", "0.05 for 5%"),
        ("disorder.field=1", "disorder.field: must be three numbers"),
        ("disorder.jitter=0,-1,0", "disorder.jitter: must be at least 0"),
        (f"{DISORDER} method.trajectories=2", "the total over all 30 disorder.realisations"),
        (f"{DISORDER} disorder.jitter=0.1 couplings.kind=nearest", 'needs couplings.kind = "power'),
        ("field.h_hz=1,0,0", "field.h_hz needs a unit of time"),
        ("time.unit=s couplings.j_hz=0,0,1 couplings.mean_row_sum_hz=1", "are alternatives"),
        ("lattice.spin=4.5", "up to 4"),
        ("lattice.spin=1 method.order=3", "method.order = 3 needs spin 1/2"),
        ("lattice.spin=1 decoherence.gamma_du=1", "[decoherence] needs spin 1/2"),
        ("lattice.spin=1 initial.bloch=singlet_dimers", "a correlated state needs spin 1/2"),
        ("method.order=1 initial.result=a.h5", "set method.order = 2"),
        ("initial.pairs=p.npy", "add initial.bloch or initial.file"),
        ("initial.pairs=p.npy initial.bloch=triplet_dimers", "both set the correlations"),
        ("initial.pairs=[[1,2],[3]]", "its rows differ in length"),
        ("initial.dimers=[[0,1],[1,2]]", "names site 1 twice"),
    ],
)
def test_refusals(overrides, expected):
    with pytest.raises(InputError, match=r"^run\.toml") as caught:
        configure(overrides, PLAIN + ECHO)
    assert expected in str(caught.value)


@pytest.mark.parametrize(("sites", "spelled_out"), [(4, True), (30, False)])
def test_pairs_as_an_array(sites, spelled_out):
    pairs = np.random.default_rng(0).normal(size=(sites, sites, 3, 3))
    config = parse_config(PLAIN, "run.toml", {"initial.bloch": "z", "initial.pairs": pairs})
    again = parse_config(config.to_toml(), "result.h5")
    assert (again == config) == spelled_out
    assert parse_config(again.to_toml(), "result.h5") == again
