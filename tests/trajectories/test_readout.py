"""The columns of a Readout, from every engine, against the same sums over all pairs."""

from dataclasses import replace

import numpy as np
import pytest
from support import changed, random_cumulants, random_model
from trajectories.checks import random_convolution, random_dense, random_sparse

from bbgky_mpi._backend import system
from bbgky_mpi.config import Method
from bbgky_mpi.models.protocol import Pulse
from bbgky_mpi.results.moments import MOMENT_PAIRS
from bbgky_mpi.trajectories import recorder
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.evolver import Evolver
from bbgky_mpi.trajectories.path import find_path
from bbgky_mpi.trajectories.readout import (
    BinnedSum,
    OffsetSum,
    PairSum,
    ProductSum,
    Readout,
    SiteSum,
    SquareSum,
)

TIMES = np.array([0, 0.013, 0.05, 0.11])
ENGINES = {
    "order1_batch": {"order": 1, "product": "sparse"},
    "order1_sites": {"order": 1, "product": "sparse"},
    "order1_spins": {"order": 1},
    "order1_cluster_vectors": {"order": 1, "cluster": 4},
    "order2_lanes": {"layout": "lanes"},
    "order2_tiles": {"layout": "tiles", "product": "blas"},
    "order2_spins": {},
    "order2_cluster_lanes": {"layout": "lanes", "cluster": 2},
    "order2_cluster_tiles": {"layout": "tiles", "cluster": 2},
    "order3_lanes": {"order": 3},
}


def every_column(sites):
    rng = np.random.default_rng(sites)
    u, v = rng.normal(size=(2, sites)) / np.sqrt(sites)
    labels = rng.integers(-1, 4, (sites, sites))
    cells, periodic = (3, sites // 6 + 1), (False, True)
    occupied = rng.permutation(6 * cells[1])[:sites]
    convolution = random_convolution(rng, False, cells, periodic, 2)
    columns = [SiteSum(1, None, sites), SiteSum(1, None, sites), SiteSum(0, np.stack([u, v]))]
    for m, n in [(2, 2), (1, 0)]:
        columns += [
            SquareSum(m, n, u),
            PairSum(m, n, random_dense(sites, rng, True)),
            PairSum(m, n, random_sparse(sites, rng, False)),
            PairSum(m, n, replace(convolution, occupied=occupied)),
            ProductSum(m, n, u, u),
            ProductSum(m, n, u, v),
            BinnedSum(m, n, labels, 5),
            BinnedSum(m, n, np.maximum(labels, labels.T), 4),
            OffsetSum(m, n, (sites,), (True,)),
            OffsetSum(m, n, cells, periodic, 2, occupied),
        ]
    return Readout(tuple(columns))


def whole(pair_sums, weight):
    """Both triangles and the diagonal, from an Evolver's upper one."""
    sites = np.arange(pair_sums.shape[1])
    pair = pair_sums + pair_sums.transpose(0, 2, 1, 4, 3)
    pair[:, sites, sites] = pair_sums[:, sites, sites] + weight * np.eye(3)
    return pair


def assert_reads_pairs(model, readout, engine, count=3, **settings):
    method = Method(**ENGINES[engine] | settings, bound=1e3)
    path = replace(find_path(Equations.of(model).under(method), method), engine=engine)
    rng = np.random.default_rng(1)
    points = rng.uniform(-1, 1, (count, model.sites, path.components))
    weights, groups = rng.choice([-1, 2], count) / count, np.arange(count) // 2 % 2
    reading = Evolver(model, method, TIMES, np.empty(0, np.int64), path, readout=readout)
    readings = reading.evolve(points, weights, groups=groups).readings
    plain = Evolver(model, method, TIMES, np.arange(len(TIMES)), path)
    for group, found in enumerate(readings):
        chosen = groups == group
        batch = plain.evolve(points[chosen], weights[chosen])
        expected = readout.of(batch.site_sums, whole(batch.pair_sums, weights[chosen].sum()))
        tolerance = (1e-13 if method.precision == "double" else 1e-6) * model.sites
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)
        totals = whole(batch.pair_sums, weights[chosen].sum()).sum(axis=(1, 2))
        second = np.tensordot(weights[chosen], batch.moments[:, :, 3:], 1)
        expected = np.transpose([totals[:, m, n] for m, n in MOMENT_PAIRS])
        np.testing.assert_allclose(second, expected, rtol=0, atol=10 * tolerance)


def model_for(engine, sites):
    """With a pulse on all sites, and one on some. After each, the sums must follow the state."""
    pulses = Pulse(0.02, (1, 2, 3), 1.0), Pulse(0.07, (2, -1, 1), 2.0, np.arange(sites) % 3 == 1)
    return changed(random_model(sites), pulses=pulses, spin=1.0 if "spins" in engine else 0.5)


@pytest.mark.parametrize(("integrator", "precision"), [("rk4", "single"), ("dop853", "double")])
@pytest.mark.parametrize("engine", ENGINES)
def test_every_column_in_every_engine(instructions, engine, integrator, precision):
    sites = 35 if "tiles" in engine else 7
    model, readout = model_for(engine, sites), every_column(sites)
    assert_reads_pairs(model, readout, engine, integrator=integrator, precision=precision)


@pytest.mark.parametrize(
    "engine", ["order2_tiles", pytest.param("order2_cluster_tiles", marks=pytest.mark.long)]
)
def test_several_bands_and_threads(engine):
    threads = 1 + system.has_threads()
    model, readout = random_model(131, "z"), every_column(131)
    assert_reads_pairs(model, readout, engine, 1, integrator="rk4", step=0.06, threads=threads)


@pytest.mark.parametrize("engine", ["order1_batch", "order2_lanes", "order2_cluster_lanes"])
def test_more_states_than_are_held_at_once(engine, monkeypatch):
    monkeypatch.setattr(recorder, "_HELD", 1)
    assert_reads_pairs(random_model(5), every_column(5), engine, 41)


@pytest.mark.parametrize(
    "engine", [name for name in ENGINES if name[5] > "1" and "spins" not in name]
)
def test_initial_cumulants_count(engine):
    cumulants = random_cumulants(19, np.random.default_rng(0)).transpose(2, 3, 0, 1) / 20
    model = changed(random_model(19), cumulants=np.ascontiguousarray(cumulants))
    assert_reads_pairs(model, every_column(19), engine, integrator="rk4", step=0.06)


@pytest.mark.parametrize(
    ("cells", "periodic", "basis"),
    [
        ((1,), (False,), 3),
        ((7,), (False,), 1),
        ((4, 5), (False, False), 1),
        ((7, 1), (True, True), 2),
        ((2, 3, 4), (False, True, False), 1),
    ],
)
@pytest.mark.parametrize("engine", ["order1_batch", "order1_sites"])
def test_offsets_on_every_lattice(engine, cells, periodic, basis):
    readout = Readout(tuple(OffsetSum(m, 2, cells, periodic, basis) for m in (0, 2)))
    assert_reads_pairs(random_model(basis * np.prod(cells)), readout, engine)


def test_an_offset_leads_from_the_first_operator_to_the_second():
    spin = np.zeros((3, 3))
    spin[0, 0], spin[2, 1] = 2, 5
    column = OffsetSum(0, 1, (3,), (False,))
    np.testing.assert_allclose(
        column.of(spin, np.einsum("im,jn->ijmn", spin, spin)), [0, 0, 0, 0, 10]
    )


def test_an_error_inside_the_time_loop_comes_out(monkeypatch):
    monkeypatch.setattr(recorder, "_HELD", 1)
    readout = Readout((SiteSum(0, np.ones(2)),))
    evolver = Evolver(random_model(3), Method(), TIMES, np.empty(0, np.int64), readout=readout)
    with pytest.raises(ValueError, match="mismatch"):
        evolver.evolve(np.ones((20, 3, 3)), np.ones(20), groups=np.zeros(20, int))
