"""Files of format 2, and the numbers that extending each to 128 trajectories gave when it was new.

None of the files in data/format2 is ever rewritten.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import bbgky_mpi

DATA = Path(__file__).parent / "data" / "format2"
MORE = {"method.trajectories": 128}


def assert_extended(name, result):
    with np.load(DATA / "extended.npz") as stored:
        expected = {k.partition("/")[2]: v for k, v in stored.items() if k.startswith(f"{name}/")}
    assert {"spin", "covariance_err", "spin_int"} <= set(expected)
    for array, values in expected.items():
        np.testing.assert_allclose(getattr(result, array), values, 1e-7, 1e-7, err_msg=array)


@pytest.mark.parametrize("name", ["auto", "pairs", "graph"])
def test_a_run_opens_whole_and_extends(name, tmp_path):
    result = bbgky_mpi.load(DATA / f"{name}.h5")
    with h5py.File(DATA / f"{name}.h5") as file:
        for array in {*vars(result)} & {*file}:
            np.testing.assert_array_equal(getattr(result, array), file[array])
        np.testing.assert_allclose(result.model.dense_couplings(), file["couplings"], rtol=1e-15)
    output = shutil.copy(DATA / f"{name}.h5", tmp_path)
    assert_extended(name, bbgky_mpi.run(DATA / f"{name}.toml", output, overrides=MORE, resume=True))


@pytest.mark.parametrize("name", ["measured", "noisy"])
def test_a_run_with_observables_strata_or_noise_extends(name, tmp_path):
    output = shutil.copy(DATA / f"{name}.h5", tmp_path)
    stored = bbgky_mpi.load(output)
    result = bbgky_mpi.run(DATA / f"{name}.toml", output, overrides=MORE, resume=True)
    assert stored.observables and stored.observables.keys() == result.observables.keys()
    found = {f"observables/{key}": series.value for key, series in result.observables.items()}
    found |= {key: getattr(result, key) for key in ("spin", "spin_err", "covariance", "site_spin")}
    with np.load(DATA / "extended-observables.npz") as expected:
        for key, values in found.items():
            np.testing.assert_allclose(values, expected[f"{name}/{key}"], 1e-7, 1e-7, err_msg=key)


def test_a_sweep_opens_and_extends(tmp_path):
    output, over = shutil.copy(DATA / "sweep.h5", tmp_path), "field.h=[0,0,0],[0,1,0]"
    assert bbgky_mpi.load_sweep(output).complete
    found = bbgky_mpi.sweep(DATA / "graph.toml", over, output, overrides=MORE, resume=True)
    assert_extended("sweep", found[1])
