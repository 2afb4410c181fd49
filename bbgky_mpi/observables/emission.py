"""The photons that collective decay emits in unit time, sum_ij Gamma_ij <s_i^+ s_j^->."""

from typing import ClassVar

import numpy as np

from bbgky_mpi.models.model import Model
from bbgky_mpi.models.terms.collective_decay import CollectiveDecay
from bbgky_mpi.observables.observable import Observable, Part, Sample, constant, one_spin, two_spin


class EmissionRate(Observable):
    kind: ClassVar[str] = "emission"
    description = "photons emitted in unit time"

    @classmethod
    def implied(cls, model: Model) -> str | None:
        return "emission_rate" if model.find(CollectiveDecay) else None

    def parts(self, sample: Sample) -> list[Part]:
        """s_i^+ s_i^- = (1 + s_i^z) / 2, and for i != j the symmetric part is (xx + yy) / 4."""
        decay = sample.model.find(CollectiveDecay)
        assert decay is not None
        pairs = decay.operator or (decay.diagonal, np.ones(sample.model.sites))
        parts = constant(float(decay.diagonal.sum()) / 2) + one_spin(2, decay.diagonal, 0.5)
        return parts + two_spin(0, 0, pairs, 0.25) + two_spin(1, 1, pairs, 0.25)
