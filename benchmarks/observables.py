"""What C(r) and the structure factor add to a run on a 32 x 32 lattice."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import bbgky_mpi
from benchmarks.timing import report

_RUN = {
    "lattice": {"shape": [32, 32]},
    "couplings": {"alpha": 3, "j": [0.5, 0.5, 0]},
    "time": {"stop": 1, "points": 50},
}
_CURVES = [
    {"kind": "correlations", "axes": "xx", "connected": True},
    {"kind": "structure_factor", "axes": "xx"},
]
#: The method, and how often the two runs take turns.
_CASES = {
    "order 1": ({"order": 1, "trajectories": 1000}, 3),
    "order 2": ({"trajectories": 1, "sampling": "0-1", "precision": "single"}, 1),
}


def _run(tables: dict[str, Any]) -> tuple[float, int]:
    """The seconds to the finished file, and its bytes."""
    with tempfile.TemporaryDirectory() as folder:
        path, started = Path(folder) / "run.h5", time.process_time()
        bbgky_mpi.run(tables, path, overrides={"method.check_integrator": False})
        return time.process_time() - started, path.stat().st_size


def observables() -> None:
    """connected C(r) and S(q) at 50 times on 32 x 32, against the same run without them"""
    for case, (method, rounds) in _CASES.items():
        bare = _RUN | {"method": method}
        table = np.array(
            [[_run(bare | {"observable": _CURVES}), _run(bare)] for _ in range(rounds)]
        )
        (ours, larger), (baseline, smaller) = np.median(table, axis=0)
        report(f"32 x 32, {case}", ours, baseline, "without", "target 1.2x")
        print(f"  the file grows by {(larger - smaller) / 1e6:.1f} MB   target 20 MB")
