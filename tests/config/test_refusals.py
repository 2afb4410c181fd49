"""Bad run files get a message that names the file, the key or line, and the remedy."""

import numpy as np
import pytest

from bbgky_mpi.config import load_config, parse_config, preset_text
from bbgky_mpi.errors import InputError
from bbgky_mpi.limits import MAX_RUN_FILE_BYTES


def refusal(load, *arguments):
    with pytest.raises(InputError) as caught:
        load(*arguments)
    return str(caught.value)


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("methods.order=1", 'Did you mean "method"?'),
        ("method.trajectorys=1", 'Did you mean "trajectories"?'),
        ("method.dt=1", 'Did you mean "step"?'),
        ("method.alpha=1", "It belongs in [couplings]"),
        ("order=1", "It belongs in [method]"),
        ("method.order", "write table.key=VALUE"),
        ("lattice.kind=chian", 'lattice.kind: unknown value "chian". Did you mean "chain"?'),
        ("initial.bloch=nel", 'Did you mean "neel"?'),
        ("method.trajectories=all", '"enumerate" is also allowed'),
        ("method.trajectories=1.5", "method.trajectories: must be a whole number"),
        ("method.trajectories=1e13", "from 1 to 1,000,000,000,000"),
        ("method.trajectories=10,000", "method.trajectories: must be a plain number"),
        ("method.seed=1e17", "write out all its digits"),
        ("method.seed=-1", "method.seed: must be from 0"),
        ("method.order=true", "method.order: must be a number, not true"),
        ("method.bound=1", "method.bound: must be greater than 1"),
        (
            "method.precision=double method.rtol=1e-15",
            "double precision cannot meet 1e-15; use 1e-14",
        ),
        ("method.precision=single method.rtol=1e-7", "method.rtol: single precision cannot"),
        ("method.precision=single method.atol=1e-9", "method.atol: single precision cannot"),
        ("time.stop=nan", "time.stop: must be finite"),
        ("time.stop=0", "time.stop: must be"),
        ("time.stop=1" + "0" * 400, "time.stop: must be finite"),
        ("time.points=1e9", "from 2 to 100,000"),
        ("time.values=[0,2,1]", "entry 3 is 1 after 2"),
        ("time.values=[-1,2]", "negative"),
        ("time.values=[1] time.stop=1", "are alternatives"),
        ("output.pairs=[0.123]", "0.123 is not an output time; the nearest is 0.12"),
        ("lattice.periodic=1", "must be true or false"),
        ("lattice.shape=[5000,5000]", "25,000,000 sites, and the limit is 16,777,216"),
        ("lattice.kind=square", "shape = [8, 8]"),
        ("lattice.kind=penning lattice.shape=5000", "from 2 to 2,000 ions"),
        ("lattice.kind=file", "lattice.file is missing"),
        ("lattice.spin=0.7", "must be 0.5, 1, 1.5 and so on up to 4"),
        ("couplings.kind=penning", 'needs lattice.kind = "penning"'),
        ("couplings.kind=file", "needs couplings.file"),
        ("couplings.alpha=-1", "couplings.alpha: must be at least 0"),
        ("couplings.j=1", "couplings.j: must be three numbers"),
        ("couplings.files.w=J.npy", "Choose from: x, y, z"),
        ('couplings.file="data\\new.csv"', "write / for a backslash"),
        ("field.h=[1,0]", "field.h: must be [x, y, z]"),
        ("field.h=[1,true,0]", "field.h: entry 2: must be a number"),
        ("field.h=[[1,0,0],[1,0]]", "entry 2: differs in length"),
    ],
)
def test_bad_settings(overrides, expected):
    message = refusal(load_config, "tfim11", overrides.split())
    assert message.startswith("tfim11")
    assert expected in message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "couplings.kind is missing"),
        ("couplings.alpha = 1", "needs a lattice"),
        ("couplings.file = 'K.csv'", "time.stop is missing"),
        ("couplings.detuning_hz = 9e3", "needs couplings.force_newton or couplings.mean_row_sum"),
        ("stop = 1", "outside any table. It belongs in [time]"),
        ("[[time]]\nstop = 1", "must be a table"),
        ("[time]\nstop = 1\nStop = 2", "time.stop: is given twice"),
        ("[time]\nstop = 1\nstop = 2", "Give each table and key once"),
        ("[time]\nstop = 0,5", "line 2, column 9) in 'stop = 0,5'. Write a decimal point"),
        ("[time]\nstop = .5", "a digit on both sides"),
        ("[lattice]\nkind = chain", "Put names in quotes"),
        ("[lattice]\nkind = \u201cchain\u201d", "straight quotes"),
        ("[lattice]\nperiodic = True", "lower case"),
        ("[lattice]\nshape = [4", "not closed"),
        ("field.h = " + "[" * 5000, "nest too deeply"),
        ("time.stop = " + "9" * 5000, "too long"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_text(text, expected):
    message = refusal(parse_config, text, "run.toml")
    assert message.startswith("run.toml: ")
    assert expected in message


@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        (np.ones((2, 3)), "square matrix, but has 2 x 3"),
        (np.ones((3, 2, 2)), "shape (3, 2, 2)"),
        (np.eye(2) * 1j, "real numbers"),
        (np.array([[0, np.nan], [1, 0]]), "index [0, 1]: must be finite"),
        (np.broadcast_to(1.0, (10**6, 10**6)), "the limit is 32,768"),
    ],
)
def test_bad_arrays(matrix, expected):
    assert expected in refusal(load_config, "tfim11", {"couplings.matrix": matrix})


def test_bad_sources(tmp_path):
    assert 'Did you mean "penning217"?' in refusal(load_config, "pening217")
    assert 'Did you mean "xx100"?' in refusal(preset_text, "xx10")
    assert "cannot read the run file" in refusal(load_config, tmp_path)
    path = tmp_path / "run.toml"
    path.write_bytes(b"\x89HDF\r\n\x1a\n")
    assert "HDF5" in refusal(load_config, path)
    with path.open("wb") as file:
        file.truncate(MAX_RUN_FILE_BYTES + 1)
    assert "at most 16 MiB" in refusal(load_config, path)
