"""<H>, with each realisation's own H, and the drives at their values at that time."""

from typing import ClassVar

import numpy as np

from bbgky_mpi.arrays import Floats
from bbgky_mpi.models.protocol import Schedule
from bbgky_mpi.models.terms.couplings import Couplings
from bbgky_mpi.models.terms.field import Field
from bbgky_mpi.models.terms.off_diagonal import OffDiagonalCouplings
from bbgky_mpi.models.terms.product_state import ProductState
from bbgky_mpi.models.terms.single_ion import Anisotropy
from bbgky_mpi.models.terms.state_correlations import Correlations
from bbgky_mpi.observables.observable import (
    Observable,
    Part,
    Sample,
    one_spin,
    same_site,
    two_spin,
)

#: With these terms alone H is conserved, and the hierarchy conserves it at every order.
_CONSERVING = (Couplings, OffDiagonalCouplings, Field, Anisotropy, ProductState, Correlations)


class Energy(Observable):
    kind: ClassVar[str] = "energy"
    description = "energy"

    def parts(self, sample: Sample) -> list[Part]:
        model = sample.model
        fields, strength = [(model.field, np.ones(1))], np.ones(1)
        for drive, values in zip(model.drives, _drive_values(sample), strict=True):
            if drive.field is None:
                strength = strength * values
            else:
                fields.append((drive.field, values))
        parts = [part for h, f in fields for m in range(3) for part in one_spin(m, h[:, m], -f)]
        # The channels have each pair twice: as (i, j) and (j, i), or as (m, n) and (n, m).
        for m, n, j in model.channels:
            if m <= n:
                parts += two_spin(m, n, j, -strength / (1 + (m == n)))
        if model.anisotropy is not None:
            parts += same_site(2, 2, -model.anisotropy / 4, model.spin)
        return parts

    def truncation_error(
        self, value: Floats, error: Floats, distance: Floats, sample: Sample
    ) -> Floats:
        if all(isinstance(term, _CONSERVING) or not term.acts for term in sample.model.terms):
            noise = 3 * np.nan_to_num(np.hypot(error, error[0]))
            return np.sqrt(np.maximum((value - value[0]) ** 2 - noise**2, 0)) + 0 * distance
        return super().truncation_error(value, error, distance, sample)


def _drive_values(sample: Sample) -> Floats:
    """(drives, T). A drive that jumps has its later value, except at the last time."""
    if not sample.model.drives:
        return np.empty((0, len(sample.times)))
    schedule = Schedule.of(sample.model.drives, (), sample.times)
    segments = np.searchsorted(schedule.edges[1:-1], schedule.times, side="right")
    return np.transpose(list(map(schedule.values, segments, schedule.times)))
