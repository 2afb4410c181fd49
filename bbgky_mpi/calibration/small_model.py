"""A smaller model of the same kind."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Config, schema
from bbgky_mpi.models.build import build_model
from bbgky_mpi.models.clusters import among_occupied, find_clusters, find_dimers, given_clusters
from bbgky_mpi.models.couplings import kac_factor, share_equal
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import count_realisations, realise
from bbgky_mpi.models.terms.collective_decay import CollectiveDecay
from bbgky_mpi.models.terms.couplings import Couplings
from bbgky_mpi.models.terms.field import Field
from bbgky_mpi.models.terms.observed import Observed
from bbgky_mpi.models.terms.off_diagonal import OffDiagonalCouplings
from bbgky_mpi.operators import Dense, Operator
from bbgky_mpi.references.exact import state_size

MOST_SITES = 12
#: The most numbers in the exact states of all realisations, and the most of those.
_LARGEST_STATE, MOST_REALISATIONS = 2**16, 8
#: Couplings and distances that agree to this many digits are equal, on every machine.
_DIGITS = 9


def mean_coupling(model: Model) -> float:
    """sum_{i != j} sum_m |J^m_ij| / N: the paper's mean energy per site."""
    return math.fsum(1 / kac_factor(j) for _, _, j in model.channels if j.largest())


def fluctuation_rate(model: Model) -> float:
    """The mean over the sites of sqrt(sum_j sum_m (J^m_ij)^2): how fast they become entangled.

    At a given mean coupling, it falls as the root of the number of a site's neighbours.
    """
    if model.disorder and model.disorder.cloud:
        count = min(model.disorder.realisations, MOST_REALISATIONS)
        return float(np.mean([fluctuation_rate(realise(model, k)[0]) for k in range(count)]))
    squares = sum((j.squared_row_sums() for _, _, j in model.channels), np.zeros(model.sites))
    return float(np.sqrt(squares).mean())


def share_inside(model: Model, size: int, given: Sequence[Sequence[int]] | None = None) -> float:
    """The share of sum_ij J_ij^2 that lies inside the given clusters, or else inside those of this
    size, in one realisation."""
    model, occupied = realise(model, 0)
    total = sum(j.norm() ** 2 for _, _, j in model.channels)
    if size == 1 or not total:
        return 0.0
    if given:
        clusters = given_clusters(among_occupied(given, occupied), model.sites)
    else:
        clusters = find_clusters(model.channels, model.sites, size, find_dimers(model.cumulants))
    return sum(np.square(clusters.inside(j).data).sum() for _, _, j in model.channels) / total


def likeness(model: Model, config: Config, most: int) -> Model:
    """The shrunk model, with whichever boundaries make it more like the real one.

    A small piece of a large open lattice is nearly all edge, so a closed one is more like it.
    But a closed one must fit the period of the initial state and of the fields.
    """
    model = with_few_realisations(model, config, MOST_REALISATIONS)
    cells = _cells(model, config)
    if model.sites <= most or cells is None:
        return shrink(model, config, most)

    def bounded(periodic: bool | tuple[bool, ...]) -> Model:
        lattice = replace(config.lattice, periodic=periodic)
        return shrink(model, replace(config, lattice=lattice), most)

    piece, (_, shape) = bounded(False), _choose_sites(model, config, most)
    if shape is None or not _closes(piece, shape):
        return piece
    wraps = np.broadcast_to(config.lattice.periodic, len(cells))
    is_bulk = (wraps | np.greater(cells, np.multiply(2, shape))).all()
    return bounded(True) if is_bulk else bounded(config.lattice.periodic)


def _cells(model: Model, config: Config) -> tuple[int, ...] | None:
    """The grid that the unit cells fill. A given matrix need not fit it."""
    if config.couplings.kind == "file":
        return None
    return model.grid.shape if model.grid else model.shape


def _closes(piece: Model, shape: tuple[int, ...]) -> bool:
    """Whether along each side the state and the applied field are uniform, or alternate an even
    number of times."""
    field = piece.find(Field)
    assert field is not None
    sites = np.hstack([piece.bloch, field.h]).reshape(*shape, -1)
    return all(np.array_equal(sites, np.roll(sites, 2, axis)) for axis in range(len(shape)))


def solvable(model: Model, config: Config) -> Model:
    """The shrunk model on which the schemes are compared, which `exact` does in a moment."""
    model = with_few_realisations(model, config, MOST_REALISATIONS)
    small = shrink(model, config, MOST_SITES)
    while state_size(small) * count_realisations(small) > _LARGEST_STATE:
        small = shrink(model, config, small.sites - 1)
    return small


def with_few_realisations(model: Model, config: Config, most: int) -> Model:
    """A power of two, which shares a sample evenly. They do not follow method.seed.

    Every trial starts here, so the run's observables, which no trial needs, are left out too.
    """
    if model.find(Observed):
        model = model.without(Observed)
    if model.disorder is None:
        return model
    count = 2 ** int(math.log2(min(model.disorder.realisations, most)))
    seed = config.disorder.seed or 0
    return model.with_term(replace(model.disorder, realisations=count, seed=seed))


def shrink(model: Model, config: Config, most: int) -> Model:
    """The middle of the model, with its mean coupling on each axis and its share of vacancies."""
    if model.sites <= most:
        return model
    sites, shape = _choose_sites(model, config, most)
    small = model.restrict(sites)
    lattice = _closed_lattice(config, shape) if shape and np.any(config.lattice.periodic) else small
    disorder = model.disorder
    if disorder is not None:
        empty = min(round(disorder.vacancies * small.sites / model.sites), small.sites - 1)
        periods = (lattice.disorder or disorder).periods
        small = small.with_term(replace(disorder, vacancies=empty, periods=periods))
    # The blockade and the resonances of Rydberg atoms are set by single bonds, which must stay.
    keeps_bonds = model.is_rydberg or (disorder is not None and disorder.laws)
    kinds: tuple[type[Couplings | OffDiagonalCouplings], ...] = Couplings, OffDiagonalCouplings
    for kind in kinds:
        if (part := lattice.find(kind)) and (whole := model.find(kind)):
            bonds = part.operators if keeps_bonds else _rescaled(part.operators, whole.operators)
            small = small.with_term(replace(part, operators=bonds))
    if (decay := small.find(CollectiveDecay)) and (whole_decay := model.find(CollectiveDecay)):
        small = small.with_term(_as_fast_as(whole_decay, decay))
    return replace(small, shape=shape if model.shape else None)


def _choose_sites(model: Model, config: Config, count: int) -> tuple[Ints, tuple[int, ...] | None]:
    """At most `count` sites that split no dimer, and the grid that their cells fill, if any."""
    partners = _partners(model)
    if (cells := _cells(model, config)) and (basis := model.sites // math.prod(cells)) <= count:
        shape = _block_shape(cells, count // basis)
        for block in _central_blocks(cells, shape):
            sites = (basis * block[:, None] + np.arange(basis)).ravel()
            if np.isin(partners[sites], sites).all():
                return sites, shape
    return _cluster(model, count, partners), None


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


def _central_blocks(whole: tuple[int, ...], shape: tuple[int, ...]) -> Iterator[Ints]:
    """The block in the middle, and then those one site beside it."""
    grid, spare = np.arange(math.prod(whole)).reshape(whole), np.subtract(whole, shape)
    for shift in product((0, 1), repeat=len(whole)):
        corner = np.minimum(spare // 2 + shift, spare)
        yield grid[tuple(map(slice, corner, corner + shape))].ravel()


def _cluster(model: Model, count: int, partners: Ints) -> Ints:
    """From the most central coupled site, add the site that is most strongly coupled to those
    chosen, with its partner, again and again. Of equals, the most central is taken."""
    places = np.arange(model.sites)[:, None] if model.positions is None else model.positions
    remoteness = _rounded(np.linalg.norm(places - places.mean(axis=0), axis=1))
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


def _rounded(values: Floats) -> Floats:
    return (values / (float(values.max()) or 1.0)).round(_DIGITS)


def _closed_lattice(config: Config, shape: tuple[int, ...]) -> Model:
    """A piece of a periodic lattice has edges, so its couplings and periods are built anew."""
    bare = replace(
        config,
        lattice=replace(config.lattice, shape=shape),
        rydberg=replace(config.rydberg, rabi_mhz=0.0, phase=0.0, detuning_mhz=0.0),
        field=schema.FieldKeys(),
        initial=schema.InitialKeys(),
        decoherence=schema.DecoherenceKeys(),
        disorder=replace(config.disorder, vacancies=0.0),
        drive=(),
        pulse=(),
        observable=(),
    )
    return build_model(bare)


def _rescaled(parts: dict[str, Operator], wholes: dict[str, Operator]) -> dict[str, Operator]:
    return share_equal(
        {
            name: Dense(part.dense() * (kac_factor(part) / kac_factor(wholes[name])))
            for name, part in parts.items()
            if part.largest() and name in wholes
        }
    )


def _as_fast_as(whole: CollectiveDecay, part: CollectiveDecay) -> CollectiveDecay:
    """Fewer atoms radiate together more slowly, so all their rates are raised by one factor."""
    if not part.diagonal.any():
        return part
    factor = _burst_rate(whole) / _burst_rate(part)
    operator, exchange = (j and Dense(factor * j.dense()) for j in (part.operator, part.exchange))
    light = part.light and replace(part.light, linewidth=factor * part.light.linewidth)
    return CollectiveDecay(factor * part.diagonal, operator, exchange, light)


def _burst_rate(decay: CollectiveDecay) -> float:
    """sum_ij Gamma_ij^2 / sum_i Gamma_ii: N Gamma in a cavity, and Gamma for atoms far apart."""
    if decay.operator is None:
        return float(decay.diagonal.sum())
    return float(
        (decay.diagonal @ decay.diagonal + decay.operator.norm() ** 2) / decay.diagonal.sum()
    )
