"""The times at which results are compared, and the work of reaching them."""

import math

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration.small_model import mean_coupling
from bbgky_mpi.config import Config
from bbgky_mpi.models.model import Model
from bbgky_mpi.trajectories.timeline import count_steps

#: A small model is well past its best squeezing, and usually past its breakdown, at this time
#: over its mean field.
_HORIZON = 6.0
_MOST_STEPS = 700
_TIMES = 49


def run_stop(config: Config) -> float:
    """A run with no output time but 0 sets no limit."""
    return float(config.times[-1]) or math.inf


def scheme_times(small: Model, stop: float) -> Floats:
    """To the horizon, for tau. Drives and pulses keep the run's clock, and so end with the run."""
    if small.drives or small.pulses:
        return run_times(small, stop)
    horizon = affordable_stop(small, _horizon(small))
    return _grid(min(stop, horizon), horizon)


def run_times(model: Model, stop: float) -> Floats:
    """To the end of the run, and closely spaced before the horizon."""
    end = affordable_stop(model, stop)
    return _grid(min(end, _horizon(model)), end)


def affordable_stop(model: Model, stop: float, most_steps: int = _MOST_STEPS) -> float:
    stop = stop if stop < math.inf else _horizon(model)
    while (steps := count_steps(model, stop)) > most_steps:
        stop *= min(most_steps / steps, 0.9)
    return stop


def step_for(model: Model, stop: float, angle: float) -> float:
    """The RK4 step that is `angle` over the fastest rate. Two figures are the same everywhere."""
    return float(f"{angle / (model.fastest_rate() or 1 / (stop or 1)) * (1 + 1e-9):.2g}")


def _horizon(model: Model) -> float:
    rate = 2 * model.spin * mean_coupling(model) or model.fastest_rate()
    return _HORIZON / rate if rate else 1.0


def _grid(early: float, end: float) -> Floats:
    """As many times up to `early` as an even grid has up to `end`, and then the rest of that."""
    whole = np.linspace(0, end, _TIMES)
    return np.concatenate([np.linspace(0, early, _TIMES), whole[whole > early * (1 + 1e-6)]])
