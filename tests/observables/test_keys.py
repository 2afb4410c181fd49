"""The keys of [[observable]]: tables of weights, and what is refused."""

import numpy as np
import pytest
from scipy import sparse

import bbgky_mpi
from bbgky_mpi import InputError
from bbgky_mpi.config import load_config, parse_config
from bbgky_mpi.tables.weights import read_pair_weights, read_site_weights

CHAIN = {"lattice": {"shape": [4]}, "couplings": {"alpha": 1}, "method": {"kind": "exact"}}
CHAIN["time"] = {"stop": 0.1, "points": 2}
GRAPH = {"lattice": {}, "couplings": {"matrix": 1 - np.eye(4)}}
CLOUD = {"lattice": {"kind": "cloud", "shape": [4], "density": 1, "min_distance": 0.3}}
CLOUD["disorder"] = {"realisations": 2}
SUM = {"name": "a", "axes": "zz"}
UNIFORM = SUM | {"weights": "uniform"}


@pytest.mark.parametrize(
    ("tables", "observables", "words"),
    [
        ({}, [{"axes": "z", "weights": "uniform"}], "observable.1.name is missing"),
        ({}, [{"kind": "correlations"}], "observable.1.axes is missing"),
        ({}, [{"kind": "enrgy"}], 'Did you mean "energy"'),
        ({}, [SUM], "observable.1 has no weights"),
        ({}, [UNIFORM | {"axes": "xyz"}], "one or two of x, y and z"),
        ({}, [UNIFORM | {"distance": 1}], "are alternatives"),
        ({}, [UNIFORM | {"name": "a/b"}], "cannot name an array"),
        ({}, [UNIFORM | {"name": "."}], "cannot name an array"),
        ({}, [UNIFORM | {"name": "a" * 65}], "shorten it"),
        ({}, [UNIFORM | {"name": "Time"}], "the result has its own"),
        ({}, [UNIFORM, UNIFORM | {"name": "A_err"}], 'would both store "a_err"'),
        ({}, [{"kind": "energy"}] * 2, "would both store"),
        ({}, [SUM | {"weights": 1}], "one number a site, a matrix"),
        ({}, [SUM | {"weights": []}], "is empty"),
        ({}, [SUM | {"weights": [1, np.nan, 1, 1]}], "must be finite"),
        ({}, [SUM | {"weights": [1, 2, 3]}], "observable.1.weights: is for 3 sites"),
        ({}, [SUM | {"weights": np.ones((4, 3))}], "square"),
        ({}, [SUM | {"weights": sparse.eye_array(4) * np.inf}], "finite"),
        ({}, [SUM | {"axes": "z", "weights": np.eye(4)}], 'needs two axes, such as "zz"'),
        ({}, [SUM | {"axes": "x", "weights": "bonds"}], "needs two axes"),
        ({}, [SUM | {"file": "absent.csv"}], "observable.1.file: .*no such file"),
        ({}, [SUM | {"sites": [4]}], "count from 0 to 3"),
        ({}, [SUM | {"region": [[7, 9]]}], "observable.1: the region holds no site"),
        ({}, [SUM | {"region": [[2, 1]]}], "give the smaller first"),
        ({}, [SUM | {"distance": 1.4}], "the nearest that occurs is 1$"),
        ({}, [SUM | {"wavevector": [1, 2, 3, 4]}], "one to three numbers"),
        ({}, [SUM | {"kind": "correlations", "max_distance": 0.5}], "raise it"),
        ({"lattice": {"shape": [1]}}, [SUM | {"kind": "correlations"}], "one site has no"),
        (GRAPH, [SUM | {"weights": "staggered"}], "no two sublattices"),
        (GRAPH, [SUM | {"wavevector": 1}], "no positions"),
        (GRAPH, [SUM | {"kind": "correlations"}], "no positions"),
        (CLOUD, [SUM | {"kind": "structure_factor"}], "no wavevectors of their own"),
        (CLOUD, [SUM | {"weights": "bonds"}], "a cloud has no bonds"),
        (CLOUD, [SUM | {"distance": 1}], "give a range"),
    ],
)
def test_bad_input_is_refused_by_name(tables, observables, words):
    with pytest.raises(InputError, match=words):
        bbgky_mpi.run(CHAIN | tables | {"observable": observables})


def test_the_resolved_run_file_reads_back(caplog):
    ways = [
        {"weights": [1, 2, 3, 4]},
        {"sites": [1, 3]},
        {"region": [[0, 1]]},
        {"distance": [1, 2]},
    ]
    observables = [{"name": str(n), "axes": "zz"} | way for n, way in enumerate(ways)]
    observables.append({"kind": "structure_factor", "axes": "xy", "wavevectors": [[1], [0, 2]]})
    observables.append({"kind": "energy", "connected": True})
    tables = CHAIN | {"observable": observables, "method": {"target_error": {"a b": 0.1}}}
    config = load_config(tables)
    assert 'observable.6.connected has no effect with kind = "energy"' in caplog.text
    assert parse_config(config.to_toml(), "stored") == config


@pytest.mark.parametrize(
    "text", ["1\n-2\n0.5\n4\n", "w\n1\n-2\n0.5\n4\n", "1, -2, 0.5, 4\n", "0 1\n1 -2\n2 0.5\n3 4\n"]
)
def test_a_table_of_site_weights(text, tmp_path):
    (tmp_path / "w.txt").write_text(text)
    assert read_site_weights(tmp_path / "w.txt", 4).tolist() == [1, -2, 0.5, 4]
    with pytest.raises(InputError, match="the model has 5 sites"):
        read_site_weights(tmp_path / "w.txt", 5)


def test_a_table_of_pair_weights_is_used_as_given(tmp_path):
    matrix = np.triu(np.arange(1.0, 17).reshape(4, 4))
    np.save(tmp_path / "w.npy", matrix)
    np.testing.assert_array_equal(read_pair_weights(tmp_path / "w.npy", 4), matrix)
    (tmp_path / "w.txt").write_text("i j w\n0 1 2.5\n3 2 -1\n")
    edges = read_pair_weights(tmp_path / "w.txt", 4).toarray()
    assert (edges[0, 1], edges[3, 2], np.count_nonzero(edges)) == (2.5, -1, 2)
    (tmp_path / "w.txt").write_text("1 2 0 0\n0 x 0 0\n0 0 1 0\n0 0 0 1\n")
    with pytest.raises(InputError, match="line 2"):
        read_pair_weights(tmp_path / "w.txt", 4)
