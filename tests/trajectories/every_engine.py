"""A way to run one model on each of the compiled engines."""

from dataclasses import replace

import numpy as np
from support import changed

from bbgky_mpi.config import Method
from bbgky_mpi.sampling import RandomPoints
from bbgky_mpi.trajectories.equations import Equations
from bbgky_mpi.trajectories.evolver import Evolver
from bbgky_mpi.trajectories.path import find_path

#: Each engine's keys of [method].
ENGINES = {
    "order1_batch": {"order": 1},
    "order1_sites": {"order": 1, "product": "sparse"},
    "order2_lanes": {"layout": "lanes", "damping": 0.1},
    "order2_tiles": {"layout": "tiles", "damping": 0.1},
    "order3_lanes": {"order": 3},
    "order1_spins": {"order": 1},
    "order2_spins": {"order": 2},
    "order1_cluster_vectors": {"order": 1, "cluster": 2},
    "order1_cluster_strings": {"order": 1, "cluster": 2},
    "order2_cluster_lanes": {"cluster": 2, "layout": "lanes", "damping": 0.1},
    "order2_cluster_tiles": {"cluster": 2, "layout": "tiles", "damping": 0.1},
}


def evolve_on(engine, model, times, count=3, pairs=False, **settings):
    """The points and their Trajectories, with unit weights. An engine for higher spins gets spin 1,
    and that for Pauli strings a decoherence too slow to show."""
    if engine.endswith("spins"):
        model = changed(model, spin=1.0, levels=np.ones(model.sites))
    if engine.endswith("strings"):
        model = changed(model, rates=np.full((model.sites, 3), 1e-30))
    method = Method(**ENGINES[engine] | settings)
    path = find_path(Equations.of(model).under(method), method)
    if engine == "order1_sites":
        path = replace(path, engine=engine, groups=1)
    assert path.engine == engine
    evolver = Evolver(model, method, times, np.arange(len(times) * pairs), path)
    points, _ = RandomPoints(model, "all", 0).draw(range(count))
    return points, evolver.evolve(points, np.ones(count))
