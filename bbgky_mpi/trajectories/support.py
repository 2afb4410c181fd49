"""The terms that the hierarchy can evolve, at each order and spin."""

from bbgky_mpi.config import Method
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.model import Model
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

_ALWAYS = (Couplings, Field, Drives, Pulses, Disorder, ProductState)


def known_terms(order: int, spin: float) -> list[type[Term]]:
    conditions: dict[type[Term], bool] = {
        OffDiagonalCouplings: order < 3,
        Anisotropy: spin > 0.5,
        Decoherence: spin == 0.5,
        Correlations: order > 1 and spin == 0.5,
    }
    return [*_ALWAYS, *(kind for kind, holds in conditions.items() if holds)]


def check_method(method: Method) -> None:
    for key, is_used in (("damping", method.damping > 0), ("cluster", method.cluster_size > 1)):
        if is_used:
            raise InputError(f"method.{key} has no kernel in this build; remove it")


def check_terms(model: Model, order: int) -> None:
    instead = 'method.kind = "exact"' if order == 2 else "method.order = 2"
    model.refuse_unknown(known_terms(order, model.spin), f"method.order = {order}", instead)
