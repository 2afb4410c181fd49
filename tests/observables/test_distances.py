"""Pairs by their distance. In a state along +z, a sum of zz counts its pairs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

import bbgky_mpi
from bbgky_mpi.models.realisations import realise

TRIANGLES = 5 * np.array([[i + j / 2, j * 3**0.5 / 2] for i in range(4) for j in range(4)])
ROUNDED = {
    "6 decimals": {"positions": TRIANGLES.round(6)},
    "4 decimals": {"positions": TRIANGLES.round(4)},
    "float32": {"positions": TRIANGLES.astype(np.float32)},
    "vectors": {"vectors": [[5, 0], [2.5, 4.33]], "shape": [4, 4]},
}


def polarised(lattice, *observables, **tables):
    settings = {
        "lattice": lattice,
        "couplings": {"alpha": 3},
        "initial": {"bloch": "+z"},
        "method": {"order": 1, "trajectories": 2, "check_integrator": False},
        "time": {"values": [0, 0.01]},
        "observable": [{"name": f"o{k}", "axes": "zz"} | o for k, o in enumerate(observables)],
    }
    return bbgky_mpi.run(settings | tables)


def counts(lattice, *distances):
    result = polarised(lattice, *({"distance": distance} for distance in distances))
    return [round(series.value[0]) for series in result.observables.values()]


@pytest.mark.parametrize("case", ROUNDED)
def test_rounded_positions_lose_no_pair(case, caplog):
    assert counts(ROUNDED[case], 5, [0, 5], 8.66, [5, 8.66], [8.66, 9]) == [66, 66, 42, 108, 42]
    assert "takes only some" not in caplog.text


@pytest.mark.parametrize("case", ROUNDED)
def test_rounded_positions_keep_their_shells(case):
    curves = [{"kind": "correlations", "max_distance": most} for most in (None, 5, 8.66)]
    result = polarised(ROUNDED[case], *curves, output={"pairs": True})
    radii = 5 * np.sqrt([1, 3, 4, 7, 9, 12, 13, 19, 27])
    for series, count in zip(result.observables.values(), (9, 1, 2), strict=True):
        assert_allclose(series.coordinates, radii[:count], 1e-4)
    assert_allclose(result.correlations()[0], radii, 1e-4)


def test_a_region_holds_the_sites_on_its_typed_edge():
    result = polarised({"positions": TRIANGLES}, {"axes": "z", "region": [[0, 99], [0, 4.33]]})
    assert result.observables["o0"].value[0] == pytest.approx(8)


def test_a_named_lattice_keeps_its_far_shells_apart():
    lattice = {"shape": [41, 2]}  # 40 and sqrt(1601) differ by 0.03%.
    assert counts(lattice, 40, 40.01, [39.5, 40], [0, 1.414]) == [4, 4, 4, 402]
    series = polarised(lattice, {"kind": "correlations", "max_distance": 40}).observables["o0"]
    assert len(series.coordinates) == 79 and series.coordinates[-1] == 40


def test_the_far_shells_of_given_vectors_do_not_run_together():
    lattice = {"vectors": [[1, 0], [0.5, 0.866]], "shape": [100, 100]}
    found = polarised(lattice, {"kind": "correlations"}).observables["o0"].coordinates
    i, j = np.mgrid[:100, -99:100].reshape(2, -1)
    radii = np.sqrt(np.unique(i * i + i * j + j * j)[1:])
    assert_allclose(found[found < 40.005], radii[radii < 40.005], 1e-4)
    assert np.abs(found - radii[:, None]).min(axis=1).max() < 0.01


def test_max_distance_does_not_decide_on_bins():
    lattice = {"positions": np.outer([0, 1, 2.1, 3.05, 4.1], [1, 0, 0])}
    result = polarised(lattice, {"kind": "correlations", "max_distance": 1.5})
    assert_allclose(result.observables["o0"].coordinates, [4.1 / 4])


def test_pairs_that_a_distance_just_misses_get_a_notice(caplog):
    lattice = {"positions": TRIANGLES.round(1)}
    assert counts(lattice, 5, [4.9739, 5.0606]) == [24, 66]
    assert caplog.text.count("takes only some of the pairs from 4.9739 to 5.0606") == 1


@pytest.mark.parametrize("realisations", [1, 5])
@pytest.mark.parametrize(
    "lattice",
    [{"shape": [8]}, {"kind": "honeycomb", "shape": [3, 2]}, {"positions": TRIANGLES}],
    ids=["chain", "honeycomb", "positions"],
)
def test_vacancies_leave_the_mean_over_the_pairs_that_occur(lattice, realisations):
    curves = [{"kind": "correlations", "connected": flag} for flag in (False, True)]
    disorder = {"realisations": realisations, "vacancies": 0.6, "seed": 1}
    method = {"order": 1, "trajectories": 10, "check_integrator": False}
    result = polarised(lattice, *curves, disorder=disorder, method=method)
    plain, connected = result.observables.values()
    samples = (realise(result.model, index)[0] for index in range(realisations))
    occurring = np.hstack([pdist(sample.positions) for sample in samples])
    is_found = np.isclose(plain.coordinates[:, None], occurring).any(axis=1)
    assert realisations > 1 or not is_found.all()
    assert_allclose(plain.value[0], np.where(is_found, 1, np.nan), atol=1e-12)
    assert_allclose(connected.value[0], np.where(is_found, 0, np.nan), atol=1e-12)
