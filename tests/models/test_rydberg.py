"""Rydberg atoms in their own units, against a Hamiltonian that QuTiP builds from |r> and |g>."""

import itertools

import numpy as np
import pytest

import bbgky_mpi
from bbgky_mpi.config import load_config, parse_config
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.realisations import realise
from bbgky_mpi.results.populations import site_populations, total_population

RUN_FILE = """
[lattice]
kind = "honeycomb"
shape = [2, 1]
spacing = 8.5

[rydberg]
c6_mhz = 862690
c3_mhz = -700
axis = [1, 0, 2]
rabi_mhz = [1.5, 2, 1, 0.5]
phase = 0.7
detuning_mhz = 0.8

[[drive]]
detuning_mhz = [1, 0, 2, 1]
from = -3
to = 2
stop = 0.4

[[drive]]
rabi_mhz = 1.2
rabi_phase = -1
frequency = 1.5

[method]
kind = "exact"

[time]
stop = 0.4
points = 5
"""
PAIR = {
    "lattice": {"shape": [2], "spacing": 4},
    "rydberg": {"c6_mhz": 862690, "rabi_mhz": 1},
    "method": {"kind": "exact"},
    "time": {"stop": 0.5, "points": 6},
}


def by_qutip(positions, atoms, times):
    """<n_i> and <s_i^y> of the atoms that are present. Frequencies are in MHz until the end."""
    import qutip

    count, (r, g) = len(atoms), (qutip.basis(2, 0), qutip.basis(2, 1))
    up = [qutip.expand_operator(r * g.dag(), [2] * count, i) for i in range(count)]
    n = [u * u.dag() for u in up]

    def laser(rabi, phase):
        half = sum(rabi[a] / 2 * np.exp(1j * phase) * u for a, u in zip(atoms, up, strict=True))
        return half + half.dag()

    h = laser([1.5, 2, 1, 0.5], 0.7) - 0.8 * sum(n)
    for i, j in itertools.combinations(range(count), 2):
        step = positions[i] - positions[j]
        distance = np.linalg.norm(step)
        cosine = step @ [1, 0, 2] / np.sqrt(5) / distance
        hop = up[i] * up[j].dag()
        h += 862690 / distance**6 * n[i] * n[j]
        h += -700 * (1 - 3 * cosine**2) / distance**3 * (hop + hop.dag())
    sweep = -sum([1, 0, 2, 1][a] * n_i for a, n_i in zip(atoms, n, strict=True))
    parts = [
        h,
        [sweep, lambda t: -3 + 5 * t / 0.4],
        [laser([1.2] * 4, -1), lambda t: np.sin(2 * np.pi * 1.5 * t)],
    ]
    found = qutip.sesolve(
        2 * np.pi * qutip.QobjEvo(parts),
        qutip.tensor([g] * count),
        times,
        e_ops=n + [1j * (u.dag() - u) for u in up],
        options={"atol": 1e-12, "rtol": 1e-11},
    )
    return np.array(found.expect).real.reshape(2, count, -1).transpose(0, 2, 1)


@pytest.fixture
def run_file(tmp_path):
    (tmp_path / "run.toml").write_text(RUN_FILE)
    return tmp_path / "run.toml"


def test_a_run_file_equals_qutip(run_file):
    result = bbgky_mpi.run(run_file)
    positions = 8.5 * np.array([[0, 0, 0], [0.5, 0.5, 0], [1, 0, 0], [1.5, 0.5, 0]])
    n, y = by_qutip(positions * [np.sqrt(3), 1, 1], range(4), result.time)
    assert n.max() > 0.4
    np.testing.assert_allclose(site_populations(result)[0], n, atol=1e-7)
    np.testing.assert_allclose(result.site_spin[..., 1], y, atol=1e-7)
    np.testing.assert_allclose(total_population(result)[0], n.sum(axis=1), atol=1e-7)
    config = load_config(run_file)
    assert parse_config(config.to_toml(), "stored") == config


def test_the_interaction_follows_jitter_and_vacancies_out_of_the_file(run_file, tmp_path):
    disorder = {"realisations": 2, "jitter": [0.3, 0.3, 0.8], "vacancies": 0.25}
    bbgky_mpi.run(run_file, tmp_path / "first.h5", overrides={"disorder": disorder})
    result = bbgky_mpi.run(tmp_path / "first.h5")
    assert result.model.is_rydberg and result.model.length_unit == "um"
    expected = 0
    for index in range(2):
        moved, atoms = realise(result.model, index)
        expected += by_qutip(moved.positions, atoms, result.time)[0].sum(axis=1) / 2
    np.testing.assert_allclose(total_population(result)[0], expected, atol=1e-7)
    np.testing.assert_allclose(site_populations(result)[0].sum(axis=1), expected, atol=1e-7)


@pytest.mark.parametrize(
    "overrides",
    [{}, {"method": "bbgky", "sampling": "none"}, {"unit": "s"}],
    ids=["exact", "order 2", "seconds"],
)
def test_a_blockaded_pair_shares_one_excitation(overrides):
    """It oscillates sqrt(2) times faster than one atom, but for (Omega / V)^2 = 2e-5."""
    settings = dict(PAIR)
    if "unit" in overrides:
        settings["time"] = {"stop": 0.5e-6, "points": 6, "unit": "s"}
    if "method" in overrides:
        settings["method"] = {"sampling": "none", "rtol": 1e-8}
    expected = np.sin(np.pi * np.sqrt(2) * np.linspace(0, 0.5, 6)) ** 2
    np.testing.assert_allclose(total_population(bbgky_mpi.run(settings))[0], expected, atol=2e-4)


def test_a_random_field_does_not_count_the_interaction_twice():
    disorder = {"realisations": 1, "field": [0, 0, 1e-9]}
    model = bbgky_mpi.run(PAIR | {"disorder": disorder}).model
    np.testing.assert_allclose(realise(model, 0)[0].field, model.field, atol=1e-7)


def test_a_missing_spacing_gets_a_notice(caplog):
    load_config(PAIR, {"lattice.spacing": None})
    assert "1 micrometre apart" in caplog.text


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"rydberg.c6_mhz": None}, "needs rydberg.c6_mhz or rydberg.c3_mhz"),
        ({"rydberg.rabi_mhz": [1, 2, 3]}, "rydberg.rabi_mhz: is for 3 sites"),
        ({"rydberg.c6": 1}, 'Did you mean "c6_mhz"'),
        ({"couplings.alpha": 6}, "both set the couplings"),
        ({"lattice.spin": 1}, "two levels"),
        ({"lattice.shape": None}, r"\[rydberg\] needs a lattice"),
        ({"drive": [{"couplings": True, "value": 0}]}, "cannot scale rydberg.c6_mhz"),
        ({"drive": [{"value": 2}]}, "needs drive.1.rabi_mhz or drive.1.detuning_mhz"),
        (
            {"rydberg": None, "couplings.alpha": 6, "drive": [{"rabi_mhz": 1, "value": 2}]},
            r"drive.1.rabi_mhz needs \[rydberg\]",
        ),
    ],
)
def test_refusals(overrides, expected):
    with pytest.raises(InputError, match=expected):
        bbgky_mpi.run(PAIR, overrides=overrides)


def test_in_one_realisation_no_site_has_a_population_before_the_laser():
    disorder = {"realisations": 1, "vacancies": 1 / 3}
    atoms = {"lattice": {"shape": [6], "spacing": 20}, "rydberg": {"c6_mhz": 1, "rabi_mhz": 1}}
    tables = atoms | {"disorder": disorder, "method": {"kind": "exact"}}
    populations = bbgky_mpi.run(tables | {"time": {"stop": 0.5, "points": 2}}).site_population
    np.testing.assert_allclose(np.sort(populations), [[0] * 6, [0, 0, 1, 1, 1, 1]], atol=1e-6)
