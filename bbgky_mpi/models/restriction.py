"""A model cut down to some of its sites."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.models.model import Couplings, Model

_SITE_ARRAYS = ("field", "bloch", "positions", "rates", "anisotropy", "levels")


def restrict(model: Model, sites: Ints) -> Model:
    """Each of `sites` keeps all that it has, and its couplings and correlations with the others."""
    pairs = np.ix_(sites, sites)
    by_site = {name: a[sites] for name in _SITE_ARRAYS if (a := getattr(model, name)) is not None}
    drives = (d if d.field is None else replace(d, field=d.field[sites]) for d in model.drives)
    return replace(
        model,
        couplings=map_couplings(model, lambda j: j[pairs]),
        cumulants=None if model.cumulants is None else model.cumulants[pairs],
        drives=tuple(drives),
        shape=None,
        **by_site,
    )


def map_couplings(model: Model, change: Callable[[Floats], Floats]) -> Couplings:
    """Axes that share one matrix go on sharing one."""
    distinct = {id(j): j for j in model.coupled.values()}
    changed = {key: change(j) for key, j in distinct.items()}
    x, y, z = (changed.get(id(j)) for j in model.couplings)
    return x, y, z
