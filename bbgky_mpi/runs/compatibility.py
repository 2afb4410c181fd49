"""Whether two runs are samples of the same thing, and if not, where they differ."""

import math
from typing import Any

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config, Method
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.observed import Observed
from bbgky_mpi.models.terms.term import Quantities
from bbgky_mpi.operators import Operator
from bbgky_mpi.results.result import Result

#: The keys of [method] that change what a trajectory is, or how it enters the sums.
_DECISIVE_KEYS = [
    "kind",
    "order",
    "sampling",
    "damping",
    "noise",
    "cluster",
    "clusters",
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

#: Format 1 stores no fingerprint. This is that of every NumPy that release 1 was run with.
RELEASE_1_STREAMS = "4ad8f6d2"
OTHER_STREAMS = "another version of NumPy, which draws other realisations from the same seed"


def first_difference(old: tuple[Config, Model], new: tuple[Config, Model]) -> str | None:
    """The number of trajectories does not count, nor method.seed and disorder that follows it."""
    (old_config, _), (new_config, _) = old, new
    before, after = _quantities(*old), _quantities(*new)
    for name in before | after:
        if difference := _difference(before.get(name), after.get(name)):
            return f"{name} ({difference})"
    seeds = old_config.disorder_seed, new_config.disorder_seed
    if seeds[0] != seeds[1] and {old_config.disorder.seed, new_config.disorder.seed} != {None}:
        return "disorder.seed ({} against {})".format(*seeds)
    for key in _DECISIVE_KEYS:
        was, now = getattr(old_config.method, key), getattr(new_config.method, key)
        # The default step follows from the model, and so has its rounding.
        if not (
            math.isclose(was, now, rel_tol=_ROUNDING)
            if key == "step" and was and now
            else was == now
        ):
            return f"method.{key} ({was} against {now})"
    counts = old_config.method.trajectories, new_config.method.trajectories
    if counts.count("enumerate") == 1:
        return "method.trajectories ({} against {})".format(*counts)
    return None


def request_difference(old: Config, new: Config) -> str | None:
    """The same for what two run files ask of `auto`, if either does."""
    if "auto" not in (old.method.kind, new.method.kind):
        return None
    before, after = ({"kind": c.method.kind} | c.given_keys for c in (old, new))
    for key in ["kind", *Method.auto_keys, *_DECISIVE_KEYS]:
        if before.get(key) != after.get(key):
            was, now = (keys.get(key, "left to auto") for keys in (before, after))
            return f"method.{key} ({was} against {now})"
    return None


def streams_of(result: Result) -> str | None:
    """The fingerprint of the random streams that drew its disorder, if it has any."""
    return str(result.details.get("streams", RELEASE_1_STREAMS)) if result.model.disorder else None


def _quantities(config: Config, model: Model) -> Quantities:
    """The number of sites comes first: arrays are compared only if that agrees."""
    found: Quantities = {
        "the number of sites": model.sites,
        "lattice.spin": f"{model.spin:g}",
        "time.unit": model.time_unit or "none",
    }
    found["the number of [[observable]]"] = 0
    for term in model.terms:
        found |= term.arrays()
    is_displaced = model.disorder is not None and any(model.disorder.jitter)
    is_cloud = model.disorder is not None and model.disorder.cloud is not None
    has_distances = model.find(Observed) is not None and not is_cloud
    return found | {
        "[lattice] positions": model.positions if is_displaced or has_distances else None,
        "the periods of [lattice]": model.periods if has_distances else None,
        "[time]": config.times,
        "output.pairs": config.times[config.pair_indices],
        "output.sites": str(config.output.sites).lower(),
    }


def _difference(before: Any, after: Any) -> str | None:
    if isinstance(before, int | str) or isinstance(after, int | str):
        return None if before == after else f"{before or 0} against {after or 0}"
    if before is None or after is None:
        return None if before is after else "given in one, and not in the other"
    if isinstance(before, Operator):
        entry = before.difference(after, _ROUNDING)
    elif before.shape != after.shape:
        return f"{len(before)} entries against {len(after)}"
    else:
        entry = _differing_entry(before, after)
    return entry and f"{entry[0]:.10g} against {entry[1]:.10g} at {[int(i) for i in entry[2]]}"


def _differing_entry(before: Floats, after: Floats) -> Any:
    gaps = np.abs(before - after)
    if not gaps.size or gaps.max() <= _ROUNDING * max(before.max(), -before.min()):
        return None
    place = np.unravel_index(gaps.argmax(), gaps.shape)
    return before[place], after[place], place
