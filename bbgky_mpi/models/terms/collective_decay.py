"""Collective decay, sum_ij Gamma_ij (s_j^- rho s_i^+ - {s_i^+ s_j^-, rho} / 2)."""

from dataclasses import asdict, dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from bbgky_mpi import hdf5
from bbgky_mpi.arrays import Floats, Ints
from bbgky_mpi.errors import InputError
from bbgky_mpi.models.blueprint import Blueprint
from bbgky_mpi.models.free_space import FreeSpace
from bbgky_mpi.models.terms.term import Quantities, Term, span_of
from bbgky_mpi.models.units import angular, at, check_sites, present
from bbgky_mpi.operators import Channel, Dense, Operator, Sparse
from bbgky_mpi.operators.spectrum import extreme_eigenvalues
from bbgky_mpi.operators.storage import read_operators, write_operators
from bbgky_mpi.tables.decay_rates import clean_decay_rates, read_decay_rates

#: A negative eigenvalue up to this share of the greatest is taken for rounding in the entries.
_ROUNDING = 1e-6
#: Lanczos steps in the test of a large matrix.
_STEPS = 300


@dataclass(frozen=True, eq=False)
class CollectiveDecay(Term):
    """Gamma is real, symmetric and positive.

    Attributes:
        diagonal: Gamma_ii, (N).
        operator: Gamma_ij for i != j; None if one rate holds for all i and j.
        exchange: the J^x = J^y that come with the decay in free space.
        light: what both follow from there.
    """

    name: ClassVar[str] = "collective decay"
    remedy: ClassVar[str] = "Remove it from [decoherence]"

    diagonal: Floats
    operator: Operator | None = None
    exchange: Operator | None = None
    light: FreeSpace | None = None

    @classmethod
    def build(cls, blueprint: Blueprint) -> Self | None:
        config, table = blueprint.config, blueprint.config.decoherence
        if table.wavelength is not None:
            return cls._in_free_space(blueprint)
        if table.collective_file is not None:
            key = "decoherence.collective_file"
            with at(config, key):
                diagonal, matrix = read_decay_rates(table.collective_file, table.dataset)
        elif table.collective is None or isinstance(table.collective, int | float):
            return (
                cls(np.full(blueprint.sites, float(table.collective))) if table.collective else None
            )
        else:
            key, given = "decoherence.collective", table.collective
            with at(config, key):
                given = given if sparse.issparse(given) else present(given)
            diagonal, matrix = clean_decay_rates(given, f"{config.name}: {key}")
        with at(config, key):
            check_sites(len(diagonal), blueprint.sites)
            term = cls(diagonal, Sparse(matrix) if sparse.issparse(matrix) else Dense(matrix))
            term._check_positive()
        return term if diagonal.any() else None

    @classmethod
    def _in_free_space(cls, blueprint: Blueprint) -> Self:
        config, table = blueprint.config, blueprint.config.decoherence
        assert blueprint.positions is not None and table.wavelength is not None
        linewidth = float(angular(config, table, "linewidth"))
        x, y, z = (np.array(table.polarisation) / np.linalg.norm(table.polarisation)).tolist()
        light = FreeSpace(table.wavelength, linewidth, (x, y, z), table.circular)
        with at(config, "decoherence.wavelength"):
            if np.any(config.lattice.periodic):
                raise InputError(
                    "light in free space does not wrap round a periodic lattice; remove "
                    "lattice.periodic, or give the rates as the matrix decoherence.collective"
                )
            if any(drive.couplings for drive in config.drive):
                raise InputError(
                    "a drive of the couplings would also scale the exchange that comes with decay "
                    "in free space; remove that drive, or give the rates as a matrix"
                )
            operators = light.operators(blueprint.grid or blueprint.positions)
        return cls(np.full(blueprint.sites, linewidth), *operators, light)

    def _check_positive(self) -> None:
        assert self.operator is not None
        if (self.diagonal >= self.operator.absolute_row_sums()).all():
            return
        least, greatest = extreme_eigenvalues(self.apply, len(self.diagonal), _STEPS)
        if least < -_ROUNDING * greatest or self.diagonal.min() < 0:
            raise InputError(
                f"the matrix is not positive: it has an eigenvalue of {least:.3g} or less, and a "
                "decay rate cannot be negative. Include the diagonal, each atom's own rate, and "
                "give at least 8 digits"
            )

    @property
    def rate_for_all(self) -> float:
        """The one rate of all i and j, or 0 if there is an `operator`."""
        return float(self.diagonal[0]) if self.operator is None else 0.0

    @property
    def burst_rate(self) -> float:
        """sum_ij Gamma_ij^2 / sum_i Gamma_ii: N Gamma in a cavity, Gamma for atoms far apart."""
        total = float(self.diagonal.sum())
        if self.operator is None:
            return total
        return float(self.diagonal @ self.diagonal + self.operator.norm() ** 2) / total

    def apply(self, x: Floats) -> Floats:
        """Gamma x, for x of shape (N, k)."""
        if self.operator is None:
            return np.zeros_like(x) + self.rate_for_all * x.sum(axis=0)
        return self.operator.apply(x) + self.diagonal[:, None] * x

    def moved(self, positions: Floats) -> Self:
        if self.light is None:
            return self
        operator, exchange = self.light.operators(positions)
        return replace(self, operator=operator, exchange=exchange)

    def arrays(self) -> Quantities:
        light = None if self.light is None else np.hstack([*asdict(self.light).values()])
        return {
            "[decoherence] Gamma_ii": self.diagonal,
            "[decoherence] Gamma_ij": self.operator,
            "[decoherence] exchange couplings": self.exchange,
            "[decoherence] light": light,
        }

    def channels(self) -> tuple[Channel, ...]:
        return () if self.exchange is None else tuple(Channel(m, m, self.exchange) for m in (0, 1))

    def rate(self, spin: float) -> Floats:
        if self.operator is None:
            return self.diagonal * (len(self.diagonal) + 1) / 4
        exchange = 0 if self.exchange is None else 2 * self.exchange.absolute_row_sums()
        return self.diagonal / 2 + self.operator.absolute_row_sums() / 4 + exchange

    def keeps_half_turn(self, axis: int) -> bool:
        return axis == 2

    def restrict(self, sites: Ints) -> Self:
        operator, exchange = (j and j.restrict(sites) for j in (self.operator, self.exchange))
        return replace(self, diagonal=self.diagonal[sites], operator=operator, exchange=exchange)

    def write(self, file: hdf5.File) -> None:
        group = file.create_group("collective_decay")
        hdf5.store_large(group, "diagonal", self.diagonal, compress=True)
        operators = {"gamma": self.operator, "exchange": self.exchange}
        write_operators(group.create_group("operators"), {k: j for k, j in operators.items() if j})
        if self.light is not None:
            group.attrs.update(asdict(self.light))

    @classmethod
    def read(cls, file: hdf5.File) -> Self | None:
        if "collective_decay" not in file:
            return None
        group, light = file["collective_decay"], None
        operators = read_operators(group["operators"])
        if "wavelength" in group.attrs:
            light = FreeSpace(*(hdf5.plain(group.attrs[key.name]) for key in fields(FreeSpace)))
        return cls(group["diagonal"][()], operators.get("gamma"), operators.get("exchange"), light)

    def describe(self, time_unit: str) -> dict[str, str]:
        rates = f"{span_of(self.diagonal)} per {time_unit or 'unit time'}"
        if self.light is None:
            form = "one rate for all," if self.operator is None else "a matrix, with own rates of"
            return {"Collective decay": f"{form} {rates}"}
        kind = "circular about" if self.light.circular else "along"
        axis = ", ".join(f"{component:.3g}" for component in self.light.polarisation)
        return {
            "Collective decay": f"free space, {rates}, wavelength {self.light.wavelength:.4g}, "
            f"dipoles {kind} ({axis})"
        }
