"""The commands as a user calls them, in this process."""

import csv
import tomllib

import numpy as np
import pytest
from support import chain_settings, write_run_file

import bbgky_mpi
from bbgky_mpi.cli import main
from bbgky_mpi.cli.parser import duration

PNG = b"\x89PNG"
SMALL_CRYSTAL = ["--set", "lattice.shape=[19]"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_run_file(tmp_path / "chain.toml", chain_settings(pairs=[0.2], trajectories=50))
    return tmp_path


def test_without_a_command_it_runs_the_penning_preset_and_says_so(folder, capsys):
    assert main([*SMALL_CRYSTAL, "--set", "method.trajectories=20", "--set", "time.stop=0.1"]) == 0
    said = capsys.readouterr()
    assert not said.out
    for words in ("preset penning217", "squeezing", "No breakdown", "Result: penning217.h5"):
        assert words in said.err
    assert bbgky_mpi.load("penning217.h5").site_spin.shape == (141, 19, 3)


def test_a_result_is_replaced_only_by_force(folder, capsys):
    assert main(["run", "chain.toml"]) == 0
    before, again = (
        (folder / "chain.h5").read_bytes(),
        ["run", "chain.toml", "--set", "method.seed=1"],
    )
    assert main(again) == 2
    assert "--force" in capsys.readouterr().err
    assert (folder / "chain.h5").read_bytes() == before
    assert main([*again, "--force"]) == 0
    assert "seed = 1" in bbgky_mpi.load("chain.h5").run_file


def test_a_printed_preset_is_a_run_file(capsys):
    assert main(["presets"]) == 0
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert set(names) >= {"penning217", "penning217-lab", "ising100", "tfim11", "xx100"}
    assert main(["presets", "penning217"]) == 0
    text = capsys.readouterr().out
    assert tomllib.loads(text)["couplings"]["mean_row_sum"] == 18 and "40,000" in text


def test_show_plot_and_export(folder, capsys):
    assert main(["run", "chain.toml"]) == 0
    assert main(["run", "chain.toml", "-o", "exact.h5", "--set", "method.kind=exact"]) == 0
    assert main(["show", "chain.h5", "exact.h5"]) == 0
    assert capsys.readouterr().out.count("squeezing (dB)") == 2
    assert main(["plot", "chain.h5", "exact.h5", "--label", "$a_1", "--label", "_b"]) == 0
    assert main(["plot", "chain.h5", "--pairs", "-o", "map.png"]) == 0
    assert all((folder / name).read_bytes().startswith(PNG) for name in ("chain.png", "map.png"))
    assert main(["export", "chain.h5", "-o", "chain.csv"]) == 0
    with open("chain.csv") as stream:
        column = [float(row["squeezing_db"]) for row in csv.DictReader(stream)]
    np.testing.assert_array_equal(column, bbgky_mpi.load("chain.h5").squeezing_db)


def test_the_crystals_exported_couplings_give_the_same_model(folder):
    assert main(["crystal", *SMALL_CRYSTAL, "--export", "J.csv"]) == 0
    assert (folder / "crystal.png").read_bytes().startswith(PNG)
    assert np.loadtxt("J.csv", delimiter=",").sum(axis=1).mean() == pytest.approx(18)
    result = bbgky_mpi.run("penning217", overrides=["lattice.shape=[19]", "method.trajectories=1"])
    np.testing.assert_array_equal(np.loadtxt("J.csv", delimiter=","), result.model.couplings[2])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "absent.toml"], "absent.toml"),
        (["run", "chain.toml", "--set", "method.oder=1"], "order"),
        (["run", "chain.toml", "-o", "no/such/folder.h5"], "cannot write"),
        (["run", "chain.toml", "--shard", "0/4"], "Count from 1"),
        (["run", "chain.toml", "--walltime", "soon"], "45m"),
        (["run", "chain.toml", "--set", "time.stop=1e12", "--set", "output.pairs=false"], "units"),
        (["run", "xx100", "--set", "method.trajectories=enumerate"], "phase points"),
        (["run", "penning217", "--set", "lattice.rotation_hz=50e3"], "buckle"),
        (["show", "chain.toml"], "not an HDF5 file"),
        (["presets", "pening217"], "penning217"),
        (["crystal", "chain.toml"], "penning"),
        (["frobnicate"], "invalid choice"),
    ],
)
def test_bad_input_gets_status_two_and_its_cause(folder, capsys, arguments, words):
    assert main(arguments) == 2
    assert words in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["chain.toml"]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("1.5h", 5400), ("5:30", 330), ("2:30:00", 9000), ("1-2:30", 95400)],
)
def test_durations_read_as_slurm_reads_them(text, seconds):
    assert duration(text) == seconds
