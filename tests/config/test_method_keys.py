"""The keys for damping and clusters."""

import pytest

from bbgky_mpi.config import load_config, parse_config
from bbgky_mpi.errors import InputError


def load(overrides):
    return load_config("tfim11", overrides.split())


def test_given_clusters_are_sorted_and_read_back():
    config = load("method.order=1 method.clusters=[[5,2,3],[1,0],[7]]")
    assert config.method.clusters == ((0, 1), (2, 3, 5), (7,))
    assert (config.method.cluster_size, config.method.diagonal) == (3, "exact")
    assert parse_config(config.to_toml(), "stored") == config


def test_damping_is_idle_at_order_1(caplog):
    assert load("method.order=1 method.damping=0.01").method.damping == 0
    assert "method.damping has no effect at order 1" in caplog.text


@pytest.mark.parametrize("order", [1, 2])
def test_clusters_take_dimers_without_a_notice(order, caplog):
    load(f"lattice.shape=4 initial.bloch=singlet_dimers method.cluster=2 method.order={order}")
    assert "dimers" not in caplog.text


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("method.damping=-1", "method.damping: must be at least 0"),
        ("method.damping=2", "method.damping: may be 1 at most"),
        ("method.damping=0.01 method.order=3", "method.damping does not go with method.order = 3"),
        ("method.damping=0.01 lattice.spin=1", "method.damping needs spin 1/2"),
        ("method.cluster=0", "method.cluster: must be from 1 to 12"),
        ("method.cluster=4", "order 2 takes clusters of 2 sites at most, not 4"),
        ("method.cluster=2 method.order=3", "method.cluster does not go with method.order = 3"),
        ("method.cluster=2 lattice.spin=1", "method.cluster needs spin 1/2"),
        ("method.cluster=8 method.order=1 decoherence.gamma_el=1", "6 sites at most, not 8"),
        ("method.cluster=2 method.clusters=[[0,1]]", "are alternatives"),
        ("method.clusters=2", "set method.cluster"),
        ("method.clusters=[0,1]", "must be lists of sites"),
        ("method.clusters=[[0,1],[]]", "entry 2: has 0 sites"),
        ("method.clusters=[[0,1],[1,2]]", "names site 1 twice"),
        ("method.clusters=[[0,-1]]", "entry 1: must be from 0"),
        ("method.clusters=[[0,1.5]]", "entry 1: must be a whole number"),
        ("method.clusters=[[0,1,2]]", "method.clusters: order 2 takes clusters of 2"),
    ],
)
def test_refusals(overrides, expected):
    with pytest.raises(InputError) as caught:
        load(overrides)
    assert expected in str(caught.value)
