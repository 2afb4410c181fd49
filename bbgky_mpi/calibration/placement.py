"""Which sites of a model make up its small copy."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Config
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.field import Field

#: Couplings and distances that agree to this many digits are equal, on every machine.
_DIGITS = 9


def find_focus(model: Model, middle: Ints) -> int | None:
    """Where to put a copy, if the `middle` sites are all alike in a way in which the model's are
    not: the most central site that differs. A drive on the edge, say, is what moves the spins."""
    for values in _by_site(model).values():
        if _vary(values) and not _vary(values, middle):
            differs = np.any([(each != each[middle[0]]).any(axis=1) for each in values], axis=0)
            return int(np.lexsort((_remoteness(model, None), ~differs))[0])
    return None


def missed_by(copy: Model, model: Model) -> list[str]:
    """What varies from site to site in the model, but not in its copy."""
    small = _by_site(copy)
    return [
        name for name, values in _by_site(model).items() if _vary(values) and not _vary(small[name])
    ]


def _by_site(model: Model) -> dict[str, list[np.ndarray]]:
    """Arrays with a row for each site. What sets the spins moving comes first."""
    field = model.find(Field)
    assert field is not None
    return {
        "drives": [drive.field for drive in model.drives if drive.field is not None],
        "pulses": [pulse.chosen[:, None] for pulse in model.pulses if pulse.chosen is not None],
        "initial spins": [model.bloch],
        "fields": [field.h],
        "decoherence rates": [] if model.rates is None else [model.rates],
    }


def _vary(values: list[np.ndarray], sites: Ints | slice = slice(None)) -> bool:
    return any((each[sites] != each[sites][0]).any() for each in values)


def cell_grid(model: Model, config: Config) -> tuple[int, ...] | None:
    """The grid that the unit cells fill. A given matrix need not fit it."""
    if config.couplings.kind == "file":
        return None
    return model.grid.shape if model.grid else model.shape


def choose_sites(
    model: Model, config: Config, count: int, focus: int | None = None
) -> tuple[Ints, tuple[int, ...] | None]:
    """At most `count` sites that split no dimer, and the grid that their cells fill, if any."""
    partners = _partners(model)
    if (cells := cell_grid(model, config)) and (basis := model.sites // math.prod(cells)) <= count:
        shape = _block_shape(cells, count // basis)
        for block in _central_blocks(cells, shape, focus and focus // basis):
            sites = (basis * block[:, None] + np.arange(basis)).ravel()
            if np.isin(partners[sites], sites).all():
                return sites, shape
    return _cluster(model, count, partners, focus), None


def _partners(model: Model) -> Ints:
    """Each site's other half in a state of dimers, and otherwise the site itself."""
    partners = np.arange(model.sites)
    if model.cumulants is not None:
        linked = model.cumulants.any(axis=(2, 3))
        if linked.sum(axis=1).max() == 1:
            sites, others = np.nonzero(linked)
            partners[sites] = others
    return partners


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


def _central_blocks(
    whole: tuple[int, ...], shape: tuple[int, ...], focus: int | None
) -> Iterator[Ints]:
    """The block in the middle or around the cell `focus`, and then those one cell beside it."""
    grid, spare = np.arange(math.prod(whole)).reshape(whole), np.subtract(whole, shape)
    first = spare // 2
    if focus is not None:
        first = np.clip(np.unravel_index(focus, whole) - np.array(shape) // 2, 0, spare)
    for shift in product((0, 1), repeat=len(whole)):
        corner = np.minimum(first + shift, spare)
        yield grid[tuple(map(slice, corner, corner + shape))].ravel()


def _cluster(model: Model, count: int, partners: Ints, focus: int | None) -> Ints:
    """From the most central coupled site, add the site that is most strongly coupled to those
    chosen, with its partner, again and again. Of equals, the most central is taken."""
    remoteness = _remoteness(model, focus)
    pull = np.zeros(model.sites)
    is_coupled = np.any([pull, *(j.absolute_row_sums() for _, _, j in model.channels)], axis=0)
    is_chosen = np.zeros(model.sites, bool)
    while True:
        site = np.lexsort((remoteness, ~is_coupled, -_rounded(pull), is_chosen))[0]
        added = np.unique([site, partners[site]])
        if is_chosen.any() and is_chosen.sum() + len(added) > count:
            return np.flatnonzero(is_chosen)
        is_chosen[added] = True
        for _, _, j in model.channels:
            pull += np.abs(j.rows(added)).sum(axis=0)


def _remoteness(model: Model, focus: int | None) -> Floats:
    places = np.arange(model.sites)[:, None] if model.positions is None else model.positions
    centre = places.mean(axis=0) if focus is None else places[focus]
    return _rounded(np.linalg.norm(places - centre, axis=1))


def _rounded(values: Floats) -> Floats:
    return (values / (float(values.max()) or 1.0)).round(_DIGITS)
