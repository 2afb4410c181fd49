"""Whether two runs are samples of the same thing, and if not, where they differ."""

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config
from bbgky_mpi.models.model import AXES, Model

#: The keys of [method] that change what a trajectory is, or how it enters the sums.
_DECISIVE_KEYS = [
    "kind",
    "order",
    "sampling",
    "integrator",
    "rtol",
    "atol",
    "step",
    "precision",
    "estimator",
    "control_ratio",
    "diagonal",
    "bound",
    "bond_dimension",
]

#: A model that is rebuilt on another machine may differ by this much of its largest entry.
_ROUNDING = 1e-9


def first_difference(old: tuple[Config, Model], new: tuple[Config, Model]) -> str | None:
    """The seed and the number of trajectories do not count."""
    (old_config, old_model), (new_config, new_model) = old, new
    if old_model.sites != new_model.sites:
        return f"the number of sites ({old_model.sites} against {new_model.sites})"
    arrays = {
        f"[couplings] J^{name}": (old_model.couplings[axis], new_model.couplings[axis])
        for axis, name in enumerate(AXES)
    } | {
        "[field] h": (old_model.field, new_model.field),
        "[initial] bloch": (old_model.bloch, new_model.bloch),
        "[time]": (old_config.times, new_config.times),
        "output.pairs": tuple(c.times[c.pair_indices] for c in (old_config, new_config)),
    }
    for name, (before, after) in arrays.items():
        if difference := _array_difference(before, after):
            return f"{name} ({difference})"
    for key in _DECISIVE_KEYS:
        was, now = getattr(old_config.method, key), getattr(new_config.method, key)
        if was != now:
            return f"method.{key} ({was} against {now})"
    counts = old_config.method.trajectories, new_config.method.trajectories
    if counts.count("enumerate") == 1:
        return "method.trajectories ({} against {})".format(*counts)
    return None


def _array_difference(before: Floats | None, after: Floats | None) -> str | None:
    if before is None or after is None:
        return None if before is after else "zero in one, and not in the other"
    if before.shape != after.shape:
        return f"{len(before)} entries against {len(after)}"
    if not before.size:
        return None
    gaps = np.abs(before - after)
    place = np.unravel_index(gaps.argmax(), gaps.shape)
    if gaps[place] <= _ROUNDING * max(before.max(), -before.min()):
        return None
    return f"{before[place]:.10g} against {after[place]:.10g} at {[int(i) for i in place]}"
