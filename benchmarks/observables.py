"""What C(r) and the structure factor add to a run on a 32 x 32 lattice."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bbgky_mpi.config import load_config
from bbgky_mpi.ensemble.accumulator import Accumulator
from bbgky_mpi.ensemble.averages import average
from bbgky_mpi.models.build import build_model
from bbgky_mpi.results.checkpoint import Checkpoint
from bbgky_mpi.results.ledger import Share
from bbgky_mpi.results.result_file import ResultFile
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
_METHODS: dict[int, dict[str, Any]] = {
    1: {"order": 1, "trajectories": 3000},
    2: {"order": 2, "trajectories": 2, "sampling": "0-1", "precision": "single"},
}


def _steps(tables: dict[str, Any], path: Path) -> Iterator[int]:
    """A run on one rank, to its file. It gives the trajectories done after each batch."""
    config = load_config(tables, {"method.check_integrator": False})
    model, share = build_model(config), Share(0, int(config.method.trajectories))
    accumulator, waiting = Accumulator(model, config, share), range(share.total)
    while waiting:
        batch = accumulator.fitting(waiting, accumulator.batch)
        accumulator.add(batch, lambda: None)
        waiting = waiting[len(batch) :]
        yield batch.stop
    checkpoint = Checkpoint(accumulator.sums, (share.including(accumulator.done),))
    result = average(checkpoint, model, config, {})
    ResultFile(path, replace=False, remedy="").save(result, checkpoint)


def compare(order: int) -> None:
    """The machine's speed drifts, so the run that is behind always goes next."""
    bare = _RUN | {"method": _METHODS[order]}
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / name for name in ("with.h5", "without.h5")]
        runs = list(map(_steps, (bare | {"observable": _CURVES}, bare), paths))
        done, seconds = {0: 0, 1: 0}, [0.0, 0.0]
        while done:
            run, started = min(done, key=done.__getitem__), time.process_time()
            done[run] = next(runs[run], 0)
            seconds[run] += time.process_time() - started
            if not done[run]:
                del done[run]
        added = paths[0].stat().st_size - paths[1].stat().st_size
    case = f"order {order}, {_METHODS[order]['trajectories']} trajectories"
    report(case, seconds[0], seconds[1], "without", "target 1.2x")
    print(f"  the file grows by {added / 1e6:.1f} MB   target 20 MB", flush=True)


def observables() -> None:
    """connected C(r) and S(q) at 50 times on 32 x 32, against the same run without them"""
    for order in _METHODS:
        compare(order)
