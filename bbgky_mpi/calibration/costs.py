"""Rough costs, in seconds of one core with AVX-512, and in bytes.

They come from formulas and never from a clock, so that every machine makes the same choice.
"""

import math
from weakref import WeakKeyDictionary

from bbgky_mpi.config import Method
from bbgky_mpi.models.algebra import dimension
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.realisations import count_realisations, realise
from bbgky_mpi.models.terms.collective_decay import CollectiveDecay
from bbgky_mpi.operators import Convolution
from bbgky_mpi.references import exact
from bbgky_mpi.trajectories.timeline import count_steps

#: RK4's evaluations for each of `count_steps`, at its usual step.
_EVALUATIONS = 5
#: In single precision: an unknown's share of an evaluation, and a term of a dense product.
_UNKNOWN, _TERM = 1e-9, 3e-11
#: An entry of a product by FFT costs as much as this many dense terms, and a sparse term as this.
_FFT_TERMS, _SPARSE_TERMS = 400, 10
#: What order 2 on pairs costs, over order 2 on sites.
_PAIRS = 9
#: An amplitude's share of an evaluation, for each site of its cluster and each axis.
_AMPLITUDE = 4e-10
#: Recording the pairs of one trajectory at one time, for each pair.
_RECORDED_PAIR = 2e-7
#: The products of `exact` with collective decay, for each unit of phase.
_COLLECTIVE = 150
#: RK4's registers, and the products' arrays beside them.
_REGISTERS = 5
#: The trajectories in a vector, and the most sites for which order 2 runs them so.
LANES, _LANES_SITES = 16, 40
#: Where sites move, the steps are counted in so many realisations.
_SAMPLES = 8
_PACES: WeakKeyDictionary[Model, float] = WeakKeyDictionary()


def mean_steps(model: Model, stop: float) -> float:
    """Of a realisation. In a cloud, the closest pair of each sets its own."""
    if not (model.disorder and model.disorder.moves_sites):
        return count_steps(model, stop)
    if model not in _PACES:
        count = min(_SAMPLES, model.disorder.realisations)
        rate = sum(realise(model, k)[0].fastest_rate() for k in range(count)) / count
        _PACES[model] = max(1, rate / (model.fastest_rate() or math.inf))
    return _PACES[model] * count_steps(model, stop)


def trajectory_seconds(model: Model, method: Method, stop: float, pair_times: int = 0) -> float:
    """In single precision, with RK4 at its usual step, and without an estimator's own work."""
    evaluations = _EVALUATIONS * (mean_steps(model, stop) + 4)
    recording = _RECORDED_PAIR * pair_times * math.comb(model.sites, 2)
    return evaluations * _evaluation_seconds(model, method) + recording


def idle_factor(model: Model, second: Method, own: Method) -> int:
    """How much more a second method costs for running in the batches of the run's own. A large
    model takes one trajectory at a time at order 2, which leaves order 1's other lanes idle."""
    return LANES if second.order == 1 < own.order and model.sites > _LANES_SITES else 1


def trajectory_bytes(model: Model, method: Method) -> float:
    """For one trajectory at a time, in double precision, as the check of the integrator runs."""
    return 8 * _REGISTERS * _unknowns(model, method)


def _unknowns(model: Model, method: Method) -> float:
    size = method.cluster_size
    if method.order == 1 and size > 1:
        return model.sites / size * (2 * 2**size if model.rates is None else 4**size)
    operators = model.sites / size * (dimension(model.spin) ** (2 * size) - 1)
    return operators**method.order / math.factorial(method.order)


def _evaluation_seconds(model: Model, method: Method) -> float:
    sites, size = model.sites, method.cluster_size
    terms = sum(
        min(
            sites,
            _SPARSE_TERMS * (j.nonzeros / sites + 1),
            _FFT_TERMS if isinstance(j, Convolution) else math.inf,
        )
        for _, _, j in model.channels
    )
    components = dimension(model.spin) ** 2 - 1
    products = _TERM * terms * sites * (components * sites) ** (method.order - 1)
    if method.order == 1:
        each = (
            _UNKNOWN * components / 2
            if size == 1
            else _AMPLITUDE * size * (1 + len(model.channels))
        )
        return products + each * _unknowns(model, method)
    streaming = _UNKNOWN * (components * sites) ** method.order / math.factorial(method.order)
    return (products + streaming * components / 3) * (_PAIRS if size > 1 else 1)


def exact_seconds(model: Model, stop: float, times: int, pair_times: int) -> float:
    """Infinite beyond the solver's limits."""
    sample = realise(model, 0)[0]
    if not exact.fits(sample):
        return math.inf
    size, sites = exact.state_size(sample), sample.sites
    bases = 2 + 2 * sum(m < n for m, n, _ in model.channels) * math.log2(sites + 1)
    # The width of the spectrum times the duration. A Runge-Kutta method needs more products.
    phase = 0.15 * sites * model.spin * 2 * mean_steps(model, stop)
    if model.find(CollectiveDecay):
        products = _COLLECTIVE * phase
    elif model.rates is not None:
        products = 75 * phase
    else:
        products = 25 * phase if model.drives else phase + 3 * times
    evolving = products * bases * (4e-8 * size + 5e-5)
    recording = size * sites * (1.5e-8 * times + 5e-9 * sites * pair_times) + 1e-3 * times
    return count_realisations(model) * (evolving + recording)


def analytic_seconds(model: Model, times: int) -> float:
    flips = model.rates is not None and bool(model.rates[:, 1:].any())
    each = 3e-8 * (2 + len(model.pulses)) if flips else 4e-9
    return count_realisations(model) * times * (each * model.sites**3 + 3e-4)
