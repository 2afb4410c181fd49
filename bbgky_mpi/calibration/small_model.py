"""A smaller model of the same kind."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.calibration.placement import cell_grid, choose_sites, find_focus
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


def mean_coupling(model: Model) -> float:
    """sum_{i != j} sum_m |J^m_ij| / N: the paper's mean energy per site."""
    return math.fsum(1 / kac_factor(j) for _, _, j in model.channels if j.largest())


def fluctuation_rate(model: Model) -> float:
    """The mean over the sites of sqrt(sum_j sum_m (J^m_ij)^2): how fast they become entangled.

    At a given mean coupling, it falls as the root of the number of a site's neighbours. In a cloud
    one close pair would make the mean, so there it is the median.
    """
    if model.disorder and model.disorder.cloud:
        count = min(model.disorder.realisations, MOST_REALISATIONS)
        return float(np.median([_site_rates(realise(model, k)[0]) for k in range(count)]))
    return float(_site_rates(model).mean())


def _site_rates(model: Model) -> Floats:
    return np.sqrt(sum((j.squared_row_sums() for _, _, j in model.channels), np.zeros(model.sites)))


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
    if model.sites <= most:
        return model
    focus = find_focus(model, choose_sites(model, config, most)[0])
    if (cells := cell_grid(model, config)) is None:
        return shrink(model, config, most, focus)

    def bounded(periodic: bool | tuple[bool, ...]) -> Model:
        lattice = replace(config.lattice, periodic=periodic)
        return shrink(model, replace(config, lattice=lattice), most, focus)

    piece, (_, shape) = bounded(False), choose_sites(model, config, most, focus)
    if shape is None or not _closes(piece, shape):
        return piece
    wraps = np.broadcast_to(config.lattice.periodic, len(cells))
    is_bulk = (wraps | np.greater(cells, np.multiply(2, shape))).all()
    return bounded(True) if is_bulk else bounded(config.lattice.periodic)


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


def shrink(model: Model, config: Config, most: int, focus: int | None = None) -> Model:
    """The middle of the model, or the part around the site `focus`, with the model's mean coupling
    on each axis and its share of vacancies."""
    if model.sites <= most:
        return model
    sites, shape = choose_sites(model, config, most, focus)
    small = model.restrict(sites)
    is_closed = np.any(config.lattice.periodic)
    lattice = _closed_lattice(config, shape, small) if shape and is_closed else small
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


def _closed_lattice(config: Config, shape: tuple[int, ...], piece: Model) -> Model:
    """A piece of a periodic lattice has edges, so its couplings and periods are built anew.

    Normalising those afresh could change their sign, or fail. They take the scale of the piece's.
    """
    unscaled = replace(config.couplings, kac=False, mean_row_sum=None, mean_row_sum_hz=None)
    bare = replace(
        config,
        lattice=replace(config.lattice, shape=shape),
        couplings=unscaled,
        rydberg=replace(config.rydberg, rabi_mhz=0.0, phase=0.0, detuning_mhz=0.0),
        field=schema.FieldKeys(),
        initial=schema.InitialKeys(),
        decoherence=schema.DecoherenceKeys(),
        disorder=replace(config.disorder, vacancies=0.0),
        drive=(),
        pulse=(),
        observable=(),
    )
    closed = build_model(bare)
    couplings, real = closed.find(Couplings), piece.find(Couplings)
    assert couplings is not None and real is not None
    axes = [m for m in real.operators if m in couplings.operators]
    if not axes or not any(config.couplings[key] for key in config.couplings.scale_keys):
        return closed
    own, wanted = couplings.operators[axes[0]], real.operators[axes[0]]
    factor = math.copysign(wanted.largest() / own.largest(), np.vdot(own.dense(), wanted.dense()))
    return closed.with_term(couplings.mapped(lambda j: Dense(factor * j.dense())))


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
    factor = whole.burst_rate / part.burst_rate
    operator, exchange = (j and Dense(factor * j.dense()) for j in (part.operator, part.exchange))
    light = part.light and replace(part.light, linewidth=factor * part.light.linewidth)
    return CollectiveDecay(factor * part.diagonal, operator, exchange, light)
