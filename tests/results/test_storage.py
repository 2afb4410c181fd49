import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from support import RESULT_ARRAYS, assert_same_result, chain_settings

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi.results.storage import load_with_checkpoint

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.h5"


@pytest.fixture
def result(path):
    return bbgky_mpi.run(chain_settings(4, pairs=[0.2, 0.4], trajectories=130), path)


def test_a_result_comes_back_as_it_was_written(result, path):
    loaded = bbgky_mpi.load(path)
    assert_same_result(loaded, result, 0)
    assert (loaded.run_file, loaded.details) == (result.run_file, result.details)
    assert loaded.model.shape == result.model.shape
    for name in ("field", "bloch", "positions"):
        np.testing.assert_array_equal(getattr(loaded.model, name), getattr(result.model, name))
    np.testing.assert_array_equal(loaded.model.dense_couplings(), result.model.dense_couplings())


def test_xarray_opens_it_with_named_axes(result, path):
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert data.covariance.dims == ("time", "axis", "other_axis")
        assert data.pair.dims == ("pair_time", "site", "other_site", "axis", "other_axis")
        np.testing.assert_array_equal(
            data.site_spin.sel(axis="y", site=2), result.site_spin[:, 2, 1]
        )
        np.testing.assert_array_equal(data.time, result.time)
        assert data.attrs["format_version"] == 2 and data.attrs["trajectories"] == 130
        assert {"trusted_until", "run_file", "version", "kernel", "ranks"} <= set(data.attrs)


@pytest.mark.parametrize("kept", [0, 0.001, 0.1, 0.5, 0.999])
def test_a_truncated_file_is_refused(result, path, kept):
    whole = path.read_bytes()
    path.write_bytes(whole[: int(kept * len(whole))])
    for read in (bbgky_mpi.load, bbgky_mpi.run, lambda path: bbgky_mpi.merge([path])):
        with pytest.raises(InputError, match=r"out\.h5: " + "the file is truncated" * (kept > 0)):
            read(path)


@pytest.mark.parametrize(
    "name",
    [
        "time",
        "spin",
        "pair",
        "field",
        "operators/z/stencil",
        "checkpoint/done",
        "checkpoint/sums/moments",
    ],
)
def test_a_flipped_bit_in_the_numbers_is_noticed(result, path, name):
    with h5py.File(path) as file:
        dataset = file[name].id
        offset = dataset.get_offset() or dataset.get_chunk_info(0).byte_offset
    damaged = bytearray(path.read_bytes())
    damaged[offset + 16] ^= 1
    path.write_bytes(damaged)
    with pytest.raises(InputError, match=r"out\.h5: .*damaged"):
        load_with_checkpoint(path)


@pytest.mark.parametrize(
    "name", ["spin", "checkpoint/shares", "checkpoint/sums/survivors", "site_spin"]
)
def test_a_missing_dataset_is_noticed(result, path, name):
    with h5py.File(path, "r+") as file:
        del file[name]
    with pytest.raises(InputError, match=r"out\.h5: .*damaged"):
        load_with_checkpoint(path)


def test_a_foreign_file_is_refused(path):
    with h5py.File(path, "w") as file:
        file["time"] = [0.0, 1.0]
    with pytest.raises(InputError, match="not a result of bbgky_mpi"):
        bbgky_mpi.load(path)


def test_a_newer_format_asks_for_an_upgrade(result, path):
    with h5py.File(path, "r+") as file:
        file.attrs.update(format_version=99, version="9.0")
    with pytest.raises(InputError, match=r"format 99 .* Upgrade bbgky_mpi to 9\.0"):
        bbgky_mpi.load(path)


def test_format_1_opens_whole():
    old, new = bbgky_mpi.load(DATA / "format1.h5"), bbgky_mpi.run(DATA / "format1.toml")
    assert old.complete and all(getattr(old, name).size for name in (*RESULT_ARRAYS, "pair"))
    assert_same_result(old, new)
    assert_same_result(bbgky_mpi.run(DATA / "format1.h5"), new)


def test_format_1_resumes(path):
    shutil.copy(DATA / "format1.h5", path)
    more = {"method.trajectories": 90}
    resumed = bbgky_mpi.run(DATA / "format1.toml", path, overrides=more, resume=True)
    assert_same_result(resumed, bbgky_mpi.run(DATA / "format1.toml", overrides=more))


def test_format_1_merges(tmp_path):
    paths = [tmp_path / f"{seed}.h5" for seed in (0, 1)]
    for seed, path in enumerate(paths):
        bbgky_mpi.run(DATA / "format1.toml", path, overrides={"method.seed": seed})
    assert_same_result(bbgky_mpi.merge([DATA / "format1.h5", paths[1]]), bbgky_mpi.merge(paths))
