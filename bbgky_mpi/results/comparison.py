"""Whether two runs are samples of the same thing, and if not, where they differ."""

import math
from collections.abc import Iterator

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.config import Config
from bbgky_mpi.models.model import AXES, RATES, Disorder, Model
from bbgky_mpi.results.result import Result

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

#: The columns of a waveform's pieces.
_PIECE_COLUMNS = ("level", "slope", "amplitude", "omega", "phase")

#: A model that is rebuilt on another machine may differ by this much of its largest entry.
_ROUNDING = 1e-9

#: Format 1 stores no fingerprint. This is that of every NumPy that release 1 was run with.
RELEASE_1_STREAMS = "4ad8f6d2"
OTHER_STREAMS = "another version of NumPy, which draws other realisations from the same seed"


def first_difference(old: tuple[Config, Model], new: tuple[Config, Model]) -> str | None:
    """The number of trajectories does not count, nor method.seed and disorder that follows it."""
    (old_config, old_model), (new_config, new_model) = old, new
    facts = _facts(old_model), _facts(new_model)
    for name, was in facts[0].items():
        if was != facts[1][name]:
            return f"{name} ({was} against {facts[1][name]})"
    for (name, before), (_, after) in zip(_arrays(*old), _arrays(*new), strict=True):
        if difference := _array_difference(before, after):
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


def streams_of(result: Result) -> str | None:
    """The fingerprint of the random streams that drew its disorder, if it has any."""
    return str(result.details.get("streams", RELEASE_1_STREAMS)) if result.model.disorder else None


def _facts(model: Model) -> dict[str, object]:
    """What must be equal exactly. Models that agree in this have the same list of `_arrays`."""
    disorder = model.disorder or Disorder(realisations=0)
    return {
        "the number of sites": model.sites,
        "lattice.spin": model.spin,
        "time.unit": model.time_unit or "none",
        "the number of drives": len(model.drives),
        "the number of pulses": len(model.pulses),
        "disorder.realisations": disorder.realisations,
        "disorder.distribution": disorder.distribution,
        "the number of disorder.vacancies": disorder.vacancies,
    }


def _arrays(config: Config, model: Model) -> Iterator[tuple[str, Floats | None]]:
    """What must be equal but for rounding."""
    for name, matrix in zip(AXES, model.couplings, strict=True):
        yield f"[couplings] J^{name}", matrix
    yield "[field] h", model.field
    yield "field.anisotropy", model.anisotropy
    yield "[initial] bloch", model.bloch
    yield "initial.level", _levels(model)
    yield "[initial] correlations", model.cumulants
    for column, name in enumerate(RATES):
        yield f"decoherence.{name}", None if model.rates is None else model.rates[:, column]
    for number, drive in enumerate(model.drives, 1):
        yield f"drive.{number}.h", drive.field
        yield f"the edges of drive.{number}", drive.waveform.starts
        for name, values in zip(_PIECE_COLUMNS, drive.waveform.pieces.T, strict=True):
            yield f"the {name} of drive.{number}", values
    for number, pulse in enumerate(model.pulses, 1):
        yield f"pulse.{number}.time", np.array([pulse.time])
        yield f"pulse.{number}.angle times its axis", pulse.vector
    if (disorder := model.disorder) is not None:
        yield "disorder.field", np.array(disorder.field)
        yield "disorder.jitter", np.array(disorder.jitter)
        yield "couplings.alpha", np.array([disorder.alpha])
        yield "lattice.periodic", np.array(disorder.periods)
        yield "[lattice] positions", model.positions if any(disorder.jitter) else None
    yield "[time]", config.times
    yield "output.pairs", config.times[config.pair_indices]


def _levels(model: Model) -> Floats:
    return np.full(model.sites, model.spin) if model.levels is None else model.levels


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
