"""Lattices, against a search over many periodic images of sites that are placed one by one."""

import functools
import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from models.builders import build, refusal

import bbgky_mpi
from bbgky_mpi.config import parse_config
from bbgky_mpi.models.build import build_model
from bbgky_mpi.results.summary import describe

R3 = np.sqrt(3)
#: The lattice vectors and the basis.
CELLS = {
    "chain": ([[1, 0, 0]], [[0, 0, 0]]),
    "square": (np.eye(2, 3), [[0, 0, 0]]),
    "cubic": (np.eye(3), [[0, 0, 0]]),
    "triangular": ([[1, 0, 0], [0.5, R3 / 2, 0]], [[0, 0, 0]]),
    "honeycomb": ([[R3, 0, 0], [R3 / 2, 1.5, 0]], [[0, 0, 0], [R3 / 2, 0.5, 0]]),
    "kagome": ([[2, 0, 0], [1, R3, 0]], [[0, 0, 0], [1, 0, 0], [0.5, R3 / 2, 0]]),
    "ladder": ([[1, 0, 0]], [[0, 0, 0], [0, 1.25, 0]]),
    "bilayer": ([[1, 0, 0], [2, 1, 0]], [[0, 0, 0], [1.5, -0.5, 0.4]]),
    "diamond": ([[0, 2, 2], [2, 0, 2], [2, 2, 0]], [[0, 0, 0], [1, 1, 1]]),
}
GIVEN = ("ladder", "bilayer", "diamond")
LATTICES = [
    (kind, shape, wraps)
    for kind, shape in [
        *(("chain", (1,)), ("chain", (7,)), ("square", (3, 4)), ("cubic", (2, 3, 4))),
        *(("triangular", shape) for shape in [(4, 4), (5, 3), (2, 15), (15, 2)]),
        *(("honeycomb", (3, 4)), ("honeycomb", (1, 5)), ("kagome", (4, 2))),
        *(("ladder", (4,)), ("bilayer", (4, 3)), ("diamond", (2, 3, 2))),
    ]
    for wraps in itertools.product((False, True), repeat=len(shape))
]
AXIS = np.array([1.0, 2.0, 2.0])


def table(kind, shape, wraps=False):
    given = dict(zip(("vectors", "basis"), CELLS[kind], strict=True))
    return {"shape": shape, "periodic": wraps} | (given if kind in GIVEN else {"kind": kind})


def place(kind, shape):
    vectors, basis = map(np.array, CELLS[kind])
    return np.array([cell @ vectors + site for cell in np.ndindex(*shape) for site in basis])


def search(positions, periods):
    """The distances to the nearest image, and the mean cos^2 from AXIS of those that near."""
    reach = range(-6, 7) if len(periods) < 3 else range(-2, 3)
    shifts = np.array(list(itertools.product(reach, repeat=len(periods)))) @ periods
    steps = positions[:, None, None] - positions[None, :, None] + shifts
    lengths = np.linalg.norm(steps, axis=-1)
    nearest = lengths.min(axis=-1)
    cosines = steps @ AXIS / 3 / np.maximum(lengths, 1e-9)
    return nearest, np.mean(cosines**2, -1, where=lengths < nearest[..., None] + 1e-9)


def inverse_power(r, alpha):
    return (r + np.eye(len(r))) ** -alpha - np.eye(len(r))


@functools.cache
def radii(kind):
    """The first distances in a large piece."""
    sites = place(kind, (7,) * len(CELLS[kind][0]))
    distances = np.linalg.norm(sites[:, None] - sites[len(sites) // 2 - 1 :][:3], axis=-1)
    return np.unique(distances.round(9))[1:4]


@pytest.mark.parametrize(("kind", "shape", "wraps"), LATTICES)
def test_couplings_against_a_search_over_images(kind, shape, wraps):
    def coupled(**couplings):
        model = build(lattice=table(kind, shape, wraps), couplings=couplings)
        k = model.dense_couplings()[2]
        assert np.array_equal(k, k.T)
        return model, k

    positions = place(kind, shape)
    periods = (np.array(shape)[:, None] * CELLS[kind][0])[np.array(wraps)]
    r, cosines = search(positions, periods)
    for alpha in (0, 1.5):
        model, k = coupled(alpha=alpha)
        np.testing.assert_allclose(k, inverse_power(r, alpha), rtol=1e-13)
    np.testing.assert_allclose(model.positions, positions, atol=1e-14)
    np.testing.assert_allclose(model.periods, periods, atol=1e-14)
    dipolar = (1 - 3 * cosines) * inverse_power(r, 3)
    np.testing.assert_allclose(coupled(axis=AXIS)[1], dipolar, atol=1e-13)

    shells = [np.isclose(r, radius) for radius in radii(kind)]
    assert np.array_equal(coupled(kind="nearest")[1], shells[0])
    assert np.array_equal(coupled(shells=[2, 0, -3])[1], 2 * shells[0] - 3 * shells[2])
    if kind not in ("kagome", *GIVEN):
        signs = model.grid.staggering()
        assert model.grid.is_bipartite() == (signs[:, None] != signs)[shells[0]].all()


@pytest.mark.parametrize(
    ("kind", "neighbours"),
    [("honeycomb", [3, 6, 3]), ("kagome", [4, 4, 6]), ("diamond", [4, 12, 12])],
)
def test_each_site_has_the_known_number_of_neighbours(kind, neighbours):
    lattice = table(kind, (5,) * len(CELLS[kind][0]), True)
    for shell, count in enumerate(neighbours):
        (channel,) = build(lattice=lattice, couplings={"shells": np.eye(3)[shell]}).channels
        assert set(channel.operator.absolute_row_sums()) == {count}


def test_shells_of_given_positions_and_of_rounded_vectors():
    couplings = {"shells": [1, 0.5, 0.25]}
    expected = build(lattice=table("honeycomb", (3, 3)), couplings=couplings).dense_couplings()
    vectors, basis = (np.round(part, 4) for part in CELLS["honeycomb"])
    for lattice in (
        {"positions": 7 * place("honeycomb", (3, 3))},
        {"vectors": vectors, "basis": basis, "shape": [3, 3], "spacing": 2},
    ):
        found = build(lattice=lattice, couplings=couplings).dense_couplings()
        assert np.array_equal(found, expected)


def test_spacing_scales_the_positions_and_the_distances():
    near, far = (build(lattice=table("kagome", (2, 2)) | {"spacing": a}) for a in (1, 2.5))
    np.testing.assert_allclose(far.positions, 2.5 * near.positions)
    np.testing.assert_allclose(far.dense_couplings(), near.dense_couplings() / 2.5)
    products = far.grid.reciprocal_vectors() @ far.grid.vectors.T
    np.testing.assert_allclose(products, 2 * np.pi * np.eye(2), atol=1e-14)


@pytest.mark.parametrize("kind", ["honeycomb", "ladder", "bilayer", "diamond"])
def test_neel_opposes_all_nearest_neighbours(kind, caplog):
    lattice = table(kind, (4,) * len(CELLS[kind][0]), True)
    model = build(lattice=lattice, couplings={"kind": "nearest"}, initial={"bloch": "neel"})
    signs, bonds = model.bloch[:, 2], model.dense_couplings()[2]
    assert signs[0] == 1 and signs @ bonds @ signs == -bonds.sum() < 0
    assert not caplog.text


def test_neel_on_distant_chains_is_a_checkerboard():
    lattice = {"vectors": [[1, 0], [0, 3.5]], "shape": [2, 2]}
    assert build(lattice=lattice, initial={"bloch": "neel"}).bloch[:, 2].tolist() == [1, -1, -1, 1]


def test_patterns_are_right_or_refused():
    kagome = table("kagome", (2, 2))
    assert "kagome lattice has no two sublattices" in refusal(
        lattice=kagome, initial={"bloch": "neel"}
    )
    wall = build(lattice=kagome, initial={"bloch": "domain_wall"}).bloch[:, 2]
    assert wall.tolist() == [1] * 6 + [-1] * 6
    dimers = {"initial": {"bloch": "singlet_dimers"}, "couplings": {"kind": "nearest"}}
    for lattice in (kagome, table("honeycomb", (2, 3))):
        model = build(lattice=lattice, **dimers)
        assert model.couplings[2][model.cumulants.any(axis=(2, 3))].all()
    assert "not nearest neighbours" in refusal(lattice=table("kagome", (2, 3)), **dimers)


@pytest.mark.parametrize("kind", ["kagome", "bilayer"])
@pytest.mark.parametrize("order", [1, 2])
def test_the_fft_runs_a_cylinder_with_a_basis(kind, order, tmp_path):
    settings = {
        "lattice": table(kind, (4, 3), (True, False)),
        "couplings": {"axis": AXIS, "j": [0.2, 0.2, -0.1]},
        "method": {"order": order, "trajectories": 2, "integrator": "rk4", "step": 0.05},
        "time": {"stop": 0.2, "points": 2},
    }
    fft = bbgky_mpi.run(settings, tmp_path / "fft.h5", overrides={"method.product": "fft"})
    dense = bbgky_mpi.run(settings, overrides={"method.product": "blas"})
    assert "fft" in fft.details["kernel"]
    np.testing.assert_allclose(fft.site_spin, dense.site_spin, atol=1e-11)
    loaded = bbgky_mpi.load(tmp_path / "fft.h5")
    assert loaded.model.grid == fft.model.grid
    assert "4 x 3 cells, periodic along a1," in describe(loaded)


def test_observables_keep_the_period_of_a_lattice_with_given_couplings():
    tables = {"lattice": {"shape": [4], "periodic": True}, "couplings": {"matrix": 1 - np.eye(4)}}
    assert not build(**tables).grid.periodic
    assert build(**tables, observable=[{"kind": "correlations", "axes": "zz"}]).grid.periodic


def test_the_examples_in_the_manual_build(caplog):
    page = (Path(__file__).parents[2] / "docs/laboratories.md").read_text()
    examples = re.findall(r"```toml(.*?)```", page, re.DOTALL)
    assert [build_model(parse_config(text, "manual")).sites for text in examples] == [40, 12]
    assert not caplog.text


@pytest.mark.parametrize(
    ("lattice", "expected"),
    [
        ({"kind": "kagome", "shape": [4]}, "a kagome lattice needs 2 numbers"),
        ({"kind": "kagome", "shape": [2000, 2000]}, "with 3 in a cell the limit is"),
        (
            {"shape": [4, 4], "periodic": [True] * 3},
            "has 3 entries, and this square lattice needs 2",
        ),
        ({"shape": [4], "periodic": [1]}, "must be true or false"),
        ({"shape": [4], "spacing": 0}, "lattice.spacing: must be greater than 0"),
        ({"shape": [4], "basis": [[0], [0.3]]}, "needs lattice.vectors"),
        ({"shape": [4], "vectors": [1, 0]}, "must be 1 to 3 rows"),
        ({"shape": [4], "vectors": [[1, 0], [0, 1]]}, "needs 2 numbers"),
        ({"shape": [2, 2], "vectors": [[1, 1], [2, 2]]}, "vectors are not independent"),
        ({"shape": [2], "vectors": [[1e-200]]}, "out of range"),
        ({"shape": [2], "spacing": 1e100}, "choose other units"),
        ({"shape": [2], "vectors": [[0]]}, "vectors are not independent"),
        ({"shape": [2], "vectors": [[1]], "basis": [[0], [2]]}, "sites 1 and 2 of lattice.basis"),
    ],
)
def test_refusals(lattice, expected):
    assert expected in refusal(lattice=lattice)
