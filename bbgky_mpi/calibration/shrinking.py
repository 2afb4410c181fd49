"""A model of the same kind that the exact solver does in a moment."""

import math
from dataclasses import replace

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Config, schema
from bbgky_mpi.errors import log
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.couplings import kac_factor, share_axes
from bbgky_mpi.models.model import Model
from bbgky_mpi.references.spin import is_mixed

MOST_SITES = 12
#: The most numbers in the exact state, where a mixed or decohering site counts twice.
_LARGEST_STATE = 2**16
_BY_SITE = ("field", "bloch", "positions", "rates", "anisotropy", "levels")
#: Couplings and distances that agree to this many digits are equal, on every machine.
_DIGITS = 9


def mean_coupling(model: Model) -> float:
    """sum_{i != j} sum_m |J^m_ij| / N: the paper's mean energy per site."""
    return math.fsum(1 / kac_factor(j) for j in model.coupled.values())


def shrink(model: Model, config: Config) -> Model:
    """The middle of the model, with its fields and spins, and its mean coupling on each axis."""
    if model.disorder:
        log.warning(f"{config.name}: the schemes are compared on the model without [disorder]")
        model = replace(model, disorder=None)
    for count in range(min(model.sites, MOST_SITES), 0, -1):
        sites, shape = _choose_sites(model, config, count)
        if _state_size(model, sites) <= _LARGEST_STATE:
            break
    if len(sites) == model.sites:
        return model
    if shape and config.lattice.periodic:
        parts = _closed_lattice(config, shape).couplings
    else:
        x, y, z = (None if j is None else j[np.ix_(sites, sites)] for j in model.couplings)
        parts = x, y, z
    by_site = {name: a[sites] for name in _BY_SITE if (a := getattr(model, name)) is not None}
    drives = (d if d.field is None else replace(d, field=d.field[sites]) for d in model.drives)
    return replace(
        model,
        couplings=share_axes(list(map(_rescaled, parts, model.couplings))),
        cumulants=None if model.cumulants is None else model.cumulants[np.ix_(sites, sites)],
        drives=tuple(drives),
        shape=shape,
        **by_site,
    )


def _state_size(model: Model, sites: Ints) -> int:
    is_product = model.rates is None and model.cumulants is None
    doubled = int(is_mixed(model.bloch[sites]).sum()) if is_product else len(sites)
    return round(2 * model.spin + 1) ** (len(sites) + doubled)


def _choose_sites(model: Model, config: Config, count: int) -> tuple[Ints, tuple[int, ...] | None]:
    """At most `count` sites, and the grid that they fill. A given matrix need not fit its grid."""
    if model.shape is None or config.couplings.kind == "file":
        return _cluster(model, count), None
    shape = _block_shape(model.shape, count)
    middle = tuple(
        slice((whole - part) // 2, (whole + part) // 2)
        for whole, part in zip(model.shape, shape, strict=True)
    )
    return np.arange(model.sites).reshape(model.shape)[middle].ravel(), shape


def _block_shape(whole: tuple[int, ...], count: int) -> tuple[int, ...]:
    """Lengthen the shortest side that can grow, until none can."""
    shape = [1] * len(whole)
    while growing := [
        axis
        for axis, length in enumerate(shape)
        if length < whole[axis] and math.prod(shape) // length * (length + 1) <= count
    ]:
        shape[min(growing, key=shape.__getitem__)] += 1
    return tuple(shape)


def _cluster(model: Model, count: int) -> Ints:
    """From the most central coupled site, add the site that is most strongly coupled to those
    chosen, again and again. Of equals, the most central is taken."""
    places = np.arange(model.sites)[:, None] if model.positions is None else model.positions
    remoteness = _rounded(np.linalg.norm(places - places.mean(axis=0), axis=1))
    pull = np.zeros(model.sites)
    is_coupled = np.any([pull, *(j.any(axis=1) for j in model.coupled.values())], axis=0)
    is_chosen = np.zeros(model.sites, bool)
    for _ in range(count):
        site = np.lexsort((remoteness, ~is_coupled, -_rounded(pull), is_chosen))[0]
        is_chosen[site] = True
        for j in model.coupled.values():
            pull += np.abs(j[site])
    return np.flatnonzero(is_chosen)


def _rounded(values: Floats) -> Floats:
    return (values / (float(values.max()) or 1.0)).round(_DIGITS)


def _closed_lattice(config: Config, shape: tuple[int, ...]) -> Model:
    """A piece of a periodic lattice has edges, so its couplings are built anew."""
    bare = replace(
        config,
        lattice=replace(config.lattice, shape=shape),
        field=schema.Field(),
        initial=schema.Initial(),
        decoherence=schema.Decoherence(),
        disorder=schema.Disorder(),
        drive=(),
    )
    return build_model(bare)


def _rescaled(part: Floats | None, whole: Floats | None) -> Floats | None:
    if part is None or whole is None or not part.any():
        return None
    return part * (kac_factor(part) / kac_factor(whole))
