"""Many drives, bent waveforms and pulses on chosen sites, in the compiled time loop."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support import TIGHT, changed, random_model
from trajectories.every_engine import ENGINES, evolve_on

from bbgky_mpi.config import Method
from bbgky_mpi.models.protocol import Drive, Pulse, Waveform
from bbgky_mpi.models.waveforms import window
from bbgky_mpi.trajectories import reference
from bbgky_mpi.trajectories.drive_table import DriveTable
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.timeline import Timeline, count_steps

SITES, NO_PAIRS = 5, np.empty(0, np.int64)
TIMES = np.array([0, 0.13, 0.3, 0.41, 0.6])
EDGES = np.linspace(0, 0.6, 5)


def bump(start, stop):
    """16 u^2 (1 - u)^2, as u goes from 0 to 1 between two times."""
    bends = np.zeros((3, 3))
    bends[1] = np.array([16, -32, 16]) / (stop - start) ** np.arange(2, 5)
    skipped = int(start == 0)
    return Waveform(
        np.array([0, start, stop])[skipped:], np.zeros((3 - skipped, 5)), bends[skipped:]
    )


def on_site(site, vector, sites=SITES):
    return np.outer(np.arange(sites) == site, vector)


def many_drives():
    """Each drive with its value as a plain function: 20 on all sites and 30 on one site each."""
    rng, found = np.random.default_rng(3), []
    for number in range(50):
        start, stop = np.sort(rng.choice(EDGES, 2, replace=False))
        field = rng.normal(size=(SITES, 3)) / 2
        field = field if number % 5 < 2 else on_site(rng.integers(SITES), 4 * field[0])
        if number % 2:
            waveform = window(start, stop, 0, 0.3, (1, 7, 2))
            found.append(
                (Drive(waveform, field), start, stop, lambda t, _: 0.3 + np.sin(7 * t + 2))
            )
        else:
            drive = Drive(bump(start, stop), field)
            found.append((drive, start, stop, lambda _, u: 16 * u**2 * (1 - u) ** 2))
    return found


DRIVES = many_drives()


def by_scipy(model, point, order):
    """The a_i^m at TIMES."""
    equations, spins = Equations.of(changed(model, drives=())), 3 * SITES

    def slope(t, y, middle):
        field = model.field + sum(
            drive.field * value(t, (t - start) / (stop - start))
            for drive, start, stop, value in DRIVES
            if start < middle < stop
        )
        now, a = replace(equations, fields=field[None]), y[:spins].reshape(-1, 3)
        if order == 1:
            return reference.first_order(now, a).ravel()
        da, dc = reference.second_order(now, a, y[spins:].reshape(3, 3, SITES, SITES))
        return np.append(da, dc)

    y, found = np.append(point, np.zeros(spins**2 * (order - 1))), {0: point}
    cuts = np.union1d(EDGES, TIMES)
    for span in itertools.pairwise(cuts):
        y = solve_ivp(slope, span, y, "DOP853", args=(np.mean(span),), **TIGHT).y[:, -1]
        found[span[1]] = y[:spins].reshape(-1, 3)
    return np.array([found[time] for time in TIMES])


def driven(model):
    return changed(model, drives=tuple(drive for drive, *_ in DRIVES))


def faintly_coupled():
    model = random_model(SITES)
    return changed(model, couplings=1e-14 * model.dense_couplings())


@pytest.fixture(scope="module")
def free_rotations():
    """(T, N, 3, 3): what the drives do to each free spin."""
    model = random_model(SITES, "")
    model = changed(model, field=faintly_coupled().field)
    return np.stack([by_scipy(model, np.tile(e, (SITES, 1)), 1) for e in np.eye(3)], axis=-1)


@pytest.mark.parametrize("engine", ENGINES)
def test_fifty_drives_turn_free_spins_on_every_engine(engine, free_rotations):
    points, found = evolve_on(engine, driven(faintly_coupled()), TIMES, count=19, **TIGHT)
    expected = np.einsum("timn,kin->tim", free_rotations, points[:, :, :3])
    np.testing.assert_allclose(found.site_sums, expected, rtol=0, atol=1e-8)


def test_fifty_drives_on_coupled_spins():
    model, expected = driven(random_model(SITES)), None
    for engine in ("order2_lanes", "order2_tiles"):
        for keys in ({"integrator": "bs5"} | TIGHT, {"integrator": "rk4", "step": 5e-4}):
            (point,), found = evolve_on(engine, model, TIMES, count=1, damping=0, **keys)
            expected = by_scipy(model, point, 2) if expected is None else expected
            np.testing.assert_allclose(found.site_sums, expected, rtol=0, atol=1e-8)


def test_local_fields_along_an_axis_that_nothing_else_has():
    model = changed(faintly_coupled(), field=np.zeros((SITES, 3)))
    model = changed(model, couplings=(None, None, model.dense_couplings()[2]))
    drives = tuple(Drive(window(0, None, 0, 0.1), on_site(k % SITES, [1, 0, 0])) for k in range(20))
    for engine in ("order2_cluster_lanes", "order2_cluster_tiles"):
        points, found = evolve_on(engine, changed(model, drives=drives), TIMES, **TIGHT)
        turn = Rotation.from_rotvec([-2 * 0.4 * TIMES[-1], 0, 0])
        np.testing.assert_allclose(found.site_sums[-1], turn.apply(points.sum(axis=0)), atol=1e-9)


def test_a_segment_lists_only_the_drives_that_are_on():
    sites = 100
    drives = [Drive(bump(k, k + 1), on_site(k, [1, 1, 0], sites)) for k in range(sites)]
    drives.append(Drive(window(0, None, 0, 1), np.ones((sites, 3))))
    table = DriveTable.of(tuple(drives), np.arange(sites + 1.0))
    assert table.drive.reshape(sites, 2).tolist() == [[k, sites] for k in range(sites)]
    assert table.whole.tolist() == [sites] and len(table.local_entries) == 2 * sites


def test_drives_on_different_sites_do_not_shorten_each_others_steps():
    model = random_model(40, "")
    drives = tuple(Drive(window(0, None, 0, 30), on_site(k, [1, 0, 0], 40)) for k in range(40))
    counts = [count_steps(changed(model, drives=drives[:n]), 1.0) for n in (0, 1, 40)]
    assert counts[0] < counts[1] == counts[2]


def test_rk4_resolves_a_short_faint_bump():
    model = changed(random_model(1, ""), field=np.zeros((1, 3)))
    model = changed(model, drives=(Drive(bump(0.2, 0.21), np.array([[0, 0, 1.0]])),))
    points, found = evolve_on("order1_batch", model, TIMES, count=1, integrator="rk4", step=0.5)
    turn = Rotation.from_rotvec([0, 0, -2 * 0.01 * 16 / 30])
    np.testing.assert_allclose(found.site_sums[-1], turn.apply(points[0]), rtol=0, atol=1e-7)


def test_noise_limits_the_steps_and_a_rerun_divides_them():
    class Noise:
        longest_step, ends_at_outputs = 0.04, True

    class Rerun(Method):
        is_rerun = True

    model = changed(random_model(3), pulses=(Pulse(0.3 * (1 + 1e-14), (1, 0, 0), 1),))
    run, rerun = (
        Timeline.of(model, kind(integrator="rk4", step=0.3), TIMES, NO_PAIRS, Noise())
        for kind in (Method, Rerun)
    )
    np.testing.assert_array_equal(run.edges, run.times)
    np.testing.assert_allclose(np.diff(run.edges) / run.steps, [4, 5, 3, 5])
    np.testing.assert_array_equal(rerun.noise_steps, run.steps)
    ratios = run.steps / rerun.steps
    assert (ratios > 1.5).all() and np.allclose(ratios, ratios.round())
