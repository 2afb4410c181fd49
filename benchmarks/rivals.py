"""Time and error beside the reference solvers, on the paper's chains."""

from typing import Any

import numpy as np

import bbgky_mpi
from benchmarks.timing import duration

_FAST = {"method.integrator": "rk4", "method.precision": "single"}
_XX = {"time.stop": 1.0, "time.points": 11}
_MPS = {"method.kind": "mps"}
_EXACT = {"method.kind": "exact"}

#: For each chain: its preset and overrides, then the solvers. The first is taken as the truth.
_CHAINS: dict[str, tuple[str, dict[str, Any], dict[str, dict[str, Any]]]] = {
    "Ising, N = 11, h = 1, to t = 0.3": (
        "tfim11",
        {"time.stop": 0.3, "time.points": 11},
        {
            "exact": _EXACT,
            "mps 32": _MPS,
            "order 2": _FAST | {"method.step": 0.015, "method.trajectories": 10_000},
        },
    ),
    "XX, N = 20, to t = 1": (
        "xx100",
        _XX | {"lattice.shape": [20]},
        {
            "exact": _EXACT,
            "mps 32": _MPS,
            "order 2": _FAST | {"method.step": 0.05, "method.trajectories": 10_000},
        },
    ),
    "XX, N = 100, to t = 1": (
        "xx100",
        _XX,
        {
            "mps 32": _MPS,
            "mps 8": _MPS | {"method.bond_dimension": 8},
            "order 2": _FAST | {"method.step": 0.05, "method.trajectories": 2000},
        },
    ),
}


def chains() -> None:
    """one core's time, and the largest error in squeezing"""
    for case, (preset, common, solvers) in _CHAINS.items():
        print(case)
        truth = None
        for name, overrides in solvers.items():
            control = {"method.estimator": "control"} if name == "order 2" else {}
            result = bbgky_mpi.run(preset, overrides=common | overrides | control)
            truth = truth or result
            gaps, best = np.abs(result.squeezing_db - truth.squeezing_db), truth.best_index()
            print(
                f"  {name:<8} {duration(float(result.details['seconds'])):>9}   at the minimum "
                f"{gaps[best]:.3f} +- {result.squeezing_db_err[best]:.3f} dB, "
                f"largest {gaps.max():.3f} dB",
                flush=True,
            )
