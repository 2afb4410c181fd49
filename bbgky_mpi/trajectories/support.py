"""The terms that the hierarchy can evolve, at each order and spin."""

import numpy as np

from bbgky_mpi.config import Method
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.clusters import find_dimers, given_clusters
from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.collective_decay import CollectiveDecay
from bbgky_mpi.models.terms.couplings import Couplings
from bbgky_mpi.models.terms.decoherence import Decoherence
from bbgky_mpi.models.terms.disorder import Disorder
from bbgky_mpi.models.terms.drives import Drives
from bbgky_mpi.models.terms.field import Field
from bbgky_mpi.models.terms.off_diagonal import OffDiagonalCouplings
from bbgky_mpi.models.terms.product_state import ProductState
from bbgky_mpi.models.terms.pulses import Pulses
from bbgky_mpi.models.terms.single_ion import Anisotropy
from bbgky_mpi.models.terms.state_correlations import Correlations
from bbgky_mpi.models.terms.term import Term
from bbgky_mpi.sampling.cluster_points import ClusterPoints
from bbgky_mpi.trajectories.equations import Equations

_ROUNDING = 1e-9
_ALWAYS = (Couplings, Field, Drives, Pulses, Disorder, ProductState)


def known_terms(order: int, spin: float) -> list[type[Term]]:
    conditions: dict[type[Term], bool] = {
        OffDiagonalCouplings: order < 3,
        Anisotropy: spin > 0.5,
        Decoherence: spin == 0.5,
        CollectiveDecay: order < 3 and spin == 0.5,
        Correlations: order > 1 and spin == 0.5,
    }
    return [*_ALWAYS, *(kind for kind, holds in conditions.items() if holds)]


def check_terms(model: Model, order: int, clustered: bool = False) -> None:
    instead = 'method.kind = "exact"' if order == 2 else "method.order = 2"
    known = known_terms(order, model.spin) + [Correlations] * clustered
    model.refuse_unknown(known, f"method.order = {order}", instead)


def check_method(model: Model, method: Method) -> None:
    """Refuse the terms that its order lacks, and a state that its clusters cannot hold."""
    check_terms(model, method.order, method.cluster_size > 1)
    _check_noise(model, method)
    if method.clusters:
        given_clusters(method.clusters, model.sites)
    if method.order > 1 or method.cluster_size == 1:
        return
    is_mixed = np.linalg.norm(model.bloch, axis=1) < 1 - _ROUNDING
    if model.cumulants is not None:
        clusters = Equations.of(model).under(method).clusters
        assert clusters is not None
        ClusterPoints(model, clusters).check_uncorrelated()
        if not (model.disorder and model.disorder.vacancies):
            is_mixed[find_dimers(model.cumulants)] = False
    if method.sampling == "none" and model.rates is None and is_mixed.any():
        raise InputError(
            'method.sampling = "none" cannot hold a mixed site in the state vectors of order 1 on '
            "clusters; choose another sampling, or set method.order = 2"
        )


def _check_noise(model: Model, method: Method) -> None:
    is_collective = model.find(CollectiveDecay) is not None
    if is_collective and method.cluster_size > 1:
        raise InputError("clusters cannot treat collective decay. Set method.cluster = 1.")
    if method.order > 1 or not (is_collective or (method.noise and model.rates is not None)):
        return
    if not method.noise:
        raise InputError(
            "method.order = 1 treats collective decay as noise, without which inverted atoms never "
            "start to radiate together. Remove method.noise = false, or use method.order = 2."
        )
    subject = "collective decay at order 1" if is_collective else "method.noise"
    instead = "use method.order = 2" if is_collective else "set method.noise = false"
    conflicts = {
        "clusters: noise acts on single sites. Set method.cluster = 1": method.cluster_size > 1,
        f'method.integrator = "{method.integrator}": noise needs fixed steps. Use "rk4"': (
            method.integrator != "rk4"
        ),
        'method.trajectories = "enumerate": noise is random, and needs error bars. Give a number': (
            method.trajectories == "enumerate"
        ),
        'method.sampling = "none": one trajectory cannot average the noise. Use "1-1"': (
            method.sampling == "none"
        ),
        'method.diagonal = "sampled": the noise keeps only the exact i = j terms. Use "exact"': (
            method.diagonal != "exact"
        ),
    }
    for conflict, holds in conflicts.items():
        if holds:
            raise InputError(f"{subject} does not go with {conflict}, or {instead}.")
