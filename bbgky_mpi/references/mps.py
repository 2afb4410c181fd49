"""Matrix product state evolution, for chains. It needs TeNPy, the optional extra "mps"."""

import math
import re
from collections.abc import Callable
from importlib import metadata
from importlib.util import find_spec

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import AXES, Model
from bbgky_mpi.models.terms.couplings import Couplings
from bbgky_mpi.models.terms.field import Field
from bbgky_mpi.models.terms.product_state import ProductState
from bbgky_mpi.references.expectations import Expectations, Observe, Recorder, covariance_from_pairs
from bbgky_mpi.references.matrix_product import measure
from bbgky_mpi.references.spin import GENERAL_SOLVERS, is_mixed, refuse_higher_spin

DEFAULT_BOND_DIMENSION = 32
#: The default step, times the model's fastest rate.
_STEP_PHASE = 0.2
#: Channels of H on a bond, for power-law couplings along three axes.
_TYPICAL_CHANNELS = 32
_FEWEST_SITES = 3
#: Older versions do not know the unit_cell_width of states and operators.
_OLDEST_TENPY = (1, 1)

TERMS = (Couplings, Field, ProductState)


def check(model: Model) -> None:
    """Raise InputError if TeNPy is missing or old, or the model is too short or starts mixed."""
    refuse_higher_spin(model, "mps")
    model.refuse_unknown(TERMS, 'method.kind = "mps"', GENERAL_SOLVERS)
    if find_spec("tenpy") is None:
        raise InputError(
            'method.kind = "mps" needs TeNPy, which is not installed. '
            "Install it with: pip install physics-tenpy"
        )
    _check_tenpy_version()
    if model.sites < _FEWEST_SITES:
        raise InputError(
            f'method.kind = "mps" needs at least {_FEWEST_SITES} sites. Use method.kind = "exact".'
        )
    mixed = np.flatnonzero(is_mixed(model.bloch))
    if len(mixed):
        raise InputError(
            f'method.kind = "mps" needs a pure state, and initial.bloch has length '
            f"{np.linalg.norm(model.bloch[mixed[0]]):.12g} at site {mixed[0] + 1} (counting from "
            '1). Give it length 1, or use method.kind = "bbgky" or "exact".'
        )


def _check_tenpy_version() -> None:
    try:
        version = metadata.version("physics-tenpy")
    except metadata.PackageNotFoundError:  # A checkout on the path has no record of its version.
        return
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST_TENPY:
        raise InputError(
            f'method.kind = "mps" needs TeNPy {".".join(map(str, _OLDEST_TENPY))} or later, and '
            f"{version} is installed. Update it with: pip install --upgrade physics-tenpy"
        )


def memory_bytes(sites: int, bond_dimension: int = DEFAULT_BOND_DIMENSION) -> int:
    """The peak memory for couplings that compress as a power law does, without the output."""
    per_site = (_TYPICAL_CHANNELS + 24) * bond_dimension**2 + 16 * _TYPICAL_CHANNELS**2
    return 16 * (sites + 16) * per_site


def evolve(
    model: Model,
    times: Floats,
    pair_indices: Ints,
    progress: Callable[[int], object] | None = None,
    *,
    observe: Observe | None = None,
    bond_dimension: int = DEFAULT_BOND_DIMENSION,
    step: float | None = None,
) -> Expectations:
    """Expectation values by two-site TDVP, with pairs at `times[pair_indices]`.

    `step` is the longest time step; None takes 0.2 over the model's fastest rate.
    """
    check(model)
    if bond_dimension < 1:
        raise InputError(f"method.bond_dimension is {bond_dimension}. Make it 1 or more.")
    if step is None:
        rate = model.fastest_rate()
        step = _STEP_PHASE / rate if rate else math.inf
    elif not step > 0:
        raise InputError(f"method.step is {step}. Make it positive, or leave it out.")

    from bbgky_mpi.references.tdvp import Evolution

    axis = _parity_axis(model)
    shift = 0 if axis is None else 2 - axis
    evolution = Evolution(_cycle_axes(model, shift), bond_dimension, step, axis is not None)
    recorder = Recorder(model.sites, len(times), pair_indices, progress, observe)
    discarded = []
    for time in times:
        evolution.advance(time)
        pair = np.empty((model.sites, model.sites, 3, 3)) if recorder.wants_pair else None
        site_spin, distinct = measure(evolution.tensors(), pair)
        recorder.add(
            np.roll(site_spin, -shift, axis=1),
            np.roll(covariance_from_pairs(site_spin, distinct), -shift, axis=(0, 1)),
            None if pair is None else np.roll(pair, -shift, axis=(2, 3)),
        )
        discarded.append(evolution.discarded_weight)
    return recorder.expectations(np.array(discarded))


def _parity_axis(model: Model) -> int | None:
    """The axis m of all fields and initial spins, if there is one: prod_i s_i^m is then sharp."""
    used = np.flatnonzero(model.field.any(axis=0) | model.bloch.any(axis=0))
    return int(used[0]) if len(used) == 1 else None


def _cycle_axes(model: Model, shift: int) -> Model:
    """The model after the rotation that takes axis m to axis m + shift."""
    couplings = Couplings(model.sites, {AXES[(m + shift) % 3]: j for m, _, j in model.channels})
    field, bloch = np.roll(model.field, shift, 1), np.roll(model.bloch, shift, 1)
    return Model(model.sites, (couplings, Field(field), ProductState(bloch)))
