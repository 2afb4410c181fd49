"""Random fields, positions and vacancies, over which a run averages."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.config import Config
from bbgky_mpi.errors import log
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.close_pairs import check_close_pairs
from bbgky_mpi.models.clouds import Cloud
from bbgky_mpi.models.couplings import spacing
from bbgky_mpi.models.distance_laws import Law
from bbgky_mpi.models.terms.term import Quantities, Term, axes_of, lies_along
from bbgky_mpi.models.units import angular
from bbgky_mpi.plurals import counted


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
        laws: J^x, J^y and J^z as functions of the positions, where `alpha` does not say enough.
        cloud: if the positions are drawn anew. The model's own are then one sample.
        jitter_rate: how fast jitter may turn a spin whose dipolar couplings vanish without it.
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
    laws: tuple[Law, ...] = ()
    cloud: Cloud | None = None
    jitter_rate: float = 0.0

    @property
    def moves_sites(self) -> bool:
        """Whether each realisation has its own positions, and so its own dense couplings."""
        return self.cloud is not None or any(self.jitter)

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self | None:
        config, grid, positions = blueprint.config, blueprint.grid, blueprint.positions
        table = config.disorder
        if table.realisations is None:
            return None
        jitter = np.broadcast_to(table.jitter, 3)
        if positions is not None and np.ndim(table.jitter) == 0:
            jitter = jitter * (np.ptp(positions, axis=0) > 0)
        moves, cloud = bool(jitter.any()), blueprint.cloud
        is_plain = config.couplings.kind == "power_law" and not config.couplings.core
        laws = tuple(blueprint.laws.values()) if cloud or (moves and not is_plain) else ()
        if cloud:
            check_close_pairs(config, cloud, laws)
        return cls(
            realisations=table.realisations,
            seed=config.disorder_seed,
            field=tuple(angular(config, table, "field").tolist()),
            distribution=table.distribution,
            jitter=tuple(jitter.tolist()),
            alpha=config.couplings["alpha"] if moves and is_plain else 0.0,
            periods=tuple(map(tuple, grid.periods().tolist())) if grid and moves else (),
            vacancies=_vacancies(config, blueprint.sites),
            laws=laws,
            cloud=cloud,
            jitter_rate=_jitter_rate(laws, jitter, positions),
        )

    def arrays(self) -> Quantities:
        """Without the seed: runs that differ in it may be merged."""
        cloud = self.cloud
        return {
            "disorder.realisations": self.realisations,
            "disorder.distribution": self.distribution,
            "the number of disorder.vacancies": self.vacancies,
            "disorder.field": np.array(self.field),
            "disorder.jitter": np.array(self.jitter),
            "couplings.alpha": np.array([self.alpha]),
            "lattice.periodic": np.array(self.periods),
            "the couplings' dependence on distance": np.array([law[1:] for law in self.laws]),
            "the couplings' strength": np.array([law.strength for law in self.laws]),
            "lattice.density": cloud and np.array([cloud.density]),
            "lattice.min_distance": cloud and np.array([cloud.min_distance]),
            "the cloud's periodic directions": cloud and np.array(cloud.wraps, float),
        }

    def rate(self, spin: float) -> float:
        return 2 * float(np.linalg.norm(self.field)) + 2 * spin * self.jitter_rate

    def keeps_half_turn(self, axis: int) -> bool:
        """In every realisation, and not only on average."""
        return lies_along(self.field, axis)

    def restrict(self, sites: Ints) -> Self:
        return replace(self, vacancies=min(self.vacancies, len(sites) - 1))

    def write(self, file: hdf5.File) -> None:
        group = file.create_group("disorder")
        group.attrs.update({key: value for key, value in vars(self).items() if key != "cloud"})
        if self.cloud:
            group.create_group("cloud").attrs.update(self.cloud._asdict())

    @classmethod
    def read(cls, file: hdf5.File) -> Self | None:
        if "disorder" not in file:
            return None

        def attributes(name: str) -> dict[str, Any]:
            return {key: hdf5.plain(value) for key, value in file[name].attrs.items()}

        stored = attributes("disorder")
        laws = tuple(Law(*law) for law in stored.pop("laws", ()))
        cloud = Cloud(**attributes("disorder/cloud")) if "disorder/cloud" in file else None
        return cls(**stored, laws=laws, cloud=cloud)

    def describe(self, time_unit: str) -> dict[str, str]:
        parts = [counted(self.realisations, "realisation")]
        if cloud := self.cloud:
            parts.append(
                f"a cloud in {len(cloud.wraps)} dimensions, of density {cloud.density:.4g} and "
                f"least distance {cloud.min_distance:.4g}"
            )
        if field := axes_of(self.field):
            parts.append(f"{self.distribution} field along {field}")
        if jitter := axes_of(self.jitter):
            parts.append(f"jitter along {jitter}")
        if self.vacancies:
            parts.append(counted(self.vacancies, "empty site"))
        return {"Disorder": "; ".join(parts)}


def _jitter_rate(laws: tuple[Law, ...], jitter: Floats, positions: Floats | None) -> float:
    """The change of one dipolar bond. At the magic angle it is all the coupling that there is."""
    strength = sum(abs(law.strength) for law in laws if law.axis)
    if not strength or not jitter.any() or positions is None or len(positions) < 2:
        return 0.0
    distance = spacing(positions)
    return 3 * strength / distance**3 * float(np.linalg.norm(jitter)) / distance


def _vacancies(config: Config, sites: int) -> int:
    fraction = config.disorder.vacancies
    wanted = round(fraction * sites)
    if fraction and wanted in (0, sites):
        outcome = "would empty them all, so one stays" if wanted else "rounds to no vacancy"
        log.warning(f"{config.name}: disorder.vacancies = {fraction:g} of {sites} sites {outcome}")
    return min(wanted, sites - 1)
