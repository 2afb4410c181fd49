"""Files that release 1 (commit 4ab1408) wrote, and the numbers that it got by extending them.

data/release1/NAME.h5 is the run of NAME.toml, whole or stopped by a signal. extended.npz holds
release 1's results after resuming each file to the count in RUNS. None of them is ever rewritten.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import RESULT_ARRAYS

import bbgky_mpi

DATA = Path(__file__).parent / "data" / "release1"
#: The trajectories after extending, and the shard.
RUNS = {
    "control": (1000, (1, 1)),
    "disorder": (1200, (1, 1)),
    "experiment": (600, (1, 1)),
    "lattice": (600, (1, 1)),
    "spin1": (300, (2, 3)),
    "dimers": (200, (1, 1)),
    "reference": (None, (1, 1)),
}


def run(name, source, output=None):
    count, shard = RUNS[name]
    overrides = {"method.trajectories": count} if count else {}
    return bbgky_mpi.run(source, output, overrides=overrides, shard=shard, resume=bool(output))


def assert_extended(name, result):
    with np.load(DATA / "extended.npz") as stored:
        expected = {k.partition("/")[2]: v for k, v in stored.items() if k.startswith(f"{name}/")}
    assert set(RESULT_ARRAYS) <= set(expected)
    if name in ("control", "disorder"):
        # Release 1's pairs did not sum to the second moment. All share what they lacked.
        shift = (result.pair - expected.pop("pair"))[:, ~np.eye(result.model.sites, dtype=bool)]
        assert np.ptp(shift, axis=1).max() < 1e-8
    if name == "spin1":  # Its mean spin is zero, and release 1 gave the noise an error bar.
        expected["squeezing_db_err"] *= np.nan
    for array, values in expected.items():
        np.testing.assert_allclose(getattr(result, array), values, 1e-8, 1e-8, err_msg=array)


@pytest.mark.parametrize("name", RUNS)
def test_a_file_opens_whole(name):
    result = bbgky_mpi.load(DATA / f"{name}.h5")
    assert result.complete == (name not in ("disorder", "experiment", "lattice"))
    with h5py.File(DATA / f"{name}.h5") as file:
        for array in ("time", *RESULT_ARRAYS):
            np.testing.assert_array_equal(getattr(result, array), file[array])
        for array in {"field", "bloch", "positions", "anisotropy", "levels", "cumulants"} & {*file}:
            np.testing.assert_array_equal(getattr(result.model, array), file[array])
        np.testing.assert_array_equal(result.model.dense_couplings(), file["couplings"])


@pytest.mark.parametrize("name", RUNS)
def test_a_file_extends_to_release_1s_numbers(name, tmp_path):
    output = shutil.copy(DATA / f"{name}.h5", tmp_path)
    assert_extended(name, run(name, DATA / f"{name}.toml", output))
    assert_extended(name, bbgky_mpi.load(output))


@pytest.mark.parametrize("suffix", ["toml", "h5"])
@pytest.mark.parametrize("name", RUNS)
def test_a_fresh_run_gives_release_1s_numbers(name, suffix):
    assert_extended(name, run(name, DATA / f"{name}.{suffix}"))


def test_its_imports_still_work():
    from bbgky_mpi.models.ions import Crystal, Drive, Trap, drive_crystal, solve_crystal
    from bbgky_mpi.tables import read_result_moments

    crystal = solve_crystal(Trap(), 3)
    assert isinstance(crystal, Crystal) and isinstance(
        drive_crystal(crystal, detuning_hz=9e3), Drive
    )
    _, pairs = read_result_moments(DATA / "dimers.h5", 4, None)
    np.testing.assert_array_equal(pairs, bbgky_mpi.load(DATA / "dimers.h5").pair[0])


def test_an_old_shard_merges_with_new_ones(tmp_path):
    paths = [tmp_path / "1.h5", DATA / "spin1.h5", tmp_path / "3.h5"]
    for shard in (1, 3):
        bbgky_mpi.run(DATA / "spin1.toml", paths[shard - 1], shard=(shard, 3))
    whole = bbgky_mpi.run(DATA / "spin1.toml")
    np.testing.assert_allclose(bbgky_mpi.merge(paths).covariance_err, whole.covariance_err, 1e-8)
