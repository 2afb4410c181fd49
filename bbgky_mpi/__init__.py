"""Quantum spin dynamics from phase-space sampling of BBGKY trajectories.

The names here are the whole public interface. The modules behind them may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bbgky_mpi.errors import InputError, RunError, RunStopped
from bbgky_mpi.version import __version__

if TYPE_CHECKING:
    from bbgky_mpi.calibration.procedure import calibrate
    from bbgky_mpi.results.result import Result
    from bbgky_mpi.results.storage import load
    from bbgky_mpi.runs.merge import merge
    from bbgky_mpi.runs.run import run
    from bbgky_mpi.sweeps.merge import merge_sweeps
    from bbgky_mpi.sweeps.scan import Sweep
    from bbgky_mpi.sweeps.storage import load_sweep
    from bbgky_mpi.sweeps.sweep import sweep

__all__ = [
    "InputError",
    "Result",
    "RunError",
    "RunStopped",
    "Sweep",
    "__version__",
    "calibrate",
    "load",
    "load_sweep",
    "merge",
    "merge_sweeps",
    "run",
    "sweep",
]

# Loaded on first use, so that the command line can limit BLAS's threads before NumPy starts them.
_HOMES = {
    "Result": "results.result",
    "calibrate": "calibration.procedure",
    "load": "results.storage",
    "merge": "runs.merge",
    "run": "runs.run",
    "Sweep": "sweeps.scan",
    "load_sweep": "sweeps.storage",
    "merge_sweeps": "sweeps.merge",
    "sweep": "sweeps.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
