import bz2
import io
import pickle
import zipfile

import h5py
import numpy as np
import pytest
from numpy.lib import format as npy
from scipy import sparse
from scipy.io import savemat

from bbgky_mpi.errors import InputError
from bbgky_mpi.tables import decode_text, files, read_couplings, read_vectors

J = np.array([[0, 1.5, -0.25], [1.5, 0, 2], [-0.25, 2, 0]])
H = np.arange(9.0).reshape(3, 3)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_matlab_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for key, array in arrays.items():
            file[key] = array.T
            file[key].attrs["MATLAB_class"] = np.bytes_("double")
        file["title"] = np.array([[72], [105]], np.uint16)
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


ARCHIVES = {
    "plain.npz": lambda path, arrays: np.savez(path, **arrays),
    "packed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "arrays.h5": save_hdf5,
    "v4.mat": lambda path, arrays: savemat(path, arrays, format="4"),
    "v5.mat": savemat,
    "v7.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "v73.mat": save_matlab_73,
}


@pytest.mark.parametrize("name", ARCHIVES)
def test_archives(tmp_path, name):
    path = tmp_path / name
    ARCHIVES[name](path, {"J": J, "N": np.array([[3.0]])})
    assert np.array_equal(read_couplings(path), J)
    with pytest.raises(InputError, match="limit of 1 sites"):
        read_couplings(path, form="matrix", max_sites=1)
    ARCHIVES[name](path, {"J": J, "h": H})
    assert np.array_equal(read_vectors(path, "field", 3, dataset="H"), H)
    for dataset, problem in ((None, "several arrays"), ("K", 'no array "K"')):
        with pytest.raises(InputError, match=f'{problem}; set the key dataset to one of "J"'):
            read_couplings(path, dataset=dataset)


@pytest.mark.parametrize("name", ARCHIVES)
def test_a_cut_archive_is_refused(tmp_path, name):
    path = tmp_path / name
    ARCHIVES[name](path, {"J": J})
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match=f"{name}: .*cut short"):
        read_couplings(path)


@pytest.mark.parametrize("array", [J, J.astype(">f4"), np.asfortranarray(np.triu(J)), J + 0j])
def test_npy_whatever_its_type_and_name(tmp_path, array):
    with open(tmp_path / "J.csv", "wb") as stream:
        np.save(stream, array)
    matrix = read_couplings(tmp_path / "J.csv")
    assert np.array_equal(matrix, J) and matrix.dtype == float and matrix.flags.c_contiguous


def test_sparse_matrices(tmp_path):
    savemat(tmp_path / "J.mat", {"J": sparse.csc_array(J)})
    assert np.array_equal(read_couplings(tmp_path / "J.mat"), J)
    sparse.save_npz(tmp_path / "J.npz", sparse.csr_array(J))
    assert np.array_equal(read_couplings(tmp_path / "J.npz"), J)


def test_hdf5_groups_and_datasets_without_data(tmp_path):
    with h5py.File(path := tmp_path / "J.h5", "w") as file:
        file["run/J"] = J
        file.create_dataset("unwritten", (3, 3), float)
        file.create_dataset("huge", (10**6, 10**6), float, compression="gzip")
        layout = h5py.VirtualLayout((3, 3), float)
        layout[:] = h5py.VirtualSource("other.h5", "J", (3, 3))
        file.create_virtual_dataset("virtual", layout)
    assert np.array_equal(read_couplings(path, dataset="/run/J"), J)
    for key, expected in (("unwritten", "never written"), ("huge", "limit"), ("virtual", "other")):
        with pytest.raises(InputError, match=expected):
            read_couplings(path, dataset=key)


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "unpickled"), "w")

    objects = np.array([[Marker()] * 2] * 2)
    np.save(tmp_path / "J.npy", objects)
    np.savez(tmp_path / "J.npz", J=objects)
    (tmp_path / "J.pkl").write_bytes(pickle.dumps(objects))
    for name in ("J.npy", "J.npz", "J.pkl"):
        with pytest.raises(InputError, match="ever unpickled"):
            read_couplings(tmp_path / name)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize(("size", "expected"), [(10**6, "limit of 32768"), (30_000, "cut short")])
def test_an_array_header_is_checked_before_its_data(saved, size, expected):
    header = io.BytesIO()
    npy.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (size, size)}
    )
    with zipfile.ZipFile(zipped := saved("", "J.npz"), "w") as archive:
        archive.writestr("J.npy", header.getvalue())
    for path in (saved(header.getvalue(), "J.npy"), zipped):
        with pytest.raises(InputError, match=expected):
            read_couplings(path)


def test_oversize_text(saved, monkeypatch):
    with pytest.raises(InputError, match="1 x 40000 or more is beyond the limit"):
        read_couplings(saved("0," * 40_000))
    with pytest.raises(InputError, match="12 x 5 or more"):
        read_couplings(saved("0,0,0,0,0\n" * 1000), max_sites=10)
    monkeypatch.setattr(files, "MAX_TABLE_BYTES", 5)
    with pytest.raises(InputError, match="GiB is beyond the limit"):
        read_couplings(saved("0,1\n1,0"))


def test_what_is_not_a_table(tmp_path, saved):
    with zipfile.ZipFile(tmp_path / "J.ods", "w") as archive:
        archive.writestr("content.xml", "")
    for path, expected in {
        tmp_path: "is a folder",
        tmp_path / "absent": "no such file",
        tmp_path / "J.ods": "zip file is not .npz or .xlsx",
        saved(bz2.compress(b"0"), "J.bz2"): "unpack it",
        saved(J.tobytes(), "J.bin"): "not text",
    }.items():
        with pytest.raises(InputError, match=expected):
            read_couplings(path)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(saved, encoding, end, caplog):
    text = "# Néel\n0,2.5\n2.5,0\n"
    data = text.replace("\n", end).encode(encoding)
    assert read_couplings(saved(data)).tolist() == [[0, 2.5], [2.5, 0]]
    assert decode_text(data, "run.toml") == text
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize("data", ["a = 1".encode("utf-16")[:-1], bytes(range(256))])
def test_undecodable_text(data):
    with pytest.raises(InputError, match=r"^run\.toml: .*UTF-8"):
        decode_text(data, "run.toml")
