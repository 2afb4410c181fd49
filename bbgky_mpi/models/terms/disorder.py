"""Random fields, displacements and vacancies, over which a run averages."""

from dataclasses import asdict, dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Ints
from bbgky_mpi.config import Config
from bbgky_mpi.errors import log
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.terms.term import Quantities, Term, axes_of, lies_along
from bbgky_mpi.models.units import angular


@dataclass(frozen=True)
class Disorder(Term):
    """How the realisations differ from the clean model. models/realisations.py draws them.

    Attributes:
        seed: of the realisations' own random streams.
        field: the width of each site's random field along x, y and z.
        distribution: "normal" (the width is the standard deviation) or "uniform" (+- the width).
        jitter: the standard deviation of each site's displacement along x, y and z.
        alpha: the power of the distance by which a displacement changes J.
        periods: the vectors by which a periodic lattice repeats.
        vacancies: how many sites are empty.
    """

    name: ClassVar[str] = "disorder"
    remedy: ClassVar[str] = "Remove [disorder]"

    realisations: int
    seed: int = 0
    field: tuple[float, float, float] = (0.0, 0.0, 0.0)
    distribution: str = "normal"
    jitter: tuple[float, float, float] = (0.0, 0.0, 0.0)
    alpha: float = 0.0
    periods: tuple[tuple[float, float, float], ...] = ()
    vacancies: int = 0

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self | None:
        config, grid, positions = blueprint.config, blueprint.grid, blueprint.positions
        table = config.disorder
        if table.realisations is None:
            return None
        jitter = np.broadcast_to(table.jitter, 3)
        if positions is not None and np.ndim(table.jitter) == 0:
            jitter = jitter * (np.ptp(positions, axis=0) > 0)
        moves = bool(jitter.any())
        return cls(
            realisations=table.realisations,
            seed=config.disorder_seed,
            field=tuple(angular(config, table, "field").tolist()),
            distribution=table.distribution,
            jitter=tuple(jitter.tolist()),
            alpha=config.couplings["alpha"] if moves else 0.0,
            periods=tuple(map(tuple, grid.periods().tolist())) if grid and moves else (),
            vacancies=_vacancies(config, blueprint.sites),
        )

    def arrays(self) -> Quantities:
        """Without the seed: runs that differ in it may be merged."""
        return {
            "disorder.realisations": self.realisations,
            "disorder.distribution": self.distribution,
            "the number of disorder.vacancies": self.vacancies,
            "disorder.field": np.array(self.field),
            "disorder.jitter": np.array(self.jitter),
            "couplings.alpha": np.array([self.alpha]),
            "lattice.periodic": np.array(self.periods),
        }

    def rate(self, spin: float) -> float:
        return 2 * float(np.linalg.norm(self.field))

    def keeps_half_turn(self, axis: int) -> bool:
        """In every realisation, and not only on average."""
        return lies_along(self.field, axis)

    def restrict(self, sites: Ints) -> Self:
        return replace(self, vacancies=min(self.vacancies, len(sites) - 1))

    def write(self, file: hdf5.File) -> None:
        file.create_group("disorder").attrs.update(asdict(self))

    @classmethod
    def read(cls, file: hdf5.File) -> Self | None:
        if "disorder" not in file:
            return None
        return cls(*(hdf5.plain(file["disorder"].attrs[entry.name]) for entry in fields(cls)))

    def describe(self, time_unit: str) -> dict[str, str]:
        parts = [f"{self.realisations:,} realisation{'s' * (self.realisations != 1)}"]
        if field := axes_of(self.field):
            parts.append(f"{self.distribution} field along {field}")
        if jitter := axes_of(self.jitter):
            parts.append(f"jitter along {jitter}")
        if self.vacancies:
            parts.append(f"{self.vacancies} empty site{'s' * (self.vacancies != 1)}")
        return {"Disorder": "; ".join(parts)}


def _vacancies(config: Config, sites: int) -> int:
    fraction = config.disorder.vacancies
    wanted = round(fraction * sites)
    if fraction and wanted in (0, sites):
        outcome = "would empty them all, so one stays" if wanted else "rounds to no vacancy"
        log.warning(f"{config.name}: disorder.vacancies = {fraction:g} of {sites} sites {outcome}")
    return min(wanted, sites - 1)
