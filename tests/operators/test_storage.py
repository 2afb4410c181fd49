"""Operators come back from a file as they went in, and other programs read them as matrices."""

import shutil
import tracemalloc
import zlib

import h5py
import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal
from operators.matrices import power_law, random_convolution, random_operators, random_stencil
from scipy.sparse import coo_array

from bbgky_mpi import hdf5
from bbgky_mpi.limits import MAX_SITES
from bbgky_mpi.operators import Convolution, Dense, Sparse, matrices
from bbgky_mpi.operators.deflate import deflate
from bbgky_mpi.operators.matrices import write_matrices
from bbgky_mpi.operators.storage import read_operators, write_operators


def save(path, operators):
    """As a result is saved: through a Python file, under another name at first."""
    named = {str(k): operator for k, operator in enumerate(operators) if operator is not None}
    sites = next(iter(named.values())).sites
    draft = path.with_suffix(".draft")
    with draft.open("w+b") as stream, hdf5.open_stream(stream, "w") as file:
        stored = write_operators(file.create_group("operators"), named)
        couplings = write_matrices(file, "couplings", operators, sites, stored)
        if couplings is not None:
            scales = {"axis": len(operators), "site": sites, "other_site": sites}
            for name, length in scales.items():
                hdf5.store(file, name, np.arange(length)).make_scale(name)
            hdf5.name_axes(couplings, tuple(scales))
    return draft.replace(path)


def load(path):
    with path.open("rb") as stream, hdf5.open_stream(stream) as file:
        return list(read_operators(file["operators"]).values())


def random_graph(sites, bonds):
    rng = np.random.default_rng(5)
    rows = rng.integers(sites, size=bonds)
    columns = (rows + rng.integers(1, sites, bonds)) % sites
    return Sparse(coo_array((rng.normal(size=bonds), (rows, columns)), (sites, sites)))


def test_every_kind_comes_back(tmp_path):
    for seed in range(20):
        matrix, kinds = random_operators(seed)
        path = save(tmp_path / "a.h5", [*kinds, None])
        for read, written in zip(load(path), kinds, strict=True):
            assert type(read) is type(written)
            assert_array_equal(read.dense(), matrix)
        with h5py.File(path) as file:
            assert_array_equal(file["couplings"][()], [matrix, matrix, matrix, 0 * matrix])


@pytest.mark.parametrize("cells", [(1, 2), (6, 7), (5, 2, 4)])
@pytest.mark.parametrize("wraps", [False, True])
def test_an_even_stencil_is_stored_by_half(tmp_path, cells, wraps):
    operator = power_law(cells, (wraps,) * len(cells))
    path = save(tmp_path / "a.h5", [operator])
    assert_array_equal(load(path)[0].stencil, operator.stencil)
    with h5py.File(path) as file:
        stored = file["operators/0/stencil"].shape[2:]
    assert stored == tuple(n // 2 + 1 if wraps else n for n in cells)


def test_what_is_shared_stays_shared(tmp_path):
    lattice = power_law((20, 20), (True, False)).restrict(range(1, 400))
    dense = Dense(lattice.dense())
    path = save(tmp_path / "a.h5", [lattice, lattice, lattice.scaled(2), dense, dense])
    x, y, z, first, second = load(path)
    assert x is y
    assert first is second
    assert z.stencil is x.stencil
    assert z.occupied is x.occupied
    assert z.factor == 2
    alone = save(tmp_path / "b.h5", [dense, dense, None])
    assert dense.nbytes < alone.stat().st_size < 1.1 * dense.nbytes


def test_damage_to_any_stored_array_is_noticed(tmp_path):
    lattice = power_law((4, 3), (True, False)).restrict(range(1, 12))
    path = save(tmp_path / "a.h5", [lattice, Dense(lattice.dense()), Sparse(lattice.sparse())])
    with h5py.File(path) as file:
        datasets = [array for group in file["operators"].values() for array in group.values()]
        chunks = [dataset.id.get_chunk_info(0) for dataset in datasets]
    assert len(chunks) == 9
    whole = path.read_bytes()
    for chunk in chunks:
        damaged = bytearray(whole)
        damaged[chunk.byte_offset + chunk.size // 2] ^= 1
        path.write_bytes(damaged)
        with pytest.raises(OSError):
            load(path)


@pytest.mark.parametrize("mappings", [2, 182])
def test_nested_levels_with_a_basis_and_vacancies(tmp_path, monkeypatch, mappings):
    monkeypatch.setattr(matrices, "_MAPPINGS", mappings)
    monkeypatch.setattr(matrices, "_FEW_ENTRIES", 0)
    monkeypatch.setattr(matrices, "_RUNS", mappings)
    rng = np.random.default_rng(mappings)
    for _ in range(25):
        operator, matrix = random_convolution(rng)
        if operator.occupied is not None and rng.random() < 0.5:
            order = np.argsort(operator.occupied)
            operator, matrix = operator.restrict(order), matrix[np.ix_(order, order)]
        with h5py.File(save(tmp_path / "a.h5", [None, operator])) as file:
            assert_array_equal(file["couplings"][1], matrix)
            assert_array_equal(file["couplings"][1, ::3, 1::2], matrix[::3, 1::2])


def lattice_of(cells, periodic, basis=1):
    stencil = random_stencil(np.random.default_rng(2), cells, periodic, basis)
    return Convolution(stencil, cells, periodic, 0.3)


@pytest.mark.parametrize(
    ("make", "megabytes"),
    [
        (lambda: lattice_of((32_749,), (False,)), 2),
        (lambda: lattice_of((MAX_SITES,), (True,)), 2),
        (lambda: lattice_of((100, 100), (False, False)), 1),
        (lambda: lattice_of((3, 5003), (True, False), basis=2), 4),
        (lambda: lattice_of((32, 32, 32), (True, False, True)), 4),
        (lambda: random_graph(MAX_SITES, 1000), 1),
    ],
    ids=["prime chain", "ring", "square", "tube", "cube", "graph"],
)
def test_large_couplings_read_from_a_small_file(tmp_path, make, megabytes):
    operator = make()
    last = operator.sites - 1
    tracemalloc.start()
    try:
        path = save(tmp_path / "a.h5", [operator, None, operator])
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert path.stat().st_size < megabytes * 1e6
    rows = [0, 1, 181, last // 2, operator.absolute_row_sums().argmax(), last - 1, last]
    with h5py.File(path) as file:
        couplings = file["couplings"]
        assert couplings.shape == (3, last + 1, last + 1)
        assert_array_equal([couplings[2, row] for row in rows], operator.rows(rows))
        corner = operator.rows(range(last - 30, last + 1))[:, :50]
        assert_array_equal(couplings[:, -31:, :50], [corner, 0 * corner, corner])


def test_a_read_only_copy_opens_in_xarray_and_through_a_stream(tmp_path):
    lattice = lattice_of((5, 4), (True, False))
    operators = [lattice, Dense(2 * lattice.dense()), random_graph(20, 30), None]
    expected = np.array([*(operator.dense() for operator in operators[:3]), np.zeros((20, 20))])
    path = save(tmp_path / "a.h5", operators)
    (tmp_path / "elsewhere").mkdir()
    copy = shutil.copy(path, tmp_path / "elsewhere" / "100%b.h5")
    path.unlink()
    copy.chmod(0o444)
    with xarray.open_dataset(copy, engine="h5netcdf") as data:
        assert data.couplings.dims == ("axis", "site", "other_site")
        assert_array_equal(data.couplings.isel(site=[3, 7]), expected[:, [3, 7]])
        assert_array_equal(data.couplings, expected)
    with copy.open("rb") as stream, hdf5.open_stream(stream) as file:
        assert_array_equal(file["couplings"][()], expected)


def test_a_million_sites_have_no_matrix_and_a_small_file(tmp_path):
    dipolar = power_law((1000, 1000), (True, True))
    operators = [dipolar, dipolar.scaled(0.5), dipolar.scaled(-2)]
    path = save(tmp_path / "a.h5", operators)
    assert path.stat().st_size < 2e6
    for read, written in zip(load(path), operators, strict=True):
        assert read.difference(written, 0) is None
    with h5py.File(path) as file:
        assert list(file) == ["operators"]


def test_zlib_reads_the_spliced_stream():
    rng = np.random.default_rng(0)
    for size in (1, 64, 4097, 2**17):
        for count in (0, 1, 2, size // 40, size):
            array = np.zeros(size, "<f8")
            positions = np.sort(rng.permutation(size)[:count])
            array[positions] = rng.normal(size=len(positions))
            assert zlib.decompress(deflate(size, positions, array[positions])) == array.tobytes()
